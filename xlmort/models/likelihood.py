"""The cells that a fit sees: their weights, and their likelihood or squared error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data import MortalityData
from xlmort.models.options import FitOptions
from xlmort.models.parameters import Flags, Parameters, cohort_positions, predictor_from, rates_from
from xlmort.models.portfolio_groups import PortfolioGroups


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays by age and year, all zero where the weight is. With the logit link, `exposure` is initial, else central.

    `deaths` and `exposure` are None for rates alone. `observed` is the linked rate, and None under a likelihood.
    `offset` is the predictor of a spread's reference, and `groups` its rows if they span the reference's single ages.
    """

    ages: Ints
    years: Ints
    midpoints: Floats
    link: str
    weight: Floats
    deaths: Floats | None
    exposure: Floats | None
    observed: Floats | None
    offset: Floats | None
    groups: PortfolioGroups | None = None

    @cached_property
    def used(self) -> Flags:
        """The cells that have weight."""
        return self.weight > 0

    @property
    def used_years(self) -> Flags:
        """The years in which any cell has weight."""
        return np.asarray(self.used.any(axis=0))

    @property
    def response(self) -> Floats:
        """What is fitted: the deaths, or under least squares the linked rates."""
        return self.counts[0] if self.observed is None else self.observed

    @property
    def counts(self) -> tuple[Floats, Floats]:
        """The deaths and the exposure, where the data have them."""
        assert self.deaths is not None and self.exposure is not None
        return self.deaths, self.exposure

    def place(self, where: Flags) -> str:
        """The first of some cells, and how many more there are."""
        row, column = np.argwhere(where)[0]
        more = int(where.sum()) - 1
        return f"age {self.ages[row]} in {self.years[column]}" + (f" and {more:,} more" if more else "")

    def predictor(self, parameters: Parameters) -> Floats:
        """The predictor of these parameters, with the reference's added."""
        own = parameters.predictor()
        return own if self.offset is None else own + self.offset

    def expected(self, predictor: Floats) -> Floats:
        """The fitted deaths."""
        rates = rates_from(predictor, self.link)
        return self.counts[1] * (-np.expm1(-rates) if self.link == "logit" else rates)

    def deviances(self, deaths: Floats, expected: Floats) -> Floats:
        """Each cell's unweighted deviance. A Poisson cell with no deaths has twice its fitted deaths."""
        if self.link == "logit":
            exposure = self.counts[1]
            half = _x_log_ratio(deaths, expected) + _x_log_ratio(exposure - deaths, exposure - expected)
        else:
            half = _x_log_ratio(deaths, expected) - (deaths - expected)
        return 2 * np.maximum(half, 0)

    def deviance(self, predictor: Floats) -> float:
        """The weighted sum of the cells' deviances."""
        return float(np.vdot(self.weight, self.deviances(self.counts[0], self.expected(predictor))))

    def saturated_loglik(self) -> float:
        """The log-likelihood of a perfect fit. Fractional counts enter through the gamma function."""
        from scipy.special import gammaln

        def remainder(count: Floats) -> Floats:
            return _x_log_ratio(count, math.e) - gammaln(count + 1)

        deaths, exposure = self.counts
        terms = remainder(deaths)
        if self.link == "logit":
            terms += remainder(exposure - deaths) - remainder(exposure)
        return float(np.vdot(self.weight, terms))

    def residuals(self, predictor: Floats) -> Floats:
        """Weighted and unscaled: deviance residuals under a likelihood, and otherwise errors on the link's scale."""
        if self.observed is not None:
            return np.sqrt(self.weight) * (self.observed - predictor)
        deaths, expected = self.counts[0], self.expected(predictor)
        return np.sign(deaths - expected) * np.sqrt(self.weight * self.deviances(deaths, expected))


def _x_log_ratio(x: Floats, y: Floats | float) -> Floats:
    """x ln(x / y), which is 0 at x = 0."""
    return x * np.log(np.maximum(x, 1e-150) / np.maximum(y, 1e-150))


def chosen_weights(ages: Ints, years: Ints, settings: FitOptions) -> Floats:
    """The user's weights, with zero in the clipped cohorts and the years left out."""
    if settings.weights is None:
        weight = np.ones((ages.size, years.size))
    else:
        weight = np.array(settings.weights.reindex(index=ages, columns=years, fill_value=1.0), dtype=float, order="C")
    if settings.clip:
        positions = cohort_positions(ages, years)
        weight[(positions < settings.clip) | (positions > positions[0, -1] - settings.clip)] = 0
    if settings.exclude_years:
        weight[:, np.isin(years, settings.exclude_years)] = 0
    return weight


def reference_offset(reference: Parameters, ages: Ints, years: Ints) -> tuple[Floats, Flags]:
    """The reference's predictor on a portfolio's cells, and where it rests on estimated parameters alone."""
    for kind, own, known in (("age", ages, reference.ages), ("year", years, reference.years)):
        outside = own[~np.isin(own, known)]
        if outside.size:
            raise InputError(
                f"The portfolio has {kind} {outside[0]}, which the reference ({kind}s {known[0]}-{known[-1]}) lacks. "
                f"Select the {kind}s that both share, or fit the reference on more."
            )
    estimated = np.broadcast_to(reference.fitted_years, (reference.ages.size, reference.years.size))
    if reference.has_cohort:
        estimated = estimated & reference.fitted_cohorts[cohort_positions(reference.ages, reference.years)]
    shared = np.ix_(np.searchsorted(reference.ages, ages), np.searchsorted(reference.years, years))
    return reference.predictor()[shared], estimated[shared]


def _grouped_offset(reference: Parameters, groups: PortfolioGroups) -> tuple[Floats, Flags]:
    """The same for age groups, each of which takes the reference's rate over its single ages."""
    years, link = groups.data.years, reference.link
    single, estimated = reference_offset(reference, groups.ages, years)
    return predictor_from(groups.rates(rates_from(single, link), years), link), groups.sums(~estimated) == 0


def make_cells(data: MortalityData, link: str, settings: FitOptions, reference: Parameters | None) -> Cells:
    """The cells of `data`. Those that cannot be used get weight 0, with a warning."""
    ages, years = data.ages, data.years
    weight = chosen_weights(ages, years, settings)
    offset = estimated = groups = None
    if reference is not None:
        groups = PortfolioGroups.over(data, reference.ages)
        offset, estimated = _grouped_offset(reference, groups) if groups else reference_offset(reference, ages, years)
    midpoints = np.asarray(data.midpoints, dtype=float)
    blank = Cells(ages, years, midpoints, link, weight, None, None, None, offset)

    def leave_out(usable: Flags, why: str) -> None:
        if not usable.all() and (lost := ~usable & (weight > 0)).any():
            warn(f"Cells with {why} are left out of the fit: {blank.place(lost)}.", DataWarning)
            weight[lost] = 0

    if estimated is not None:
        leave_out(estimated, "no estimate in the reference (a clipped cohort or a year left out)")
    deaths, exposure, rates, observed = data.death_values, data.exposure_values, data.rate_values, None
    if settings.method != "mle":
        _require_logarithms(blank, rates, settings.method, counts=deaths is not None)
        leave_out(rates != 0, "a rate of zero")
    leave_out(np.isfinite(rates) & (exposure is None or exposure > 0), "a missing value or no exposure")
    used = weight > 0
    if deaths is not None and exposure is not None:
        deaths, exposure = np.where(used, deaths, 0.0), np.where(used, exposure, 0.0)
        if link == "logit":
            exposure = _initial_exposure(blank, deaths, exposure)
    if settings.method != "mle":
        observed = predictor_from(np.where(used, rates, 1.0), link) * used
    return Cells(ages, years, midpoints, link, weight, deaths, exposure, observed, offset, groups)


def _require_logarithms(cells: Cells, rates: Floats, method: str, counts: bool) -> None:
    wanted = cells.weight > 0
    other = 'the Poisson fit (method="mle")' if counts else 'method="least-squares"'
    if (counts or method == "svd") and (zero := wanted & (rates == 0)).any():
        raise InputError(
            f"There are zero deaths at {cells.place(zero)}, and the SVD and least squares need the logarithm of each "
            f"rate. Use {other}, or select ages and years with deaths in every cell."
        )
    if method == "svd" and (missing := wanted & ~np.isfinite(rates)).any():
        raise InputError(
            f"The SVD needs every cell, and the rate is missing at {cells.place(missing)}. Use {other}, which leaves "
            "such cells out, or select other ages and years."
        )


def _initial_exposure(cells: Cells, deaths: Floats, central: Floats) -> Floats:
    initial = central + deaths / 2
    if (over := deaths > initial).any():
        warn(
            f"Deaths exceed the initial exposure E + D/2 at {cells.place(over)}, which is raised to the deaths.",
            DataWarning,
        )
    return np.maximum(initial, deaths)
