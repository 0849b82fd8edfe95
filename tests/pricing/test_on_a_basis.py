"""A MortalityBasis in pricing, on the balance sheet and in a formula."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.data.test_worksheet import call
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations.samples import simulated_counts

AGES = np.arange(50, 111)
Q = np.append(-np.expm1(-2e-5 * 1.1 ** AGES[:-1]), 1.0)
TABLES = {"male": xm.LifeTable(pd.Series(Q, AGES)), "female": xm.LifeTable(pd.Series(Q[:-5], AGES[5:])).close("cut")}
BASIS = MortalityBasis(TABLES, 0.015, 2020)
DATE = "2026-03-31"


def by_hand(sex, age, years):
    """Survival from 1 January 2026."""
    steps = np.arange(years)
    return np.cumprod(1 - TABLES[sex].q[age + steps].to_numpy() * 0.985 ** (6 + steps))


def test_a_price_on_a_scale_is_certain_and_names_its_sex():
    result = xm.price(xm.LifeAnnuity(65, 20, population="女"), BASIS, 0.02, date="2026-01-01")
    assert result.price == pytest.approx(by_hand("female", 65, 20) @ 1.02 ** -np.arange(1, 21))
    assert result.standard_error < 1e-12 and "2026" in str(result)
    with pytest.raises(xm.InputError, match="Name the sex"):
        xm.price(xm.LifeAnnuity(65), BASIS, 0.02, date=DATE)
    with pytest.raises(xm.InputError, match=r"Model point 1: .*Name the sex"):
        xm.price(xm.Book([{"kind": "annuity", "age": 65, "amount": 1}]), BASIS, 0.02, date=DATE)


def test_a_fit_s_own_table_prices_as_the_fit_does():
    fit = xm.fit(simulated_counts(ages=(60, 99), years=(1988, 2007)))
    own = fit.simulate(5, 1000, date="2010-04-01")
    basis = MortalityBasis(fit.forecast(1).period_table(2000), fit, 2000).simulate(5, 1000, date="2010-04-01")
    for instrument, measure in ((xm.LifeAnnuity(70.5), None), (xm.LifeAnnuity(65, 25), xm.Wang(0.2))):
        found, expected = (xm.price(instrument, each, 0.02, measure) for each in (basis, own))
        assert found.price == pytest.approx(expected.price, rel=1e-5)
        assert found.standard_error == pytest.approx(expected.standard_error, rel=1e-2)


@pytest.mark.parametrize(
    ("terms", "times", "amounts"),
    [
        ({"kind": "annuity_due", "term": 3}, np.arange(12) / 4, np.repeat([1, 1.1, 1.21], 4)),
        ({"kind": "annuity", "term": 2, "deferral": 1}, 1.25 + np.arange(8) / 4, np.repeat([1, 1.1], 4)),
        ({"kind": "annuity", "start_age": 60.6, "end_age": 66.6}, 0.1 + np.arange(7) / 4, [1] * 3 + [1.1] * 4),
        (
            {"kind": "annuity_due", "start_age": 65.6, "term": 1, "premium": 2},
            0.1 + np.arange(6) / 4,
            [-2] * 2 + [1] * 4,
        ),
    ],
)
def test_a_book_pays_by_its_frequency_and_escalation(terms, times, amounts):
    book = xm.Book([{"age": 65, "amount": 1, "population": "male", "frequency": 4, "escalation": 0.1, **terms}])
    discounted = np.append(1, by_hand("male", 65, 4)) * 1.02 ** -np.arange(5)
    expected = np.interp(times, np.arange(5), discounted) @ amounts / 4
    assert xm.price(book, BASIS.simulate(5, 2, date="2026-01-01"), 0.02).price == pytest.approx(expected)


@pytest.mark.parametrize("mortality", [BASIS, BASIS.simulate(5, 2, date=DATE)], ids=["basis", "scenarios"])
def test_the_balance_sheet_takes_a_sex_of_it(mortality):
    q = xm.Basis(mortality, sex="women", date="2026-01-01").death_probabilities(65, 20)
    np.testing.assert_allclose(np.cumprod(1 - q), by_hand("female", 65, 20))
    policy = xm.Policy("a", "annuity", 65.4, 1, term=25)
    sheet = xm.BalanceSheet(xm.Economy(0.02), [], [policy], xm.Basis(mortality, sex="female", date=DATE))
    priced = xm.price(xm.LifeAnnuity(65.4, 25, population="female"), BASIS.simulate(5, 2, date=DATE), 0.02)
    assert sheet.totals()["liabilities"] == pytest.approx(priced.price, rel=1e-9)
    with pytest.raises(xm.InputError, match="Name the sex"):
        xm.Basis(mortality, date=DATE)


def test_the_balance_sheet_refuses_a_missing_date_and_an_idle_sex():
    with pytest.raises(xm.InputError, match="needs the valuation date"):
        xm.Basis(BASIS, sex="male")
    with pytest.raises(xm.InputError, match="takes a sex"):
        xm.Basis(TABLES["male"], sex="male")


def test_a_hedge_on_a_basis_is_written_on_the_nation():
    fit = xm.fit(simulated_counts(ages=(60, 89), years=(1988, 2007)))
    basis, swap = MortalityBasis({"male": TABLES["male"]}, fit, 2007), xm.SurvivorSwap(65, 10)
    (found,) = xm.hedge(xm.LifeAnnuity(65, 10), swap, basis, 0.015).instruments
    np.testing.assert_allclose(
        found.real_world.values, xm.price(swap, fit.simulate(), 0.015).real_world.values, atol=1e-9
    )


def test_the_formula_takes_a_rate_or_a_scale():
    given = {"table": [["age", "q"], *map(list, TABLES["male"].q.items())], "base_year": 2020, "date": "2026-01-01"}
    scale = [["age", "improvement"], [60, 0.015], [61, 0.015]]
    for improvement in (0.015, "1.5%", scale):
        q = np.array([row[1] for row in call("XM_BASIS_TABLE", **given, age=65, improvement=improvement)[1:21]])
        np.testing.assert_allclose(np.cumprod(1 - q), by_hand("male", 65, 20))
    assert call("XM_BASIS_TABLE", **given, improvement=0.015)[1][:2] == [50, pytest.approx(Q[0] * 0.985**6)]
