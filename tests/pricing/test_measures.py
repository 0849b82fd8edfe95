from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import xlmort as xm
from tests.pricing import worlds
from tests.pricing.worlds import (
    ALPHA,
    BETA,
    DRIFT,
    RATE,
    SIGMA,
    central_survival,
    discounts,
    normal_mean,
    table,
    within,
    world,
)
from xlmort.core.errors import collect_warnings

ANNUITY = xm.LifeAnnuity(65, 20)


@cache
def annuity_at(sds):
    real = xm.price(ANNUITY, world(), RATE).real_world
    return real.mean + sds * real.std


def first_year_q(mean_shift):
    return normal_mean(lambda x: -np.expm1(-np.exp(x)), ALPHA[5] + BETA * (DRIFT + mean_shift), BETA * SIGMA)


@pytest.mark.parametrize("measure", [xm.Wang(0.5), xm.WangDrift(0.5), xm.Wang(-0.5, on=xm.LifeAnnuity(65, 1))])
def test_wang_moves_a_lognormal_rate_by_theta_sigma(measure):
    result = xm.price(xm.QForward(65, 1), world(), RATE, measure)
    assert within(result.quote, first_year_q(0.5 * SIGMA), result.quote_error)


def test_wang_on_the_drift_adds_theta_sigma_in_every_year():
    result = xm.price(xm.QForward(65, 10), world(), RATE, xm.WangDrift(-0.3))
    mean = ALPHA[5] + BETA * (DRIFT - 0.3 * SIGMA) * 10
    assert within(
        result.quote, normal_mean(lambda x: -np.expm1(-np.exp(x)), mean, BETA * SIGMA * 10**0.5), result.quote_error
    )


@pytest.mark.parametrize("lean", [True, False])
def test_esscher_meets_quadrature(lean):
    def q(x):
        return -np.expm1(-np.exp(x))

    law = ALPHA[5] + BETA * DRIFT, BETA * SIGMA
    exact = normal_mean(lambda x: q(x) * np.exp(2500 * q(x)), *law) / normal_mean(lambda x: np.exp(2500 * q(x)), *law)
    result = xm.price(xm.QForward(65, 1), world(), 0.0, xm.Esscher(2500, importance_sampling=lean))
    assert within(result.quote, exact, result.quote_error)
    assert (result.effective_paths > 15_000) == lean


def test_each_factor_takes_its_own_price_of_risk():
    jump, trend = xm.Jump(probability=0.1, size=0.01, size_sd=0.002), xm.Trend(on="q", drift=0.001, volatility=0.0005)
    base, scenarios = 1 - central_survival(65, 1)[0], world(100_000, horizon=1, sigma=0).with_factors(jump, trend)
    measure = xm.WangDrift(factors={"pandemic": 1.0, "trend": 0.4}, probabilities={"pandemic": 0.25})
    result = xm.price(xm.QForward(65, 1, fixed_rate=0), scenarios, 0.0, measure)
    for found, chance, size, step in (
        (result.real_world, 0.1, 0.01, 0.001),
        (result.risk_neutral, 0.25, 0.012, 0.0012),
    ):
        variance = chance * (size**2 + 0.002**2) - (chance * size) ** 2 + 0.0005**2
        assert within(-found.mean, base + chance * size + step, found.standard_error)
        assert within(found.std, variance**0.5, found.std_error)


def test_a_factors_own_theta_is_priced_but_is_not_real():
    plain, loaded = (world(2000).with_factors(xm.Trend(volatility=0.02, theta=theta)) for theta in (0, -0.5))
    real = xm.price(ANNUITY, plain, RATE).price
    result = xm.price(ANNUITY, loaded, RATE, xm.Wang(0))
    assert result.real_world.mean == real
    assert result.price == pytest.approx(xm.price(ANNUITY, plain, RATE, xm.WangDrift(factors={"trend": -0.5})).price)
    with pytest.warns(xm.XlmortWarning, match="leaves out the factors' theta"):
        assert xm.price(ANNUITY, loaded, RATE).price == real


FITTED = {
    "entropy": xm.MaxEntropy,
    "wang": lambda market: xm.Wang(market=market),
    "drift": lambda market: xm.WangDrift(market=market),
}


@pytest.mark.parametrize("name", FITTED)
def test_a_fitted_measure_gives_the_market_price_back(name):
    for market, price in ((annuity_at(-1), annuity_at(-1)), (table(0.8), table(0.8).annuity(65, RATE, 20))):
        result = xm.price(ANNUITY, world(5000), RATE, FITTED[name](market))
        assert (result.price, result.standard_error) == pytest.approx((price, 0), abs=1e-8)


@pytest.mark.parametrize("name", FITTED)
def test_standard_errors_allow_for_the_fit_to_the_market(name):
    measure = FITTED[name](xm.Quote(ANNUITY, annuity_at(0.7)))
    results = [xm.price(xm.QForward(70, 6), world(1536, seed, 20), RATE, measure) for seed in range(100)]
    spread = np.std([result.quote for result in results], ddof=1)
    assert np.mean([result.quote_error for result in results]) == pytest.approx(spread, rel=0.2)


def test_entropy_meets_several_prices_at_once():
    others = xm.LifeAnnuity(80, 5), xm.QForward(70, 20, fixed_rate=0.02)
    quotes = [xm.Quote(each, xm.price(each, world(), RATE, xm.WangDrift(-0.3)).price) for each in (ANNUITY, *others)]
    for quote in quotes:
        result = xm.price(quote.instrument, world(5000, seed=2), RATE, xm.MaxEntropy(quotes))
        assert result.price == pytest.approx(quote.price, abs=1e-9)
    assert result.parameters["market_price_3"] == quotes[2].price


def test_inconsistent_and_unreachable_prices_are_refused():
    twice = xm.Quote(xm.LifeAnnuity(65, 20, 2), 2 * annuity_at(-1))
    with pytest.raises(xm.NumericalError, match="inconsistent"):
        xm.price(ANNUITY, world(2000), RATE, xm.MaxEntropy(annuity_at(1), twice))
    for make in FITTED.values():
        with pytest.raises(xm.NumericalError, match=r"20-year annuity at age 65, 17, is outside the.*range.*Use a"):
            xm.price(ANNUITY, world(500), RATE, make(17.0))


def test_plain_weights_far_out_warn_and_importance_sampling_mends_it():
    with pytest.warns(xm.XlmortWarning, match="effective sample size is only"):
        plain = xm.price(ANNUITY, world(), RATE, xm.MaxEntropy(annuity_at(2.8), importance_sampling=False))
    with collect_warnings() as warnings:
        leaned = xm.price(ANNUITY, world(), RATE, xm.MaxEntropy(annuity_at(2.8)))
    assert plain.effective_paths < 500 < 10_000 < leaned.effective_paths and not warnings
    assert leaned.real_world.mean == plain.real_world.mean


def test_weights_on_a_few_parameter_draws_warn():
    recipe = world().recipe
    uncertain = replace(recipe.populations[0], alpha=ALPHA + np.linspace(-0.4, 0.4, 40)[:, None])
    scenarios = xm.Scenarios(replace(recipe, populations=(uncertain,)), 20_000, 1)
    with pytest.warns(xm.XlmortWarning, match="of the 40 parameter draws"):
        xm.price(ANNUITY, scenarios, RATE, xm.MaxEntropy(annuity_at(5)))


def test_table_adjustment_scales_q_on_each_side():
    still, measure = world(2, sigma=0), xm.TableAdjustment(table(1.2), table(0.7))
    q = 1 - np.exp(np.diff(np.log(central_survival(65, 10)), prepend=0))
    points = [{"kind": kind, "age": 65, "term": 10, "amount": 1} for kind in ("annuity", "term_insurance")]
    annuity = np.cumprod(1 - 0.7 * q) @ discounts(10)
    insurance = -np.diff(np.cumprod(1 - 1.2 * q), prepend=1) @ discounts(10)
    result = xm.price(xm.Book(points), still, RATE, measure)
    assert result.legs["value"].tolist() == pytest.approx([annuity, insurance])
    assert result.cash_flows["present_value"].sum() == pytest.approx(annuity + insurance)
    assert xm.price(xm.LifeAnnuity(65, 10), still, RATE, measure).price == pytest.approx(annuity)
    assert xm.price(xm.LifeAnnuity(65, 10), still, RATE, xm.TableAdjustment(table(0.7))).price == pytest.approx(annuity)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xm.MaxEntropy(), "needs a market price"),
        (lambda: xm.MaxEntropy("soa:887"), "read_table"),
        (lambda: xm.MaxEntropy(-3), "above 0"),
        (lambda: xm.MaxEntropy(15.0), r"Quote\(LifeAnnuity"),
        (lambda: xm.MaxEntropy(xm.Quote(xm.SurvivorSwap(), 0)), "needs its premium"),
        (lambda: xm.Quote(xm.EIBBond(), table(1)), "only a LifeAnnuity"),
        (lambda: xm.Wang(), "theta"),
        (lambda: xm.Wang(0.1, market=15), "not both"),
        (lambda: xm.WangDrift(probabilities={"pandemic": 2}), "is a probability"),
        (lambda: xm.WangDrift(factors={"flood": 1}), "no factor 'flood'"),
        (lambda: xm.TableAdjustment(xm.LifeTable(table(1).q.loc[70:])), "q above 0 at age 65"),
        (lambda: table(1), "measure must be"),
    ],
)
def test_bad_measures_are_refused_with_the_cause(make, message):
    with pytest.raises(xm.InputError, match=message):
        xm.price(xm.QForward(), world(100).with_factors(xm.Jump()), RATE, make())


@cache
def every_kind_of_scenarios():
    fit = worlds.national()
    sources = {
        "fitted": fit,
        "cohort": xm.fit(worlds.counts(), "M6", clip=3),
        "bootstrapped": fit.bootstrap(60),
        "bayesian": xm.fit_bayesian(worlds.counts(), 500, 100),
        "two populations": worlds.two_populations(),
    }
    shocks = xm.Jump(probability=0.1, size=0.02), xm.HeatStress()
    return {name: source.simulate(6, 1024).with_factors(*shocks) for name, source in sources.items()}


BOOK = [{"kind": kind, "age": 70, "term": 5, "amount": 9, "lives": 30} for kind in ("annuity_due", "term_insurance")]
INSTRUMENTS = (
    xm.DDGBond(65, 6),
    xm.EIBBond(65, 6, 100),
    xm.CatastropheBond(),
    xm.SurvivorSwap(65, 6),
    xm.QForward(65, 6),
    xm.MortalitySwap(),
    xm.TemperatureSwap(),
    xm.Book(BOOK),
    xm.Book(BOOK, sample_lives=True),
)


@pytest.mark.parametrize("model", ["fitted", "cohort", "bootstrapped", "bayesian", "two populations"])
def test_every_instrument_prices_under_every_measure(model):
    """The cash flows by year come from another pass than the price, and must add up to it."""
    scenarios, annuity = every_kind_of_scenarios()[model], xm.LifeAnnuity(65, 6)
    real = xm.price(annuity, scenarios, RATE).real_world
    quote = xm.Quote(annuity, real.mean + 0.05 * real.std)
    tables = xm.TableAdjustment(table(1.1), table(0.9), base=table(1))
    for measure in (None, xm.Wang(0.2), xm.Esscher(1, on=annuity), tables, *(make(quote) for make in FITTED.values())):
        for instrument in INSTRUMENTS:
            result = xm.price(instrument, scenarios, RATE, measure)
            assert result.cash_flows["present_value"].sum() == pytest.approx(result.price, abs=1e-6)
            assert result.legs["value"] @ result.legs["multiple"] == pytest.approx(result.price, abs=1e-6)


def test_threads_and_processes_change_nothing():
    scenarios = world(17_000, horizon=20)
    jobs = [
        (INSTRUMENTS[-1], xm.TableAdjustment(table(1.1), table(0.9))),
        (xm.DDGBond(65, 20), xm.MaxEntropy(annuity_at(2))),
    ]

    def figures(**options):
        return [xm.price(held, scenarios, RATE, measure, **options).summary() for held, measure in jobs]

    with xm.computing(threads=1):
        alone = figures()
    with xm.computing(threads=3), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for others in (figures(), figures(executor=pool)):
            for found, expected in zip(others, alone, strict=True):
                pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_result_reads_and_plots():
    result = xm.price(xm.DDGBond(65, 20), world(2000), RATE, xm.MaxEntropy(annuity_at(0.5)))
    assert f"{result.effective_paths:,.0f} of 2,000" in repr(result) and f"{result.relative_premium:.6g}" in repr(
        result
    )
    drawn = result.plot().axes[-1].lines[0].get_ydata()
    assert drawn == pytest.approx(result.premium_by_maturity["relative_premium"].to_numpy())
    histogram = result.histogram()
    assert histogram.index @ histogram["risk_neutral"] == pytest.approx(result.price, rel=2e-3)
    assert result.statistics().loc["skewness", "real_world"] == pytest.approx(stats.skew(result.real_world.values))
