"""Any model's forecast, paths and verdict, with the shift of a long-term rate or a fading excess put on them."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from xlmort.core.errors import collect_warnings
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.forecasts import Forecast
from xlmort.projection.plausibility import History, Verdict, report, unreported, worst
from xlmort.projection.recipe import Recipe
from xlmort.projection.shifts import CentralShift, moves_centre, unshifted
from xlmort.projection.unusual import FittedRates, left_out_last, warn_of_unusual_years


class _Projectable(FittedRates, Protocol):
    @property
    def name(self) -> str: ...
    @property
    def reference(self) -> "_Projectable | None": ...
    def _forecast(self, horizon: int, level: float, assumptions: Assumptions) -> Forecast: ...


class _Simulable(Protocol):
    def _fits(self) -> Sequence[_Projectable]: ...
    def _recipe(self, horizon: int, assumptions: Assumptions) -> Recipe: ...


def _own_forecast(fit: _Projectable, horizon: int, assumptions: Assumptions) -> Forecast:
    """Without warnings, which the projection that it serves gives for itself."""
    with collect_warnings():
        return fit._forecast(horizon, 0.95, unshifted(assumptions))


def _judged(fit: _Projectable, forecast: Forecast) -> Verdict:
    """A spread settles down, so the history that it continues is its reference's."""
    base = fit.reference or fit
    rates = base.rates.to_numpy()[:, np.isin(base.data.years, base.fitted_years)]
    rows = np.abs(forecast.data.midpoints[:, None] - base.data.midpoints).argmin(axis=1)
    history = History(forecast.data, base.fitted_years, rates[rows])
    return history.judge(fit.name, forecast.years, forecast.past_rates[:, -1], forecast.rates.to_numpy())


def shifted_forecast(fit: _Projectable, horizon: int, level: float, assumptions: Assumptions) -> Forecast:
    """A spread takes the shift that is worked out on its reference."""
    with unreported():
        own = fit._forecast(horizon, level, unshifted(assumptions))
    central = own if fit.reference is None else _own_forecast(fit.reference, horizon, assumptions)
    forecast = CentralShift.of(central, left_out_last(fit.reference or fit), assumptions).on_forecast(own)
    report(verdict := _judged(fit, forecast))
    longer = partial(shifted_forecast, fit, level=level, assumptions=assumptions)
    return replace(forecast, longer=longer, _verdict=verdict)


def judged_shift(source: _Simulable, horizon: int, assumptions: Assumptions) -> tuple[CentralShift, Verdict]:
    """The shift that all of a source's populations share, and the verdict on the first to fail with it."""
    fits = source._fits()
    base = fits[0].reference or fits[0]
    central = _own_forecast(base, horizon, assumptions)
    shift = CentralShift.of(central, left_out_last(base), assumptions)
    forecasts = [(fit, _own_forecast(fit, horizon, assumptions)) for fit in fits if fit is not base]
    return shift, worst(_judged(fit, shift.on_forecast(own)) for fit, own in [*forecasts, (base, central)])


def recipe_of(source: _Simulable, horizon: int, assumptions: Assumptions) -> Recipe:
    """The recipe of a source's paths under all the assumptions, with the warnings that are due."""
    shifted = moves_centre(assumptions)
    with unreported() if shifted else nullcontext():
        recipe = source._recipe(horizon, unshifted(assumptions))
    fit = source._fits()[0]
    warn_of_unusual_years(fit.reference or fit)
    if not shifted:
        return recipe
    shift, verdict = judged_shift(source, horizon, assumptions)
    report(verdict)
    return replace(recipe, populations=tuple(map(shift.on_population, recipe.populations)), verdict=verdict)
