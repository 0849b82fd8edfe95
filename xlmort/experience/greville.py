"""Greville's cubic moving average, with his extension of it to the first and last ages."""

import numpy as np

from xlmort.core.checks import Floats


def greville_weights(terms: int) -> Floats:
    """The average of an odd number of terms that keeps a cubic, and has the smoothest third differences."""
    half = terms // 2
    n, j = half + 2, np.arange(-half, half + 1.0)
    weights = ((n - 1) ** 2 - j**2) * (n**2 - j**2) * ((n + 1) ** 2 - j**2) * (3 * n**2 - 16 - 11 * j**2)
    return weights / weights.sum()


def extension_weights(terms: int) -> Floats:
    """The weights of the nearest values, from the nearest on, that give the next value beyond an end.

    Such values are left as they are by the average, and tend to a straight line.
    """
    change = greville_weights(terms)
    change[terms // 2] -= 1
    roots = np.roots(np.polydiv(change, np.poly([1.0] * 4))[0])
    return -np.real(np.poly([1.0, 1.0, *roots[np.abs(roots) < 1]]))[1:]


def greville_matrix(size: int, terms: int) -> Floats:
    """The matrix that turns so many crude rates into graduated ones."""
    half, beyond, rows = terms // 2, extension_weights(terms), np.eye(size)
    for _ in range(half):
        rows = np.vstack([beyond @ rows[:half], rows, beyond @ rows[::-1][:half]])
    weights = greville_weights(terms)
    return np.array([weights @ rows[age : age + terms] for age in range(size)])
