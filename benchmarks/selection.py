"""Comparing Nishio's seven models with a 20-window backtest, and the ARIMA search that most of it rests on."""

import subprocess
import sys
import warnings
from collections.abc import Iterator

import numpy as np

import xlmort as xm
from benchmarks.harness import Row, japan, scaling, speedup, timed, within
from xlmort.core.checks import Floats
from xlmort.core.errors import collect_warnings
from xlmort.projection.arima import fit_arima

WORK = "Seven models with a 20-window backtest"


def load() -> xm.MortalityData:
    return japan().select(ages=(20, 100), years=(1956, 2015))


def compare(data: xm.MortalityData, windows: int = 20) -> xm.Comparison:
    with collect_warnings():
        return xm.compare(data, window=40, windows=windows, clip=3)


def _in_fresh_interpreter() -> None:
    subprocess.run([sys.executable, "-c", "from benchmarks.selection import *; compare(load())"], check=True)


def _statsmodels_search(series: Floats) -> dict[tuple[int, int, int], float]:
    """The log-likelihood of each of the 18 orders."""
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        orders = [(p, d, q) for p in range(3) for d in range(2) for q in range(3)]
        return {(p, d, q): ARIMA(np.diff(series, d), order=(p, 0, q)).fit().llf for p, d, q in orders}


def run() -> Iterator[Row]:
    data = load()
    yield within(f"{WORK}, with Python's start, imports and reading", timed(_in_fresh_interpreter, 3)[0], 5, "s")
    seconds, result = timed(lambda: compare(data), 3)
    assert all(len(each.table) == 20 for each in result.backtests.values())
    yield within(WORK, seconds, 5, "s")

    def backtest(windows: int) -> float:
        with collect_warnings():
            return timed(lambda: xm.backtest(data, "M3", window=20, windows=windows, clip=3), 3)[0]

    yield scaling("A backtest of M3", backtest(4), backtest(40))

    # statsmodels' optimiser does best on values near 1.
    gamma = 100 * result.fits["M3"].gamma.to_numpy()
    (ours, best), (peer, logliks) = timed(lambda: fit_arima(gamma)), timed(lambda: _statsmodels_search(gamma), 2)
    assert abs(best.loglik - logliks[best.order]) < 0.01
    yield speedup("Choosing a cohort ARIMA among 18 orders", "statsmodels' own fits", ours, peer)
