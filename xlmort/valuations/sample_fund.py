"""A SIMULATED pension fund: its members' history, in the columns of a member file, and the mortality behind it."""

import datetime
from functools import cache

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.glossary import Text, say
from xlmort.core.streams import sample_data_generator
from xlmort.data import LifeTable
from xlmort.experience.expected_rates import SEXES
from xlmort.valuations.samples import us_rates

# The first and the last day observed. Every pension is stated as at the last.
START, END = datetime.date(2016, 4, 1), datetime.date(2026, 3, 31)
# A member's force of mortality is the reference's x LEVEL x (pension / the median for their sex) ** -SIZE_EFFECT.
LEVEL, SIZE_EFFECT = 0.88, 0.3
MEDIAN_PENSION = {"male": 1_200_000.0, "female": 700_000.0}
REFERENCE_YEAR, ID_PREFIX = 2007, "SIM"
_YEAR, _RETIREMENT_AGE, _TRANSFERS = 365.25, 65, 0.01


@cache
def reference_tables() -> dict[str, LifeTable]:
    """The nation that the fund differs from: the real US period tables of 2007, closed. It does not improve."""
    return {sex: us_rates(sex).life_table(REFERENCE_YEAR).close() for sex in SEXES}


def true_multiples(sex: pd.Series, pension: pd.Series) -> Floats:
    """Each member's force of mortality over the reference's."""
    return LEVEL * (pension / sex.map(MEDIAN_PENSION)).to_numpy(dtype=float) ** -SIZE_EFFECT


def fund_source() -> Text:
    return say(
        "SIMULATED members. They die at {level:.0%} of the US rates of {year}, and those with larger pensions at less.",
        level=LEVEL,
        year=REFERENCE_YEAR,
    )


def simulated_history(members: int = 10_000, *, seed: int = 1) -> pd.DataFrame:
    """Everyone who was a pensioner or a deferred member at some time from START to END.

    Beside the columns of a member file are entry_date, exit_date and status: pensioner, deferred, died or transferred.
    """
    count, random = checks.whole("members", members, 1, 5_000_000), sample_data_generator(checks.seed(seed))
    start, end = START.toordinal(), END.toordinal()
    sex = pd.Series(np.where(random.random(count) < 0.65, "male", "female"))
    spread = np.exp(random.normal(0, 0.7, count).clip(-2.1, 2.1))
    pension = (sex.map(MEDIAN_PENSION) * spread).round(-3)
    # Seven in ten are there at the start, having joined earlier; the rest join later, in middle age.
    early = random.random(count) < 0.7
    seen = np.where(early, start, random.integers(start, end, count))
    age = np.where(early, random.triangular(48, 70, 98, count), random.uniform(50, 66, count))
    birth = seen - np.round(age * _YEAR).astype(np.int64)
    entry = np.minimum(seen, np.where(early, birth + (random.uniform(45, 66, count) * _YEAR).astype(np.int64), seen))
    hazard = random.exponential(size=count) / true_multiples(sex, pension)
    death = seen + (_years_left(sex, (seen - birth) / _YEAR, hazard) * _YEAR).astype(np.int64)
    retires = birth + int(_RETIREMENT_AGE * _YEAR)
    transfer = seen + 1 + (random.exponential(1 / _TRANSFERS, count) * _YEAR).astype(np.int64)
    leaving = np.where((transfer < retires) & (transfer < death), transfer, death)
    waiting = retires > np.minimum(leaving, end)
    status = np.select(
        [leaving > end, leaving == death], [np.where(waiting, "deferred", "pensioner"), "died"], "transferred"
    )
    married = random.random(count) < np.where(sex == "male", 0.75, 0.55)
    younger = np.where(sex == "male", 3.0, -3.0) + random.normal(0, 3, count).clip(-9, 9)
    guarantee = np.clip(np.floor(10 - (end - retires) / _YEAR), 0, 10).astype(np.int64)
    return pd.DataFrame(
        {
            "id": [f"{ID_PREFIX}{number:06d}" for number in range(1, count + 1)],
            "sex": sex,
            "birth_date": _dates(birth),
            "pension": pension,
            "retirement_age": np.where(waiting, _RETIREMENT_AGE, np.nan),
            "escalation": np.where(random.random(count) < 0.3, 0.02, 0.0),
            "guarantee": np.where(leaving > end, guarantee, 0),
            "spouse_share": np.where(married, 0.5, 0.0),
            "spouse_birth_date": _dates(birth + (younger * _YEAR).astype(np.int64)).where(married),
            "entry_date": _dates(entry),
            "exit_date": _dates(np.minimum(leaving, end)).where(leaving <= end),
            "status": status,
        }
    )


def in_force(history: pd.DataFrame) -> pd.DataFrame:
    """The member file at END, for a valuation."""
    return history[history["exit_date"].isna()].drop(columns=["entry_date", "exit_date"]).reset_index(drop=True)


def _years_left(sex: pd.Series, age: Floats, hazard: Floats) -> Floats:
    """The time in which each life meets so much of the reference's force, which is constant within a year of age."""
    left = np.empty(len(age))
    for each, table in reference_tables().items():
        own, total = (sex == each).to_numpy(), np.append(0.0, -np.log1p(-table.q.to_numpy()[:-1]).cumsum())
        left[own] = np.interp(np.interp(age[own], table.ages, total) + hazard[own], total, table.ages) - age[own]
    return left


def _dates(days: Ints) -> pd.Series:
    return pd.Series(
        np.datetime64(START, "D") + (days - START.toordinal()).astype("timedelta64[D]"), dtype="datetime64[s]"
    )
