"""What a long-term rate and a fading excess add to a projection, whichever model made it.

Both are worked out on the central forecast of a population, or of a spread's reference. The result is added to the
predictor of every quantile, path and spread, so their distances from the centre and from each other stay as they were.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xlmort.core.advice import for_caller
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import UnusedInputWarning, warn
from xlmort.data.axes import spans
from xlmort.data.long_term_rate import LongTermRate, along_cohorts, converged
from xlmort.models import predictor_from, rates_from
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.excess import fitted_excess
from xlmort.projection.forecasts import Forecast
from xlmort.projection.recipe import Population

_TINY, _ALMOST_ONE = 1e-200, 1 - 1e-12
# No more of a model's own yearly change in q is carried on, so that one which runs away can still be converged.
_STEEPEST = 0.5


def _named(option: str, label: str) -> str:
    return for_caller(option, f"{label!r} ({option})")


def moves_centre(assumptions: Assumptions) -> bool:
    """Whether these assumptions ask for a shift. A convergence with nothing to converge to is reported."""
    if assumptions.convergence is not None and assumptions.long_term_rate is None:
        warn(
            f"{_named('convergence', 'Years to converge')} applies only with a long-term rate, and was not used. Give "
            f"{_named('long_term_rate', 'Long-term rate')} too, such as 0.015.",
            UnusedInputWarning,
        )
    return assumptions.long_term_rate is not None or assumptions.excess_half_life is not None


def unshifted(assumptions: Assumptions) -> Assumptions:
    """The assumptions that the model itself acts on."""
    return replace(assumptions, long_term_rate=None, convergence=None, excess_half_life=None)


def _report_older_ages(central: Forecast, rate: LongTermRate) -> None:
    """The first age at or past the last one fitted ends the line to it. Those after that govern nothing."""
    last = int(central.data.midpoints[-1])
    if len(older := [age for age, _ in rate if age >= last]) > 1:
        warn(
            f"{_named('long_term_rate', 'Long-term rate')} has rates up to age {older[-1]}, but only the ages fitted, "
            f"up to {last}, converge to it. Older ages follow the closure. Fit older ages, or converge the forecast's "
            f"scale with {for_caller('xm.scale_of(forecast).converging', 'XM_SCALE_CONVERGE')}, which takes every age.",
            UnusedInputWarning,
        )


def _converging(central: Forecast, rate: LongTermRate, years: tuple[int, int] | None) -> Floats:
    """The rates of the years ahead, with the model's improvement converging from the end of the data."""
    rates = np.hstack([central.past_rates[:, -1:], rates_from(central.predictor, central.link)])
    q, ages = -np.expm1(-np.maximum(rates, _TINY)), central.data.midpoints
    own = np.clip(1 - q[:, 1:] / q[:, :-1], -_STEEPEST, _STEEPEST)
    # A cohort keeps its improvement of the second year, since the first may hold a rebound that happens only once.
    later = along_cohorts(ages, own[:, :2][:, -1], np.arange(own.shape[1] - 1))
    improvement = converged(ages, own, np.hstack([own[:, :1], later]), rate, years)
    return -np.log1p(-np.minimum(q[:, :1] * np.cumprod(1 - improvement, axis=1), _ALMOST_ONE))


def _fading(central: Forecast, left_out: Ints, half_life: float) -> Floats | None:
    """The excess in ln m, in the last years that were `left_out` and then in those ahead."""
    data, count = central.data, len(left_out)
    seen = np.flatnonzero((data.rate_values[:, len(data.years) - count :] > 0).any(axis=0))
    if not len(seen):
        cause = f"The fit runs to {data.years[-1]}, the end of its data. Leave the unusual last years out of it"
        cause += f" with {_named('exclude_years', 'Years left out')}, and keep them in the data."
        if count:
            cause = f"No deaths are observed in {spans(left_out)}, which the fit leaves out. Add them to the data."
        warn(
            f"{_named('excess_half_life', 'Half-life of the excess')} was not used, since there is no excess to fit. "
            f"{cause} A portfolio takes the excess of its reference.",
            UnusedInputWarning,
        )
        return None
    fitted = fitted_excess(data, central.past_rates[:, -count:])[:, : seen[-1] + 1]
    since = np.arange(1, count - seen[-1] + len(central.years))
    return np.hstack([fitted, fitted[:, -1:] * (0.5 ** (1 / half_life) if half_life else 0.0) ** since])


@dataclass(frozen=True, eq=False)
class CentralShift:
    """`values` go on the predictor, at `ages` and in the years from `past` before the first that is projected."""

    ages: Floats
    past: int
    values: Floats

    @classmethod
    def of(cls, central: Forecast, left_out: Ints, assumptions: Assumptions) -> "CentralShift":
        """From the model's own forecast, and the last years of its data that the fit `left_out`."""
        link, rates, past = central.link, rates_from(central.predictor, central.link), 0
        own = central.predictor
        if assumptions.long_term_rate is not None:
            _report_older_ages(central, assumptions.long_term_rate)
            rates = _converging(central, assumptions.long_term_rate, assumptions.convergence)
        half_life = assumptions.excess_half_life
        if half_life is not None and (excess := _fading(central, left_out, half_life)) is not None:
            before = central.past_rates[:, -(past := len(left_out)) :]
            own, rates = np.hstack([predictor_from(before, link), own]), np.hstack([before, rates]) * np.exp(excess)
        elif assumptions.long_term_rate is None:
            return cls(central.data.midpoints, 0, np.zeros_like(own))
        return cls(central.data.midpoints, past, predictor_from(np.maximum(rates, _TINY), link) - own)

    def _at(self, ages: Floats | Ints, past: int) -> Floats:
        """At these ages, from `past` years before the first that is projected."""
        values = np.column_stack([np.interp(ages, self.ages, column) for column in self.values.T])
        return np.pad(values, ((0, 0), (max(past - self.past, 0), 0)))[:, max(self.past - past, 0) :]

    def on_population(self, population: Population) -> Population:
        values, continued = self._at(population.ages, 1), population.continued
        return replace(
            population,
            shift=values[:, 1:],
            start_shift=values[:, 0],
            continued=continued and self.on_population(continued),
        )

    def on_forecast(self, forecast: Forecast) -> Forecast:
        """Its verdict and its `longer` are still the model's own."""
        link, past, older = forecast.link, forecast.past_rates.shape[1], forecast._older
        before, ahead = np.hsplit(self._at(forecast.data.midpoints, past), [past])
        if older is not None:
            older = _moved(older, self._at(forecast.ages[-1] + 1 + np.arange(len(older)), past), link)
        quantile = forecast.predictor_quantile
        return replace(
            forecast,
            past_rates=_moved(forecast.past_rates, before, link),
            predictor=forecast.predictor + ahead,
            predictor_quantile=None if quantile is None else partial(_moved_quantile, quantile, ahead),
            _older=older,
        )


def _moved(rates: Floats, shift: Floats, link: str) -> Floats:
    return np.where(shift == 0, rates, rates_from(predictor_from(np.maximum(rates, _TINY), link) + shift, link))


def _moved_quantile(own: Callable[[float, slice], Floats], shift: Floats, probability: float, rows: slice) -> Floats:
    return own(probability, rows) + shift[rows]
