"""The method sentences name each assumption that is in force."""

import pytest

from xlmort.core.errors import collect_warnings
from xlmort.valuations import bond
from xlmort.valuations.model_words import about_fit, about_risks
from xlmort.valuations.mortality_model import MortalityModel
from xlmort.valuations.samples import simulated_counts
from xlmort.valuations.spec import Inputs, defaults

DATA = simulated_counts(ages=(64, 81), years=(1992, 2007))


def words(**settings):
    model = MortalityModel(Inputs(defaults(bond.TEMPLATE.groups) | {"model": "M3"} | settings, {"mortality": DATA}))
    return " ".join(each.en for each in (*about_fit(model), about_risks(model))).partition("They leave out")[0]


@pytest.mark.parametrize(
    ("said", "settings", "where_idle"),
    [
        ("the last 12 years", {"lookback": 12}, {"model": "M4"}),
        ("by an ARIMA(1,1,0) for kappa", {"period_order": "1 1 0"}, {"model": "M4"}),
        ("chosen by BIC", {"period_order": "auto"}, {"period_order": None}),
        ("zero for those under 65", {"young_cohorts": "zero"}, {"model": "M1"}),
        ("mean of the last 3 years", {"jump_off": "observed", "jump_off_years": 3}, {"jump_off": "fitted"}),
        ("yearly scatter", {"noise": True}, {"noise": None}),
    ],
)
def test_an_assumption_is_stated_only_where_it_acts(said, settings, where_idle):
    assert said in words(**settings) and said not in words(**settings | where_idle)


def test_the_bayesian_model_covers_noise_unless_told_not_to():
    quick = {"model": "Bayesian", "draws": 100, "burn_in": 20}
    with collect_warnings():
        assert "yearly scatter" in words(**quick) and "yearly scatter" not in words(**quick, noise=False)
