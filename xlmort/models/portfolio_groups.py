"""A portfolio in age groups over a reference by single age: the reference in those groups, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data import MortalityData
from xlmort.models.parameters import Parameters

# Within a group, the log of the exposure changes by no more than this from age to age.
_STEEPEST = 0.5


@dataclass(frozen=True, eq=False)
class PortfolioGroups:
    """The rows of `data`, each of which covers one or more single ages."""

    data: MortalityData

    @classmethod
    def over(cls, data: MortalityData, ages: Ints) -> Self | None:
        """None unless these ages, such as a reference's, divide a closed group of the data."""
        widths = data.age_widths
        if not (data.grouped and np.isin(data.ages[(widths > 1) & np.isfinite(widths)] + 1, ages).any()):
            return None
        if data.open_age is not None:
            raise InputError(
                f"The portfolio ends with the open age group {data.open_age}+, which no single ages of the reference "
                f"match. Select its ages up to {data.open_age - 1}: the older ones then follow the reference."
            )
        return cls(data)

    @cached_property
    def rows(self) -> Ints:
        """The group of each single age."""
        return np.repeat(np.arange(len(self.data.ages)), self.data.age_widths.astype(np.int64))

    @cached_property
    def ages(self) -> Ints:
        """The single ages."""
        return self.data.ages[0] + np.arange(len(self.rows))

    def sums(self, values: Any) -> Floats:
        """Over each group, down the first axis."""
        return np.add.reduceat(np.asarray(values, dtype=float), self.data.ages - self.data.ages[0], axis=0)

    def shares(self, rates: Floats, years: Ints) -> Floats:
        """Each single age's share of its group's exposure, which the data do not give: ages x years.

        The exposure slopes across a group as it does between the groups on either side, and at each end goes on
        bending as it did. Where that is unknown, it falls at the death `rates`. The rate behind a group's q
        weighs its ages alike.
        """
        data, slopes = self.data, -self.sums(rates) / self.data.age_widths[:, None]
        if data.exposure_values is not None:
            density = data.exposure_values[:, years - data.years[0]] / data.age_widths[:, None]
            steps = np.diff(np.log(np.where(density > 0, density, np.nan)), axis=0) / np.diff(data.midpoints)[:, None]
            beyond = 2 * steps[[0, -1]] - steps[[1, -2]] if len(steps) > 1 else np.full((2, len(years)), np.nan)
            sides = np.array([np.vstack([beyond[0], steps]), np.vstack([steps, beyond[1]])])
            known = np.isfinite(sides).sum(axis=0)
            slopes = np.where(known, np.nansum(sides, axis=0) / np.maximum(known, 1), slopes)
        slopes *= not data.mean_forces
        weights = np.exp(np.clip(slopes, -_STEEPEST, _STEEPEST)[self.rows] * self._offsets[:, None])
        return weights / self.sums(weights)[self.rows]

    @property
    def _offsets(self) -> Floats:
        return self.ages - self.data.midpoints[self.rows]

    def rates(self, single: Floats, years: Ints) -> Floats:
        """The groups' central rates, from those by single age in these years."""
        return self.sums(self.shares(single, years) * single)

    def by_single_age(self, spread: Parameters) -> Parameters:
        """Each age term keeps its mean over a group, and slopes across it as it does between the groups beside it."""

        def spread_out(term: Floats, axis: int) -> Floats:
            term = np.moveaxis(term, axis, -1)
            slopes = np.gradient(term, self.data.midpoints, axis=-1) if term.shape[-1] > 1 else np.zeros_like(term)
            return np.moveaxis(term[..., self.rows] + slopes[..., self.rows] * self._offsets, -1, axis)

        alpha, cohorts = spread_out(spread.alpha, -1), len(self.ages) + len(spread.years) - 1
        return replace(
            spread,
            ages=self.ages,
            alpha=alpha,
            beta=spread_out(spread.beta, -2),
            gamma=np.zeros((*alpha.shape[:-1], cohorts)),
            cohort_loading=np.zeros_like(alpha),
            fitted_cohorts=np.zeros(cohorts, dtype=bool),
        )

    def divided(self, fitted: Floats) -> MortalityData:
        """The data by single age: each group's exposure in its shares, and its deaths as the `fitted` rates expect."""
        data, shares = self.data, self.shares(fitted, self.data.years)
        rates = fitted * (data.rate_values / self.sums(shares * fitted))[self.rows]
        counts: dict[str, Any] = {}
        if data.exposure_values is not None:
            exposures = shares * data.exposure_values[self.rows]
            counts = {"deaths": np.where(exposures == 0, 0.0, rates * exposures), "exposures": exposures}
        return MortalityData.from_arrays(self.ages, data.years, rates=rates, source=data.source, **counts)


def rates_on(data: MortalityData, ages: Ints, rates: Floats, years: Ints) -> Floats:
    """`rates`, which are by these `ages` and `years` and cover the data's ages, on the rows of the data."""
    if (groups := PortfolioGroups.over(data, ages)) is None:
        return rates[np.searchsorted(ages, data.ages)]
    return groups.rates(rates[np.searchsorted(ages, groups.ages)], years)
