"""Summaries of Markov chains. Samples are chains x draws x parameters."""

import math

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats

# Parameters are summarised this many numbers at a time, which bounds the memory of the FFTs.
_BATCH = 1_000_000


def hpd_interval(samples: Floats, level: float) -> tuple[Floats, Floats]:
    """The shortest interval that holds `level` of the pooled draws."""
    ordered = np.sort(samples.reshape(-1, samples.shape[2]), axis=0)
    inside = max(math.ceil(level * len(ordered)), 1)
    first = np.argmin(ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1], axis=0)
    columns = np.arange(ordered.shape[1])
    return ordered[first, columns], ordered[first + inside - 1, columns]


def autocorrelations(samples: Floats) -> Floats:
    """Parameters x lags, from lag 0. Each chain is taken about its own mean, and their covariances are pooled."""
    from scipy import fft

    draws = samples.shape[1]
    series = np.ascontiguousarray((samples - samples.mean(axis=1, keepdims=True)).transpose(2, 0, 1))
    size = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(series, size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :draws]
    return covariance / covariance[:, :1]


def inefficiency(samples: Floats) -> Floats:
    """1 + twice the sum of the autocorrelations, which is cut off by Geyer's initial monotone sequence."""
    draws = samples.shape[1]
    correlations = autocorrelations(samples)[:, : draws - draws % 2]
    pairs = correlations[:, ::2] + correlations[:, 1::2]
    factor = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1) - 1
    # Short chains can give an estimate near or below 0.
    return np.maximum(factor, 1 / math.log10(max(draws, 10)))


def geweke(samples: Floats) -> Floats:
    """The p-value of equal means in the first tenth and the last half of the chains."""
    from scipy.special import ndtr

    chains, draws, _ = samples.shape
    parts = samples[:, : draws // 10], samples[:, draws // 2 :]
    variance = sum(
        part.var(axis=1, ddof=1).mean(axis=0) * inefficiency(part) / (chains * part.shape[1]) for part in parts
    )
    return 2 * ndtr(-np.abs(parts[0].mean(axis=(0, 1)) - parts[1].mean(axis=(0, 1))) / np.sqrt(variance))


def r_hat(samples: Floats) -> Floats:
    """Gelman and Rubin's ratio over the halves of each chain, so that one chain gives a value too."""
    half = samples.shape[1] // 2
    halves = [part for chain in samples for part in (chain[:half], chain[-half:])]
    means = np.array([part.mean(axis=0) for part in halves])
    within = np.mean([_variance(part, mean) for part, mean in zip(halves, means, strict=True)], axis=0)
    return np.sqrt((half - 1) / half + means.var(axis=0, ddof=1) / within)


def _variance(part: Floats, mean: Floats) -> Floats:
    """A slice at a time, since a centred copy of a whole chain costs more than its sampling."""
    squares = np.zeros(part.shape[1])
    for start in range(0, len(part), 256):
        centred = part[start : start + 256] - mean
        squares += np.einsum("ij,ij->j", centred, centred)
    return squares / (len(part) - 1)


def _summarise(samples: Floats, level: float) -> pd.DataFrame:
    sd, factor = samples.std(axis=(0, 1), ddof=1), inefficiency(samples)
    lower, upper = hpd_interval(samples, level)
    effective = samples.shape[0] * samples.shape[1] / factor
    return pd.DataFrame(
        {
            "mean": samples.mean(axis=(0, 1)),
            "sd": sd,
            "mc_error": sd / np.sqrt(effective),
            "hpd_lower": lower,
            "hpd_upper": upper,
            "geweke_p": geweke(samples),
            "inefficiency": factor,
            "effective_draws": effective,
            "r_hat": r_hat(samples),
        }
    )


def summarise(samples: Floats, names: list[str], level: float) -> pd.DataFrame:
    width = max(_BATCH // (samples.shape[0] * samples.shape[1]), 1)
    batches = [_summarise(samples[:, :, start : start + width], level) for start in range(0, len(names), width)]
    return pd.concat(batches).set_axis(pd.Index(names, name="parameter"))
