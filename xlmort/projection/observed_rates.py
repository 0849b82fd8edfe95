"""What a projection takes from the observed rates besides the fit: its jump-off, and their scatter about the model."""

from collections.abc import Callable

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import DataWarning, InputError, MethodWarning, UnusedInputWarning, warn
from xlmort.data import MortalityData
from xlmort.data.axes import spans
from xlmort.models import Estimate, predictor_from, rates_from
from xlmort.projection.assumptions import Assumptions

# Noise is reported when it raises the mean of a rate by more than this share.
_MATERIAL = 0.01
_IN_A_BLOCK = "and a fit's block holds only the last year's. XM_FIT_WITH_DATA adds the others to it."


def report_idle_years(assumptions: Assumptions) -> None:
    if assumptions.jump_off == "fitted" and assumptions.jump_off_years > 1:
        warn(
            f'jump_off_years={assumptions.jump_off_years} applies to the jump_off "observed", and was not used.',
            UnusedInputWarning,
        )


def jump_to_observed(
    population: str, data: MortalityData, fitted_years: Ints, count: int, link: str, fitted: Callable[[Ints], Floats]
) -> Floats:
    """By age, the mean gap from the model to the observed rates in the last `count` years fitted, on the link's scale.

    `fitted` gives the model's predictor in some years, with ages and years as its last axes. Each year is set against
    the model in that year, so the mean does not lag behind the trend. An age that lacks deaths in some of the years
    takes the gap between its mean rates instead.
    """
    if count > len(fitted_years):
        raise InputError(
            f"jump_off_years is {count}, and only {len(fitted_years)} years of {population!r} are fitted. Lower it."
        )
    years = fitted_years[-count:]
    observed, predictor = data.rate_values[:, years - data.years[0]], fitted(years)
    known = np.isfinite(observed)
    if count > 1 and not known.any(axis=0).all():
        raise InputError(f"jump_off_years={count} needs the rates observed in {spans(years)}, {_IN_A_BLOCK}")
    positive = known & (observed > 0)
    usable, whole = positive.any(axis=1), positive.all(axis=1)
    if not usable.all():
        ages = ", ".join(map(str, data.ages[~usable][:8])) + (", ..." if (~usable).sum() > 8 else "")
        warn(
            f"There are no deaths or no data for {population!r} in {spans(years)} at age {ages}, so those ages jump "
            "off from the fitted rates. In a small population the fitted jump-off is steadier.",
            DataWarning,
        )

    def of_mean(rates: Floats) -> Floats:
        mean = np.where(known, rates, 0.0).sum(axis=-1) / np.maximum(known.sum(axis=1), 1)
        return predictor_from(np.where(usable, mean, 1.0), link)

    gaps = (predictor_from(np.where(positive, observed, 1.0), link) - predictor).mean(axis=-1)
    return np.where(whole, gaps, of_mean(observed) - of_mean(rates_from(predictor, link)))


def noise_sd(population: str, estimate: Estimate) -> float:
    """Igawa's sigma 1: the root mean square gap from the model to the observed rates, on the link's scale."""
    cells, rates, stated = estimate.cells, estimate.data.rate_values, estimate.solution.stated
    if cells.groups is not None:
        raise InputError(
            f"noise is the scatter of rates by single age, and {population!r} has age groups. Leave noise out."
        )
    if stated is not None and not cells.used_years[estimate.parameters.fitted_years].all():
        if estimate.method == "mle" or not {"dispersion", "n_cells"} <= set(stated):
            raise InputError(f"noise needs the observed rates of all the years fitted, {_IN_A_BLOCK}")
        sd = float(
            np.sqrt(stated["dispersion"] * max(stated["n_cells"] - estimate.n_parameters, 1) / stated["n_cells"])
        )
    else:
        seen = cells.used & (rates > 0)
        sd = float(np.sqrt(np.mean((predictor_from(rates[seen], cells.link) - estimate.predictor[seen]) ** 2)))
    if (rise := np.expm1(sd**2 / 2)) > _MATERIAL:
        warn(
            f"The noise of {population!r} has an sd of {sd:.2f} at every age, which raises the mean of each simulated "
            f"rate by {rise:.1%}. So large a scatter is usually chance among few deaths: leave noise out and sample "
            "the lives, or fit ages with more deaths.",
            MethodWarning,
        )
    return sd
