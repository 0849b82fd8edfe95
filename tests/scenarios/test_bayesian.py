import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import xlmort as xm
from tests.scenarios.recipes import ALPHA, BETA, NOISE, observed
from tests.twins import gibbs as twin
from xlmort._ext import gibbs
from xlmort.core.errors import collect_warnings
from xlmort.models import mcmc

pytestmark = pytest.mark.kernel


def fit(rates, **options):
    return xm.fit_bayesian(xm.MortalityData(rates=rates), **{"draws": 2000, "burn_in": 300, **options})


def test_backward_sampling_has_the_exact_joint_law():
    rng, years = np.random.default_rng(0), 9
    precision, information = rng.uniform(0.5, 3, years), rng.normal(size=years)
    precision[4] = information[4] = 0
    first_mean, first_variance, drift, step = 2.0, 4.0, -0.5, 0.7
    time = np.arange(years)
    prior = np.linalg.inv(first_variance + step * np.minimum.outer(time, time))
    covariance = np.linalg.inv(prior + np.diag(precision))
    mean = covariance @ (prior @ (first_mean + drift * time) + information)

    def draw(z):
        return gibbs.sample_kappa(precision, information, first_mean, first_variance, drift, step, z)

    np.testing.assert_allclose(draw(np.zeros(years)), mean, atol=1e-12)
    root = np.array([draw(z) - mean for z in np.eye(years)])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-12)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_kernel_agrees_with_the_twin(gaps):
    """Little, noisy data: the priors then matter, and the twin's plain steps get around the posterior."""
    rng = np.random.default_rng(0)
    log_rates = rng.normal(0, 0.5, (5, 8)) + np.outer([0.3, 0.25, 0.2, 0.15, 0.1], np.linspace(2, -2, 8)) - 2
    if gaps:
        log_rates[:, 3] = log_rates[2, :2] = log_rates[3:, -1] = np.nan
    priors = {"alpha_variance": 0.3, "beta_variance": 0.01, "kappa_variance": 1, "drift_variance": 0.02}
    with collect_warnings() as messages:
        posterior = fit(pd.DataFrame(np.exp(log_rates), range(90, 95), range(2000, 2008)), draws=40_000, priors=priors)
    assert ["9 cells have no log rate" in message for message in messages] == [True] * gaps
    ours = posterior.summary()
    plain = mcmc.summarise(twin.sample(log_rates, posterior.priors, 12_000, 2)[None, 500:], list(ours.index), 0.95)
    assert np.abs((plain["mean"] - ours["mean"]) / np.hypot(plain["mc_error"], ours["mc_error"])).max() < 4
    np.testing.assert_allclose(plain["sd"], ours["sd"], rtol=0.07)


def test_draws_are_nearly_independent_even_with_few_ages():
    assert fit(observed(years=15)[0].iloc[:11], draws=8000).summary()["inefficiency"].max() < 4


def test_intervals_cover_the_true_parameters():
    covered = []
    for seed in range(12):
        rates, kappa = observed(seed)
        summary = fit(rates, draws=600, seed=seed).summary().drop(["drift", "sigma_omega"])
        truth = np.concatenate([ALPHA, BETA, kappa, [NOISE]])
        covered.append((summary["hpd_lower"] < truth) & (truth < summary["hpd_upper"]))
    assert 0.93 < np.mean(covered) < 0.97


def test_draws_are_normalised_and_chains_agree():
    posterior = fit(observed()[0], chains=3)
    np.testing.assert_allclose(posterior.samples["beta"].sum(axis=1), 1)
    np.testing.assert_allclose(posterior.samples["kappa"].sum(axis=1), 0, atol=1e-10)
    assert posterior.summary()["r_hat"].max() < 1.01
    assert not np.array_equal(posterior.chains[0], posterior.chains[1])
    assert np.array_equal(posterior.chains[0], fit(observed()[0]).chains[0])


def test_the_redrawn_drift_has_the_sampled_drifts_law():
    draws = fit(observed()[0], draws=10_000).samples
    assert stats.kstest((draws["drift"] - draws["drift_mean"]) / draws["drift_sd"], "norm").pvalue > 1e-3


def test_plots_show_the_posterior_means_and_the_median_rate():
    posterior = fit(observed()[0], draws=200)
    np.testing.assert_allclose(posterior.plot().axes[2].lines[0].get_ydata(), posterior.kappa)
    scenarios = posterior.simulate(5, 501)
    median = np.median(scenarios.rates(70, scenarios.years), axis=0)
    np.testing.assert_allclose(scenarios.plot(70).axes[0].lines[0].get_ydata(), median)


def test_a_chosen_prior_is_used():
    posterior = fit(observed()[0], priors={"omega_shape": 1e6, "omega_scale": 4e6, "beta_variance": 1e-9})
    assert posterior.samples["sigma_omega"].mean() == pytest.approx(2, rel=0.01)


def test_a_stuck_sampler_warns():
    with pytest.warns(xm.XlmortWarning, match="not converged"):
        fit(observed()[0], draws=100, burn_in=0, chains=4, priors={"epsilon_scale": 1e-9, "kappa_mean": 1e4})


def test_zero_deaths_are_refused_unless_declared_missing():
    rates = observed()[0].copy()
    rates.loc[70, 1990] = 0
    with pytest.raises(xm.InputError, match="zero deaths at age 70 in 1990"):
        fit(rates)
    with pytest.warns(xm.XlmortWarning, match="age 70 in 1990"):
        assert fit(rates, zero_deaths="missing").alpha[70] == pytest.approx(ALPHA[5], abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 10}, "draws must be at least 100"),
        ({"draws": 10**8}, "draws must be at most"),
        ({"priors": {"sigma": 1}}, "alpha_variance"),
        ({"priors": {"omega_scale": 0}}, "above 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xm.InputError, match=message):
        fit(observed()[0], **options)


def test_diagnostics_on_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((2, 40_000, 3))
    chains = signal.lfilter([1], [1, -0.6], noise, axis=1)
    np.testing.assert_allclose(mcmc.inefficiency(chains), 1.6 / 0.4, rtol=0.08)
    np.testing.assert_allclose(mcmc.r_hat(chains), 1, atol=0.002)
    chains[1] += 1.25
    np.testing.assert_allclose(mcmc.r_hat(chains), (1 + 1 / 3) ** 0.5, rtol=0.02)


def test_geweke_is_uniform_on_settled_chains_and_small_on_a_drifting_one():
    chains = signal.lfilter([1], [1, -0.3], np.random.default_rng(0).standard_normal((1, 4000, 300)), axis=1)
    assert stats.kstest(mcmc.geweke(chains), "uniform").pvalue > 1e-3
    assert mcmc.geweke(chains + np.linspace(1, 0, 4000)[:, None]).max() < 1e-3


def test_the_hpd_interval_of_an_exponential_starts_at_zero():
    lower, upper = mcmc.hpd_interval(np.random.default_rng(0).exponential(size=(1, 100_000, 1)), 0.95)
    assert (lower[0], upper[0]) == pytest.approx((0, -np.log(0.05)), abs=0.04)


@pytest.mark.parametrize(
    ("sex", "means", "sds", "annuity"),
    [
        ("male", [-4.0015, 0.0318, 13.23, -9.82], [0.0057, 0.0008, 0.19, 0.19], (16.20, 0.45)),
        ("female", [-4.7426, 0.0307, 18.14, -16.41], [0.0059, 0.0005, 0.19, 0.20], (19.94, 0.33)),
    ],
)
def test_japan_meets_the_independent_calculation(japan, sex, means, sds, annuity):
    posterior = xm.fit_bayesian(japan[sex].select(ages=(65, 98), years=(1970, 2005)))
    rows = posterior.summary().loc[["alpha[65]", "beta[65]", "kappa[1970]", "kappa[2005]"]]
    assert np.all(np.abs(rows["mean"] - means) < 0.15 * np.array(sds))
    np.testing.assert_allclose(rows["sd"], sds, rtol=0.05, atol=5e-5)
    values = posterior.simulate(30, 20_000, 1).survival(65, 30) @ 1.015 ** -np.arange(1, 31)
    assert (values.mean(), values.std()) == pytest.approx(annuity, abs=0.025)
