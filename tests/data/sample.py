"""A small invented population, and ways of writing it down."""

import csv
import io

import numpy as np

AGES, YEARS = [60, 61, 62, 63], [2018, 2019, 2020]
DEATHS = np.array([[1200.0 + 37.5 * i - 11 * j for j in range(3)] for i in range(4)])
EXPOSURES = np.array([[123_456.75 - 1000 * i + j for j in range(3)] for i in range(4)])
RATES = DEATHS / EXPOSURES
CELLS = [(y, a, DEATHS[i, j].item(), EXPOSURES[i, j].item()) for j, y in enumerate(YEARS) for i, a in enumerate(AGES)]


def long_rows(header=("Year", "Age", "Deaths", "Exposure"), year=int, age=int, number=float):
    return [list(header), *([year(y), age(a), number(d), number(e)] for y, a, d, e in CELLS)]


def wide_rows(values, corner="Age"):
    return [[corner, *YEARS], *([age, *row] for age, row in zip(AGES, values.tolist(), strict=True))]


def as_text(rows, delimiter=","):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows(rows)
    return buffer.getvalue()


def save(path, rows, delimiter=",", encoding="utf-8"):
    path.write_bytes(as_text(rows, delimiter).encode(encoding))
    return path


def assert_is_sample(data, counts=True):
    assert (data.ages.tolist(), data.years.tolist(), data.grouped) == (AGES, YEARS, False)
    np.testing.assert_allclose(data.rates, RATES, rtol=1e-12)
    if counts:
        np.testing.assert_allclose(data.deaths, DEATHS, rtol=1e-12)
        np.testing.assert_allclose(data.exposures, EXPOSURES, rtol=1e-12)
    else:
        assert data.deaths is None and data.exposures is None
