"""The excess of observed death rates over a model's, as a smooth curve by age in each of a few years."""

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.errors import PrecisionWarning, warn
from xlmort.data import MortalityData

# What is thought of an excess in ln m before it is seen: the sd of its level and of its shape by age, the years of
# age over which that shape turns, and the correlation from one year to the next. Only few deaths feel them.
_LEVEL_SD, _SHAPE_SD, _SHAPE_AGES, _PERSISTENCE = 0.1, 0.07, 15.0, 0.8
_RADIX = 100_000.0
# One year's rates stand for several if they are as smooth as those of this many deaths.
_MANY_DEATHS = 30_000


def stationary_exposures(data: MortalityData, rates: Floats) -> Floats:
    """The person-years of a life table with these rates by age. They weigh the ages of data without counts."""
    widths = np.where(np.isinf(data.age_widths), 1.0, data.age_widths)
    hazards = np.nan_to_num(rates) * widths
    return _RADIX * widths * np.exp(hazards / 2 - np.cumsum(hazards))


def _dispersion(deaths: Floats, expected: Floats) -> float:
    """How much rougher the deaths are from age to age than Poisson counts would be."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = 1 / expected
        squares = np.diff(deaths / expected, 2, axis=0) ** 2 / (variances[:-2] + 4 * variances[1:-1] + variances[2:])
    squares = squares[np.isfinite(squares)]
    return float(squares.mean()) if squares.size else 1.0


def fitted_excess(data: MortalityData, rates: Floats) -> Floats:
    """ln of the observed over the model's `rates`, smoothed, in the last years of the data: ages x years.

    It is the mode of a Gaussian process under Poisson deaths. A nation's curves follow each year's own deaths, and a
    small population's lean on the other ages and years, and towards zero.
    """
    count = rates.shape[1]
    observed = data.rate_values[:, -count:]
    if data.exposure_values is None:
        exposures, least = stationary_exposures(data, rates[:, 0])[:, None], 1e-3
    else:
        exposures, least = data.exposure_values[:, -count:], 1.0
    seen = np.isfinite(observed * exposures)
    deaths, expected = np.where(seen, observed * exposures, 0.0), np.where(seen, rates * exposures, 0.0)
    dispersion = max(_dispersion(deaths, expected), least)
    deaths, expected = deaths.ravel() / dispersion, expected.ravel() / dispersion
    if count > 1 and not seen[:, :-1].any() and 0 < deaths.sum() < _MANY_DEATHS:
        warn(
            f"Of the years left out, only {data.years[-1]} has observed rates, and they are rough. So the excess may "
            "be off by several percent. A fit's block holds no others: XM_FIT_WITH_DATA adds them to it.",
            PrecisionWarning,
        )

    ages, years = data.midpoints, np.arange(count)
    shape = np.exp(-(((ages[:, None] - ages) / _SHAPE_AGES) ** 2) / 2)
    sizes, curves = np.linalg.eigh(_LEVEL_SD**2 + _SHAPE_SD**2 * shape)
    kept = sizes > 1e-7 * sizes[-1]
    by_year = np.linalg.cholesky(_PERSISTENCE ** np.abs(years[:, None] - years))
    basis = np.kron(curves[:, kept] * np.sqrt(sizes[kept]), by_year)
    weights = np.zeros(basis.shape[1])
    for _ in range(100):
        mean = expected * np.exp(basis @ weights)
        step = np.linalg.solve((basis.T * mean) @ basis + np.eye(len(weights)), basis.T @ (deaths - mean) - weights)
        move = float(np.abs(basis @ step).max())
        weights += step / max(move, 1)
        if move < 1e-9:
            break
    return (basis @ weights).reshape(rates.shape)
