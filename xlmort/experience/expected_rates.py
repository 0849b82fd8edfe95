"""The rates that an experience is compared with, from whatever the user gives as its reference."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data import LifeTable, MortalityData
from xlmort.data.axes import listing, spans
from xlmort.data.readers.values import SEXES, to_sex


class RatesByYear(Protocol):
    """What a MortalityBasis offers."""

    @property
    def sexes(self) -> tuple[str, ...]: ...

    def q(self, sex: str, first_year: int, years: int, /) -> tuple[Ints, Floats]: ...


ReferenceTables: TypeAlias = LifeTable | MortalityData | Mapping[str, LifeTable | MortalityData] | RatesByYear
ExpectedRates: TypeAlias = float | pd.Series | ReferenceTables


def _among(sex: str, offered: Any) -> str:
    if sex in offered or "total" in offered:
        return sex if sex in offered else "total"
    if sex == "total":
        raise InputError(
            f"The reference is by sex ({listing(offered)}), but the lives are not. Say which sex they are, add a "
            "column Sex, or give one table for all."
        )
    raise InputError(
        f"The reference has no table for the {sex} lives, only: {listing(offered)}. Give one for each sex.",
        Remedy("Or keep to one sex", {"sex": next(iter(offered), None)}),
    )


def of_sex(reference: Any, sex: str) -> Any:
    """The table of one sex, where there is one for each."""
    if not isinstance(reference, Mapping):
        return reference
    tables = {to_sex(key): table for key, table in reference.items()}
    if None in tables or len(tables) < max(len(reference), 1):
        raise InputError(
            f"A dict of tables needs the keys male and female; not {listing(reference)}. Give rates by age as a "
            'LifeTable, and others as a Series whose index has a name, such as "policy_year".'
        )
    return tables[_among(sex, tables)]


def q_by_age_and_year(reference: Any, sex: str, years: Ints) -> tuple[Ints, Floats]:
    """The reference's ages, and its q in these consecutive years. It is NaN where unknown, and 1 only to close."""
    own = of_sex(reference, sex)
    if isinstance(own, LifeTable | MortalityData):
        stated = own.sex if isinstance(own, LifeTable) else own.reading and own.reading.sex
        if stated in SEXES and sex in SEXES and stated != sex:
            warn(f"{own.source or 'The reference'} is for {stated} lives, but was applied to {sex} ones.", DataWarning)
    if isinstance(own, LifeTable):
        count = len(own.ages) - own.open_ended
        return own.ages[:count], np.repeat(own.q.to_numpy()[:count, None], len(years), axis=1)
    if isinstance(own, MortalityData):
        single = own.ages[: len(own.ages) - (own.open_age is not None)]
        own.require_single_ages("a reference", up_to=int(single[-1]) if len(single) else None)
        return single, own.q.reindex(index=single, columns=years).to_numpy()
    if hasattr(own, "sexes") and callable(getattr(own, "q", None)):
        ages, q = own.q(_among(sex, own.sexes), int(years[0]), len(years))
        return np.asarray(ages), np.asarray(q, dtype=float)
    raise InputError(
        "The reference must be a LifeTable, mortality data, one of those for each sex, or a MortalityBasis; not "
        f"{own!r:.60}."
    )


def name_of(reference: Any, sex: str) -> str:
    return getattr(of_sex(reference, sex), "source", "") or "the reference"


def cell_rates(expected: Any, cells: pd.DataFrame, axes: tuple[str, ...]) -> Floats:
    """The expected yearly probability in each cell, which is NaN where a table has none below 1."""
    if isinstance(expected, Real):
        return np.full(len(cells), _below_one("expected", expected))
    if isinstance(expected, pd.Series):
        axis = checks.choice("The name of the expected rates' index", expected.index.name, axes)
        if expected.index.has_duplicates:
            raise InputError(f"The expected rates give a {axis} twice. Give each once.")
        rates = {key: _below_one(f"The expected rate for {axis} {key}", rate) for key, rate in expected.items()}
        if lacking := [key for key in cells[axis].unique().tolist() if key not in rates]:
            shown = spans(lacking) if isinstance(lacking[0], int) else listing(lacking)
            raise InputError(f"The expected rates lack the {axis} {shown}. Give a rate for each.")
        return cells[axis].astype(object).map(rates).to_numpy(dtype=float)
    result = np.full(len(cells), np.nan)
    age, year = cells["age"].to_numpy(), cells["year"].to_numpy()
    for sex in cells["sex"].unique():
        own = (cells["sex"] == sex).to_numpy()
        ages, q = q_by_age_and_year(expected, sex, np.arange(first := year[own].min(), year[own].max() + 1))
        own = own & (age >= ages[0]) & (age <= ages[-1])
        result[own] = q[age[own] - ages[0], year[own] - first]
    return np.where(result < 1, result, np.nan)


def _below_one(name: str, rate: Any) -> float:
    if checks.probability(name, rate) == 1:
        raise InputError(f"{name} is 1, so that no life would remain. Write 1% as 0.01.")
    return float(rate)


def report_uncovered(source: str, ages: Ints, years: Ints, events: float, exposure: float, everything: bool) -> None:
    """The cells, each of an age and a year, that are left out because the reference has no rate for them."""
    problem = f"{source}: the reference has no rate for the ages {spans(ages.tolist())} in {spans(years.tolist())}"
    if everything:
        raise InputError(f"{problem}, which are all that were observed. Take a reference that covers them.")
    warn(f"{problem}, so {exposure:,.1f} years at risk with {events:,.0f} deaths or lapses are left out.", DataWarning)
