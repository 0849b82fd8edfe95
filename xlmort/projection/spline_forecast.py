"""M4's forecast. Its penalty carries the surface forward, so it has no time series, and no paths."""

from functools import partial

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.parallel import single_threaded_blas
from xlmort.models import Estimate, Model, rates_from
from xlmort.models.options import options_of
from xlmort.models.spline import Surface
from xlmort.projection.assumptions import OF_EVERY_MODEL, Assumptions
from xlmort.projection.fitted import Family
from xlmort.projection.forecasts import Forecast
from xlmort.projection.joint_dynamics import REFERENCE
from xlmort.projection.observed_rates import jump_to_observed, report_idle_years
from xlmort.projection.plausibility import History, report
from xlmort.projection.projected_terms import report_unconverged


def spline_family(model: Model) -> Family:
    return Family(model.name, options_of(model), ("jump_off", "jump_off_years", *OF_EVERY_MODEL))


def extended_surface(fitted: Estimate, horizon: int) -> tuple[Floats, Floats]:
    """The predictor in the years ahead and its standard error, each by age and year, on the scale of the link."""
    assert fitted.penalty is not None
    with single_threaded_blas:
        surface = Surface(fitted.cells, fitted.settings.knot_spacing)
        return surface.forecast(surface.fit(fitted.penalty, fitted.settings.max_iterations), horizon)


def forecast_by_penalty(fitted: Estimate, horizon: int, level: float, assumptions: Assumptions) -> Forecast:
    report_unconverged(f"The {fitted.name} fit", fitted)
    data, link, past = fitted.data, fitted.model.link, fitted.predictor
    (mean, sd), years = extended_surface(fitted, horizon), data.years[-1] + 1 + np.arange(horizon)
    history = History.of(data, rates_from(past, link), fitted.fitted_years)
    report_idle_years(assumptions)
    if assumptions.jump_off == "observed":
        used, count = fitted.fitted_years, assumptions.jump_off_years
        jump = jump_to_observed(REFERENCE, data, used, count, link, lambda at: past[:, at - data.years[0]])[:, None]
        mean, past = mean + jump, past + jump * (data.years >= used[-1])
    report(verdict := history.judge(fitted.name, years, rates_from(past[:, -1], link), rates_from(mean, link)))
    longer = partial(forecast_by_penalty, fitted, level=level, assumptions=assumptions)
    return Forecast(fitted.name, data, years, link, rates_from(past, link), mean, sd, level, longer, _verdict=verdict)
