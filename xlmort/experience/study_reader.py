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
from xlmort.core.glossary import say
from xlmort.data.readers.addresses import CellRanges
from xlmort.data.readers.column_names import find_column, named_roles
from xlmort.data.readers.dates import DateOrder, day_text
from xlmort.data.readers.exit_causes import Decrement
from xlmort.data.readers.grid import Source
from xlmort.data.readers.life_records import AgeBasis, Code, Day, LifeRecords, ObservedLives, column_use
from xlmort.data.readers.policy_columns import OF_MEMBERS, ROLES
from xlmort.data.readers.record_codes import listed_codes, named_codes
from xlmort.data.readers.record_numbers import named_units
from xlmort.data.readers.values import DecimalMark, normalise, parse_sex
from xlmort.experience.study import AXES, Experience, ExposureMethod
from xlmort.experience.study_amounts import AMOUNT_ROLES, StudyAmounts
from xlmort.experience.study_cells import likely_rates, sum_cells

_OTHER_NAMES = OF_MEMBERS | {"pension": "amount"}
_SIZE_BANDS = 5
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
    codes: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | Mapping[str, str] | None = None,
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
    analyse by. `death`, `lapse`, `male` and `female` say which codes stand for those. `codes`, `unit` and the keys of
    `columns` may also be given as for `read_members`.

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
    given = named_roles(columns, (*ROLES, *AMOUNT_ROLES, *_OTHER_NAMES))
    if len(named := {_OTHER_NAMES.get(role, role): name for role, name in given.items()}) < len(given):
        raise InputError(f"columns names one role twice, among {', '.join(given)}. Give each once.")
    usual, meanings = (
        {role: named[role] for role in named if role in ROLES},
        named_codes(codes, male=male, female=female),
    )
    records = LifeRecords(source, usual, parse_sex(sex), where, sheet, encoding, cells, codes=meanings)
    sexes = records.sexes()
    money = StudyAmounts(records, named, amounts, revalue, named_units(unit, "amount"), decimal)
    own, annual = death if kind == "death" else lapse, method == "annual"
    if own is not None:
        state = "died" if kind == "death" else "lapsed"
        own = [*listed_codes(own), *(code for code, each in meanings.states.items() if each == state)]
    lives = records.lives(start, end, kind, own, date_order, age_basis, annual=annual, of_the_seen=AMOUNT_ROLES)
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
    frame = _cells(lives, pd.DataFrame(classes), weights, annual)
    _warn_of_years_without_events(records.name, kind, frame, lives)
    axes = (*(axis for axis in AXES if axis in frame), *(name for name in classes if name not in AXES))
    return Experience(frame, axes, kind, method, records.name, lives, records.reading(lives, uses))


def _cells(lives: ObservedLives, classes: pd.DataFrame, amounts: Floats | None, annual: bool) -> pd.DataFrame:
    numbers = classes.groupby(list(classes), observed=True).ngroup().to_numpy()
    kinds = classes.iloc[np.unique(numbers, return_index=True)[1]]
    sums = sum_cells(lives, numbers, amounts, annual)
    cells = pd.concat([kinds.iloc[sums.pop("class")].reset_index(drop=True), sums], axis=1)
    return cells if amounts is None else cells.assign(likely=likely_rates(cells))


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
