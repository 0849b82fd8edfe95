"""Gaussian shocks to the rate and the hazards, and the covariances of their levels and integrals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xlmort.core.checks import Floats


class Process(NamedTuple):
    """dX = -reversion X dt + volatility dz, from X = 0, where z is the Brownian motion named `driver`."""

    driver: str
    volatility: float
    reversion: float = 0.0


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = gauss_legendre(4)
# Below this reversion x time the closed forms cancel, and a few Gauss nodes are exact to rounding.
_SLOW = 0.05


def fade(reversion: float, time: ArrayLike) -> Floats:
    """What a unit shock to the level adds to the integral over `time`: (1 - exp(-a t)) / a, the paper's R2."""
    time = np.asarray(time, dtype=float)
    return -np.expm1(-reversion * time) / reversion if reversion else time


def fade_integral(reversion: float, time: Floats) -> Floats:
    """The integral of `fade` from 0 to `time`."""
    if not reversion:
        return time * time / 2
    result = (time - fade(reversion, time)) / reversion
    slow = reversion * time < _SLOW
    result[slow] = time[slow] * (fade(reversion, np.outer(time[slow], _NODES)) @ _WEIGHTS)
    return result


def fade_product_integral(first: float, second: float, time: Floats) -> Floats:
    """The integral of the product of two fades from 0 to `time`."""
    if not first + second:
        return time * time * time / 3
    result = fade_integral(first, time) + fade_integral(second, time) - fade(first, time) * fade(second, time)
    result /= first + second
    slow = (first + second) * time < _SLOW
    inside = np.outer(time[slow], _NODES)
    result[slow] = time[slow] * ((fade(first, inside) * fade(second, inside)) @ _WEIGHTS)
    return result


def level_integral_covariance(level: float, integral: float, time: Floats) -> Floats:
    """Between the level of one unit process and the integral of another on the same driver, by their reversions."""
    result = fade_integral(integral, time)
    return result - level * fade_product_integral(level, integral, time) if level else result


def state_covariance(reversions: list[float], correlation: Floats, times: Floats) -> Floats:
    """For each time, the covariance of (level, integral, level, integral, ...) of unit processes."""
    kinds = sorted(set(reversions))
    blocks = np.empty((len(times), len(kinds), 2, len(kinds), 2))
    for i, first in enumerate(kinds):
        for j, second in enumerate(kinds):
            blocks[:, i, 0, j, 0] = fade(first + second, times)
            blocks[:, i, 0, j, 1] = blocks[:, j, 1, i, 0] = level_integral_covariance(first, second, times)
            blocks[:, i, 1, j, 1] = fade_product_integral(first, second, times)
    kind = [kinds.index(reversion) for reversion in reversions]
    covariance = blocks[:, kind][:, :, :, kind] * correlation[:, None, :, None]
    return covariance.reshape(len(times), 2 * len(kind), 2 * len(kind))


def state_transition(reversions: list[float], times: Floats) -> Floats:
    """For each time, the matrix that takes a state to its expected value that much later."""
    transition = np.zeros((len(times), 2 * len(reversions), 2 * len(reversions)))
    for i, reversion in enumerate(reversions):
        transition[:, 2 * i, 2 * i] = np.exp(-reversion * times)
        transition[:, 2 * i + 1, 2 * i] = fade(reversion, times)
        transition[:, 2 * i + 1, 2 * i + 1] = 1
    return transition


def covariance_root(covariance: Floats) -> Floats:
    """A matrix R with R R' = covariance: triangular, and so cheap to apply, unless the covariance is singular."""
    try:
        return np.linalg.cholesky(covariance).astype(float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0))
