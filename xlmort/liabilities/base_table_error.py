"""The error in the estimate of a fund's base tables, and how much of it one more year of its deaths reveals."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.correlation import matrix_root
from xlmort.core.errors import InputError, UnusedInputWarning, warn
from xlmort.data.members import SEXES
from xlmort.data.readers.values import to_sex
from xlmort.liabilities.folded_fund import FoldedFund

# The errors, in sds, at which the fund is valued in full.
_POINTS = np.linspace(-6, 6, 49)
_LARGEST_SD = 0.5


def _by_age(name: str, given: Any, ages: int) -> Floats:
    """Ages from 0 x independent normals. The first and the last age that is given serve those beyond."""
    if isinstance(given, Real):
        if checks.number(name, given, 0) > _LARGEST_SD:
            raise InputError(
                f"{name} is {given:g}, but the sd of the level is at most {_LARGEST_SD}. Write 5% as 0.05."
            )
        return np.full((ages, 1), float(given))
    table = getattr(given, "loadings", given)
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(
            f"{name} must be the sd of the table's level, such as 0.05, a graduation, or a DataFrame of loadings by "
            f"age; not a {type(given).__name__}."
        )
    numbers = pd.DataFrame(table).reset_index().apply(pd.to_numeric, errors="coerce").to_numpy(float)
    held = numbers[:, 0]
    if not numbers[:, 1:].size or not np.isfinite(numbers).all() or (np.diff(held) != 1).any():
        raise InputError(f"{name} must hold finite numbers, and have consecutive ages as its index.")
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and held[0] == 0:
        raise InputError(f"{name} has no ages, only the rows' numbers. Give the ages as its index, named age.")
    return numbers[np.clip(np.arange(ages) - int(held[0]), 0, len(held) - 1), 1:]


def loadings_of(given: Any, ages: int, needed: list[int]) -> Floats:
    """Sexes x ages x normals. One error serves both sexes alike, and those given by sex are independent."""
    if not isinstance(given, Mapping):
        return np.array([_by_age("base_error", given, ages)] * 2)
    by_sex = {to_sex(label): each for label, each in given.items()}
    if set(by_sex) == {"total"}:
        return loadings_of(by_sex["total"], ages, needed)
    if len(by_sex) < len(given) or not {SEXES[sex] for sex in needed} <= set(by_sex) <= set(SEXES):
        listed = ", ".join(map(repr, given))
        raise InputError(f"base_error is given for {listed or 'no sex'}. Give it once for all, or for male and female.")
    for sex in (name for place, name in enumerate(SEXES) if name in by_sex and place not in needed):
        warn(f"base_error for {sex} was not used, since no pension rests on such a life.", UnusedInputWarning)
    male, female = (_by_age(f"base_error for {sex}", by_sex.get(sex, 0.0), ages) for sex in SEXES)
    return np.array([np.pad(male, ((0, 0), (0, female.shape[1]))), np.pad(female, ((0, 0), (male.shape[1], 0)))])


@dataclass(frozen=True, eq=False)
class BaseTableError:
    """ln m is off by loadings @ z in every year, where z is standard normal.

    The value is linear in z, by `slopes` (first year or later x status x z), but for its `bend` along the `direction`
    that moves it most. A year's deaths give `information` @ z plus chance, which is `with_chance` @ the year's chance
    in value plus `apart` @ other normals. The new estimate is the mean of z given them.
    """

    slopes: Floats
    direction: Floats
    bend: Floats
    information: Floats
    with_chance: Floats
    apart: Floats

    @classmethod
    def of(cls, loadings: Floats, fund: FoldedFund) -> Self:
        grid = fund.grid
        slopes = np.tensordot(grid.sensitivity, loadings, 2)
        direction = slopes.sum(axis=(0, 1)) / (np.linalg.norm(slopes.sum(axis=(0, 1))) or 1.0)
        excess = [
            cells.rates[:, None] * np.expm1(np.outer(own[cells.ages] @ direction, _POINTS))
            for cells, own in zip(grid.cells, loadings, strict=True)
        ]
        bend = grid.change(excess, len(_POINTS)) - np.outer(slopes.sum(axis=0) @ direction, _POINTS)
        information = np.tensordot(fund.dying[..., None] * loadings, loadings, ((0, 1), (0, 1)))
        covariance, variance = np.tensordot(fund.strain, loadings, 2).T, fund.one_year_variance
        with_chance = covariance / np.where(variance > 0, variance, 1)
        apart = matrix_root(information - with_chance @ covariance.T, "symmetric")
        return cls(slopes, direction, bend, information, with_chance, apart)

    def sampled(self, generator: np.random.Generator, chance: Floats) -> Floats:
        """What it adds to the value over one year and in run-off, by status and path, given the year's `chance`."""
        z, other = generator.standard_normal((2, len(self.direction), chance.shape[1]))
        seen = self.information @ z + self.with_chance @ chance + self.apart @ other
        estimate = np.linalg.solve(np.eye(len(z)) + self.information, seen)
        # The bend that is still to come is expected, so both horizons have one mean.
        known = self.direction @ np.linalg.solve(np.eye(len(z)) + self.information, self.information @ self.direction)
        to_come = (1 - known) * (self._bent(np.array([-1.0])) + self._bent(np.array([1.0]))) / 2
        one_year = self.slopes[0] @ z + self.slopes[1] @ estimate + self._bent(self.direction @ estimate) + to_come
        return np.array([one_year, self.slopes.sum(axis=0) @ z + self._bent(self.direction @ z)])

    def _bent(self, errors: Floats) -> Floats:
        return np.array([np.interp(errors, _POINTS, each) for each in self.bend])
