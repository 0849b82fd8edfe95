"""An ARIMA for each period index, in place of the random walk, written as states that move a year at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.core.correlation import matrix_root
from xlmort.core.errors import InputError
from xlmort.core.parallel import checkpoint
from xlmort.projection.arima import Arima, Order, fit_arima, values_needed
from xlmort.projection.gapped_arima import Sums, feed_back
from xlmort.projection.trends import PeriodSeries

_WALK = (0, 1, 0)
# Below this share of a shock's variance, an error in the start is rounding.
_KNOWN = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArimaSeries(PeriodSeries):
    """state[t] = constants + carry @ state[t - 1] + shock @ z[t], in K states for each of D draws.

    The states are the N indices, then their forecasts a year on, then two years on, as far as the orders need.
    `arimas` has the estimates of each index, and `intercepts` only the drifts: with d = 1 the lasting yearly change,
    and otherwise the change expected in the first year.
    """

    arimas: tuple[Arima, ...]
    start: Floats  # (D, K), in the last year fitted
    constants: Floats  # (D, K)
    carry: Floats  # (D, K, K), and so are the rest
    shock: Floats
    start_error: Floats  # a root of the covariance of the start, which gaps and moving averages leave uncertain
    # What the errors of the estimated means add to the constants, and to the start. They take the first N normals,
    # and `start_error` only the others.
    drift_shock: Floats
    drift_in_start: Floats

    def expected(self, steps: int) -> Floats:
        """The states in the last year fitted and in `steps` more: draws x states x years."""
        path = [self.start]
        for _ in range(steps):
            path.append(self.constants + np.einsum("dij,dj->di", self.carry, path[-1]))
        return np.stack(path, axis=2)

    def coefficients(self) -> dict[str, float]:
        """Each index's mean after differencing, and its AR and MA coefficients."""
        names = [f"kappa{place + 1}" for place in range(len(self.arimas))] if len(self.arimas) > 1 else ["kappa"]
        return {k: v for name, each in zip(names, self.arimas, strict=True) for k, v in each.coefficients(name).items()}


def _with_gaps(kappa: Floats, years: Ints) -> Floats:
    series = np.full((*kappa.shape[:-1], years[-1] - years[0] + 1), np.nan)
    series[..., years - years[0]] = kappa
    return series


# One report projects a fit many times, and the search takes a second where years are left out.
@lru_cache(maxsize=32)
def _fitted(values: bytes, order: Order | str) -> Arima:
    """The search keeps d = 1, since a kappa that returns to a mean ends all improvement. So d = 2 has no drift."""
    series = np.frombuffer(values)
    if isinstance(order, str):
        return fit_arima(series, differences=(1,))
    return fit_arima(series, order, constant=order[1] < 2)


def _of_levels(arima: Arima) -> Floats:
    """The AR coefficients of the series before it is differenced."""
    polynomial = np.append(1.0, -arima.ar)
    for _ in range(arima.order[1]):
        polynomial = np.convolve(polynomial, [1.0, -1.0])
    return -polynomial[1:]


def period_arima(
    estimated: Floats, kappa: Floats, years: Ints, order: Order | str, straight: Sequence[bool], remedy: str
) -> ArimaSeries:
    """The orders are chosen on the `estimated` kappa (indices x years), and each draw of `kappa` keeps them.

    An index that is `straight` is time itself, and stays so. A shock's variance allows for the coefficients that were
    estimated, so that (0, 1, 0) is the random walk. The indices' shocks have the correlation of their one-step errors.
    """
    if len(years) < (needed := values_needed(None if isinstance(order, str) else order)):
        raise InputError(
            f"period_order={order!r} needs at least {needed} fitted years, and there are {len(years)}. {remedy}, or "
            "choose a lower order."
        )
    each_index = zip(_with_gaps(estimated, years), straight, strict=True)
    arimas = tuple(_fitted(series.tobytes(), _WALK if fixed else order) for series, fixed in each_index)
    (draws, indices, _), skipped = kappa.shape, 1 if isinstance(order, str) else order[1]
    size = max(max(p + d, q + 1) for p, d, q in (each.order for each in arimas))
    shocks, of_mean = np.zeros((draws, indices, len(years) - skipped)), np.zeros((draws, indices))
    start, slopes, responses, gains = np.zeros((4, draws, size, indices))
    carry, errors = np.zeros((2, draws, size, size, indices))
    carry += np.eye(size, k=1)[..., None]
    start[:, 0], constants, drifts = kappa[..., -1], np.zeros_like(start), np.empty((draws, indices))
    for draw, all_series in enumerate(_with_gaps(kappa, years)):
        checkpoint()
        for index, (arima, series) in enumerate(zip(arimas, all_series, strict=True)):
            own = arima if np.array_equal(series, arima.series, equal_nan=True) else arima.refit(series)
            ahead, levels = Sums.of(series, own.order[1], size).predict(own.ar, own.ma, own.mean), _of_levels(own)
            drifts[draw, index] = own.mean if own.order[1] == 1 else ahead.expected[0] - series[-1]
            start[draw, 1:, index], slopes[draw, 1:, index] = ahead.expected[:-1], ahead.slopes[:-1]
            carry[draw, -1, size - len(levels) :, index] = levels[::-1]
            gains[draw, -1, index] = 1 - own.ar.sum()
            constants[draw, -1, index] = own.mean * gains[draw, -1, index]
            response = responses[draw, :, index] = feed_back([1.0, *own.ma, *[0.0] * size][:size], levels)
            of_mean[draw, index] = ahead.mean_variance * own.constant
            future = np.tril(response[np.subtract.outer(np.arange(size), np.arange(size))])
            if np.abs(unknown := (ahead.covariance - future @ future.T)[:-1, :-1]).max(initial=0) > _KNOWN:
                errors[draw, 1:, 1:, index] = matrix_root(unknown, "symmetric")
            if not straight[index]:
                shocks[draw, index] = ahead.shocks
    freedom = np.array([max(shocks.shape[2] - len(each.ar) - len(each.ma) - each.constant, 1) for each in arimas])
    covariances = shocks @ shocks.transpose(0, 2, 1) / np.sqrt(np.outer(freedom, freedom))
    root, square = matrix_root(covariances, "scaled"), (draws, size * indices, size * indices)

    def mixed(by_index: Floats, mixing: Floats) -> Floats:
        """From draws x size x size x indices, a matrix over all the states."""
        return np.einsum("djli,din->djiln", by_index, mixing).reshape(square)

    def of_first_normals(loadings: Floats, mixing: Floats) -> Floats:
        return mixed(loadings[:, :, None] * np.eye(size)[0][:, None], mixing)

    names, drift_root = [each.name for each in arimas], np.sqrt(of_mean)[..., None] * root
    return ArimaSeries(
        names[0] if len(set(names)) == 1 else ", ".join(names),
        int(years[-1]),
        kappa[..., -1],
        drifts,
        covariances,
        float(of_mean[0, 0]),
        shocks,
        years[skipped:],
        arimas=arimas,
        start=start.reshape(draws, -1),
        constants=constants.reshape(draws, -1),
        carry=mixed(carry, np.broadcast_to(np.eye(indices), root.shape)),
        shock=of_first_normals(responses, root),
        start_error=mixed(errors, root),
        drift_shock=of_first_normals(gains, drift_root),
        drift_in_start=of_first_normals(slopes, drift_root),
    )
