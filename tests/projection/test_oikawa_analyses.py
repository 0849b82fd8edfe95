"""Observed improvement by age and period, and Oikawa's model beside Lee-Carter."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from xlmort.excel.formulas.examples import run_example
from xlmort.projection.oikawa_comparison import compare_with_lee_carter
from xlmort.projection.past_improvement import observed_improvement

AGES, YEARS = np.arange(60, 70), np.arange(1965, 2005)
# q falls by 1% a year at 60, 1.1% at 61, and so on, and twice as fast after 1985.
FALL = 0.01 + 0.001 * (AGES - 60)
Q = pd.DataFrame(0.02 * np.cumprod(1 - np.outer(FALL, np.where(YEARS > 1985, 2, 1)), axis=1), AGES, YEARS)
DATA = xm.MortalityData(q=Q)


@pytest.fixture(scope="module")
def us():
    return xm.read_mortality("soa:1501", ages=(60, 84))


def test_each_period_gives_back_its_fall():
    found = observed_improvement(DATA)
    assert found.rates.columns.tolist() == ["1965-1975", "1975-1985", "1985-1995", "1995-2004"]
    np.testing.assert_allclose(found.rates, np.outer(FALL, [1, 1, 2, 2]))
    assert found.relative(1970).loc[60, 1980] == pytest.approx(100 * 0.99**10)
    across = observed_improvement(DATA, ["1980-1990", (1965, 1966)]).rates
    np.testing.assert_allclose(across, np.column_stack([1 - ((1 - FALL) * (1 - 2 * FALL)) ** 0.5, FALL]))
    assert observed_improvement(DATA, (1980, 1990)).rates.equals(across[["1980-1990"]])


@pytest.mark.parametrize(
    ("length", "last"), [(1, "2003-2004"), (12, "1989-2004"), (13, "1991-2004"), (26, "1991-2004"), (99, "1965-2004")]
)
def test_a_short_remainder_joins_the_last_period(length, last):
    assert observed_improvement(DATA, length).rates.columns[-1] == last


def test_a_year_without_deaths_is_blank_and_smoothing_is_over_ages():
    q = Q.copy()
    q.loc[61, 2004], q.loc[65, 1975] = 0, Q.loc[65, 1965]
    with pytest.warns(xm.DataWarning, match="age 60 in 1995-2004|age 61 in 1995-2004"):
        rates = observed_improvement(xm.MortalityData(q=q), smooth=3).rates
    assert np.isnan(rates.loc[61, "1995-2004"])
    assert rates.loc[65, "1965-1975"] == pytest.approx((0.014 + 0 + 0.016) / 3)


@pytest.mark.parametrize("periods", [0, 2.5, [], "1990", [(1990, 1980)], ["1950-1970"], [1970, 1980, 1990], None])
def test_periods_that_the_data_lack_are_refused(periods):
    with pytest.raises(xm.InputError, match="period"):
        observed_improvement(DATA, periods)


def lee_carter(q, year):
    """The SVD of ln q, with beta smoothed and kappa on its regression line, from the last observed year."""
    logs = np.log(q.to_numpy())
    left, values, right = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True))
    slope = np.polyfit(q.columns, values[0] * right[0], 1)[0]
    beta = pd.Series(left[:, 0], q.index).rolling(5, center=True).mean().dropna()
    return q.iloc[2:-2, -1] * np.exp(beta * slope * (year - q.columns[-1]))


def test_the_lee_carter_columns_are_those_of_a_plain_svd(us):
    fit = xm.fit(us.select(years=(1975, 1985)), "Oikawa", link="logq")
    found = compare_with_lee_carter(fit, 2000, us)
    assert found.years["lee_carter_slowing"] == (1950, 1985)
    for name, first in (("lee_carter", 1975), ("lee_carter_long", 1950)):
        np.testing.assert_allclose(found.q[name].iloc[2:-2], lee_carter(us.q.loc[:, first:1985], 2000))
    np.testing.assert_allclose(found.q["oikawa"], fit.forecast(15).q[2000])
    gaps = np.log(found.q["oikawa"] / us.q[2000])
    assert found.errors.loc["oikawa"].tolist() == pytest.approx([gaps.mean(), np.sqrt(np.mean(gaps**2))])
    earlier = compare_with_lee_carter(fit, 2020, us, long_years="1960-1980")
    np.testing.assert_allclose(earlier.q["lee_carter_long"].iloc[2:-2], lee_carter(us.q.loc[:, 1960:1980], 2020))
    for message, ask in {
        "do not reach 2020": lambda: earlier.errors,
        "year must be at least 1,?986": lambda: compare_with_lee_carter(fit, 1985),
        "end before 2000": lambda: compare_with_lee_carter(fit, 2000, us, long_years=(1970, 2000)),
        "lack some": lambda: compare_with_lee_carter(fit, 2000, DATA),
    }.items():
        with pytest.raises(xm.InputError, match=message):
            ask()


def test_the_formulas(us):
    header, first, *_ = run_example("XM_OBSERVED_IMPROVEMENT")
    assert header[1] == "1977-1987"
    assert first[1] == pytest.approx(1 - (us.q.loc[60, 1987] / us.q.loc[60, 1977]) ** 0.1)
    header, first, *_ = run_example("XM_OIKAWA_COMPARISON")
    own = xm.fit_cohort_improvement(us.select(years=(1997, 2007))).forecast(23).q.loc[60, 2030]
    assert first[header.index("oikawa")] == pytest.approx(own) and "lee_carter_long" in header


def test_the_papers_comparison_on_japan(japan):
    males = japan["male"].select(ages=(0, 99))
    fit = xm.fit(males.select(years=(1975, 1985)), "Oikawa", cutoff=1961, link="logq")
    q = compare_with_lee_carter(fit, 2000, males).q
    assert (q.loc[30:40, "oikawa"] < q.loc[30:40, "observed"]).all()
    fit = xm.fit(males.select(years=(1995, 2004)), "Oikawa", cutoff=1963, link="logq")
    q = compare_with_lee_carter(fit, 2050, males, long_years=(1965, 2000)).q
    assert (q.loc[30:40, "oikawa"] > q.loc[30:40, "lee_carter_long"]).all()
