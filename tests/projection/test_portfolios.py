from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection import simulated
from tests.projection.simulated import assert_paths_follow
from xlmort.core.errors import collect_warnings
from xlmort.models import SPREAD_MODELS

REFERENCE = xm.fit(simulated.population())
PORTFOLIO = simulated.portfolio()


def log_rates(scenarios, population, year=2030):
    return np.log(scenarios.rates(70, year, population))


def test_a_fixed_spread_keeps_its_ratio_on_every_path():
    fit = xm.fit_relative(REFERENCE, PORTFOLIO, "M0")
    scenarios = fit.simulate(20, 500, 4)
    assert scenarios.populations == ("portfolio", "reference")
    assert log_rates(scenarios, None) - log_rates(scenarios, "reference") == pytest.approx(fit.alpha[70])
    assert np.exp(fit.alpha).mean() == pytest.approx(0.8, rel=0.03)


def test_the_reference_has_the_paths_that_it_has_alone():
    together = xm.fit_relative(REFERENCE, PORTFOLIO, "M1-CAE").simulate(20, 500, 4)
    assert together.survival(65, 20, "reference") == pytest.approx(REFERENCE.simulate(20, 500, 4).survival(65, 20))


def test_a_spread_that_ends_early_is_carried_forward_by_its_ar1():
    fit = xm.fit_relative(REFERENCE, PORTFOLIO.select(ages=(65, 85), years=(1985, 2006)), "M1-CAE")
    kappa = fit.kappa.to_numpy()
    (root, intercept), (squares,), *_ = np.polyfit(kappa[:-1], kappa[1:], 1, full=True)
    steps, mean = np.arange(5, 15), intercept / (1 - root)
    expected = mean + root**steps * (kappa[-1] - mean)
    variance = squares / (len(kappa) - 3) * (1 - root ** (2 * steps)) / (1 - root**2)
    forecast, base = fit.forecast(10), REFERENCE.forecast(10)
    spread = np.log(forecast.rates.loc[70] / base.rates.loc[70]).to_numpy()
    assert spread == pytest.approx(fit.alpha[70] + fit.beta[70] * expected)
    own = forecast.predictor_sd[forecast.row(70)] ** 2 - base.predictor_sd[base.row(70)] ** 2
    assert own == pytest.approx(fit.beta[70] ** 2 * variance)
    assert_paths_follow(forecast, fit.simulate(10, 8000), [70])


@pytest.mark.parametrize("spread", SPREAD_MODELS)
def test_paths_of_every_spread_follow_its_forecast(spread):
    with collect_warnings():
        model = "LC2" if spread.startswith("LC2") else "M3"
        reference = xm.fit(simulated.population(cohort=0.02), model, clip=3)
        fit = xm.fit_relative(reference, simulated.portfolio(cohort=0.02).select(years=(1991, 2010)), spread, clip=3)
        forecast, scenarios = fit.forecast(15), fit.simulate(15, 8000, 5)
        assert_paths_follow(forecast, scenarios, [60, 80])
        assert_paths_follow(reference.forecast(15), scenarios, [60], "reference")


def test_spreads_are_independent_unless_asked():
    shared = simulated.wander(3, 30)
    data = {"a": simulated.portfolio(2, spread=shared), "b": simulated.portfolio(3, 1.2, spread=-shared)}
    group = xm.fit_relative(REFERENCE, data, "M1-CAE")
    past = np.corrcoef(*(group[name].forecast(1).period_series.shocks[0, 0] for name in data))[0, 1]
    assert past < -0.9
    for correlated, expected in ((False, 0), (True, past)):
        scenarios = group.simulate(1, 20_000, correlated=correlated)
        spreads = [log_rates(scenarios, name, 2011) - log_rates(scenarios, "reference", 2011) for name in data]
        assert np.corrcoef(spreads)[0, 1] == pytest.approx(expected, abs=0.02)
        own = group["b"].beta[70] * group["b"].forecast(1).period_series.sd
        assert spreads[1].std() == pytest.approx(own, rel=0.02)


def test_li_lee_members_do_not_diverge():
    data = {"male": simulated.portfolio(2, 1.3), "female": simulated.portfolio(3, 0.7)}
    group = xm.fit_li_lee(data)
    assert group.reference.data.deaths.equals(data["male"].deaths + data["female"].deaths)
    forecasts = group.forecast(200)
    gap = np.log(forecasts["male"].rates.loc[70] / forecasts["female"].rates.loc[70])
    assert gap[2210] == pytest.approx(gap[2110])
    assert gap[2210] == pytest.approx(np.log(1.3 / 0.7), abs=0.05)
    scenarios = group.simulate(200, 4000)
    sd = [np.std(log_rates(scenarios, "male", year) - log_rates(scenarios, "female", year)) for year in (2110, 2210)]
    assert sd[1] == pytest.approx(sd[0], rel=0.07)
    assert list(group.summary()) == ["male", "female", "reference"]


def test_groups_refuse_what_cannot_be_simulated_together():
    with pytest.raises(xm.InputError, match="cannot be named 'Reference'"):
        xm.fit_relative(REFERENCE, {"Reference": PORTFOLIO})
    with pytest.raises(xm.InputError, match="Name the same"):
        xm.fit_relative(REFERENCE, {"a": PORTFOLIO}, {"b": "M0"})
    other = xm.fit(simulated.population(5))
    with pytest.raises(xm.InputError, match="b is not a spread over the group's one reference"):
        xm.FitGroup({"a": xm.fit_relative(REFERENCE, PORTFOLIO), "b": xm.fit_relative(other, PORTFOLIO)})


def test_bootstrap_errors_are_the_poisson_ones():
    fit = xm.fit(simulated.counts(simulated.lee_carter()[0], 2000))
    bootstrap = fit.bootstrap(400)
    table = bootstrap.summary().loc["alpha"]
    assert (bootstrap.refits, bootstrap.failed) == (400, 0)
    assert table["estimate"].tolist() == fit.alpha.tolist()
    assert (table["standard_error"] * np.sqrt(fit.data.deaths.sum(axis=1))).mean() == pytest.approx(1, abs=0.04)


def test_each_bootstrap_path_projects_its_own_refit():
    fit = xm.fit(simulated.population(cohort=0.02), "M3", clip=3)
    bootstrap, options = fit.bootstrap(3), {"cohort_order": (1, 0, 0), "jump_off": "observed"}
    paths = np.log(bootstrap.simulate(10, 30_000, **options).rates(60, 2020))
    for draw in range(3):
        alone = replace(fit, solution=replace(fit.solution, parameters=bootstrap.parameters.take(draw)))
        recipe, own = bootstrap.simulate(10, **options).recipe, alone.simulate(10, **options).recipe
        assert recipe.cohort_effects[0].mean[draw] == pytest.approx(own.cohort_effects[0].mean[0], abs=1e-6)
        assert recipe.populations[0].alpha[draw] == pytest.approx(own.populations[0].alpha[0], abs=1e-6)
        assert recipe.dynamics.shock[draw] == pytest.approx(own.dynamics.shock[0])
        assert paths[draw::3].mean() == pytest.approx(alone.forecast(10, **options).predictor[0, -1], abs=0.003)


def test_a_bootstrap_adds_a_small_portfolios_parameter_risk():
    fit = xm.fit_relative(REFERENCE, simulated.portfolio(exposure=300), "M0")
    scenarios = fit.bootstrap(200).simulate(5, 2000)
    spread = log_rates(scenarios, None, 2015) - log_rates(scenarios, "reference", 2015)
    assert spread.std() == pytest.approx(fit.data.deaths.loc[70].sum() ** -0.5, rel=0.15)


def test_a_group_bootstrap_does_not_depend_on_the_executor():
    group = xm.fit_relative(REFERENCE, {"a": PORTFOLIO, "b": simulated.portfolio(3)}, {"a": "M1-CAE", "b": "M0"})
    with xm.computing(threads=1):
        alone = group.bootstrap(20, 3)
    with ThreadPoolExecutor(3) as pool:
        shared = group.bootstrap(20, 3, executor=pool)
    pd.testing.assert_frame_equal(alone.summary(population="b"), shared.summary(population="b"), check_exact=True)
    one, other = (each.simulate(9, 100, correlated=True).survival(65, 9, "a") for each in (alone, shared))
    assert np.array_equal(one, other)
