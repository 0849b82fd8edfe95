"""Spreads over a reference, and Li-Lee."""

import numpy as np
import pytest

import xlmort as xm
from tests.models.simulated import AGES, YEARS, frame, population, rich_log_rates
from xlmort.models import SPREAD_MODELS, estimate, estimate_li_lee, estimate_relative

pytestmark = pytest.mark.filterwarnings("error")

NATION = population()
REFERENCE = estimate(NATION, "LC2")
OTHER = rich_log_rates() + 0.3 * (rich_log_rates()[::-1] + 3.6)
PORTFOLIO = population(OTHER, exposure=1e5, seed=5).select(ages=(62, 77), years=(2003, 2015))


def test_m0_is_the_ratio_of_actual_to_expected_deaths():
    fit = estimate_relative(REFERENCE, PORTFOLIO, "M0")
    national = REFERENCE.rates.loc[62:77, 2003:]
    ratio = PORTFOLIO.deaths.sum(axis=1) / (national * PORTFOLIO.exposures).sum(axis=1)
    np.testing.assert_allclose(np.exp(fit.alpha), ratio)
    np.testing.assert_allclose(fit.rates, national.mul(ratio, axis=0))
    assert fit.kappa is None and fit.n_parameters == 16


@pytest.mark.parametrize("name", SPREAD_MODELS)
def test_a_spread_is_a_plain_fit_on_expected_deaths(name):
    fit = estimate_relative(REFERENCE, PORTFOLIO, name, clip=2)
    shared = iter(REFERENCE.beta[column] for column in REFERENCE.beta)
    model = SPREAD_MODELS[name]
    period = [next(shared) if term == "reference" else term for term in model.period]
    plain_model = xm.Model(name, period, model.cohort, alpha=model.alpha, trendless=model.trendless)
    expected = 100 * PORTFOLIO.exposures * REFERENCE.rates.loc[62:77, 2003:]
    plain = estimate(xm.MortalityData(deaths=PORTFOLIO.deaths, exposures=expected), plain_model, clip=2)
    assert fit.converged
    assert (fit.n_parameters, fit.loglik) == (plain.n_parameters, pytest.approx(plain.loglik))


def test_a_spread_over_a_logit_reference_is_on_the_logit():
    reference = estimate(NATION, "M5")
    fit = estimate_relative(reference, PORTFOLIO, "M5")
    np.testing.assert_allclose(fit.rates, estimate(PORTFOLIO, "M5").rates, rtol=1e-7)


def test_cells_that_the_reference_did_not_estimate_are_left_out():
    reference = estimate(NATION, "M3", clip=3, exclude_years=[2010])
    with pytest.warns(xm.XlmortWarning, match="no estimate in the reference"):
        fit = estimate_relative(reference, PORTFOLIO, "M1-CAE")
    assert fit.weights.loc[62, 2015] == 0 and 2010 not in fit.kappa.index
    assert fit.n_cells == 16 * 12 - 1


def test_li_lee_by_svd_follows_the_two_stages():
    members = {"a": NATION.rates, "b": np.exp(frame(OTHER))}
    fits = estimate_li_lee({name: xm.MortalityData(rates=rates) for name, rates in members.items()}, method="svd")

    def first_component(values):
        centred = values - values.mean(axis=1, keepdims=True)
        left, sizes, right = np.linalg.svd(centred)
        return values - centred + sizes[0] * np.outer(left[:, 0], right[0])

    common = first_component(np.mean([np.log(rates) for rates in members.values()], axis=0))
    for name, rates in members.items():
        np.testing.assert_allclose(
            np.log(fits[name].rates), common + first_component(np.log(rates.to_numpy()) - common)
        )


def test_li_lee_pools_the_counts():
    other = population(OTHER, seed=2)
    fits = estimate_li_lee({"a": NATION, "b": other}, clip=2)
    assert fits["a"].reference is fits["b"].reference
    np.testing.assert_allclose(fits["a"].reference.data.deaths, NATION.deaths + other.deaths)
    np.testing.assert_allclose(
        (fits["b"].rates * other.exposures - other.deaths).mul(fits["b"].weights).sum(axis=1), 0, atol=1e-3
    )


def test_mismatches_are_refused():
    grouped = xm.MortalityData(rates=frame(np.full((2, 16), 0.01), ["60-64", "65+"]))
    cases = [
        (REFERENCE, population(years=YEARS + 1), "M0", "year 2016"),
        (REFERENCE, population(ages=AGES - 1), "M0", "age 59"),
        (REFERENCE, grouped, "M0", "open age group 65"),
        (estimate(NATION), PORTFOLIO, "LC2-CAE", "takes 2 age terms"),
        (estimate_relative(REFERENCE, PORTFOLIO), PORTFOLIO, "M0", "itself a spread"),
        (NATION, PORTFOLIO, "M0", "must be a fitted model"),
        (REFERENCE, PORTFOLIO, "M7", "no spread model called"),
    ]
    for reference, data, name, message in cases:
        with pytest.raises(xm.InputError, match=message):
            estimate_relative(reference, data, name)
    with pytest.raises(xm.InputError, match="same ages and years"):
        estimate_li_lee({"a": NATION, "b": PORTFOLIO})
