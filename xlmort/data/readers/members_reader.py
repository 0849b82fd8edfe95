"""Reading a pension fund's member file. Every faulty row is found before any is refused."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xlmort.core import checks
from xlmort.core.advice import Remedy, advises
from xlmort.core.checks import Floats
from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning, warn
from xlmort.core.glossary import say
from xlmort.data.axes import listing
from xlmort.data.members import DAYS_A_YEAR, GONE, SEXES, Members
from xlmort.data.readers import dates, member_columns
from xlmort.data.readers.addresses import CellRanges
from xlmort.data.readers.column_names import find_column, named_roles
from xlmort.data.readers.grid import Source, as_grids
from xlmort.data.readers.member_columns import LABELS, ROLES, SHARES, STATUS
from xlmort.data.readers.read_report import ColumnUse, Decision
from xlmort.data.readers.record_rows import table_decimal_marks
from xlmort.data.readers.record_table import Column, Mask, RecordTable
from xlmort.data.readers.values import (
    COUNT_UNITS,
    INTEREST_UNITS,
    MAX_AGE,
    DecimalMark,
    compact,
    normalise,
    split_unit,
    to_flag,
    to_number,
    to_sex,
    unit_name,
    warn_of_unseen_formats,
)

_DATES = ("birth_date", "spouse_birth_date", "death_date", "exit_date")
# Each number's least and greatest value, what a blank stands for, and what is needed.
_NUMBERS = {
    "pension": (0, np.inf, np.nan, "an amount of 0 or more"),
    "retirement_age": (15, 100, np.nan, "an age from 15 to 100"),
    "escalation": (-0.5, 0.5, 0.0, "a yearly rate, such as 0.02 or 2%"),
    "guarantee": (0, 50, 0.0, "a number of years from 0 to 50"),
    "spouse_share": (0, 1, 0.0, "a share from 0 to 1, such as 0.5 or 50%"),
    "married": (0, 1, np.nan, "Yes, No or a share from 0 to 1"),
}
_MONEY_MARKS, _YEAR_MARKS = re.compile(r"^[¥\\£$€] ?| ?円$"), re.compile(r" ?(?:歳|才|年|years?)$")
_TOTAL = re.compile(r"(?:grand)?totals?|総?合?計")
_SUBTOTAL = re.compile(r".*totals?|.*計")
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
_UNLIKELY_ESCALATION = 0.1
# These headers may as well give the whole period, from retirement.
_WHOLE_GUARANTEE = ("guaranteeperiod", "保証期間", "保証年数")
_GROUP = say("Kept for grouping @member")
_MOST_ROWS = 100


class MemberFileError(InputError):
    """A member file's faults. `faults` has the row, the column and the fault of each, however many they are."""

    faults: pd.DataFrame


@advises
def read_members(
    source: Source,
    *,
    spouse_age_difference: float | None = None,
    married: float | None = None,
    groups: str | Sequence[str] = (),
    codes: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | Mapping[str, str] | None = None,
    date_order: dates.DateOrder | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    cells: CellRanges | None = None,
) -> Members:
    """A pension fund's members, a row each, under English or Japanese headers.

    The columns are sex, birth_date and pension (a year's), and perhaps id, retirement_age, escalation, guarantee (the
    years that are left), spouse_share, spouse_birth_date, married, status, death_date and exit_date. `columns` names
    your own headers or letters for them. Any other column is kept for grouping, and reported unless `groups` names it.

    A spouse without a birth date needs `spouse_age_difference`, the years by which a husband is older than his wife,
    and the proportion `married`. `codes` says what stands for a sex or a status, as in {"male": 1, "died": [8, 9]}.
    `unit` is "thousands" or the like for the pensions, "percent" for the shares and escalation, or a unit by column.

    >>> import xlmort as xm
    >>> import pandas as pd
    >>> row = {"性別": "男", "生年月日": "昭和27年6月7日", "年金額(千円)": 1200, "遺族年金割合": "50%"}
    >>> members = xm.read_members(pd.DataFrame([row]), spouse_age_difference=3, married=0.8)
    >>> print(members.table["pension"].sum(), members.table["spouse_birth_date"].dt.year.max())
    1200000.0 1955
    """
    named, units = named_roles(columns, ROLES), member_columns.named_units(unit)
    if spouse_age_difference is not None:
        checks.number("spouse_age_difference", spouse_age_difference, -30, 30)
    if married is not None:
        checks.probability("married", married)
    if isinstance(source, pd.DataFrame) and cells is None:
        given: Any = source.reset_index() if any(source.index.names) else source
    else:
        given = as_grids(source, sheet, encoding, cells)
    table, totals = _without_totals(member_columns.load(given, named))
    file = _MemberCells(table, units, _meanings(codes))
    order = file.read_dates(date_order and checks.choice("date_order", date_order, dates.ORDERS))
    marks = file.read_numbers(decimal)
    file.read_words()
    file.read_spouses(spouse_age_difference, married)
    frame = file.checked()
    file.warn_of_doubts(frame)
    wanted = [groups] if isinstance(groups, str) else groups
    kept = {find_column(name, table.headings, table.name, None) for name in wanted}
    uses = [file.use(role, role in named) for role in table.columns]
    uses += [
        ColumnUse(table.headings[at].letter, table.headings[at].text, "group", True, label=_GROUP)
        for at in sorted(kept)
    ]
    decisions = [Decision("date_order", order, "named" if date_order else "inferred")] if order else []
    decisions += [Decision("decimal", marks[0], "named" if decimal else "inferred")] * (marks != ".,")
    reading = table.reading(uses, decisions, given if isinstance(given, list) else ())
    stated = file.stated_total(totals, marks)
    return Members(frame, _other_columns(table, kept, frame.index), table.name, reading, stated)


def _meanings(codes: Mapping[str, Any] | None) -> dict[str, dict[str, str]]:
    """For the sex and for the status, what each of the user's codes means."""
    if codes is not None and not isinstance(codes, Mapping):
        raise InputError(f'codes must map meanings to codes, as in {{"male": 1, "female": 2}}; not {codes!r}.')
    found: dict[str, dict[str, str]] = {"sex": {}, "status": {}}
    for key, listed in (codes or {}).items():
        meaning = checks.choice("A key of codes", key, (*SEXES, *dict.fromkeys(STATUS.values())))
        own = found["sex" if meaning in SEXES else "status"]
        for code in listed if isinstance(listed, list | tuple | set) else [listed]:
            if own.setdefault(normalise(code), meaning) != meaning:
                raise InputError(f"codes gives {code!r} for both {own[normalise(code)]} and {meaning}. Give it once.")
    return found


def _without_totals(table: RecordTable) -> tuple[RecordTable, RecordTable]:
    """The members' rows, and the rows of grand totals."""
    birth = table.columns["birth_date"]
    undated = table.column(birth).where(lambda cell: cell is None or not any(map(str.isdigit, str(cell))))
    kinds = np.zeros(len(table.rows), dtype=int)
    for row, cells in zip(np.flatnonzero(undated), table.keep(undated).cells(), strict=True):
        words = [compact(normalise(cell)) for cell in cells if isinstance(cell, str)]
        if to_sex(cells[table.columns["sex"]]) not in SEXES:
            kinds[row] = 2 if any(map(_TOTAL.fullmatch, words)) else any(map(_SUBTOTAL.fullmatch, words))
    rows = table.keep(kinds == 0).without_asides(range(len(table.header)), suspects=undated[kinds == 0])
    if not len(rows.rows):
        raise InputError(f"{table.name} has a header, but no members.")
    return rows, table.keep(kinds == 2)


def _other_columns(table: RecordTable, kept: set[int], ids: pd.Index) -> pd.DataFrame:
    others = {at: heading for at, heading in table.headings.items() if at not in table.columns.values()}
    if unknown := [heading for at, heading in others.items() if at not in kept]:
        names = [heading.text or heading.letter for heading in unknown]
        warn(
            f"{table.name}: no benefit rests on the columns {listing(unknown)}, which are kept only for grouping.",
            UnusedInputWarning,
            Remedy("If that is meant, say so", {"groups": [*(table.headings[at].text for at in sorted(kept)), *names]}),
        )
    texts = [heading.text for heading in others.values()]
    cells = {
        each.text if each.text and texts.count(each.text) == 1 else str(each): table.frame.iloc[table.rows, at].array
        for at, each in others.items()
    }
    return pd.DataFrame(cells, ids)


def _plain_id(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip()
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


@dataclass
class _MemberCells:
    """The values of each role, which are NaN or "" where a cell is faulty, and the faults that were found."""

    table: RecordTable
    units: dict[str, float]
    meanings: dict[str, dict[str, str]]
    values: dict[str, NDArray[Any]] = field(default_factory=dict)
    divisors: dict[str, float] = field(default_factory=dict)
    faults: list[tuple[str, str, Mask]] = field(default_factory=list)
    remedies: list[Remedy] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns: dict[str, Column] = {role: self.table.column(at) for role, at in self.table.columns.items()}
        self.size = len(self.table.rows)

    def header(self, role: str) -> Any:
        return self.table.header[self.table.columns[role]]

    def blank(self, role: str) -> Mask:
        column = self.columns.get(role)
        return np.ones(self.size, dtype=bool) if column is None else column.where(lambda cell: cell is None)

    def parsed(self, role: str, parse: Callable[[Any], Any], blank: Any, kind: type = float) -> NDArray[Any]:
        if (column := self.columns.get(role)) is None:
            return np.full(self.size, blank, dtype=kind)
        return np.array([blank if cell is None else parse(cell) for cell in column.distinct], dtype=kind)[column.codes]

    def fault(self, role: str, rows: Mask, words: str, *remedies: Remedy) -> None:
        if rows.any():
            self.faults.append((role, words, rows))
            self.remedies += remedies

    def rows(self, chosen: Mask, role: str | None = None, most: int = 8) -> str:
        """The numbers of some rows, each with its cell of a role."""
        column, places = self.columns.get(role or ""), np.flatnonzero(chosen)
        named = []
        for place in places[:most].tolist():
            cell = None if column is None else column.distinct[column.codes[place]]
            shown = "" if cell is None else f" ({str(_plain_id(cell)).removesuffix(' 00:00:00')[:30]})"
            named.append(f"{self.table.row_number(int(self.table.rows[place]))}{shown}")
        more = f" and {len(places) - most:,} more" if len(places) > most else ""
        return f"row{'s' * (len(places) > 1)} {', '.join(named)}{more}"

    def read_dates(self, order: str | None) -> str | None:
        columns = [self.columns[role] for role in _DATES if role in self.columns]
        texts = [(each, at) for each in columns for at, cell in enumerate(each.distinct) if isinstance(cell, str)]
        order = order or dates.find_order(
            [each.distinct[at] for each, at in texts], lambda at: texts[at][0].place_of(texts[at][1])
        )
        for column in (each for each in columns if dates.looks_half_converted(each.distinct)):
            raise InputError(
                f"{column.place(0)}: the column mixes dates and text, as when Excel exchanges days and months on "
                "opening a CSV file. Use the original file, or check the dates and make them all dates or all text."
            )
        known: dict[Any, float] = {}

        def day(cell: Any) -> float:
            if cell not in known:
                found = None if dates.is_bare_year(cell) else dates.to_day(cell, order)
                known[cell] = np.nan if found is None else np.inf if dates.is_never(found) else found
            return known[cell]

        today = datetime.date.today().toordinal()
        for role in _DATES:
            days, born = self.parsed(role, day, np.inf), role.endswith("birth_date")
            unread = np.isnan(days) | (np.isinf(days) & (role == "birth_date"))
            self.fault(role, unread, "is not a date that exists. Write it as 1952-06-07 or 昭和27年6月7日")
            days[np.isinf(days)] = np.nan
            if born:
                wrong = (days > today) | (days < today - MAX_AGE * DAYS_A_YEAR)
                self.fault(role, wrong, f"is in the future, or over {MAX_AGE} years ago. Check its year")
            else:
                wrong = (days < self.values["birth_date"]) | (days > today + MAX_AGE * DAYS_A_YEAR)
                self.fault(role, wrong, "is before the birth, or long after any life. Check both dates")
            self.values[role] = np.where(wrong, np.nan, days)
            self.values[f"{role} given"] = unread | ~np.isnan(days)
        return order

    def read_numbers(self, decimal: DecimalMark | None) -> str:
        present = [role for role in _NUMBERS if role in self.columns]
        marks = table_decimal_marks(self.table, [self.table.columns[role] for role in present], decimal)
        if self.units and not self.units.keys() & present:
            warn(f"{self.table.name} has no column of percentages, so the unit was not used.", UnusedInputWarning)
        for role, (least, most, blank, wanted) in _NUMBERS.items():
            self.divisors[role] = self._divisor(role) if role in present else 1.0
            values = self.parsed(role, self._number_reader(role, marks), blank)
            wrong = ~((values >= least) & (values <= most)) & (~self.blank(role) | (role == "pension"))
            in_percent = role in SHARES and self.divisors[role] == 1 and (values > most).any()
            remedies = [Remedy(f"If {role} is in percent, say so", {"unit": {role: "percent"}})] * bool(in_percent)
            self.fault(role, wrong, f"is not {wanted}", *remedies)
            self.values[role] = np.where(wrong, np.nan, values)
        return marks

    def _divisor(self, role: str) -> float:
        header, place = self.header(role), self.table.place(-1, self.table.columns[role])
        if role in self.units:
            return self.units[role]
        if role == "pension":
            return member_columns.pension_divisor(header, place)
        divisor = (split_unit(normalise(header), interest=True)[1] or 1.0) if role in SHARES else 1.0
        if not self.table.grid.formats_seen:
            warn_of_unseen_formats(place, self.columns[role].distinct, divisor, _NUMBERS[role][1])
        return divisor

    def _is_monthly(self, role: str) -> bool:
        return (
            role in ("pension", "guarantee") and role in self.columns and member_columns.is_monthly(self.header(role))
        )

    def _number_reader(self, role: str, marks: str) -> Callable[[Any], float]:
        divisor, extras = self.divisors[role], _MONEY_MARKS if role == "pension" else _YEAR_MARKS
        times, over = (1, 1) if not self._is_monthly(role) else (12, 1) if role == "pension" else (1, 12)

        def read(cell: Any) -> float:
            number = to_number(cell, marks, divisor)
            if number is None and role == "married":
                number = to_flag(cell)
            elif number is None and isinstance(cell, str) and divisor == over == 1:
                number = 0.0 if to_flag(cell) is False else to_number(extras.sub("", normalise(cell)), marks)
            return np.nan if number is None else number * times / over

        return read

    def read_words(self) -> None:
        sexes, statuses = self.meanings["sex"], self.meanings["status"]
        sex = self.parsed("sex", lambda cell: sexes.get(normalise(cell)) or to_sex(cell) or "", "", object)
        remedy = Remedy("Say what codes for the sexes stand for", {"codes": {"male": 1, "female": 2}})
        unknown = ~np.isin(sex, SEXES)
        coded = not sexes and (unknown & ~self.blank("sex")).all()
        self.fault("sex", unknown, "is not male or female (男, 女)", *[remedy] * bool(coded))

        def meaning(cell: Any) -> str:
            return statuses.get(normalise(cell)) or STATUS.get(compact(normalise(cell)), "")

        status = self.parsed("status", meaning, "member", object)
        if (unknown := status == "").any():
            code = _plain_id(self.columns["status"].distinct[self.columns["status"].codes[np.argmax(unknown)]])
            remedy = Remedy("Say what each status stands for", {"codes": {"pensioner": str(code)}})
            self.fault(
                "status", unknown, "is not pensioner, deferred, died or left (受給者, 待期者, 死亡, 脱退)", remedy
            )
        # Whoever is still called a pensioner or deferred has left only the employer.
        status[(status == "member") & self.values["exit_date given"]] = "left"
        status[self.values["death_date given"]] = "died"
        waiting = (status == "deferred") & self.blank("retirement_age")
        self.fault("retirement_age", waiting, "is blank, but the member is deferred. Give the age at the first payment")
        self.values |= {"sex": sex, "status": status}
        if "id" in self.columns:
            ids, blank = self.parsed("id", _plain_id, None, object), self.blank("id")
            repeated = pd.Series(ids).astype(str).duplicated(keep=False).to_numpy() & ~blank
            self.fault("id", blank, "is blank. Give each member an id")
            self.fault("id", repeated, "is a duplicate. Give each member one row, with all their pension")
        else:
            ids = np.array([self.table.row_number(row) for row in self.table.rows.tolist()])
        self.values["id"] = ids

    def read_spouses(self, difference: float | None, married: float | None) -> None:
        values, dated = self.values, self.values["spouse_birth_date given"]
        owed = (values["spouse_share"] > 0) & (values["married"] != 0)
        by_rule, unstated = owed & ~dated, self.blank("married")
        rule: dict[str, float] = {"spouse_age_difference": 3} if difference is None else {}
        rule |= {"married": 0.8} if married is None and (by_rule & unstated).any() else {}
        lacking = by_rule if difference is None else by_rule & unstated & (married is None)
        purpose = "For spouses without a birth date, state how much older a husband is and the proportion married"
        remedy = Remedy(purpose, rule, "Give the spouses' birth dates.")
        self.fault("spouse_share", lacking, "has no rule for the spouse", remedy)
        uses = {"spouse_age_difference": (difference, by_rule), "married": (married, by_rule & unstated)}
        for name in (name for name, (value, used) in uses.items() if value is not None and not used.any()):
            warn(
                f"{self.table.name}: no member needs the rule for spouses, so {name} was not used.", UnusedInputWarning
            )
        later = np.where(values["sex"] == "male", DAYS_A_YEAR, -DAYS_A_YEAR) * (difference or 0.0)
        values["spouse_birth_date"] = np.where(by_rule, values["birth_date"] + later, values["spouse_birth_date"])
        values["married"] = np.where(unstated, np.where(by_rule, married or 0.0, dated), values["married"])

    def checked(self) -> pd.DataFrame:
        """The members. Of those who have gone, only the id and what says so must be sound."""
        values, gone = self.values, np.isin(self.values["status"], GONE)
        complete, refused = np.ones(self.size, dtype=bool), []
        for role, words, rows in self.faults:
            complete &= ~rows
            if (rows := rows if role in ("id", "status", "death_date", "exit_date") else rows & ~gone).any():
                refused.append((role, words, rows))
        if refused:
            raise self._refusal(refused)
        values["exit_date"] = np.where(values["status"] == "died", values["death_date"], values["exit_date"])
        roles = (role for role in ROLES if role not in ("id", "death_date"))
        columns = {role: _as_dates(values[role]) if role in _DATES else values[role] for role in roles}
        return pd.DataFrame({**columns, "complete": complete}, pd.Index(values["id"].tolist(), name="id"))

    def _refusal(self, faults: list[tuple[str, str, Mask]]) -> MemberFileError:
        count = int(np.any([rows for _, _, rows in faults], axis=0).sum())
        lines = [f"{self.table.name} has faults in {count:,} row{'s' * (count > 1)}."]
        lines += [f"In {self.rows(rows, role, _MOST_ROWS)}, {role} {words}." for role, words, rows in faults]
        error = MemberFileError("\n".join(lines), *self.remedies)
        each = [
            (self.table.row_number(row), role, words)
            for role, words, rows in faults
            for row in self.table.rows[rows].tolist()
        ]
        error.faults = pd.DataFrame(sorted(each), columns=["row", "column", "fault"])
        return error

    def warn_of_doubts(self, frame: pd.DataFrame) -> None:
        name, values = self.table.name, self.values
        gone, shared = np.isin(values["status"], GONE), values["spouse_share"] > 0
        if gone.any():
            widowed = ((values["status"] == "died") & (shared | (values["guarantee"] > 0))).any()
            warn(
                f"{name}: {gone.sum():,} of {self.size:,} members have died or left, in {self.rows(gone)}. Their "
                f"pensions of {frame['pension'][gone].sum():,.0f} a year are not valued from then on."
                + " A pension that goes on to a survivor needs a row of its own."
                * bool(widowed),
                DataWarning,
            )
        if (idle := values["spouse_birth_date given"] & self.blank("spouse_share") & ~gone).any():
            message = f"{name}: a spouse has a birth date but no share, and so gets nothing, in {self.rows(idle)}."
            warn(f"{message} Give the share, or 0.", UnusedInputWarning)
        if (high := (np.abs(values["escalation"]) >= _UNLIKELY_ESCALATION) & ~gone).any():
            message = f"{name}: escalation is 10% a year or more in {self.rows(high, 'escalation')}."
            warn(f"{message} Write half of one percent as 0.005 or 0.5%.", DataWarning)
        running = (values["guarantee"] > 0) & ~gone & (values["status"] != "deferred")
        if running.any() and compact(normalise(self.header("guarantee")).partition("(")[0]) in _WHOLE_GUARANTEE:
            warn(
                f"{name}: {self.header('guarantee')!r} was taken as what is left of each guarantee. That is wrong if "
                "it counts from a retirement in the past. Give what is left, headed Guarantee left or 残存保証期間.",
                DataWarning,
            )

    def stated_total(self, totals: RecordTable, marks: str) -> float | None:
        """The pensions in the last row of totals, with a warning unless the rows add up to that."""
        cells = totals.cells()
        cell = cells[-1][self.table.columns["pension"]] if cells else None
        if np.isnan(stated := self._number_reader("pension", marks)(cell)):
            return None
        pensions, gone = np.nan_to_num(self.values["pension"]), np.isin(self.values["status"], GONE)
        if not np.isclose(stated, [pensions.sum(), pensions[~gone].sum()], rtol=1e-6, atol=0.5).any():
            warn(
                f"{totals.row_place(int(totals.rows[-1]))} gives pensions of {stated:,.0f} in all, but the members' "
                f"add up to {pensions.sum():,.0f}. Check that no row is missing.",
                DataWarning,
            )
        return stated

    def use(self, role: str, named: bool) -> ColumnUse:
        def shown(value: Any) -> float | str | None:
            if role in _DATES or (role in _NUMBERS and np.isnan(value)):
                return None if np.isnan(value) else dates.day_text(int(value))
            return float(value) if role in _NUMBERS else str(value)

        heading, divisor = self.table.headings[self.table.columns[role]], self.divisors.get(role, 1.0)
        unit = unit_name(divisor, INTEREST_UNITS if role in SHARES else COUNT_UNITS) if divisor != 1 else None
        if self._is_monthly(role):
            unit = "months" if role == "guarantee" else f"{unit or ''} × 12".strip()
        first, last = map(shown, self.values[role][[0, -1]])
        return ColumnUse(heading.letter, heading.text, role, named, unit, role in self.units, first, last, LABELS[role])


def _as_dates(days: Floats) -> NDArray[np.datetime64]:
    seconds = np.round((np.nan_to_num(days, nan=_UNIX_EPOCH) - _UNIX_EPOCH) * 86_400).astype(np.int64)
    return np.where(np.isnan(days), np.datetime64("NaT", "s"), seconds.astype("datetime64[s]"))
