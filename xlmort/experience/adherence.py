"""The usual tests of whether a graduation adheres to its deaths."""

from math import comb

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats
from xlmort.experience.intervals import normal_point
from xlmort.experience.study import SIGNIFICANCE

_LEAST_DEATHS = 5
_FEWEST_GROUPS = 4


def pooled_deviations(actual: Floats, fitted: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Deviations and their variances, with neighbours pooled until they are worth five fitted deaths."""
    starts, mean, spread = [0], 0.0, 0.0
    for at, (each, its) in enumerate(zip(fitted.tolist(), variance.tolist(), strict=True)):
        mean, spread = mean + each, spread + its
        if mean**2 >= _LEAST_DEATHS * spread > 0:
            starts.append(at + 1)
            mean = spread = 0.0
    starts = starts[:-1] or [0]
    return np.add.reduceat(actual - fitted, starts), np.add.reduceat(variance, starts)


def adherence_tests(deviations: Floats, variances: Floats, dimension: float) -> pd.DataFrame:
    """For each test its statistic, what that would be on average, and its p-value, which is NaN without enough data."""
    from scipy.special import bdtr, bdtrc, chdtrc, ndtr

    z, count, half = deviations / np.sqrt(variances), len(deviations), len(deviations) // 2
    freedom, positive = count - dimension, int((z > 0).sum())
    large = int((np.abs(z) > normal_point(SIGNIFICANCE / 2)).sum())
    runs = int((np.diff((z > 0).astype(int), prepend=0) == 1).sum())
    gaps = count - positive + 1
    ways = sum(comb(positive - 1, each - 1) * comb(gaps, each) for each in range(1, runs + 1)) if positive else 1
    centred = z - z.mean()
    correlation = centred[1:] @ centred[:-1] * count / max((count - 1) * (centred @ centred), 1e-300)

    def cumulative(part: slice) -> tuple[float, float, float]:
        total = deviations[part].sum() / np.sqrt(variances[part].sum() or 1.0)
        return total, 0.0, 2 * ndtr(-abs(total))

    rows = {
        "chi_square": (z @ z, max(freedom, 0.0), chdtrc(freedom, z @ z) if freedom >= 1 else np.nan),
        "standardised_deviations": (
            large,
            count * SIGNIFICANCE,
            bdtrc(large - 1, count, SIGNIFICANCE) if large else 1.0,
        ),
        "signs": (positive, count / 2, min(1.0, 2 * bdtr(min(positive, count - positive), count, 0.5))),
        "runs": (runs, positive * gaps / count, ways / comb(count, positive)),
        "cumulative_deviations": cumulative(slice(None)),
        "cumulative_first_half": cumulative(slice(half)),
        "cumulative_second_half": cumulative(slice(half, None)),
        "serial_correlation": (correlation, 0.0, ndtr(-correlation * np.sqrt(count))),
    }
    frame = pd.DataFrame.from_dict(rows, "index", float, ["statistic", "expected", "p_value"]).rename_axis("test")
    return frame if count >= _FEWEST_GROUPS else frame.assign(p_value=np.nan)
