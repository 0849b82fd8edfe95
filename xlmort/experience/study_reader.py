"""Reading member or policy records into an experience study."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, get_args

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.advice import Remedy, advises
from xlmort.core.checks import Floats
from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning, warn
from xlmort.core.glossary import Text, say
from xlmort.data.readers import member_columns
from xlmort.data.readers.addresses import CellRanges
from xlmort.data.readers.column_names import find_column, named_roles, naming, tie
from xlmort.data.readers.dates import DateOrder, day_text
from xlmort.data.readers.exit_causes import Decrement, is_still_member
from xlmort.data.readers.grid import Source
from xlmort.data.readers.life_records import AgeBasis, Code, Day, LifeRecords, ObservedLives, column_use
from xlmort.data.readers.policy_columns import ROLES
from xlmort.data.readers.read_report import ColumnUse
from xlmort.data.readers.record_rows import table_decimal_marks
from xlmort.data.readers.record_table import match_columns
from xlmort.data.readers.values import DecimalMark, compact, normalise, parse_sex, split_unit, to_number, to_sex
from xlmort.experience.expected_rates import SEXES
from xlmort.experience.study import AXES, Experience, ExposureMethod
from xlmort.experience.study_cells import likely_rates, sum_cells

_AMOUNTS = "amount benefit sumassured suminsured faceamount 金額 保険金額 死亡保険金額"
_OWN_ROLES = ("amount", "escalation")
_SIZE_BANDS = 5
_MOST_ESCALATION = 0.5
# Years in which so many events were due, and none came, were not observed.
_MISSED_EVENTS = 15


@advises
def read_experience(
    source: Source,
    *,
    start: Day | None = None,
    end: Day | None = None,
    decrement: Decrement = "death",
    exposure: ExposureMethod | None = None,
    amounts: bool | None = None,
    revalue: bool | None = None,
    size_bands: Sequence[float] | None = None,
    groups: str | Sequence[str] = (),
    sex: str | None = None,
    where: Mapping[str, Any] | None = None,
    death: Code | Collection[Code] | None = None,
    lapse: Code | Collection[Code] | None = None,
    male: Code | None = None,
    female: Code | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
    age_basis: AgeBasis | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    cells: CellRanges | None = None,
) -> Experience:
    """A study of deaths or of lapses, from the records that `read_records` takes. Both sexes are kept.

    A column of pensions or sums insured gives the amounts, unless `amounts` is False; `columns` may name it as
    "amount". `revalue` raises the amounts of those who left, by the column of escalation, to the end of the study.
    `size_bands` are the amounts at which bands start, by default near the quintiles. `groups` names further columns to
    analyse by. `death`, `lapse`, `male` and `female` say which codes stand for those.

    `exposure` is "central", the default for deaths, or "annual", the default for lapses: whoever leaves by the
    decrement is then exposed to the end of their policy year.

    >>> import xlmort as xm
    >>> from xlmort.valuations.sample_fund import END, START, simulated_history
    >>> study = xm.read_experience(simulated_history(2000), start=START, end=END, revalue=False)
    >>> print(study.sexes, study.has_amounts)
    ('male', 'female') True
    """
    kind = checks.choice("decrement", decrement, get_args(Decrement))
    method = checks.choice("exposure", exposure or ("central" if kind == "death" else "annual"), ("central", "annual"))
    if kind == "death" and lapse is not None:
        remedy = Remedy("Study the lapses", {"decrement": "lapse"}, "Leave them out, or study the lapses.")
        raise InputError("There are codes for lapses, but the study is of deaths.", remedy)
    if kind == "lapse" and death is not None:
        warn("In a study of lapses a death is an exit like any other, so death was not used.", UnusedInputWarning)
    named, sex = named_roles(columns, (*ROLES, *_OWN_ROLES)), parse_sex(sex)
    usual = {role: name for role, name in named.items() if role in ROLES}
    codes = {each: code for each, code in zip(SEXES, (male, female), strict=True) if code is not None}
    if codes and sex:
        remedy = Remedy("Read both, and choose the sex later", {"sex": None})
        raise InputError("A sex cannot be chosen while the sexes are in codes.", remedy)
    records = LifeRecords(source, usual, sex, where, sheet, encoding, cells, every_sex=True)
    sexes = _sexes(records, sex, codes)
    money = _AmountColumns(records, named, amounts, revalue, decimal)
    given = death if kind == "death" else lapse
    lives = records.lives(start, end, kind, given, date_order, age_basis, annual=method == "annual", unique=True)
    _warn_of_members_with_exits(records, lives)
    classes, uses = {"sex": sexes[lives.seen]}, money.uses(lives)
    if (weights := money.of(lives)) is not None:
        classes["size"] = _sizes(weights, size_bands)
    elif size_bands is not None:
        warn(f"{records.name}: the study has no amounts, so size_bands was not used.", UnusedInputWarning)
    table = records.table.keep(lives.seen)
    for name in [groups] if isinstance(groups, str) else groups:
        if name in AXES or name.endswith(("_0", "_1", "_2")) or name in ("class", "likely"):
            raise InputError(f"The study has its own {name!r}. To group by that column, name it by its letter.")
        at = find_column(name, table.headings, table.name, None)
        column = table.column(at)
        labels = np.array([cell.strip() if isinstance(cell, str) else normalise(cell) for cell in column.distinct])
        classes[name] = pd.Categorical(labels[column.codes])
        uses.append(replace(column_use(table, "group", at, True), label=say("Grouped by @experience")))
    frame = _cells(lives, pd.DataFrame(classes), weights, method == "annual")
    _warn_of_years_without_events(records.name, kind, frame, lives)
    axes = (*(axis for axis in AXES if axis in frame), *(name for name in classes if name not in AXES))
    return Experience(frame, axes, kind, method, records.name, lives, records.reading(lives, uses))


def _cells(lives: ObservedLives, classes: pd.DataFrame, amounts: Floats | None, annual: bool) -> pd.DataFrame:
    numbers = classes.groupby(list(classes), observed=True).ngroup().to_numpy()
    kinds = classes.iloc[np.unique(numbers, return_index=True)[1]]
    sums = sum_cells(lives, numbers, amounts, annual)
    cells = pd.concat([kinds.iloc[sums.pop("class")].reset_index(drop=True), sums], axis=1)
    return cells if amounts is None else cells.assign(likely=likely_rates(cells))


def _sexes(records: LifeRecords, sex: str | None, codes: Mapping[str, Any]) -> pd.Categorical:
    column, order = records.table.role("sex"), (*SEXES, "total")
    if sex or column is None:
        if codes:
            warn(f"{records.name} has no column of sexes, so their codes were not used.", UnusedInputWarning)
        return pd.Categorical.from_codes(np.full(len(records.table.rows), order.index(sex or "total")), order)
    meanings = {normalise(code): each for each, code in codes.items()}
    if len(meanings) < len(codes):
        raise InputError("male and female have the same code. Give each its own.")
    found = [meanings.get(normalise(cell)) or to_sex(cell) for cell in column.distinct]
    coded = not codes and {normalise(cell) for cell in column.distinct} == {"1", "2"}
    remedies = [Remedy("If 1 is male and 2 is female, say so", {"male": 1, "female": 2})] * coded
    remedies.append(Remedy("Or take all lives as one", {"sex": "total"}))
    bad = [each not in SEXES for each in found]
    records.faults.add_cells(column, bad, "a sex", "Write male or female.", *remedies)
    return pd.Categorical.from_codes(np.array([int(each == "female") for each in found])[column.codes], order)


def _warn_of_members_with_exits(records: LifeRecords, lives: ObservedLives) -> None:
    if (causes := records.table.role("cause")) is None:
        return
    ended = causes.where(is_still_member)[lives.seen] & ~lives.left & (lives.leaving < lives.stop.max() - 1)
    if ended.any():
        warn(
            f"{ended.sum():,} pensioners or deferred members have an exit date, the first at "
            f"{records.place('cause', int(np.flatnonzero(lives.seen)[ended][0]))}. They were not at risk after it. If "
            "it is only the day on which they left the employer, clear it.",
            DataWarning,
        )


def _warn_of_years_without_events(name: str, decrement: str, cells: pd.DataFrame, lives: ObservedLives) -> None:
    """A file often holds only those who were there at some date, yet gives their entries long before it."""
    if not lives.left.any():
        return
    year, days = cells["year"], lives.leaving[lives.left]
    first, last = year[cells["events_0"] > 0].agg(["min", "max"])
    axis = "age" if decrement == "death" else "policy_year"
    sums = cells[year.between(first, last)].groupby(axis)[["events_0", "exposure_0"]].sum()
    due = cells["exposure_0"] * cells[axis].map(sums["events_0"] / (sums["exposure_0"] + 1))
    for option, word, outside, day in (
        ("start", "before", year < first, days.min()),
        ("end", "after", year > last, days.max()),
    ):
        if due[outside].sum() > _MISSED_EVENTS:
            warn(
                f"{name} has no {decrement} {word} {day_text(day)}, though over {due[outside].sum():,.0f} were to be "
                "expected. If those were never recorded, the rates are too low.",
                DataWarning,
                Remedy(
                    f"Give the {option} of observation", {option: day_text(day)}, f"Give the {option} of observation."
                ),
            )


def _own_role(cell: Any) -> str | None:
    role = member_columns.usual(cell)
    if role == "pension" or compact(normalise(cell).partition("(")[0]) in _AMOUNTS.split():
        return "amount"
    return role if role == "escalation" else None


class _AmountColumns:
    """The amounts and their escalation. Their faults join those of the records."""

    def __init__(
        self,
        records: LifeRecords,
        named: Mapping[str, Any],
        wanted: bool | None,
        revalue: bool | None,
        decimal: DecimalMark | None,
    ) -> None:
        self._records, self._named, table = records, named, records.table
        self._revalue = None if revalue is None else checks.flag("revalue", revalue)
        own = table.find_named({role: named[role] for role in _OWN_ROLES if role in named}, "columns", [_own_role])
        found = match_columns(table.header, [_own_role], own)
        if wanted is not None and not checks.flag("amounts", wanted):
            if own:
                warn(f"amounts is False, so the column for {' and '.join(own)} was not used.", UnusedInputWarning)
            found = {}
        if wanted and "amount" not in found:
            free = [at for at in table.headings if at not in table.columns.values()]
            problem = f"{table.name} has no column of amounts. It may be"
            raise tie(problem, free, table.headings, naming("amount"), "Head it Amount or Pension.")
        if revalue and len(found) < 2:
            raise InputError(
                f"{table.name}: revalue needs the columns Pension and Escalation. Add them, or leave it out."
            )
        self._at = {role: positions[0] for role, positions in found.items() if "amount" in found}
        for role in self._at:
            if len(found[role]) > 1:
                raise tie(f"{table.name} has several columns for {role}", found[role], table.headings, naming(role))
        self._marks = table_decimal_marks(table, [*self._at.values()], decimal)
        self._amounts = self._read_amounts() if self._at else None
        self._rates = self._read_rates() if "escalation" in self._at and revalue is not False else None

    def _read_amounts(self) -> Floats:
        table, at = self._records.table, self._at["amount"]
        column, header, divisor = table.column(at), table.header[at], 1.0
        if "amount" not in self._named and member_columns.usual(header) == "pension":
            divisor = member_columns.pension_divisor(header, table.place(-1, at))
            divisor /= 12 if member_columns.is_monthly(header) else 1
        values = np.array([to_number(cell, self._marks, divisor) for cell in column.distinct], dtype=float)
        self._records.faults.add_cells(
            column,
            (~(values >= 0)).tolist(),
            "an amount of 0 or more",
            "Give it also for those who have left.",
            Remedy("Or count lives alone", {"amounts": False}),
        )
        return values[column.codes]

    def _read_rates(self) -> Floats:
        table, at = self._records.table, self._at["escalation"]
        column, divisor = table.column(at), split_unit(normalise(table.header[at]), interest=True)[1] or 1.0
        rates = np.array(
            [0.0 if cell is None else to_number(cell, self._marks, divisor) for cell in column.distinct], float
        )
        if self._revalue:
            bad = (~(np.abs(rates) <= _MOST_ESCALATION)).tolist()
            self._records.faults.add_cells(column, bad, "a yearly rate", "Write it as 0.02 or 2%.")
        return rates[column.codes]

    def of(self, lives: ObservedLives) -> Floats | None:
        """The amount of each life that was seen."""
        if self._amounts is None:
            return None
        amounts, name = self._amounts[lives.seen], self._records.name
        if not amounts.any():
            raise InputError(
                f"{name}: every amount is 0.", Remedy("Count lives alone", {"amounts": False}, "Give them.")
            )
        nothing = amounts == 0
        if nothing[lives.left].sum() > lives.left.sum() * min(2 * nothing.mean() + 0.01, 0.5):
            warn(
                f"{name}: {nothing[lives.left].sum():,} of the {lives.left.sum():,} deaths or lapses have an amount of "
                "0. If it was cleared when they left, the rates by amounts are too low: give the amount at exit.",
                DataWarning,
            )
        if self._rates is None:
            return amounts
        rates, since = self._rates[lives.seen], np.maximum(lives.stop.max() - 1 - lives.leaving, 0) / 365.25
        if self._revalue:
            return amounts * (1 + rates) ** since
        if (rates * since != 0).any():
            warn(
                f"{name}: pensions escalate, and each was taken as it stands. If those who left have their pension at "
                "exit while the rest have today's, the rates by amounts are too low.",
                DataWarning,
                Remedy("In that case raise them to the end of the study", {"revalue": True}, "Give all at one date."),
                Remedy("Or confirm that all are at one date", {"revalue": False}),
            )
        return amounts

    def uses(self, lives: ObservedLives) -> list[ColumnUse]:
        labels: dict[str, Text] = {"amount": say("Amount"), "escalation": say("Escalation @member")}
        table = self._records.table.keep(lives.seen)
        return [
            replace(column_use(table, role, at, role in self._named), label=labels[role])
            for role, at in self._at.items()
            if role == "amount" or self._revalue
        ]


def _sizes(amounts: Floats, bands: Sequence[float] | None) -> pd.Categorical:
    """The band of each amount. A band includes its lower end."""
    if bands is None:
        points = np.quantile(amounts, np.arange(1, _SIZE_BANDS) / _SIZE_BANDS)
        ends = sorted(end for end in {float(f"{point:.2g}") for point in points} if end > amounts.min())
    else:
        ends = [checks.number("size_bands", end, above=0) for end in np.ravel(bands).tolist()]
        if any(low >= high for low, high in pairwise(ends)):
            raise InputError(f"size_bands must rise, as in [500000, 1000000]; not {ends}.")
    texts = ["0", *(f"{end:,.15g}" for end in ends)]
    labels = [*map("-".join, pairwise(texts)), f"{texts[-1]}+"]
    return pd.Categorical.from_codes(np.searchsorted(ends, amounts, "right"), labels)
