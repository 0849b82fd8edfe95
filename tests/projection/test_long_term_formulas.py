"""The worksheet functions for a long-term rate and for unusual years."""

import numpy as np
import pytest

import xlmort as xm
from tests.projection.simulated import counts
from tests.projection.test_unusual_years import STRUCK, TREND
from tests.projection.test_worksheet import body, call, cells, long, outcome
from xlmort.projection.choices import excess_choices
from xlmort.projection.projected_scale import scale_of

DATA = counts(STRUCK, 2e6)
FIT = xm.fit(DATA, exclude_years="2020-2023")


@pytest.mark.parametrize("rate", ["65: 2%, 95: 0.5%", [["age", "rate"], [65.0, 0.02], [95.0, 0.005]]])
def test_a_forecast_s_scale_spills_and_serves_as_a_scale(rate):
    rows = call("XM_FORECAST_SCALE", fit=cells(FIT), horizon=20, long_term_rate=rate, base_year=2015)
    scale = scale_of(FIT.forecast(20, long_term_rate={65: 0.02, 95: 0.005}), base_year=2015)
    assert body(rows) == pytest.approx(scale.rates.to_numpy())
    later = body(call("XM_SCALE_CONVERGE", scale=rows, long_term_rate=0.01, convergence=[[2.0, 4.0]]))
    assert later == pytest.approx(scale.converging(0.01, 2043, (2, 4)).rates.to_numpy())


def test_a_percentage_without_its_sign_is_refused():
    assert "Write 1.5% as 0.015" in outcome("XM_FORECAST_SCALE", fit=cells(FIT), long_term_rate=1.5).reason


def test_unusual_years_spill():
    assert [row[0] for row in call("XM_UNUSUAL_YEARS", data=long(DATA))] == ["year", 2020, 2021, 2022, 2023]
    assert call("XM_UNUSUAL_YEARS", data=long(counts(TREND))) == [["year", "excess"]]


@pytest.mark.parametrize("fit", [FIT, xm.fit(DATA, "Oikawa")], ids=["M1", "Oikawa"])
def test_the_choices_are_python_s(fit):
    rows = call("XM_EXCESS_CHOICES", fit=cells(fit), data=long(DATA), age=70, half_life=2)
    annuities = [row[rows[0].index("annuity")] for row in rows[1:4]]
    assert annuities == pytest.approx(excess_choices(fit, 70, excess_half_life=2)["annuity"].tolist())


def test_a_block_s_one_year_gives_nearly_the_excess_of_all():
    rows = call("XM_FORECAST", fit=cells(FIT), horizon=2, settings=[["excess_half_life", 2.0]])
    assert np.abs(body(rows) / FIT.forecast(2, excess_half_life=2).rates.to_numpy() - 1).max() < 0.003


def test_a_small_population_s_block_points_to_its_other_years():
    small = counts(STRUCK, 1500)
    fit, asked = xm.fit(small, "M5", exclude_years="2020-2023"), {"horizon": 2, "settings": [["excess_half_life", 2.0]]}
    assert "XM_FIT_WITH_DATA" in outcome("XM_FORECAST", fit=cells(fit), **asked).warnings[0]
    whole = call("XM_FIT_WITH_DATA", fit=cells(fit), data=long(small))
    assert not outcome("XM_FORECAST", fit=whole, **asked).warnings
    assert body(call("XM_FORECAST", fit=whole, **asked)) == pytest.approx(fit.forecast(2, excess_half_life=2).rates)
    assert call("XM_FIT_SURVIVAL", fit=whole) == call("XM_FIT_SURVIVAL", fit=cells(fit), data=long(small))
    assert call("XM_EXCESS_CHOICES", fit=whole)[2][4] == pytest.approx(excess_choices(fit)["annuity"]["left_out"])


@pytest.mark.parametrize("function", ["XM_EXCESS_CHOICES", "XM_FIT_SURVIVAL"])
@pytest.mark.parametrize("model", ["M1", "Oikawa"])
def test_other_data_than_those_fitted_are_refused(function, model):
    refused = outcome(function, fit=cells(xm.fit(DATA, model)), data=long(counts(0.9 * STRUCK, 2e6)))
    assert "not the data" in refused.reason
