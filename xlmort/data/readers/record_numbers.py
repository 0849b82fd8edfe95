"""The columns of numbers in a member file or in policy records: sums of money, shares and years."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Floats
from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning, warn
from xlmort.data.readers import money_units
from xlmort.data.readers.faulty_records import FaultyRecords
from xlmort.data.readers.record_asides import is_in_brackets
from xlmort.data.readers.record_rows import table_decimal_marks
from xlmort.data.readers.record_table import RecordTable
from xlmort.data.readers.values import (
    COUNT_UNITS,
    INTEREST_UNITS,
    DecimalMark,
    is_blank,
    normalise,
    parse_unit,
    split_unit,
    to_flag,
    to_number,
    unit_name,
    warn_of_unseen_formats,
)


class _Allowed(NamedTuple):
    least: float
    most: float
    if_blank: float
    wanted: str


MONEY, SHARES = ("pension", "amount"), ("escalation", "spouse_share", "married")
NUMBERS = dict.fromkeys(MONEY, _Allowed(0, np.inf, np.nan, "an amount of 0 or more")) | {
    "retirement_age": _Allowed(15, 100, np.nan, "an age from 15 to 100"),
    "escalation": _Allowed(-0.5, 0.5, 0.0, "a yearly rate, such as 0.02 or 2%"),
    "guarantee": _Allowed(0, 50, 0.0, "a number of years from 0 to 50"),
    "spouse_share": _Allowed(0, 1, 0.0, "a share from 0 to 1, such as 0.5 or 50%"),
    "married": _Allowed(0, 1, np.nan, "Yes, No or a share from 0 to 1"),
}
_YEARS = re.compile(r" ?(?:歳|才|年|years?)$")
_NOTE_ROWS = 20


def named_units(unit: Any, money: str) -> dict[str, float]:
    """The divisors that a `unit` argument gives, by role. One unit is that of the `money`, or of all the shares."""
    if unit is None:
        return {}
    if not isinstance(unit, Mapping):
        divisor = parse_unit(unit, COUNT_UNITS | INTEREST_UNITS) or 1.0
        return dict.fromkeys([money] if divisor < 1 or normalise(unit) == "ones" else SHARES, divisor)
    keys = dict.fromkeys((money, "pension", *SHARES))
    units = {checks.choice("A key of unit", role, keys): each for role, each in unit.items()}
    return {
        money if role in MONEY else role: parse_unit(each, COUNT_UNITS if role in MONEY else INTEREST_UNITS) or 1.0
        for role, each in units.items()
    }


class RecordNumbers:
    """Reads the columns of the `roles` that the table has. `units` are those that the user named."""

    def __init__(
        self, faults: FaultyRecords, roles: Iterable[str], units: Mapping[str, float], decimal: DecimalMark | None
    ) -> None:
        self._faults, self._table, self.units = faults, faults.table, units
        present = {role: self._table.columns[role] for role in roles if role in self._table.columns}
        self.marks = table_decimal_marks(self._table, [*present.values()], decimal, money_units.figure_of)
        if units and not units.keys() & present:
            kind = "amounts" if units.keys() & MONEY else "percentages"
            warn(f"{self._table.name} has no column of {kind} in use, so the unit was not used.", UnusedInputWarning)
        # Each role's divisor, and whether it counts by the month.
        self._scales = {role: self._money_scale(role) if role in MONEY else self._scale(role) for role in present}

    def read(self, role: str, remedy: str = "", *remedies: Remedy) -> Floats:
        """Sums by the year, fractions or years; and NaN for each faulty cell."""
        least, most, if_blank, wanted = NUMBERS[role]
        if (column := self._table.role(role)) is None:
            return np.full(len(self._table.rows), if_blank)
        values = np.array([if_blank if cell is None else self._number(role, cell) for cell in column.distinct])
        values = values[column.codes]
        wrong = ~((values >= least) & (values <= most)) & (
            column.where(lambda cell: cell is not None) | (role in MONEY)
        )
        if role in SHARES and self._scales[role][0] == 1 and (values > most).any():
            remedies = (Remedy(f"If {role} is in percent, say so", {"unit": {role: "percent"}}), *remedies)
        self._faults.add_cells(role, wrong, wanted, remedy, *remedies)
        if role in MONEY:
            signs = np.array([money_units.currency_of(cell) for cell in column.distinct])[column.codes]
            if len((found := np.unique(signs[signs != ""], return_counts=True))[0]) > 1:
                usual = found[0][np.argmax(found[1])]
                other = (signs != "") & (signs != usual)
                self._faults.add(
                    role, other, f"{role} is in another currency than {usual}", "Give all in one currency."
                )
        return np.where(wrong, np.nan, values)

    def unit(self, role: str) -> str | None:
        """As a reading shows it."""
        divisor, monthly = self._scales.get(role, (1.0, False))
        name = unit_name(divisor, INTEREST_UNITS if role in SHARES else COUNT_UNITS) if divisor != 1 else None
        return name if not monthly else f"{name or ''} × 12".strip() if role in MONEY else "months"

    def stated_total(self, role: str, totals: RecordTable, sums: list[float]) -> float | None:
        """What the rows of totals give, with a warning unless that is one of the `sums`. The first is of all rows."""
        found = np.array([self._number(role, cells[self._table.columns[role]]) for cells in totals.cells()])
        if np.isnan(found).all():
            return None
        last = int(np.flatnonzero(~np.isnan(found))[-1])
        # Each section may have a row of its own that is called Total.
        for stated in (found[last], np.nansum(found)):
            if np.isclose(stated, sums, rtol=1e-6, atol=0.5).any():
                return float(stated)
        warn(
            f"{totals.row_place(int(totals.rows[last]))} gives {role}s of {found[last]:,.0f} in all, but the rows add "
            f"up to {sums[0]:,.0f}. Check that no row is missing.",
            DataWarning,
        )
        return float(found[last])

    def _number(self, role: str, cell: Any) -> float:
        divisor, monthly = self._scales[role]
        if role in MONEY:
            number = money_units.to_money(cell, self.marks, divisor)
        elif (number := to_number(cell, self.marks, divisor)) is None and role not in SHARES and not monthly:
            number = to_number(_YEARS.sub("", normalise(cell)), self.marks) if isinstance(cell, str) else None
        if number is None:
            flag = to_flag(cell)
            return float(flag) if flag is False or (flag and role == "married") else np.nan
        return number if not monthly else number * 12 if role in MONEY else number / 12

    def _header(self, role: str) -> str:
        """With the unit that may stand in brackets under it."""
        table, at = self._table, self._table.columns[role]
        under = table.frame.iloc[0, at]
        return " ".join(
            normalise(cell) for cell in (table.header[at], under if is_in_brackets(under) else None)
        ).strip()

    def _scale(self, role: str) -> tuple[float, bool]:
        table, header = self._table, self._header(role)
        if role not in SHARES:
            return 1.0, role == "guarantee" and re.search(r"months?\b|月[)数]", header) is not None
        if role in self.units:
            return self.units[role], False
        divisor, at = split_unit(header, interest=True)[1] or 1.0, table.columns[role]
        if not table.grid.formats_seen:
            warn_of_unseen_formats(table.place(-1, at), table.column(at).distinct, divisor, NUMBERS[role].most)
        return divisor, False

    def _money_scale(self, role: str) -> tuple[float, bool]:
        table, at = self._table, self._table.columns[role]
        divisor, monthly, is_clear = money_units.money_header(self._header(role))
        if role in self.units:
            return self.units[role], monthly
        period = "month" if monthly else "year"
        if not is_clear:
            raise InputError(
                f"{table.place(-1, at)}: the header {table.header[at]!r} may give a unit or a period that xlmort does "
                "not know.",
                Remedy(
                    f"If these are plain amounts a {period}, say so",
                    {"unit": {role: "ones"}},
                    "Give amounts a year, under the header Pension.",
                ),
            )
        titles, notes = _prose(table)
        said = {text: unit for text in (*titles, *notes) if (unit := money_units.money_unit_in_prose(text))}
        if divisor is None and len(units := {said[text] for text in titles if text in said}) == 1:
            divisor = units.pop()
        divisor = divisor or 1.0
        taken = f"{table.name}: {table.headings[at]} was read in {unit_name(divisor, COUNT_UNITS)} a {period}"
        confirm = Remedy("Confirm it", {"unit": {role: unit_name(divisor, COUNT_UNITS)}}, "Say it in the header alone.")
        for text in [text for text, unit in said.items() if unit != divisor][:1]:
            other = Remedy("Or take that unit", {"unit": {role: unit_name(said[text], COUNT_UNITS)}})
            warn(f"{taken}, though the file says {text.strip()[:80]!r}.", DataWarning, confirm, other)
        for text in [text for text in (*titles, *notes) if not monthly and money_units.says_monthly(text)][:1]:
            advice = "If they are a month's, head the column Monthly pension or 年金月額."
            warn(f"{taken}, though the file says {text.strip()[:80]!r}. {advice}", DataWarning, confirm)
        return divisor, monthly


def _prose(table: RecordTable) -> tuple[list[str], list[str]]:
    """The texts above the header; and those beside it with nothing under them, or under the last record."""
    titles = [cell for cells in table.grid.rows[: table.top] for cell in cells]
    beside = [
        cell
        for at, cell in enumerate(table.header)
        if at > max(table.columns.values()) and all(map(is_blank, table.frame.iloc[:, at]))
    ]
    under = table.frame.iloc[table.rows[-1] + 1 :].tail(_NOTE_ROWS).to_numpy(dtype=object).ravel().tolist()
    return [each for each in titles if isinstance(each, str)], [
        each for each in beside + under if isinstance(each, str)
    ]
