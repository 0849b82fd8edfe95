"""Quantiles of a mixture of normal laws."""

from functools import partial

import numpy as np

from xlmort.core.checks import Floats

# Newton's next step would be about the square of this, in sds.
_CLOSE = 1e-3


def mixture_quantile(probability: float, means: Floats, sds: Floats, weights: Floats | None = None) -> Floats:
    """The components lie along the last axis, and weigh the same unless `weights` are given.

    Newton's method, kept within the components' own quantiles.
    """
    from scipy.special import ndtr, ndtri

    if probability > 0.5:
        return -mixture_quantile(1 - probability, -means, sds, weights)
    normal = ndtri(probability)
    own = means + normal * sds
    low, high = own.min(axis=-1), own.max(axis=-1)
    mean = partial(np.average, axis=-1, weights=weights)
    centre = mean(means)
    sd = np.sqrt(mean((means - centre[..., None]) ** 2) + mean(sds**2))
    value = np.clip(centre + normal * sd, low, high)
    for _ in range(100):
        z = (value[..., None] - means) / sds
        below, density = mean(ndtr(z)), mean(np.exp(-z * z / 2) / sds)
        low, high = np.where(below < probability, value, low), np.where(below < probability, high, value)
        # On the normal scale the distribution function is nearly a straight line.
        score = ndtri(np.clip(below, 1e-300, 1 - 1e-16))
        trial = value - (score - normal) * np.exp(-score * score / 2) / np.maximum(density, 1e-300)
        value, before = np.where((low <= trial) & (trial <= high), trial, (low + high) / 2), value
        if (np.abs(value - before) <= _CLOSE * sd).all():
            break
    return value
