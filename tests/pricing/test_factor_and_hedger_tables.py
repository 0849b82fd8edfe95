"""Igawa's correlated jump sizes and his figure 11, and the hedger's cash flows of Kurachi and Kogure's table 1."""

from statistics import NormalDist

import numpy as np
import pytest

import xlmort as xm
from xlmort.data.readers.fields import Records
from xlmort.excel.formulas.examples import run_example
from xlmort.pricing.factor_rates import rates_by_factor
from xlmort.valuations import factor_rows, pricing_pages
from xlmort.valuations.spec import Inputs

SIZES = {"on": "log_m", "probability": 0.5, "size": 0.1, "size_sd": 0.02}


@pytest.fixture(scope="module")
def fit():
    return xm.fit(xm.read_mortality("soa:1501", ages=(60, 100), years=(1968, 2007)), method="svd")


@pytest.mark.parametrize("tie", [0.8, -0.5, 1.0])
def test_sizes_take_their_correlation_and_nothing_else_moves(fit, tie):
    base, quake, flu = fit.simulate(4, 10_000), xm.Jump(name="quake", **SIZES), xm.Jump(name="flu", **SIZES)
    free = base.with_factors(quake, flu, xm.Jump(name="wave", **SIZES))
    tied = base.with_factors(quake, flu).with_factors(xm.Jump(name="wave", size_correlation={"quake": tie}, **SIZES))
    first, second = tied.factor("quake"), tied.factor("wave")
    both = (first != 0) & (second != 0)
    assert np.corrcoef(first[both], second[both])[0, 1] == pytest.approx(tie, abs=0.025)
    assert (second[both].mean(), second[both].std()) == pytest.approx((0.1, 0.02), rel=0.03)
    np.testing.assert_array_equal(second != 0, free.factor("wave") != 0)
    np.testing.assert_array_equal(tied.factor("flu"), free.factor("flu"))


def test_a_tie_that_cannot_act_is_refused_or_reported(fit):
    base = fit.simulate(2, 256)
    for message, others, tie in (
        ("between jumps.*not 'heat'", [xm.HeatStress()], {"heat": 0.5}),
        ("already has", [xm.Jump(name="a", size_correlation={"b": 0.2}, **SIZES)], {"a": 0.5}),
        ("at most 1", [], {"a": 2}),
        ("by name", [], 0.5),
    ):
        with pytest.raises(xm.InputError, match=message):
            base.with_factors(*others, xm.Jump(name="b", size_correlation=tie, **SIZES))
    with pytest.warns(xm.UnusedInputWarning, match="'pandemic' has a fixed size"):
        base.with_factors(xm.Jump(), xm.Jump(name="b", size_correlation={"pandemic": 0.5}, **SIZES))


def test_a_row_ties_the_sizes(fit):
    jumps = Records([{"name": name, "kind": "jump", **SIZES} for name in "ab"])
    pairs = Records([{"first": "B", "second": "a", "correlation": 1, "size_correlation": -1}])
    found = factor_rows.with_factors(fit.simulate(2, 256), Inputs({}, {"factors": jumps, "correlations": pairs}))
    first, second = found.factor("a"), found.factor("b")
    np.testing.assert_allclose(first + second, 0.2 * (first != 0), atol=1e-7)


def test_each_factor_adds_its_mean_to_q(fit):
    scenarios = fit.simulate(5, 20_000).with_factors(xm.Jump(), xm.HeatStress())
    table, normal = rates_by_factor(scenarios, [64, 75]), NormalDist()
    scores = 0.0325 * np.arange(1, 6) / 2.26
    heat = 2e-6 * 92 * 2.26 * np.array([normal.pdf(score) + score * normal.cdf(score) for score in scores])
    old, alone = table.loc[75], -np.expm1(-fit.simulate(5, 20_000).rates(75, scenarios.years))
    np.testing.assert_allclose(old["model"], alone.mean(axis=0))
    np.testing.assert_allclose(old["model_error"], alone.std(axis=0) / 20_000**0.5, rtol=1e-3)
    np.testing.assert_allclose(old["+ pandemic"] - old["model"], 0.02 * 0.005, rtol=0.15)
    np.testing.assert_allclose(old["+ heat"] - old["+ pandemic"], heat, rtol=0.04)
    assert table.loc[64, "+ heat"].equals(table.loc[64, "+ pandemic"])


def test_the_formula_and_the_sheet_show_the_rates_by_factor(fit):
    scenarios = fit.simulate(5, 2000).with_factors(xm.Jump(), xm.HeatStress())
    expected = (-np.expm1(-scenarios.rates(65, scenarios.years))).mean(axis=0)
    header, *rows = run_example("XM_FACTOR_RATES")
    assert [row[header.index("+ heat")] for row in rows] == pytest.approx(expected)
    young, old = pricing_pages.factor_rate_pages(scenarios, 65.5)[0].tables
    assert young.frame["+ heat"].tolist()[:5] == pytest.approx(expected)
    assert (old.key, len(old.frame)) == ("rates_by_factor_75", 20)


@pytest.mark.parametrize("agreed", [None, 0.003])
def test_the_hedger_pays_the_premium_and_nothing_else(fit, agreed):
    scenarios = fit.simulate(10, 4000)
    result = xm.price(xm.DDGBond(65, 10, 0.02, 1000, premium=agreed), scenarios, 0.015, xm.Wang(0.5))
    table, rates = result.hedger_cash_flows, fit.data.rates.loc[65:74, 2007].to_numpy()
    gain = 20 * (np.exp(-np.cumsum(rates)) - scenarios.survival(65, 10))
    fixed = np.append(np.full(9, 20.0), 1020)
    par = fixed @ 1.015 ** -np.arange(1, 11)
    np.testing.assert_allclose(table["longevity_risk"], [0, *gain.mean(axis=0)], atol=1e-10)
    np.testing.assert_allclose(table["fixed_rate_bond"], [-par, *fixed])
    np.testing.assert_allclose(table["net"], [result.price - par, *[-1000 * result.premium] * 10], atol=1e-9)
    assert (table.loc[0, "net"] > 1) == bool(agreed)
    np.testing.assert_allclose(table.iloc[1:, -2:].T, np.quantile(gain, [0.05, 0.95], axis=0, method="hazen"))
