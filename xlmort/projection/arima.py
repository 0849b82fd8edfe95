"""ARIMA with a constant for a cohort effect, with its order chosen by BIC.

A backtest searches thousands of orders, so a kernel maximises the likelihood. statsmodels forecasts the winner.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlmort._ext.arma import MAX_ORDER, maximise
from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.errors import InputError

Order = tuple[int, int, int]

_LARGEST_SEARCHED = 2
_VALUES_PER_PARAMETER = 4
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True, eq=False, repr=False)
class Arima:
    """Exact maximum likelihood estimates. `mean` is that of the series after differencing.

    The BIC is of every value but the first, so that it compares between d = 0 and d = 1.
    """

    series: Floats
    order: Order
    ar: Floats
    ma: Floats
    mean: float
    sd: float
    loglik: float
    bic: float
    angles: Floats  # the coefficients as the optimiser sees them

    def refit(self, series: Floats) -> "Arima":
        """The same order on another series, starting from these estimates."""
        return _estimate(series, self.order, self.angles)

    def forecast(self, steps: int) -> Floats:
        """The expected next values."""
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        p, d, q = self.order
        size = max(p, q + 1)
        transition, selection = np.eye(size, k=1), np.eye(size, 1)
        transition[:p, 0], selection[1 : q + 1, 0] = self.ar, self.ma
        model = KalmanFilter(
            1, size, 1, design=np.eye(1, size), transition=transition, selection=selection, state_cov=np.eye(1)
        )
        model.bind(np.concatenate([np.diff(self.series, d) - self.mean, np.full(steps, np.nan)]))
        model.initialize_stationary()
        values = model.filter().predicted_state[0, -steps - 1 : -1] + self.mean
        for level in reversed(range(d)):
            values = np.diff(self.series, level)[-1] + np.cumsum(values)
        return values

    def response(self, steps: int) -> Floats:
        """What a shock of one sd adds to its own value and to each later one."""
        values = [1.0, *self.ma.tolist(), *[0.0] * steps][:steps]
        ar = self.ar.tolist()
        for step in range(1, steps):
            values[step] += sum(phi * values[step - lag] for lag, phi in enumerate(ar[:step], start=1))
        response = self.sd * np.array(values)
        for _ in range(self.order[1]):
            response = np.cumsum(response)
        return response

    def results(self) -> Any:
        """statsmodels' results for the differenced series at these estimates, for standard errors and tests."""
        from statsmodels.tsa.arima.model import ARIMA

        p, d, q = self.order
        model = ARIMA(np.diff(self.series, d), order=(p, 0, q), trend="c")
        return model.smooth([self.mean, *self.ar, *self.ma, self.sd**2])

    @property
    def name(self) -> str:
        return "ARIMA({},{},{})".format(*self.order)

    def __repr__(self) -> str:
        terms = [f"{side} {np.round(values, 4).tolist()}; " for side, values in (("ar", self.ar), ("ma", self.ma))]
        return f"<{self.name}: {''.join(terms)}mean {self.mean:.4g}; sd {self.sd:.4g}; BIC {self.bic:.2f}>"


def _estimate(series: Floats, order: Order, start: Floats) -> Arima:
    p, d, q = order
    values = np.ascontiguousarray(np.diff(series, d), dtype=float)
    count, angles, coefficients = len(values), start.copy(), np.empty(p + q)
    mean, variance, log_determinant, first = maximise(values, p, angles, coefficients, np.empty((2 + p + q, count)))
    variance = max(variance, _LEAST_VARIANCE)
    loglik = -(count * (math.log(math.tau * variance) + 1) + log_determinant) / 2
    of_first = -(math.log(math.tau * variance * first) + (values[0] - mean) ** 2 / (variance * first)) / 2
    bic = (p + q + 2) * math.log(len(series) - max(d, 1)) - 2 * (loglik if d else loglik - of_first)
    return Arima(series, order, coefficients[:p], coefficients[p:], mean, math.sqrt(variance), loglik, bic, angles)


def _nested(series: Floats, largest_p: int, d: int, largest_q: int, most: int) -> list[Arima]:
    """Every order up to the largest with p + q <= most. Each starts from the optima of those just below it."""
    found: dict[tuple[int, int], Arima] = {}
    for p in range(largest_p + 1):
        for q in range(min(largest_q, most - p) + 1):
            starts = [np.insert(found[p - 1, q].angles, p - 1, 0)] if p else []
            starts += [np.append(found[p, q - 1].angles, 0)] if q else []
            fits = [_estimate(series, (p, d, q), start) for start in starts or [np.empty(0)]]
            found[p, q] = max(fits, key=lambda fit: fit.loglik)
    return list(found.values())


def checked_order(order: Any) -> Order:
    if not isinstance(order, tuple | list) or len(order) != 3:
        raise InputError(f"cohort_order is (p, d, q), such as (1, 1, 0), or None to choose by BIC; not {order!r}.")
    return (
        checks.whole("cohort_order's p", order[0], 0, MAX_ORDER),
        checks.whole("cohort_order's d", order[1], 0, 2),
        checks.whole("cohort_order's q", order[2], 0, MAX_ORDER),
    )


def fit_arima(series: Floats, order: Order | None = None) -> Arima:
    """The given order, or the one with the least BIC among p, q <= 2 and d <= 1 that the series is long enough for."""
    needed = 4 if order is None else sum(order) + 3
    if len(series) < needed:
        raise InputError(
            f"The cohort effect has {len(series)} fitted cohorts, and its ARIMA needs at least {needed}. Fit more ages "
            "or years, clip fewer cohorts, or choose a model without a cohort effect."
        )
    if order is not None:
        p, d, q = order
        return _nested(series, p, d, q, p + q)[-1]
    most = max(len(series) // _VALUES_PER_PARAMETER - 2, 0)
    candidates = [fit for d in (0, 1) for fit in _nested(series, _LARGEST_SEARCHED, d, _LARGEST_SEARCHED, most)]
    return min(candidates, key=lambda fit: fit.bic)
