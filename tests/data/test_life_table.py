import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xlmort as xm
from xlmort.core.errors import collect_warnings
from xlmort.data.laws import LAWS

pytestmark = pytest.mark.filterwarnings("error::xlmort.XlmortWarning")

# The Standard Ultimate Survival Model of Dickson, Hardy and Waters.
STANDARD = xm.LifeTable.from_law(xm.MortalityLaw("makeham", {"A": 0.00022, "B": 2.7e-6, "c": 1.124}), 20)
TO_100 = xm.LifeTable(STANDARD.q.loc[:100], "short")
tables = st.lists(st.floats(0, 0.99), min_size=1, max_size=40).map(lambda q: xm.LifeTable(pd.Series([*q, 1.0])))


def test_textbook_values():
    assert STANDARD.annuity(65, 0.05, due=True) == pytest.approx(13.5498, abs=5e-5)
    assert STANDARD.insurance(65, 0.05) == pytest.approx(0.35477, abs=5e-6)
    assert STANDARD.to_frame().lx[65] == pytest.approx(94_579.7, abs=0.05)


@collect_warnings()
def test_a_small_table_by_hand():
    table = xm.LifeTable.from_lx({97: 100, 98: 60, 99: 30, 100: 10})
    np.testing.assert_allclose(table.survival(97, 5), [0.6, 0.3, 0.1, 0, 0])
    assert table.annuity(97, 0.25, 2) == pytest.approx(0.6 * 0.8 + 0.3 * 0.64)
    assert table.annuity(97, 0.25, 2, due=True, deferred=1) == pytest.approx(0.6 * 0.8 + 0.3 * 0.64)
    assert table.insurance(97, 0.25, 1, endowment=True) == pytest.approx(0.8)
    assert table.insurance(98, 0.21, 1, timing="middle") == pytest.approx(0.5 / 1.1)
    assert table.life_expectancy(97) == pytest.approx(1.5)
    assert table.life_expectancy(97, curtate=True) == pytest.approx(1.0)


@given(tables, st.floats(-0.02, 0.2))
def test_identities(table, rate):
    assert (table.insurance(table.ages, 0.0) == 1).all()
    discount = rate / (1 + rate)
    due = table.annuity(table.ages, rate, due=True)
    np.testing.assert_allclose(table.insurance(table.ages, rate), 1 - discount * due, atol=1e-12)
    np.testing.assert_allclose(table.annuity(table.ages, rate), due - 1, atol=1e-12)
    split = table.annuity(0, rate, 3, due=True) + table.annuity(0, rate, due=True, deferred=3)
    assert split == pytest.approx(due[0])


def test_monthly_and_immediate_payment_meet_the_uniform_formulas():
    i, d = 0.05, 0.05 / 1.05
    i12, d12 = 12 * (1.05 ** (1 / 12) - 1), 12 * (1 - 1.05 ** (-1 / 12))
    expected = i * d / (i12 * d12) * STANDARD.annuity(65, i, due=True) - (i - i12) / (i12 * d12)
    assert STANDARD.annuity(65, i, due=True, frequency=12) == pytest.approx(expected, rel=1e-12)
    assert STANDARD.insurance(65, i, timing="moment") == pytest.approx(i / np.log(1.05) * STANDARD.insurance(65, i))


@pytest.mark.parametrize(("rule", "half"), [("uniform", 0.82), ("constant_force", 0.8), ("balducci", 0.64 / 0.82)])
def test_fractional_rules(rule, half):
    table = xm.LifeTable({90: 0.36, 91: 1})
    assert table.survival_probability(90, 0.5, rule) == pytest.approx(half)
    assert table.annuity(90, 0.0, 1, frequency=2, fractional=rule) == pytest.approx((half + 0.64) / 2)
    area = table.survival_probability(90, (np.arange(20_000) + 0.5) / 10_000, rule).sum() / 10_000
    assert table.life_expectancy(90, fractional=rule) == pytest.approx(area, abs=1e-6)


def test_real_terms_and_adjusted_tables():
    assert STANDARD.annuity(65, 0.05, due=True, guarantee=10) == pytest.approx(13.814095, abs=5e-7)
    assert STANDARD.annuity(65, 0.05, due=True, escalation=0.02) == pytest.approx(16.540361, abs=5e-7)
    assert STANDARD.rated(3).annuity(62.25, 0.05) == STANDARD.annuity(65.25, 0.05)
    assert STANDARD.scaled(1.2).q[65] == 1.2 * STANDARD.q[65]
    grouped = xm.LifeTable.from_m({83: 0.07, 84: 0.08, "85+": 0.16})
    assert grouped.scaled(1).life_expectancy(85) == pytest.approx(6.25)
    np.testing.assert_allclose(1 - grouped.scaled(0.5).survival(85, 1), (1 - grouped.survival(85, 1)) / 2)


def test_columns_equal_single_calls():
    rng = np.random.default_rng(1)
    ages, rates = rng.integers(20, 100, 9000), rng.uniform(0, 0.05, 9000)
    terms = np.where(rng.random(9000) < 0.2, np.inf, rng.integers(0, 40, 9000))
    values = STANDARD.annuity(ages, rates, terms)
    for row in range(0, 9000, 300):
        alive = STANDARD.survival(ages[row], int(min(terms[row], 120)))
        assert values[row] == pytest.approx(alive @ (1 + rates[row]) ** -np.arange(1.0, len(alive) + 1))


def test_a_curve_discounts_each_year():
    curve = xm.YieldCurve([1, 2], [0.01, 0.03])
    assert STANDARD.annuity(65, curve, 2) == pytest.approx(STANDARD.survival(65, 2) @ [1 / 1.01, 1 / 1.03**2])


@pytest.mark.parametrize("table", [TO_100, xm.LifeTable.from_lx(STANDARD.to_frame().lx.loc[:100])], ids=["q", "lx"])
def test_life_does_not_stop_at_the_last_age(table):
    with pytest.warns(xm.XlmortWarning, match="trend of its last ages is continued"):
        assert table.insurance(65, 0.0) == 1
        assert table.life_expectancy(65) == pytest.approx(STANDARD.life_expectancy(65), abs=0.02)
        # The logistic tail is a little lighter than the Makeham law behind the table.
        assert 0 < table.life_expectancy(100) - STANDARD.life_expectancy(100) < 0.25


def test_an_open_group_lives_for_the_reciprocal_of_its_rate():
    table = xm.LifeTable.from_m({83: 0.07, 84: 0.08, "85+": 0.16})
    assert table.age_labels[-1] == "85+" and not table.closed
    assert table.life_expectancy(85) == pytest.approx(6.25)
    assert table.survival(85, 1)[0] > 0.8


def test_infants_die_early_in_the_year():
    table = xm.LifeTable.from_m({0: 0.1, 1: 0.01, "2+": 0.02})
    assert table.q[0] == pytest.approx(0.1 / (1 + (1 - 0.2991) * 0.1))
    np.testing.assert_allclose(table.to_frame().mx, [0.1, 0.01, 0.02])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TO_100.annuity(65, 0.01, 40), r"40 years from age 65 runs beyond 100.*to 36 years.*close\(\)"),
        (lambda: TO_100.survival(65, 37), "runs beyond 100"),
        (lambda: TO_100.annuity(19, 0.01, 1), "Age 19 is outside short"),
        (lambda: TO_100.annuity(65, 0.01, 1.5), "whole number"),
        (lambda: TO_100.annuity(65, 1.5, 1), "Write 1.5% as 0.015"),
        (lambda: TO_100.annuity(65, 0.01, -1), "at least 0"),
        (lambda: TO_100.annuity([65, np.nan], 0.01, 1), "none missing"),
        (lambda: TO_100.annuity([65, 66], 0.01, [1, 2, 3]), "one length"),
        (lambda: xm.LifeTable(STANDARD.q.loc[:64]).life_expectancy(30), "stops at age 64"),
        (lambda: xm.LifeTable.from_lx(STANDARD.to_frame().lx.loc[:65]).insurance(30, 0.01), "stops at age 64"),
        (lambda: xm.LifeTable(STANDARD.q.drop(50)), "missing at age 50"),
        (lambda: xm.LifeTable(STANDARD.q.iloc[::5]), "grouped ages"),
        (lambda: xm.LifeTable(STANDARD.q * 1000), "per mille"),
        (lambda: xm.LifeTable({1: 1, 2: 0.5}), "later ages have rates"),
        (lambda: xm.LifeTable.from_lx({1: 10, 2: 11}), "never rise"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xm.InputError, match=message):
        call()


TRUE_LAWS = {
    "de_moivre": {"omega": 112.0},
    "gompertz": {"B": 2e-5, "c": 1.1},
    "makeham": {"A": 5e-4, "B": 2e-5, "c": 1.1},
    "makeham2": {"A": 5e-4, "H": 1e-5, "B": 2e-5, "c": 1.1},
    "perks": {"A": 5e-4, "B": 2e-5, "c": 1.11, "K": 4.0, "D": 2e-5},
    "kannisto": {"B": 2e-6, "c": 1.13},
    "weibull": {"k": 1e-15, "n": 7.3},
}


@pytest.mark.parametrize("name", LAWS)
def test_each_law_is_recovered_from_its_own_table(name):
    table = xm.LifeTable.from_law(xm.MortalityLaw(name, TRUE_LAWS[name]), 30, 105)
    assert table.fit_law(name).parameters == pytest.approx(TRUE_LAWS[name], rel=1e-4)


def test_laws_meet_their_closed_forms():
    gompertz, de_moivre = (xm.MortalityLaw(name, TRUE_LAWS[name]) for name in ("gompertz", "de_moivre"))
    assert gompertz.q(80) == pytest.approx(1 - np.exp(-2e-5 * 1.1**80 * 0.1 / np.log(1.1)), rel=1e-12)
    assert de_moivre.force(12) == pytest.approx(0.01)
    assert xm.LifeTable.from_law(de_moivre).life_expectancy(40) == pytest.approx(36)


def test_a_poisson_fit_balances_the_deaths_also_in_groups_and_with_zeros():
    starts = np.arange(30, 100, 5)
    mean_force = 2e-5 * 1.1**starts * (1.1**5 - 1) / np.log(1.1) / 5
    deaths = np.random.default_rng(1).poisson(400 * mean_force)
    data = xm.MortalityData(pd.DataFrame({2020: deaths}, starts), pd.DataFrame({2020: 400.0}, starts))
    b, c = data.fit_law("gompertz").parameters.values()
    assert 0 in deaths and c == pytest.approx(1.1, abs=0.01)
    assert (400 * b * c**starts * (c**5 - 1) / np.log(c) / 5).sum() == pytest.approx(deaths.sum(), rel=1e-6)


def test_closing():
    np.testing.assert_allclose(TO_100.close("Gompertz-Makeham").q, STANDARD.q, rtol=1e-5)
    closed = TO_100.close(from_age=95, last_age=120)
    assert closed.closed and closed.ages[-1] == 120 and closed.q.loc[:94].equals(TO_100.q.loc[:94])
    assert (np.diff(closed.q.loc[95:119]) > 0).all() and closed.q[119] < 1 - np.exp(-1)
    assert TO_100.close("cut").q.loc[100:].tolist() == [TO_100.q[100], 1]


def test_improvement_by_age():
    scale = xm.ImprovementScale(pd.Series({60: 0.02, 61: 0.01}))
    assert scale.apply(STANDARD, 2000, year=2010).q[[30, 90, 130]].tolist() == pytest.approx(
        [STANDARD.q[30] * 0.98**10, STANDARD.q[90] * 0.99**10, 1]
    )
    cohort = scale.apply(STANDARD, 2000, birth_year=1935)
    assert cohort.q.iloc[:2].to_dict() == pytest.approx({65: STANDARD.q[65], 66: STANDARD.q[66] * 0.99})


def test_improvement_by_age_and_year():
    scale = xm.ImprovementScale(pd.DataFrame({2000: 0.3, 2001: 0.1, 2002: -0.2}, [65]))
    ratios = [scale.apply(STANDARD, 2000, year=year).q[65] / STANDARD.q[65] for year in (1999, 2000, 2001, 2003)]
    assert ratios == pytest.approx([1 / 0.7, 1, 0.9, 0.9 * 1.2**2])
    with pytest.raises(xm.InputError, match="starts in 2000"):
        scale.apply(STANDARD, 1990, year=2001)


@pytest.mark.parametrize(("law", "top"), [("gompertz", 0.0), ("kannisto", 1.0)])
def test_a_law_on_noisy_rates_is_the_least_squares_of_its_closed_form(law, top):
    from scipy.optimize import curve_fit

    def log_rate(ages, level, slope):
        force = np.exp(level + slope * (np.array([ages, ages + 1]) - 90))
        return np.log(np.diff(np.log1p(force) if top else force, axis=0)[0] / slope)

    ages = np.arange(80, 100)
    logs = log_rate(ages, -1.8, 0.11) + np.random.default_rng(1).normal(0, 0.08, 20)
    level, slope = curve_fit(log_rate, ages, logs, [-2, 0.1], ftol=1e-14, xtol=1e-14)[0]
    fitted = xm.LifeTable.from_m(pd.Series(np.exp(logs), ages)).fit_law(law).parameters
    assert fitted == pytest.approx({"B": np.exp(level - 90 * slope), "c": np.exp(slope)}, rel=1e-6)
