"""A simulated pension fund, for examples and benchmarks. No figure in it comes from a real fund."""

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.streams import batch_generator
from xlmort.data.members import DAYS_A_YEAR

DATE = "2026-03-31"


def simulated_members(count: int = 1000, seed: int = 1) -> pd.DataFrame:
    """A simulated member file as at 31 March 2026, for `read_members`. Pensions are in yen.

    Members are 40 to 100 years old, and deferred until 65. Six in ten are men, and as many have a spouse's pension.

    >>> import xlmort as xm
    >>> xm.simulated_members(500).shape
    (500, 9)
    """
    count = checks.whole("count", count, 1, 5_000_000)
    draw = batch_generator(checks.seed(seed), "\0members", 0)
    male, age = draw.random(count) < 0.6, 40 + 60 * draw.beta(2.6, 2.6, count)
    spouse_age = np.clip(age + np.where(male, -3, 3) + draw.normal(0, 4, count), 30, 104)
    married, deferred = draw.random(count) < 0.6, age < 65

    def born(ages: checks.Floats) -> pd.Series:
        return pd.Series(np.datetime64(DATE, "s") - np.ceil(ages * DAYS_A_YEAR).astype("timedelta64[D]"))

    columns = {
        "id": [f"S{number}" for number in range(1, count + 1)],
        "sex": np.where(male, "male", "female"),
        "birth_date": born(age),
        "pension": np.round(draw.lognormal(np.log(900_000), 0.7, count), -3),
        "retirement_age": np.where(deferred, 65, np.nan),
        "escalation": np.where(draw.random(count) < 0.4, 0.02, 0.0),
        "guarantee": np.clip(np.floor(75 - age), 0, 10),
        "spouse_share": np.where(married, 0.5, 0.0),
        "spouse_birth_date": born(spouse_age).where(married),
    }
    return pd.DataFrame(columns)
