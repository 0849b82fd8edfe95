"""Traces and autocorrelations of the Gibbs sampler."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import xlmort as xm
from xlmort.excel.functions.xm_fits import xm_posterior
from xlmort.valuations.chain_page import chain_pages


@pytest.fixture(scope="module")
def posterior():
    return xm.fit_bayesian(xm.read_mortality("soa:1501", ages=(65, 74), years=(1988, 2007)), 1100, 200, chains=2)


def test_a_trace_has_each_chains_draws(posterior):
    trace = posterior.trace(["Kappa[2007]", "drift"])
    np.testing.assert_array_equal(trace.loc[2, "kappa[2007]"], posterior.samples["kappa"][1::2, -1])
    np.testing.assert_array_equal(trace.loc[1, "drift"], posterior.samples["drift"][::2])
    thinned = posterior.trace("drift", 500)
    assert len(thinned) == 2 * 367 and thinned["drift"].equals(trace["drift"].loc[thinned.index])


def test_autocorrelations_are_the_plain_sums_and_recover_an_ar1(posterior):
    found, draws = posterior.autocorrelations(lags=5), posterior.trace("beta[65]")["beta[65]"].unstack().to_numpy()
    draws = draws - draws.mean(axis=1, keepdims=True)
    sums = [np.sum(draws[:, lag:] * draws[:, : 1100 - lag]) for lag in range(6)]
    np.testing.assert_allclose(found["beta[65]"], np.divide(sums, sums[0]), atol=1e-12)
    shocks = np.random.default_rng(1).standard_normal((1, 20_000, posterior.chains.shape[2]))
    slow = replace(posterior, chains=lfilter([1], [1, -0.7], shocks, axis=1))
    np.testing.assert_allclose(slow.autocorrelations("drift", 4)["drift"], 0.7 ** np.arange(5), atol=0.03)


def test_bad_requests_are_refused(posterior):
    with pytest.raises(xm.InputError, match=r"no parameter 'alpha\[60\]'.*alpha\[65\]"):
        posterior.trace("alpha[60]")
    with pytest.raises(xm.InputError, match="lags must be at most 1,099"):
        posterior.autocorrelations(lags=1100)


def test_the_formula_and_the_sheet_show_them(posterior):
    arguments = "soa:1501", 65, 74, 1988, 2007, 1100, 200, 2
    assert xm_posterior(*arguments, show="autocorrelations", length=3).equals(posterior.autocorrelations(lags=3))
    assert xm_posterior(*arguments, show="trace", parameters=["drift"], length=2)["draw"].tolist() == [1, 551] * 2
    assert xm_posterior(*arguments, parameters=["Drift"])["mean"].to_dict() == {"drift": pytest.approx(posterior.drift)}
    lags, draws = chain_pages(posterior)[0].tables
    assert lags.frame["drift"].tolist() == posterior.autocorrelations()["drift"].tolist()
    assert draws.frame["drift"].tolist() == posterior.samples["drift"][::6].tolist()


def test_the_plots_draw_those_tables(posterior):
    traces, bars = posterior.plot_trace("drift").axes[0].lines, posterior.plot_autocorrelations("drift").axes[0].patches
    np.testing.assert_array_equal(traces[0].get_ydata(), posterior.trace("drift").loc[1, "drift"])
    np.testing.assert_allclose([bar.get_height() for bar in bars], posterior.autocorrelations("drift")["drift"])
