"""The look-back, kappa's ARIMA, young cohorts, the jump-off years and the noise, against plain calculations."""

import warnings

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection import simulated
from xlmort.core.errors import collect_warnings
from xlmort.projection.assumptions import Assumptions
from xlmort.projection.joint_dynamics import central_rates

pytestmark = pytest.mark.filterwarnings("ignore::xlmort.ProjectionWarning")

DATA = simulated.population(cohort=0.02)
LIVES = simulated.portfolio(cohort=0.02).select((60, 89), (1991, 2008))
FIT, COHORTS = xm.fit(DATA), xm.fit(DATA, "M3", clip=3)
# Noise in kappa gives its changes a moving average.
_RATES = simulated.lee_carter()[0]
ROUGH = simulated.counts(_RATES * np.exp(simulated.wander(3, 30, 0.0, 0.015)))


def test_a_lookback_estimates_from_the_last_years():
    changes = FIT.kappa.loc[1999:].diff().dropna()
    series = FIT.forecast(1, lookback=12).period_series
    assert (series.drift, series.sd) == pytest.approx((changes.mean(), changes.std()))
    gapped = xm.fit(DATA, exclude_years=[1997, 2010])
    assert gapped.forecast(1, lookback=13).period_series.drift == pytest.approx(
        (gapped.kappa[2009] - gapped.kappa[1998]) / 11
    )
    spread = xm.fit_relative(FIT, LIVES, "M1-CAE")
    slope = np.polyfit(spread.kappa.loc[1997:2007], spread.kappa.loc[1998:], 1)[0]
    assert spread.forecast(1, lookback=12).period_series.transition[0, 0] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("order", "left_out"),
    [((1, 1, 0), []), ((0, 1, 1), []), ((1, 1, 1), [2007, 2008]), ((0, 2, 1), [1982]), ((2, 0, 0), [1990, 2009, 2010])],
)
def test_an_arima_for_kappa_is_that_of_statsmodels(order, left_out):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    fit = xm.fit(ROUGH, exclude_years=left_out)
    forecast = fit.forecast(12, period_order=order)
    (ours,), constant, kappa = forecast.period_series.arimas, order[1] < 2, fit.kappa.reindex(DATA.years).to_numpy()
    time = np.arange(42.0) ** order[1]
    model = SARIMAX(kappa, time[:30] if constant else None, order=order, use_exact_diffuse=True)

    def results(mean, sd):
        return model.smooth([*[mean] * constant, *ours.ar, *ours.ma, sd**2])

    def ahead(mean=ours.mean):
        return results(mean, forecast.period_series.sd).get_forecast(12, exog=time[30:] if constant else None)

    with warnings.catch_warnings(action="ignore"):
        at_ours = results(ours.mean, ours.sd)
        assert at_ours.llf > model.fit(at_ours.params * 0.9, disp=False, maxiter=12).llf - 1e-3
    assert forecast.kappa.to_numpy() == pytest.approx(ahead().predicted_mean, abs=1e-6)
    assert forecast.predictor_sd[0] / fit.beta[60] == pytest.approx(ahead().se_mean, rel=1e-5)
    assert order[1] != 1 or forecast.period_series.drift == ours.mean
    count = len(fit.kappa) - order[1]
    assert forecast.period_series.sd**2 == pytest.approx(ours.sd**2 * count / (count - sum(order[::2]) - constant))
    if constant:
        sd = forecast.period_series.sd
        curvature = 2 * results(ours.mean, sd).llf - sum(results(ours.mean + step, sd).llf for step in (-1, 1))
        variances = (
            ahead().se_mean ** 2 + (ahead(ours.mean + 1).predicted_mean - ahead().predicted_mean) ** 2 / curvature
        )
        wider = fit.forecast(12, period_order=order, drift_uncertainty=True)
        assert (wider.predictor_sd[0] / fit.beta[60]) ** 2 == pytest.approx(variances, rel=1e-5)


@pytest.mark.parametrize(("model", "left_out"), [("M5*", []), ("APCI", [1995, 2009, 2010])])
def test_the_order_0_1_0_is_the_random_walk(model, left_out):
    fit = xm.fit(DATA, model, exclude_years=left_out)
    walk, arima = (fit.forecast(9, drift_uncertainty=True, period_order=order) for order in (None, "ARIMA(0, 1, 0)"))
    pd.testing.assert_frame_equal(arima.upper, walk.upper, rtol=1e-8)
    assert arima.past_rates == pytest.approx(walk.past_rates)


def test_auto_takes_the_least_bic_and_leaves_time_alone():
    fit, orders = xm.fit(ROUGH), ["Auto", *((p, 1, q) for p in range(3) for q in range(3))]
    chosen, *all_orders = (fit.forecast(1, period_order=each).period_series.arimas[0] for each in orders)
    assert chosen.order == min(all_orders, key=lambda each: each.bic).order != (0, 1, 0)
    assert FIT.forecast(1, period_order="auto").period_series.kind == "ARIMA(0,1,0)"
    time = xm.fit(DATA, "APCI", clip=3).forecast(5, period_order=(1, 0, 0)).kappa["kappa1"]
    assert np.diff(time) == pytest.approx(1)


def test_each_index_moves_by_its_own_arima_with_correlated_shocks():
    fit = xm.fit(ROUGH, "M5")
    forecast = fit.forecast(6, period_order="1,1,1")
    arimas = forecast.period_series.arimas
    assert pytest.approx(np.array([each.forecast(6) for each in arimas])) == forecast.kappa.to_numpy().T
    errors = [each.results().standardized_forecasts_error[0] for each in arimas]
    covariance = forecast.period_series.covariance
    cosine = errors[0] @ errors[1] / np.prod(np.linalg.norm(errors, axis=1))
    assert covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))) == pytest.approx(cosine, abs=0.02)


def test_young_cohorts_lose_their_effect_in_the_past_and_the_future():
    forecast = COHORTS.forecast(10, young_cohorts="zero")
    gamma = COHORTS.gamma.loc[:1945].reindex(range(1900, 1961), fill_value=0.0)
    for year, kappa, rates in ((2010, COHORTS.kappa, forecast.past_rates[:, -1]), (2020, forecast.kappa, None)):
        expected = COHORTS.alpha + kappa[year] + gamma[year - DATA.ages].to_numpy()
        assert np.log(forecast.rates[year].to_numpy() if rates is None else rates) == pytest.approx(expected.to_numpy())
    assert np.ptp(forecast.predictor_sd, axis=0) == pytest.approx(0) and not forecast.gamma.any()
    strong = xm.fit(simulated.population(cohort=0.2), "M3", clip=1)
    with pytest.warns(xm.ProjectionWarning, match="large cohort effects"):
        strong.forecast(1, young_cohorts="zero")


def test_a_step_to_cohorts_without_effect_is_reported_also_with_no_young_age_fitted():
    old = xm.fit(simulated.population(cohort=0.4).select(ages=(65, None)), "M3", clip=3)
    with pytest.warns(xm.ProjectionWarning) as caught:
        old.forecast(1, "observed", young_cohorts="zero")
    assert any(f"differ by {np.expm1(-old.gamma.iloc[-1]):+.0%}" in str(each.message) for each in caught)


def test_a_jump_off_from_several_years_is_their_mean_moved_along_the_trend():
    fit, years = xm.fit(DATA, exclude_years=[2009]), [2007, 2008, 2010]
    forecast = fit.forecast(4, "observed", jump_off_years=3)
    base = np.log(DATA.rates[years]).mean(axis=1)
    expected = base + fit.beta * (forecast.kappa[2014] - fit.kappa[years].mean())
    assert np.log(forecast.rates[2014]).to_numpy() == pytest.approx(expected.to_numpy())


def test_a_year_without_deaths_counts_in_the_mean_jump_off():
    deaths = DATA.deaths
    deaths.loc[60, 2009] = 0
    fit = xm.fit(data := xm.MortalityData(deaths, DATA.exposures))
    ratio = fit.forecast(1, "observed", jump_off_years=2).rates / fit.forecast(1).rates
    assert ratio.loc[60, 2011] == pytest.approx(data.rates.loc[60, 2009:].sum() / fit.rates.loc[60, 2009:].sum())


def test_noise_is_the_scatter_of_the_residuals():
    fit = xm.fit(DATA, method="svd", link="logq")
    noisy, plain = fit.forecast(3, noise=True), fit.forecast(3)
    sd = np.log(DATA.q / fit.q).to_numpy().std()
    assert noisy.predictor_sd**2 == pytest.approx(plain.predictor_sd**2 + sd**2)
    assert noisy.rates.equals(plain.rates) and noisy.includes_noise and not plain.includes_noise
    with pytest.warns(xm.MethodWarning, match="chance among few deaths"):
        xm.fit_relative(FIT, simulated.portfolio(exposure=500.0)).forecast(1, noise=True)


ALL = {"lookback": 20, "period_order": "1,1,1", "young_cohorts": "zero", "jump_off_years": 3, "noise": True}
ALL |= {"jump_off": "observed", "drift_uncertainty": True}


@pytest.mark.parametrize("left_out", [[], [2005, 2010]])
def test_paths_and_central_rates_follow_the_forecast(left_out):
    reference = xm.fit(DATA, "M6", clip=3, exclude_years=left_out)
    with collect_warnings():
        spread = xm.fit_relative(reference, LIVES, "M3", clip=3)
    options = ALL | {"correlated": True}
    forecast, scenarios = spread.forecast(8, **options), spread.simulate(8, 4000, **options)
    simulated.assert_paths_follow(forecast, scenarios, [60, 75, 89])
    simulated.assert_paths_follow(reference.forecast(8, **ALL), scenarios, [60, 95], "reference")
    assert central_rates(spread, 8, Assumptions(**options))[:30] == pytest.approx(forecast.rates.to_numpy())


def test_a_price_of_risk_finds_the_spread_behind_an_arima():
    spread = xm.fit_relative(FIT, LIVES.select(years=(1991, 2008)), "M1-CAE")
    plain = spread.simulate(3, 8, period_order=(2, 1, 0))
    moved = plain.with_drift_shift([0.0, 1.0])
    assert moved.rates(70, 2013, "reference") == pytest.approx(plain.rates(70, 2013, "reference"))
    assert (moved.rates(70, 2013) > plain.rates(70, 2013)).all()


def test_each_bootstrap_refit_takes_the_assumptions():
    bootstrap = COHORTS.bootstrap(3)
    recipe, kappa = bootstrap.simulate(5, 8, **ALL).recipe, bootstrap.parameters.kappa[2, 0]
    own = xm.Arima.refit(COHORTS.forecast(1, **ALL).period_series.arimas[0], kappa[-20:])
    assert recipe.dynamics.start[2] == pytest.approx([kappa[-1], own.forecast(1)[0]])
    assert not recipe.cohort_effects[0].mean[:, 1946 - recipe.cohort_effects[0].first_cohort :].any()
    assert recipe.populations[0].noise == pytest.approx(COHORTS.simulate(1, 8, noise=True).recipe.populations[0].noise)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("lookback", {"lookback": 2}),
        ("Raise lookback", {"lookback": 4, "period_order": (2, 1, 0)}),
        ("Raise lookback", {"lookback": 4, "trend": "exp-log"}),
        ("period_order is", {"period_order": "1,1"}),
        ("period_order's d", {"period_order": (0, 3, 0)}),
        ("each say how", {"period_order": "auto", "trend": "regression"}),
        ("leaves no cohort", {"young_cohorts": "zero", "cohort_order": (1, 1, 0)}),
        ("young_cohorts", {"young_cohorts": "none"}),
        ("only 30 years", {"jump_off": "observed", "jump_off_years": 31}),
    ],
)
def test_what_cannot_be_done_is_refused(words, options):
    with pytest.raises(xm.InputError, match=words):
        COHORTS.forecast(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"lookback": 31},
        {"jump_off_years": 2},
        {"young_cohorts": "zero"},
        {"drift_uncertainty": True, "period_order": "0,2,1"},
    ],
)
def test_what_does_not_act_is_reported(options):
    with pytest.warns(xm.UnusedInputWarning, match=next(iter(options))):
        FIT.simulate(1, 8, **options)


def test_young_cohorts_of_a_spread_alone_are_set_to_zero():
    group = xm.FitGroup({name: xm.fit_relative(FIT, LIVES, name, clip=3) for name in ("M0", "M3")})
    with collect_warnings() as messages:
        (effect,) = group.simulate(3, 8, young_cohorts="zero").recipe.cohort_effects
    assert (
        not messages and effect.mean[0, 1943 - effect.first_cohort] and not effect.mean[0, 1944 - effect.first_cohort]
    )


def test_models_without_time_series_jump_off_from_several_years_too():
    smooth = xm.fit(DATA, "M4", penalty=5)
    ratio = smooth.forecast(2, "observed", jump_off_years=3).rates[2012] / smooth.forecast(2).rates[2012]
    assert np.log(ratio.to_numpy()) == pytest.approx(np.log(DATA.rates / smooth.rates).loc[:, 2008:].mean(axis=1))
    fit = xm.fit(DATA.select(years=(2000, 2010)), "Oikawa")
    logs, change = np.log(DATA.rates.loc[80]), fit.future_change
    start = (logs[2010] + logs[2009] + change[1930]) / 2
    assert np.log(fit.forecast(1, jump_off_years=2).rates.loc[80, 2011]) == pytest.approx(start + change[1931])


def test_the_dynamics_list_the_coefficients_of_kappa():
    forecast = FIT.forecast(1, period_order=(1, 1, 0))
    assert forecast.dynamics()["kappa_ar1"] == forecast.period_series.arimas[0].ar[0]
