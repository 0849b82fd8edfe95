import pickle

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from xlmort.core.errors import collect_warnings
from xlmort.pricing.instruments.instrument import central
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations.samples import simulated_counts

pytestmark = pytest.mark.filterwarnings("ignore::xlmort.ProjectionWarning")

AGES = np.arange(40, 111)
Q = np.append(-np.expm1(-2e-5 * 1.1 ** AGES[:-1]), 1.0)
MEN = xm.LifeTable(pd.Series(Q, AGES), "men")
WOMEN = xm.LifeTable(pd.Series(np.where(Q < 1, 0.6 * Q, 1), AGES), "women")
BOTH = {"male": MEN, "female": WOMEN}
DATA = simulated_counts(ages=(60, 89), years=(1988, 2007))
FIT = xm.fit(DATA)
EXCLUDED = xm.fit(DATA, exclude_years="2006-2007")
HERS = xm.fit(simulated_counts("female", (60, 89), (1988, 2007), seed=2))


def path_q(scenarios, ages, years, sex=None):
    return -np.expm1(-scenarios.rates(np.array(ages)[:, None], years, sex))


def test_a_rate_and_a_scale_compound_from_the_base_year_both_ways():
    scale = xm.ImprovementScale(pd.DataFrame({2019: [0.05, 0.04], 2020: [0.03, 0.02], 2021: [0.01, 0.0]}, [60, 61]))
    basis = MortalityBasis({"男性": MEN, "F": WOMEN}, {"women": scale, "m": 0.02}, 2020)
    assert basis.sexes == ("male", "female")
    ages, q = basis.q("男", 2019, 4)
    np.testing.assert_allclose(q[:-1], np.outer(Q[:-1], 0.98 ** np.arange(-1, 3)))
    assert ages.tolist() == AGES.tolist() and (q[-1] == 1).all()
    np.testing.assert_allclose(basis.q("female", 2019, 4)[1][5], 0.6 * Q[5] * np.array([1 / 0.97, 1, 0.99, 0.99**2]))
    np.testing.assert_allclose(basis.period_table("f", 2023).q, scale.apply(WOMEN, 2020, year=2023).q)
    born = scale.apply(WOMEN, 2020, birth_year=1956).q.loc[66:]
    np.testing.assert_allclose(basis.cohort_table("f", 66, "2022-01-01").q, born)


@pytest.mark.parametrize("base_year", [1995, 2007, 2012])
def test_a_model_s_own_table_improves_into_its_own_forecast(base_year):
    forecast = FIT.forecast(20, trend="regression")
    basis = MortalityBasis(forecast.period_table(base_year), FIT, base_year, trend="regression")
    np.testing.assert_allclose(basis.q("male", 2008, 20)[1], forecast.closed_q(), rtol=1e-5)
    expected = forecast.cohort_table(65, date="2015-04-01").q
    np.testing.assert_allclose(basis.cohort_table(None, 65, "2015-04-01").q, expected, rtol=1e-5)


def test_age_groups_and_a_fading_excess_carry_over_from_the_forecast():
    groups = [f"{age}-{age + 4}" for age in range(60, 90, 5)]
    deaths, exposures = (each.groupby(each.index // 5).sum().set_axis(groups) for each in (DATA.deaths, DATA.exposures))
    grouped = xm.fit(xm.MortalityData(deaths=deaths, exposures=exposures))
    for fit, stated in ((grouped, {}), (EXCLUDED, {"excess_half_life": 2, "long_term_rate": 0.01})):
        forecast = fit.forecast(20, **stated)
        basis = MortalityBasis(forecast.period_table(2007), fit, 2007, **stated)
        np.testing.assert_allclose(basis.q(None, 2008, 20)[1], forecast.closed_q(), rtol=1e-5)
        assert basis.has_risk == (fit is EXCLUDED)
    np.testing.assert_allclose(path_q(central(basis.simulate(5)), [70], [2027])[0, 0], forecast.q.loc[70, 2027])


def test_ages_below_the_fit_improve_as_its_youngest():
    q = MortalityBasis(MEN, FIT, 2007).q(None, 2020, 1)[1][:, 0]
    np.testing.assert_allclose((q / Q)[:21], FIT.forecast(13).q.loc[60, 2020] / FIT.q.loc[60, 2007])


def test_a_cohort_table_s_rows_are_years_of_age():
    # Aged 65.25 on 2 July 2026, so each year of age has three quarters in one calendar year and one in the next.
    q = MortalityBasis(MEN, 0.02, 2026).cohort_table(None, 65.25, "2026-07-02").q
    early = 1 - (182 / 365 - 0.25)
    assert q[66] == pytest.approx(1 - (1 - Q[26] * 0.98) ** early * (1 - Q[26] * 0.98**2) ** (1 - early))
    np.testing.assert_allclose(MortalityBasis(MEN).cohort_table(None, 65.9, "2026-01-02").q, Q[25:])


def test_a_table_that_stops_is_continued_as_for_its_own_values():
    short = xm.LifeTable(MEN.q.loc[:95])
    with collect_warnings():
        table = MortalityBasis(short).period_table(None, 2030)
        np.testing.assert_allclose(table.survival(70), short.survival(70), atol=1e-14)


def test_scaling_keeps_the_ages_and_the_improvement():
    basis = MortalityBasis(BOTH, 0.01, 2020)
    scaled = basis.scaled({"male": 3, "female": 0.8})
    np.testing.assert_allclose(scaled.q("m", 2025, 1)[1][:-1, 0], np.minimum(3 * Q * 0.99**5, 1)[:-1])
    np.testing.assert_allclose(scaled.scaled(1.25).q("f", 2025, 3)[1], basis.q("f", 2025, 3)[1])
    assert scaled.period_table("m", 2020).closed
    assert "3 times men" in scaled.describe().en and "menの3倍" in scaled.describe().ja


@pytest.mark.parametrize(
    ("model", "base_year", "date"),
    [("M1", 2000, None), ("M5", 2012, "2015-07-01"), ("M3", 2007, "2006-12-31"), ("M7", 2009, "2009-03-31")],
)
def test_the_path_without_shocks_is_the_basis(model, base_year, date):
    basis = MortalityBasis(MEN, xm.fit(DATA, model, clip=3 * (model in ("M3", "M7"))), base_year)
    scenarios = central(basis.simulate(5, 10, date=date))
    first = scenarios.date.year
    found = path_q(scenarios, AGES, first + np.arange(30))[0]
    np.testing.assert_allclose(found, basis.q(None, first, 30)[1], rtol=1e-9)


@pytest.mark.parametrize("fit", [FIT, EXCLUDED], ids=["all", "excluded"])
def test_each_path_is_the_table_times_that_path_s_improvement(fit):
    ages, years = [60, 75, 89, 100], [2010, 2030]
    own = MortalityBasis(MEN, fit, 2003).simulate(30, 200, 7, references=True)
    nation = fit.simulate(30, 200, 7)

    def moves(scenarios, name=None):
        cells = np.array(ages)[:, None], years, name
        return np.log(scenarios.rates(*cells) / central(scenarios).rates(*cells))

    np.testing.assert_allclose(moves(own)[:, :3], moves(nation)[:, :3], atol=1e-10)
    assert moves(own)[:, 3, 0].std() == pytest.approx(moves(nation)[:, 3, 0].std(), rel=0.1)
    np.testing.assert_allclose(own.rates(75, years, "reference total"), nation.rates(75, years), rtol=1e-9)


def test_risk_starts_after_a_base_year_that_is_later_than_the_data():
    early, late = (MortalityBasis(MEN, FIT, year).simulate(5, 500, date="2017-06-01") for year in (2007, 2016))
    spreads = [np.log(each.rates(70, year)).std() for each, year in ((early, 2008), (late, 2017))]
    assert spreads[1] == pytest.approx(spreads[0])


@pytest.mark.parametrize("source", [lambda: xm.fit(DATA, "M3", clip=3).bootstrap(4), lambda: FIT.bootstrap(6)])
def test_draws_lose_their_own_level_and_average_to_the_basis(source):
    basis = MortalityBasis(MEN, source(), 2007)
    scenarios = pickle.loads(pickle.dumps(central(basis.simulate(5, 10))))
    logs = np.log(scenarios.rates(AGES[:-1, None], [2008, 2040]))
    expected = np.log(-np.log1p(-basis.q(None, 2008, 33)[1][:-1, [0, -1]]))
    np.testing.assert_allclose(logs.mean(axis=0), expected, atol=1e-9)
    assert 0 < logs[:, 35, 0].std() < logs[:, 35, 1].std() / 3


def test_two_fits_move_together_and_each_about_its_own_table():
    basis = MortalityBasis(BOTH, {"male": FIT, "female": HERS}, 2007)
    scenarios = basis.simulate(5, 2000)
    assert scenarios.populations == ("male", "female")
    for sex, fit in (("男", FIT), ("women", HERS)):
        np.testing.assert_allclose(path_q(central(scenarios), [70], [2020], sex)[0, 0], basis.q(sex, 2020, 1)[1][30])
        alone = np.log(fit.simulate(5, 2000).rates(70, 2010)).std()
        assert np.log(scenarios.rates(70, 2010, sex)).std() == pytest.approx(alone, rel=0.08)
    with pytest.raises(xm.InputError, match="Name the sex"):
        scenarios.survival(65, 5)


def test_without_a_fit_all_paths_are_the_basis():
    basis = MortalityBasis(BOTH, {"male": 0.02, "female": None}, 2020)
    for sex in basis.sexes:
        alive = basis.simulate(5, 3, date="2026-03-31").survival(65, None, sex)
        np.testing.assert_allclose(alive, [basis.cohort_table(sex, 65, "2026-03-31").survival(65)] * 3, rtol=1e-10)
    assert not basis.has_risk


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: MortalityBasis(MEN, 0.01), "needs the base year"),
        (lambda: MortalityBasis(MEN, FIT), "needs the base year"),
        (lambda: MortalityBasis(MEN, FIT, 1980), "improvement starts from 1988"),
        (lambda: MortalityBasis(MEN, FIT, 2000).q(None, 1987, 1), "mortality of 1987"),
        (lambda: MortalityBasis(MEN, 1.5, 2020), "Write 1.5% as 0.015"),
        (lambda: MortalityBasis(MEN, "fast", 2020), "not str"),
        (lambda: MortalityBasis({"him": MEN}), "not a sex"),
        (lambda: MortalityBasis({"m": MEN, "男": MEN}), "twice"),
        (lambda: MortalityBasis(BOTH, {"male": 0.01}, 2020), "table for female"),
        (lambda: MortalityBasis({"male": MEN}).q("female", 2020, 1), "no table for the sex 'female'"),
        (lambda: MortalityBasis(BOTH).q(None, 2020, 1), "Name the sex"),
        (lambda: MortalityBasis(MEN).cohort_table(None, 39.5, "2026-01-01"), "Age 39.5 is outside men"),
        (lambda: MortalityBasis(MEN).cohort_table(None, 65, 2026), "must be a day"),
        (lambda: MortalityBasis(MEN, 0.01, 2020).simulate(), "no date of its own"),
        (lambda: MortalityBasis(MEN).scaled(120), "Write 120% as 1.2"),
        (lambda: MortalityBasis(MEN, FIT, 2007, trends="x"), "Did you mean trend"),
    ],
)
def test_what_cannot_be_known_is_refused(make, words):
    with pytest.raises(xm.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: MortalityBasis(MEN, None, 2020), "base_year has no effect"),
        (lambda: MortalityBasis(MEN, 0.01, 2020, drift_uncertainty=True), "only to a fit"),
        (lambda: MortalityBasis(MEN, FIT.forecast(5), 2007).simulate(date="2010-01-01"), "adds no risk"),
        (lambda: MortalityBasis({"female": xm.read_table("soa:2585")}), "is for males"),
        (lambda: MortalityBasis(xm.read_table("soa:2360", issue_age=40)), "entered at age 40"),
    ],
)
def test_what_is_unused_or_doubtful_is_reported(make, words):
    with collect_warnings() as messages:
        make()
    assert any(words in message for message in messages), messages
