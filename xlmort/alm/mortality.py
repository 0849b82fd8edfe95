"""Death probabilities for a life of a given age today, from any source of mortality."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.errors import InputError
from xlmort.data import LifeTable


def check_mortality(mortality: Any) -> Any:
    if isinstance(mortality, Real):
        return checks.number("mortality, as a constant hazard,", mortality, 0, 2)
    if isinstance(mortality, LifeTable) or hasattr(mortality, "cohort_table") or hasattr(mortality, "cohort_cells"):
        return mortality
    raise InputError(
        "mortality must be a LifeTable, a forecast (fit.forecast(years)), scenarios or a constant hazard, not "
        f"{type(mortality).__name__}."
    )


def death_probabilities(mortality: Any, age: int, years: int | None, multiple: float = 1.0) -> Floats:
    """q at `age` and on, for `years` or for life, with the hazard times `multiple`. It ends early at a q of 1."""
    survival = _survival(mortality, age, years)
    if years is None or not survival[-1]:
        survival = np.append(survival[survival > 0], 0.0)
    return 1 - (survival / np.append(1.0, survival[:-1])) ** multiple


def _survival(mortality: Any, age: int, years: int | None) -> Floats:
    if isinstance(mortality, float):
        if years is None:
            raise InputError("a constant hazard has no last age. Give a term, or take mortality from a life table.")
        return np.exp(-mortality * np.arange(1, years + 1))
    if isinstance(mortality, LifeTable):
        return mortality.survival(age, years)
    if not hasattr(mortality, "cohort_cells"):
        return mortality.cohort_table(age).survival(age, years)
    fitted = years or max(int(mortality.population().ages[-1]) - age + 1, 1)
    mortality.cohort_cells(age, fitted)
    mean = sum(mortality.map(partial(_total_survival, age, fitted))) / mortality.paths
    if years:
        return mean
    q = pd.Series(1 - mean / np.append(1.0, mean[:-1]), age + np.arange(fitted))
    return LifeTable(q, "the scenarios' mean mortality").survival(age)


def _total_survival(age: int, years: int, chunk: Any) -> Floats:
    return chunk.survival(age, years).sum(axis=0)
