"""The exact ARMA likelihood from the series' full covariance matrix."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter


def profile_loglik(series, ar, ma, terms=20_000):
    """The log-likelihood at the best mean and variance, and those two."""
    weights = lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, terms)[0])
    count = len(series)
    root = np.linalg.cholesky(toeplitz([weights[: terms - lag] @ weights[lag:] for lag in range(count)]))
    errors, ones = np.linalg.solve(root, np.column_stack([series, np.ones(count)])).T
    mean = errors @ ones / (ones @ ones)
    variance = np.mean((errors - mean * ones) ** 2)
    return -count / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(np.diag(root)).sum(), mean, variance
