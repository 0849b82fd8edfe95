"""Policy records to deaths and exposures, and whole columns of annuities. The lives are simulated."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import xlmort as xm
from benchmarks.harness import Row, scaling, speedup, timed, within

END = np.datetime64("2024-12-31")


def simulated_records(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    entry = np.datetime64("2000-01-01") + rng.integers(0, 9000, count)
    leaving = entry + rng.exponential(5000, count).astype(int) + 1
    gone = leaving <= END
    return pd.DataFrame(
        {
            "Birth date": entry - rng.integers(20 * 365, 75 * 365, count),
            "Entry date": entry,
            "Exit date": np.where(gone, leaving, np.datetime64("NaT", "D")),
            "Cause": np.where(gone, np.where(rng.random(count) < 0.2, "death", "lapse"), ""),
            "Sex": rng.choice(["male", "female"], count),
        }
    )


def check_totals(data: xm.MortalityData, records: pd.DataFrame) -> None:
    died = records["Cause"] == "death"
    days = (records["Exit date"].fillna(END + 1) - records["Entry date"]).dt.days + died
    days_in_year = np.where(data.years % 4 == 0, 366, 365)
    np.testing.assert_allclose(data.exposures.sum() @ days_in_year, days.sum())
    np.testing.assert_equal(data.deaths.sum().sum(), died.sum())


def read_from_file(count: int, folder: Path) -> float:
    records, file = simulated_records(count), folder / f"{count}.csv"
    records.to_csv(file, index=False)
    seconds, data = timed(lambda: xm.read_records(file, sex="total", end=2024), repeats=2)
    check_totals(data, records)
    return seconds


def annuities() -> Row:
    rng = np.random.default_rng(1)
    table, ages, terms = xm.read_table("soa:887"), rng.integers(50, 86, 10_000), rng.integers(5, 31, 10_000)
    q, years = table.q.reindex(range(116)).to_numpy(), np.arange(1, 31)

    def plain() -> np.ndarray:
        alive = np.cumprod(1 - q[ages[:, None] + years - 1], axis=1)
        return (alive * (years <= terms[:, None])) @ 1.015**-years

    (ours, values), (peer, expected) = timed(lambda: table.annuity(ages, 0.015, terms)), timed(plain)
    np.testing.assert_allclose(values, expected)
    return speedup("10,000 annuities in one call", "vectorised NumPy", ours, peer)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (read_from_file(count, Path(folder)) for count in (100_000, 1_000_000))
    yield within("A million policy records, from CSV to deaths and exposures", large, 10, "s")
    yield scaling("100,000 policy records", small, large)
    yield annuities()
