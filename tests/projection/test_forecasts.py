import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import xlmort as xm
from tests.projection import simulated
from tests.projection.simulated import assert_paths_follow
from xlmort.core.errors import collect_warnings
from xlmort.models import MODELS

DATA = simulated.population(cohort=0.02)
FIT = xm.fit(DATA)


def test_m1_on_japan(japan):
    fit = xm.fit(japan["male"].select(ages=(20, 100), years=(1976, 2015)), "M1", clip=3)
    forecast = fit.forecast(35)
    assert forecast.period_series.drift == pytest.approx(-1.339891, abs=1e-6)
    assert forecast.period_series.sd == pytest.approx(1.4006, abs=1e-4)
    assert forecast.rates.loc[[65, 85], 2050].tolist() == pytest.approx([0.005960454, 0.05013234], rel=1e-6)
    assert fit.forecast(35, jump_off="observed").rates.loc[65, 2050] == pytest.approx(0.005880845, rel=1e-6)


@pytest.mark.parametrize("uncertain", [False, True])
def test_lee_carter_forecast_in_closed_form(uncertain):
    changes, steps = np.diff(FIT.kappa), np.arange(1, 11)
    kappa = FIT.kappa.iloc[-1] + changes.mean() * steps
    sd = changes.std(ddof=1) * np.sqrt(steps + uncertain * steps**2 / len(changes))
    forecast = FIT.forecast(10, level=0.9, drift_uncertainty=uncertain)
    assert forecast.kappa.to_numpy() == pytest.approx(kappa)
    for frame, normal in ((forecast.rates, 0), (forecast.upper, norm.ppf(0.95)), (forecast.lower, norm.ppf(0.05))):
        assert np.log(frame.loc[70]).to_numpy() == pytest.approx(FIT.alpha[70] + FIT.beta[70] * (kappa + normal * sd))


@pytest.mark.parametrize("model", [name for name in MODELS if name != "M4"])
def test_paths_of_every_model_follow_its_forecast(model):
    with collect_warnings():
        fit = xm.fit(DATA, model, clip=3, **({"xc": 110} if model.startswith("M8") else {}))
        options = {"jump_off": "observed", "drift_uncertainty": True}
        forecast, scenarios = fit.forecast(15, **options), fit.simulate(15, 8000, 1, **options)
    assert np.isfinite(forecast.lower).all(axis=None)
    assert np.isfinite(forecast.upper).all(axis=None)
    assert np.isfinite(scenarios.survival(60, 15)).all()
    assert_paths_follow(forecast, scenarios, [60, 75, 95])


def test_clipped_cohorts_are_forecast():
    fit = xm.fit(DATA, "M3", clip=3)
    forecast = fit.forecast(5, cohort_order=(0, 1, 0))
    step = np.diff(fit.gamma).mean()
    assert forecast.gamma.index[0] == fit.gamma.index[-1] + 1 == 2010 - 60 - 2
    assert forecast.gamma.to_numpy() == pytest.approx(fit.gamma.iloc[-1] + step * np.arange(1, 9))
    expected = fit.alpha[60] + forecast.kappa[2011] + forecast.gamma[1951]
    assert np.log(forecast.rates.loc[60, 2011]) == pytest.approx(expected)
    variance = np.diff(fit.kappa).var(ddof=1) + 4 * np.diff(fit.gamma).var()
    assert np.log(forecast.quantile(norm.cdf(1)).loc[60, 2011]) - expected == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("trend", ["random-walk", "regression", "exp-log"])
def test_every_trend_joins_the_last_kappa(trend):
    fit = xm.fit(simulated.population(drift=np.linspace(-1.5, -0.2, 30)))
    forecast = fit.forecast(20, trend=trend)
    assert forecast.kappa[2011] - fit.kappa[2010] == pytest.approx(forecast.period_series.drift)
    if trend == "exp-log":
        curve = forecast.period_series.curve(range(2010, 2031))["mean"]
        assert (forecast.kappa - fit.kappa[2010]).to_numpy() == pytest.approx((curve - curve[2010]).to_numpy()[1:])
        assert (np.diff(forecast.kappa, 2) > 0).all()
    assert_paths_follow(forecast, fit.simulate(20, 8000, 2, trend=trend), [70])


def test_observed_jump_off_moves_each_age_by_its_last_residual():
    ratio = FIT.forecast(5, "observed").rates / FIT.forecast(5).rates
    assert ratio[2015].to_numpy() == pytest.approx((DATA.rates[2010] / FIT.rates[2010]).to_numpy())


def test_an_age_without_deaths_jumps_off_from_the_fit():
    deaths = DATA.deaths
    deaths.loc[60, 2010] = 0
    fit = xm.fit(xm.MortalityData(deaths=deaths, exposures=DATA.exposures))
    with pytest.warns(xm.XlmortWarning, match="in 2010 at age 60"):
        forecast = fit.forecast(3, "observed")
    assert forecast.rates.loc[60].tolist() == pytest.approx(fit.forecast(3).rates.loc[60].tolist())


@pytest.mark.parametrize("model", ["M1", "M5*"])
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_last_years_left_out_are_forecast_like_any_others(model, jump_off):
    deaths = DATA.deaths
    deaths.loc[:, 2008:] *= 3
    left_out = xm.fit(xm.MortalityData(deaths=deaths, exposures=DATA.exposures), model, exclude_years=(2008, 2010))
    options = {"jump_off": jump_off, "drift_uncertainty": True}
    ours, shorter = (
        left_out.forecast(6, **options),
        xm.fit(DATA.select(years=(1981, 2007)), model).forecast(9, **options),
    )
    pd.testing.assert_frame_equal(ours.upper, shorter.upper.loc[:, 2011:], rtol=1e-6)
    assert_paths_follow(ours, left_out.simulate(6, 8000, 3, **options), [62, 90])


def test_parameters_are_recovered_and_intervals_cover():
    drifts, variances, covered = [], [], {True: [], False: []}
    for seed in range(300):
        truth = simulated.lee_carter(seed, years=50, ages=np.arange(60, 72))[0]
        fit = xm.fit(simulated.counts(truth.iloc[:, :30], 5e6, seed))
        for uncertain, hits in covered.items():
            forecast = fit.forecast(20, drift_uncertainty=uncertain)
            hits.append(forecast.lower.loc[65, 2030] <= truth.loc[65, 2030] <= forecast.upper.loc[65, 2030])
        drifts.append(forecast.period_series.drift)
        variances.append(forecast.period_series.sd**2)
    assert np.mean(drifts) == pytest.approx(simulated.DRIFT, abs=0.02)
    assert np.mean(variances) == pytest.approx(simulated.SD**2, rel=0.05)
    assert np.mean(covered[True]) == pytest.approx(0.95, abs=0.035)
    assert np.mean(covered[False]) < 0.9


def test_projecting_an_unconverged_fit_warns():
    with pytest.warns(xm.XlmortWarning, match="did not converge"):
        fit = xm.fit(DATA, "M2", max_iterations=1)
    for project in (fit.forecast, fit.simulate):
        with pytest.warns(xm.XlmortWarning, match="not to be trusted"):
            project(5)


def test_rates_that_climb_steeply_warn():
    fit = xm.fit(simulated.population(drift=1.0))
    for project in (lambda: fit.forecast(40), lambda: fit.simulate(40), lambda: fit.forecast(1).period_table(2050)):
        with pytest.warns(xm.XlmortWarning, match="implausible.*change.* by \\+"):
            project()


def test_m4_is_forecast_by_its_penalty():
    rates = pd.DataFrame(
        np.exp(-10 + 0.1 * simulated.AGES[:, None] - 0.02 * np.arange(25)), simulated.AGES, range(1981, 2006)
    )
    exposures = rates.iloc[:, :20] * 0 + 1e6
    fit = xm.fit(xm.MortalityData(rates=rates.iloc[:, :20], exposures=exposures), "M4", penalty=10)
    forecast = fit.forecast(5)
    assert forecast.rates.to_numpy() == pytest.approx(rates.iloc[:, 20:].to_numpy(), rel=1e-5)
    assert (np.diff(forecast.upper / forecast.rates) > 0).all()
    with pytest.raises(xm.InputError, match="no time series"):
        fit.simulate()


def test_oikawa_through_fit():
    data = DATA.select(years=(2000, 2010))
    fit = xm.fit(data, "oikawa", components=None, smooth=1)
    forecast, logs = fit.forecast(3), np.log(data.rates)
    past = np.mean([logs.loc[year - 1935, year] - logs.loc[year - 1935, year - 1] for year in range(2001, 2011)])
    assert np.log(forecast.rates.loc[76, 2011]) - logs.loc[76, 2010] == pytest.approx(past)
    assert forecast.cohort_table(76).q[76] == pytest.approx(forecast.q.loc[76, 2011])
    for refused in (fit.simulate, forecast.interval):
        with pytest.raises(xm.InputError, match="no random part"):
            refused()


def test_grouped_ages_are_forecast_but_not_simulated():
    labels = [f"{age}-{age + 3}" for age in simulated.AGES[::4]]
    deaths, exposures = (each.groupby(np.repeat(labels, 4)).sum() for each in (DATA.deaths, DATA.exposures))
    fit = xm.fit(xm.MortalityData(deaths=deaths, exposures=exposures))
    forecast = fit.forecast(10)
    assert forecast.rates.loc[64, 2020] == pytest.approx(FIT.forecast(10).rates.loc[64:67, 2020].mean(), rel=0.03)
    with pytest.raises(xm.InputError, match="Single ages are needed"):
        fit.simulate()


@given(st.integers(60, 95), st.integers(1981, 2040), st.data())
def test_survival_is_the_product_along_the_diagonal(age, year, draw):
    term = draw.draw(st.integers(1, 96 - age))
    q = pd.concat([FIT.q, FIT.forecast(70).q], axis=1)
    expected = np.cumprod([1 - q.loc[age + step, year + step] for step in range(term)])
    assert FIT.forecast(2).survival(age, term, year).to_numpy() == pytest.approx(expected)


def test_tables_follow_the_forecast_and_close():
    forecast = FIT.forecast(3)
    period, cohort = forecast.period_table(2030, "makeham", last_age=115), forecast.cohort_table(65, 2005)
    assert period.q.loc[60:95].to_numpy() == pytest.approx(FIT.forecast(20).q[2030].to_numpy())
    assert (period.ages[-1], period.q.iloc[-1]) == (115, 1)
    assert cohort.survival(65, 31) == pytest.approx(forecast.survival(65, 31, 2005).to_numpy())
    assert cohort.q[110] == forecast.period_table(2050).q[110]
    assert cohort.insurance(65, 0.0) == pytest.approx(1)
    assert forecast.life_expectancy([65, 70], [2005, 2010], "cohort") == pytest.approx(cohort.life_expectancy([65, 70]))
    assert (
        forecast.life_expectancy(65, kind="cohort") > forecast.life_expectancy(65) > forecast.life_expectancy(65, 2010)
    )


def test_life_expectancy_of_a_steady_gompertz_law():
    from scipy.integrate import quad

    ages = np.arange(60, 101)
    wobble = 1 + 1e-9 * np.array([0, 1, -1, 1, 0])
    rates = pd.DataFrame(np.outer(np.exp(-10 + 0.1 * ages) * np.expm1(0.1) / 0.1, wobble), ages, range(2001, 2006))
    forecast = xm.fit(xm.MortalityData(rates=rates), method="svd").forecast(1)
    exact = quad(lambda t: np.exp(-np.exp(-3.5) * np.expm1(0.1 * t) / 0.1), 0, 70)[0]
    for kind in ("period", "cohort"):
        assert forecast.life_expectancy(65, 2020, kind, "gompertz") == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_the_improvement_scale_leads_from_the_jump_off_to_the_forecast(jump_off):
    forecast, start = FIT.forecast(8, jump_off), (FIT if jump_off == "fitted" else DATA).q[2010]
    assert ((1 - forecast.improvement()).prod(axis=1) * start).to_numpy() == pytest.approx(forecast.q[2018].to_numpy())


def test_a_saved_fit_projects_the_same(tmp_path):
    fit = xm.fit(DATA, "M6**", clip=3)
    fit.save(tmp_path / "fit.json")
    loaded = xm.load_fit(tmp_path / "fit.json")
    assert np.array_equal(loaded.simulate(5, 300).survival(60, 5), fit.simulate(5, 300).survival(60, 5))
    assert pickle.loads(pickle.dumps(loaded.forecast(5))).survival(60, 9).equals(fit.forecast(5).survival(60, 9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.forecast(0), "horizon must be at least 1"),
        (lambda: FIT.forecast(5, "actual"), "fitted, observed"),
        (lambda: FIT.forecast(5, level=95), "Write 2% as 0.02"),
        (lambda: FIT.forecast(5, level=1), "strictly between"),
        (lambda: FIT.simulate(5, jumpoff="observed"), "no option 'jumpoff'"),
        (lambda: FIT.forecast(5, drift_uncertainty="no"), "True or False"),
        (lambda: FIT.forecast(5, cohort_order=(1, 1)), r"\(p, d, q\)"),
        (lambda: FIT.forecast(5).survival(59, 10), "age must be"),
        (lambda: FIT.forecast(5).fan(50), "not among the fitted ages"),
        (lambda: FIT.forecast(5).period_table(1950), "covers 1981-"),
        (lambda: FIT.forecast(5).period_table(omega=120), "no option 'omega'"),
        (lambda: FIT.forecast(5).life_expectancy([65, 66], [2011, 2012, 2013]), "differ in length"),
        (lambda: FIT.forecast(5).life_expectancy(65.5), "whole number"),
        (lambda: xm.fit(DATA, "Oikawa", clip=3), "no option 'clip'"),
    ],
)
def test_bad_arguments_name_the_cause(call, message):
    with pytest.raises(xm.InputError, match=message):
        call()
