"""Fragile quotes, contradictory measures, unlikely rates, and terms without effect."""

from dataclasses import fields, replace

import numpy as np
import pytest

import xlmort as xm
from tests.pricing.worlds import ALPHA, RATE, national, table, two_populations, world
from xlmort.core.errors import collect_warnings
from xlmort.valuations import swap
from xlmort.valuations.samples import simulated_counts
from xlmort.valuations.spec import Inputs

ANNUITY = xm.LifeAnnuity(65, 20)
MIXED = [xm.SurvivorSwap(65, 20), xm.QForward(75, 10)]
TABLES = xm.TableAdjustment(table(1.3), table(0.93))


def told(function):
    with collect_warnings() as messages:
        found = function()
    return found, " ".join(messages)


def seen(**data):
    scenarios = world(2000, horizon=3)
    populations = (replace(scenarios.population(), **data),)
    return replace(scenarios, recipe=replace(scenarios.recipe, populations=populations))


def test_a_nearly_worthless_leg_is_told_once_with_its_chance():
    scenarios, heavy = world(4000, horizon=3), xm.TableAdjustment(table(1.3), table(1.14))
    result, said = told(lambda: xm.price(xm.MortalitySwap(), scenarios, RATE, heavy))
    assert "nearly worthless" in said and "pension_basis" in said and repr(result).startswith(result.caution.en)
    assert xm.price(xm.MortalitySwap(exchange_ratio=1), scenarios, RATE, TABLES).caution is None
    _, said = told(lambda: xm.price_by_factor(xm.MortalitySwap(), scenarios.with_factors(xm.Jump()), RATE, heavy))
    assert said.count("nearly worthless") == 1


@pytest.mark.parametrize(
    ("data", "figure"),
    [
        ({"exposures": np.full(41, 1500.0)}, f"by {(1500 * np.exp(ALPHA[5:8]).sum()) ** -0.5:.1%}"),
        ({"exposures": np.full(41, 1e7), "observed": 1.12 * np.exp(ALPHA)}, "+12.0%"),
    ],
)
def test_a_strike_on_noisy_or_misfitted_rates_is_told_and_a_table_mends_it(data, figure):
    result, said = told(lambda: xm.price(xm.MortalitySwap(), seen(**data), RATE, TABLES))
    assert figure in said and "fixed tables" in said and result.caution
    fixed = xm.MortalitySwap(pension_basis=table(1), insurance_basis=table(1))
    assert told(lambda: xm.price(fixed, seen(**data), RATE, TABLES))[1] == ""
    assert xm.price(xm.MortalitySwap(), seen(**data), RATE).caution is None
    assert xm.price(xm.MortalitySwap(), seen(exposures=np.full(41, 1e6)), RATE, TABLES).caution is None


def test_the_caution_heads_the_summary_and_the_sample_has_none():
    inputs = swap.prepare(Inputs({}, {}))
    inputs = replace(inputs, settings={**inputs.settings, "paths": 2000})
    assert not told(lambda: swap.run(inputs))[0].alarms
    inputs = replace(inputs, settings={**inputs.settings, "model": "M1"})
    heavier = xm.LifeTable(0.88 * -np.expm1(-swap.SwapValuation(inputs).model.fitted.data.rates.iloc[:, -1]) / 0.86)
    settings = {**inputs.settings, "market_table_id": None}
    report, _ = told(lambda: swap.run(Inputs(settings, {**inputs.sheets, "market_table": heavier})))
    assert "not reliable" in report.alarms[0].en and "信頼できません" in report.alarms[0].into("ja")


@pytest.mark.parametrize(
    ("measure", "mended"),
    [
        (xm.Wang(0.3), xm.Wang(0.3, on=ANNUITY)),
        (xm.Esscher(1.0), xm.Esscher(1.0, on=ANNUITY)),
        (TABLES, xm.TableAdjustment(table(0.93))),
    ],
)
def test_a_hedge_under_several_measures_is_told(measure, mended):
    assert "a measure of its own" in told(lambda: xm.hedge(ANNUITY, MIXED, world(2000), RATE, measure))[1]
    assert told(lambda: xm.hedge(ANNUITY, MIXED, world(2000), RATE, mended))[1] == ""


def test_a_theta_that_points_both_ways_is_refused_and_its_remedy_costs_the_loading():
    scenarios = world(2000)
    with pytest.raises(xm.InputError, match='raises="mortality"'):
        xm.hedge(ANNUITY, MIXED, scenarios, RATE, xm.WangDrift(0.1, raises="value"))
    measure = xm.WangDrift(-0.1, raises="mortality")
    alone = xm.price(ANNUITY, scenarios, RATE, measure)
    loading = alone.price - alone.real_world.mean
    assert xm.hedge(ANNUITY, MIXED, scenarios, RATE, measure).cost == pytest.approx(loading, rel=0.01)


@pytest.mark.parametrize(("held", "sign"), [(ANNUITY, -1), (xm.QForward(75, 10, fixed_rate=0.03), 1)])
def test_raises_reaches_the_factors(held, sign):
    def priced(theta, measure):
        return xm.price(held, world(500).with_factors(xm.Trend(volatility=0.03, theta=theta)), RATE, measure).price

    right = priced(0.3 * sign, xm.WangDrift())
    assert priced(0, xm.WangDrift(factors={"trend": 0.3}, raises="value")) == right
    assert priced(0.3, xm.WangDrift(raises="value")) == right
    assert priced(0.3, xm.Wang(0.0, raises="value")) == pytest.approx(right)
    assert "its own, -0.5, was not used" in told(lambda: priced(-0.5, xm.WangDrift(factors={"trend": 0.3})))[1]


@pytest.mark.parametrize(
    ("kind", "term"),
    [
        (xm.DDGBond, "coupon"),
        (xm.DDGBond, "premium"),
        (xm.SurvivorSwap, "premium"),
        (xm.CatastropheBond, "spread"),
        (xm.QForward, "fixed_rate"),
    ],
)
def test_a_half_is_not_silently_fifty_percent(kind, term):
    with pytest.warns(xm.DataWarning, match=f"{term} 0.5 is taken as 50%.*0.005"):
        kind(**{term: 0.5})
    assert told(lambda: (kind(**{term: 0.1}), xm.QForward(100, fixed_rate=0.5)))[1] == ""


def test_the_basis_risk_from_rates_counts_the_error_of_the_units():
    book = xm.Book([{"kind": "annuity", "age": 65, "term": 10, "amount": 1, "lives": 2000}], sample_lives=True)
    swaps = [xm.SurvivorSwap(65, 10), xm.QForward(75, 5)]
    runs, _ = told(lambda: [xm.hedge(book, swaps, world(500, seed, 10), RATE).summary(0.9) for seed in range(40)])
    values, errors = np.transpose([run.loc["basis_sd_from_rates"] for run in runs])
    assert 0.4 < values.std() / errors.mean() < 1.25


OTHER = {
    "age": 70, "term": 4, "coupon": 0.03, "face": 7, "amount": 7, "notional": 7, "premium": 0.01, "spread": 0.01,
    "fixed_rate": 0.01, "exchange_ratio": 3, "reference": "fitted", "crude": True, "attachment": 1.05,
    "exhaustion": 1.9, "ages": (70, 75), "base": "fitted", "pensioners": 77, "pension": 7, "insured": 77, "benefit": 7,
    "pension_basis": "fitted", "insurance_basis": "fitted", "sample_lives": True, "population": "reference",
    "insured_population": "reference", "per_degree": 7, "strike": 31, "factor": "second",
}  # fmt: skip


@pytest.mark.parametrize(
    "held",
    [
        *(kind(65, 3) for kind in (xm.DDGBond, xm.EIBBond, xm.SurvivorSwap, xm.QForward, xm.LifeAnnuity)),
        xm.MortalitySwap(),
        xm.TemperatureSwap(),
        xm.CatastropheBond(3, 1.1),
    ],
    ids=lambda held: type(held).__name__,
)
def test_every_term_of_every_instrument_acts(held):
    factors = xm.Jump(probability=0.2, size=0.01), xm.HeatStress(), xm.HeatStress(name="second")
    scenarios = two_populations().simulate(4, 200).with_factors(*factors)

    def figures(instrument):
        result, _ = told(lambda: xm.price(instrument, scenarios, RATE))
        return [result.quote or 0, *result.real_world.values]

    before = figures(held)
    for term in fields(held):
        assert figures(replace(held, **{term.name: OTHER[term.name]})) != pytest.approx(before), term.name


def test_between_tables_a_level_spread_gives_the_national_ratio_and_a_noisy_one_is_told():
    def priced(fit):
        held = xm.MortalitySwap(pension_basis=table(1), insurance_basis=table(1))
        return told(lambda: xm.price(held, fit.simulate(3, 1000), RATE, xm.TableAdjustment(table(1.3), table(1))))[0]

    few = simulated_counts(ages=(60, 89), years=(1988, 2007), entrants=1500, seed=1)
    level, noisy = (priced(xm.fit_relative(national(), few, spread)) for spread in ("M0", "M1-CAE"))
    assert level.caution is None and level.quote == pytest.approx(priced(national()).quote, rel=0.01)
    assert noisy.quote > 3 * level.quote
    assert "its own trend" in noisy.caution.en and "M0" in noisy.caution.en
