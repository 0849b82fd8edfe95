"""Intervals for the number or the amount of deaths or lapses, and limited-fluctuation credibility."""

from typing import Any

import numpy as np

from xlmort.core import checks
from xlmort.core.checks import Floats
from xlmort.core.errors import InputError

# The events that put a rate within 5% of the truth 19 times in 20, by Poisson's law: 1,537.
FULL_CREDIBILITY = (1.959963984540054 / 0.05) ** 2


def tail_of(level: float) -> float:
    """The chance beyond each end of an interval."""
    if not 0 < checks.number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, not {level:g}. Write 95% as 0.95.")
    return (1 - level) / 2


def normal_point(tail: float) -> float:
    from scipy.special import ndtri

    return float(-ndtri(tail))


def credibility_of(events: Any) -> Any:
    """Z, for an estimate that is as precise as a Poisson count of so many `events`."""
    return np.minimum(1.0, np.sqrt(events / FULL_CREDIBILITY))


def poisson_interval(events: Floats, tail: float) -> tuple[Floats, Floats]:
    """Garwood's exact interval for the mean of a count, which need not be whole."""
    from scipy.special import gammaincinv

    lower = np.where(events > 0, gammaincinv(np.where(events > 0, events, 1.0), tail), 0.0)
    return lower, gammaincinv(events + 1, 1 - tail)


def binomial_interval(rate: Floats, exposure: Floats, tail: float) -> tuple[Floats, Floats]:
    """The quantiles of the count among the exposure, rounded to whole lives, at a rate between 0 and 1."""
    from scipy.special import betainc

    lives = np.round(exposure)

    def quantile(chance: float) -> Floats:
        short, enough = np.full(len(lives), -1.0), lives
        while (open_ := enough - short > 1).any():
            middle = np.where(open_, (short + enough) // 2, 0.0)
            reached = betainc(lives - middle, middle + 1, 1 - rate) >= chance
            short, enough = np.where(open_ & ~reached, middle, short), np.where(open_ & reached, middle, enough)
        return enough

    return quantile(tail), quantile(1 - tail)
