"""How the parameter draws of an ensemble are shared among its members, put in order, and paired with another's."""

import numpy as np
from numpy.typing import NDArray

from xlmort.core.checks import Floats, Ints

Names = NDArray[np.str_]

_FEWEST_ROUNDS = 10


def counts_of_draws(weights: Floats, draws: int) -> Ints:
    """Each member's share of about this many draws, and at least one. Equal weights give equal shares."""
    return np.maximum(np.rint(weights * draws), 1).astype(np.int64)


def in_turn(counts: Ints) -> Ints:
    """An order of the members' draws, laid end to end, in which every stretch holds the members in proportion."""
    return np.argsort(np.concatenate([(np.arange(count) + 0.5) / count for count in counts]), kind="stable")


def within_rounds(length: int, draws: int) -> int:
    """A round of this length, or a shorter one that leaves enough of them for a standard error."""
    return max(min(length, draws // _FEWEST_ROUNDS), 1)


def draws_in_a_round(counts: Ints) -> int:
    """The length of the shortest stretch that holds the members exactly in proportion, if that leaves enough."""
    total = int(counts.sum())
    return within_rounds(total // int(np.gcd.reduce(counts)), total)


def _evenly(places: Ints, count: int) -> Ints:
    return places[(2 * np.arange(count) + 1) * len(places) // (2 * count)]


def paired(leading: Names, own: Names) -> Ints:
    """An order of the draws `own`, by the member of each, that sets as many as can be beside the same in `leading`."""
    order = np.full(len(own), -1)
    for name in np.intersect1d(leading, own):
        places, draws = np.flatnonzero(leading == name), np.flatnonzero(own == name)
        count = min(len(places), len(draws))
        order[_evenly(places, count)] = _evenly(draws, count)
    order[order < 0] = np.setdiff1d(np.arange(len(own)), order)
    return order
