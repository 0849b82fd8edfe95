"""The settings range of the forecasting functions."""

from dataclasses import replace

import pytest

import xlmort as xm
from tests.projection.test_worksheet import DATA, body, call, cells, long, outcome
from xlmort.excel.functions import xm_forecasts
from xlmort.excel.functions.forecast_settings import _FIELDS
from xlmort.excel.registry import functions
from xlmort.projection.assumptions import ASSUMPTIONS

FIT = xm.fit(DATA, "M3", clip=3)
BLOCK = cells(FIT)
RANGE = [["lookback", 15.0], ["ARIMA for kappa", "1,1,0"], ["cohort_order", "1,0,0"], ["drift_uncertainty", "Yes"]]


def test_every_projecting_function_takes_every_assumption():
    own = [each for each in functions().values() if each.compute.__module__ == xm_forecasts.__name__]
    assert {each.arguments[-1].name for each in own} == {"settings"} and set(_FIELDS) == set(ASSUMPTIONS)


def test_settings_and_arguments_act_together():
    options = {"lookback": 15, "period_order": (1, 1, 0), "cohort_order": (1, 0, 0), "drift_uncertainty": True}
    shared = {"fit": BLOCK, "jump_off": "observed", "settings": [*RANGE, ["long_term_rate", None]]}
    rows = call("XM_FORECAST_QUANTILE", horizon=4, probability=0.975, drift_uncertainty=True, **shared)
    assert body(rows) == pytest.approx(FIT.forecast(4, "observed", **options).upper.to_numpy())
    survival = FIT.simulate(1, 50, jump_off="observed", **options).survival(70, 3).mean(axis=0)
    assert body(call("XM_COHORT_FAN", age=70, term=3, paths=50, **shared))[:, -2] == pytest.approx(survival)
    result = outcome("XM_FORECAST_PARAMETER", fit=BLOCK, horizon=4, settings=RANGE)
    assert body(result.rows)[:, 0] == pytest.approx(FIT.forecast(4, **options).kappa.to_numpy())
    assert [each.split()[0] for each in result.warnings] == ["cohort_order", "drift_uncertainty"]


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        ("B4: drift_uncertainty is True here", {"settings": RANGE, "drift_uncertainty": False}),
        ("B2: period_order and the trend", {"settings": RANGE, "trend": "exp-log"}),
        ("B1: period_order is", {"settings": [["period_order", 110.0]]}),
        ("Did you mean lookback", {"settings": [["look_bak", 10.0]]}),
        ("XM_FIT_WITH_DATA", {"settings": [["noise", True]]}),
        ("XM_FIT_WITH_DATA", {"settings": [["jump_off_years", 2.0]], "jump_off": "observed"}),
    ],
)
def test_a_setting_that_cannot_hold_is_refused(words, arguments):
    assert words in outcome("XM_FORECAST_FAN", fit=BLOCK, age=70, **arguments).reason


def test_a_block_by_least_squares_knows_its_noise():
    fit = xm.fit(DATA, method="svd")
    rows = call("XM_FORECAST_FAN", fit=cells(fit), age=70, horizon=2, settings=[["noise", True]])
    assert body(rows) == pytest.approx(fit.forecast(2, noise=True).fan(70).to_numpy())


def test_an_argument_left_out_leaves_the_models_own_default():
    class Cautious(xm.Fit):
        @property
        def family(self):
            return replace(super().family, defaults={"drift_uncertainty": True})

    fit = Cautious.of(FIT)
    assert xm_forecasts.xm_forecast_fan(fit, 70).equals(FIT.forecast(drift_uncertainty=True).fan(70))
    assert xm_forecasts.xm_forecast_fan(fit, 70, drift_uncertainty=False).equals(FIT.forecast().fan(70))


def test_a_default_that_the_model_overrules_is_reported():
    result = outcome("XM_FORECAST", fit=cells(xm.fit(DATA.select(years=(2000, 2010)), "Oikawa")), jump_off="fitted")
    assert not result.errors and "jump_off='fitted' does not apply to Oikawa" in result.warnings[0]


def test_a_block_with_its_data_has_noise_and_earlier_years():
    whole, options = call("XM_FIT_WITH_DATA", fit=BLOCK, data=long(DATA)), {"noise": True, "jump_off_years": 3.0}
    rows = call("XM_FORECAST_FAN", fit=whole, age=70, jump_off="observed", settings=[*map(list, options.items())])
    assert body(rows) == pytest.approx(FIT.forecast(30, "observed", **options).fan(70).to_numpy())
