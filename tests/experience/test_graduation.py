from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import xlmort as xm
from xlmort.core.errors import collect_warnings
from xlmort.experience import graduate, read_experience
from xlmort.experience.adherence import adherence_tests
from xlmort.experience.greville import extension_weights, greville_matrix, greville_weights
from xlmort.experience.smoothers import fit_whittaker
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations import sample_fund
from xlmort.valuations.sample_fund import END, START

pytestmark = pytest.mark.filterwarnings("error::xlmort.XlmortWarning")
LAW = xm.LifeTable.from_law(xm.MortalityLaw("makeham", {"A": 2.2e-4, "B": 2.7e-6, "c": 1.124}), 20)
AGES = np.arange(60, 96)


def log_force(table, ages):
    return np.log(-np.log1p(-table.q[ages].to_numpy()))


def counts(deaths, exposures, ages=AGES, first_year=2020):
    deaths, exposures = (np.reshape(each, (len(ages), -1)).astype(float) for each in (deaths, exposures))
    years = first_year + np.arange(deaths.shape[1])
    return xm.MortalityData.from_arrays(np.asarray(ages), years, deaths=deaths, exposures=exposures)


@pytest.mark.parametrize(
    ("options", "column", "tolerance"),
    [({"penalty": 1e4}, "fixed1e4_q2", 1e-7), ({}, "reml_q2", 1e-6), ({"order": 3}, "reml_q3", 1e-5)],
)
def test_whittaker_henderson_agrees_with_r(shared, options, column, tolerance):
    theirs = pd.read_csv(shared / "reference" / "practice" / "graduation_uk_male_2019.csv", index_col="age")
    with collect_warnings():
        ours = graduate(counts(theirs["deaths"], theirs["exposure"], theirs.index), **options)
    np.testing.assert_allclose(log_force(ours.table, theirs.index), theirs[f"WH_logmu_{column}"], 0, tolerance)
    np.testing.assert_allclose(ours.standard_errors[theirs.index], theirs[f"WH_sd_{column}"], 0, tolerance)
    if "penalty" in options:
        assert ours.dimension == pytest.approx(16.998341, abs=1e-6)
    elif not options:
        assert ours.parameters["penalty"] == pytest.approx(35_961.3, rel=1e-4)


def test_the_surface_agrees_with_r(shared):
    theirs = pd.read_csv(shared / "reference" / "practice" / "graduation_uk_male_2d.csv", index_col=["age", "year"])
    data = xm.MortalityData(theirs["deaths"].unstack(), theirs["exposure"].unstack())
    with collect_warnings():
        ours = graduate(data, by_year=True, year=2019)
    np.testing.assert_allclose(np.log(ours.surface), theirs["WH_logmu_reml"].unstack(), 0, 2e-5)
    np.testing.assert_allclose(log_force(ours.table, data.ages), np.log(ours.surface[2019]))


def test_a_surface_solves_its_equations():
    exposures = np.full((8, 5), 4e4)
    deaths = np.random.default_rng(1).poisson(exposures * np.exp(log_force(LAW, AGES[-8:]))[:, None])
    result = graduate(counts(deaths, exposures, AGES[-8:]), LAW, by_year=True, relative=False, penalty=(50, 900))
    by_age, by_year = (np.diff(np.eye(size), 2, axis=0) for size in (8, 5))
    penalty = 50 * np.kron(by_age.T @ by_age, np.eye(5)) + 900 * np.kron(np.eye(8), by_year.T @ by_year)
    fitted = (exposures * result.surface.to_numpy()).ravel()
    np.testing.assert_allclose(deaths.ravel() - fitted, penalty @ np.log(result.surface.to_numpy()).ravel(), atol=1e-6)
    loadings = result.loadings.loc[AGES[-8:]].to_numpy()
    np.testing.assert_allclose(loadings @ loadings.T, np.linalg.inv(np.diag(fitted) + penalty)[2::5, 2::5], atol=1e-9)


def test_grevilles_weights_are_the_published_ones():
    thirteen = [0.240058, 0.214337, 0.147356, 0.065492, 0.0, -0.027864, -0.019350]
    np.testing.assert_allclose(greville_weights(13)[6:], thirteen, atol=1e-6)
    np.testing.assert_allclose(greville_weights(7)[3:], [0.412588, 0.293706, 0.058741, -0.058741], atol=1e-6)
    np.testing.assert_allclose(extension_weights(5), [2, -1])
    np.testing.assert_allclose(extension_weights(7), [1.618034, -0.236068, -0.381966], atol=1e-6)
    line, matrix = np.arange(20.0), greville_matrix(20, 9)
    np.testing.assert_allclose(matrix @ line, line, atol=1e-10)
    np.testing.assert_allclose((matrix @ line**3)[4:-4], line[4:-4] ** 3)


def test_greville_averages_the_crude_q_and_its_errors_are_those_of_repeated_samples():
    random, exposures = np.random.default_rng(1), np.full(len(AGES), 5e4)
    samples = random.poisson(exposures * np.exp(log_force(LAW, AGES)), (4000, len(AGES)))
    result, crude = graduate(counts(samples[0], exposures), LAW, "greville", terms=9), 1 - np.exp(-samples / exposures)
    assert result.table.q[70] == pytest.approx(crude[0, 6:15] @ greville_weights(9))
    spread = np.log(-np.log1p(-crude @ greville_matrix(len(AGES), 9).T)).std(axis=0)
    np.testing.assert_allclose(result.standard_errors[AGES], spread, rtol=0.1)


@pytest.mark.parametrize("method", ["gompertz", "whittaker"])
def test_an_exact_adjustment_of_an_improving_basis_is_found_and_carried_to_every_age(method):
    basis, exposures = MortalityBasis(LAW, 0.03, 2015), np.outer(np.ones(len(AGES)), [1e3, 2e3, 4e3, 9e3])
    forces = -np.log1p(-basis.q("total", 2020, 4)[1][AGES - 20])
    deaths = exposures * forces * (0.7 * np.exp(0.01 * (AGES - 60)))[:, None]
    result = graduate(counts(deaths, exposures), basis, method)
    assert (result.year, result.centre) == (2022, pytest.approx(2022.8125))
    assert result.table.closed and result.table.ages.tolist() == LAW.ages.tolist() == result.loadings.index.tolist()
    ages = LAW.ages[:-15]
    found = log_force(result.table, ages) - log_force(basis.period_table("total", 2022), ages)
    np.testing.assert_allclose(found, np.log(0.7) + 0.01 * (ages.clip(60, 95) - 60), atol=1e-7)


def test_credibility_blends_the_ratio_and_keeps_the_error():
    exposures = np.full(len(AGES), 300.0)
    deaths = 0.8 * exposures * np.exp(log_force(LAW, AGES))
    plain, blend = (graduate(counts(deaths, exposures), LAW, "percentage", credibility=each) for each in (False, True))
    assert plain.standard_errors.tolist() == pytest.approx([deaths.sum() ** -0.5] * len(LAW.ages))
    assert blend.parameters["ratio"] == pytest.approx(1 - 0.2 * np.sqrt(deaths.sum() / 1536.584))
    assert blend.standard_errors[70] > max(plain.standard_errors[70], np.log(blend.parameters["ratio"] / 0.8))


@pytest.fixture(scope="module")
def funds():
    """Thirty simulated funds of men, as groups of one file; and the same lives, each weighted by its true multiple."""
    history = sample_fund.simulated_history(60_000, seed=5).query("sex == 'male'")
    # Entries at a new year leave few cells.
    entry = (history["entry_date"].clip(pd.Timestamp(START)) + pd.offsets.YearBegin()).astype("datetime64[s]")
    history = history.assign(entry_date=entry, fund=np.arange(len(history)) % 30)[~(history["exit_date"] < entry)]
    weighted = history.assign(pension=history["pension"] * sample_fund.true_multiples(history.sex, history.pension))
    options = {"end": END, "revalue": False}
    study = read_experience(history, groups="fund", size_bands=[1.2e6, 2.5e6], **options)
    truth = read_experience(weighted, size_bands=[], **options)
    parts = [study.select(where={"fund": name}) for name in range(30)]
    return study, sample_fund.reference_tables()["male"], truth, parts


def test_intervals_by_amounts_cover_the_known_basis(funds):
    study, reference, truth, _ = funds
    rows = study.summary(reference, "fund", "amounts")
    true = truth.summary(reference, weight="amounts")["expected"].item() / rows["expected"].sum()
    assert ((rows["ratio_lower"] < true) & (true < rows["ratio_upper"])).sum() >= 26
    stated = ((rows["ratio_upper"] - rows["ratio_lower"]) / 3.92).mean()
    assert 0.7 < rows["ratio"].std() / stated < 1.25
    assert abs(rows["ratio"].mean() - true) < 3 * stated / np.sqrt(30)


@pytest.mark.parametrize("method", ["gompertz", "whittaker"])
def test_a_known_basis_is_recovered_by_amounts_with_errors_that_cover(funds, method):
    study, reference, truth, parts = funds
    ages = np.arange(65, 95, 5)
    exposed = [each.summary(by="age", weight="amounts", age_band=1)["exposure"][ages] for each in (truth, study)]
    true = log_force(reference, ages) + np.log(exposed[0] / exposed[1]).to_numpy()
    with collect_warnings():
        results = [graduate(part, reference, method) for part in parts]
    errors = np.array([log_force(each.table, ages) - true for each in results])
    z = errors / [each.standard_errors[ages] for each in results]
    assert (np.abs(z) < 1.96).mean() > 0.9
    assert 0.75 < z.std() < 1.2
    mean = errors.mean(axis=1) / [np.linalg.norm(each.loadings.loc[ages].mean()) for each in results]
    assert 0.7 < mean.std() < 1.25
    assert np.mean(["chi_square" in each.failed_tests for each in results]) < 0.2


def test_a_graduation_by_lives_says_that_amounts_differ(funds):
    study, reference, *_ = funds
    with pytest.warns(xm.MethodWarning, match='A liability follows the amounts.*weight="amounts"'):
        graduate(study, reference, "gompertz", weight="lives")
    ratio = graduate(study, reference, "percentage", ages=(70, 80)).parameters["ratio"]
    assert ratio == pytest.approx(study.select(ages=(70, 80)).summary(reference, weight="amounts")["ratio"].item())


def test_the_tests_agree_with_scipy_and_with_counting():
    z = np.array([0.5, 2.2, 0.1, -1.0, -0.3, -2.5, 0.7, 1.1, 0.2, -0.4])
    tests = adherence_tests(2 * z, np.full(10, 4.0), 2)
    runs = [sum(at - 1 not in chosen for at in chosen) for chosen in combinations(range(10), 6)]
    expected = {
        "chi_square": stats.chi2.sf(z @ z, 8),
        "standardised_deviations": stats.binomtest(2, 10, 0.05, "greater").pvalue,
        "signs": stats.binomtest(6, 10).pvalue,
        "runs": np.mean(np.array(runs) <= 2),
        "cumulative_deviations": 2 * stats.norm.sf(z.sum() / 10**0.5),
        "cumulative_first_half": 2 * stats.norm.sf(1.5 / 5**0.5),
        "cumulative_second_half": 2 * stats.norm.sf(0.9 / 5**0.5),
        "serial_correlation": stats.norm.sf(np.mean((z[1:] - z.mean()) * (z[:-1] - z.mean())) / z.var() * 10**0.5),
    }
    assert tests["p_value"].to_dict() == pytest.approx(expected)
    assert tests.loc["runs", "expected"] == pytest.approx(np.mean(runs))


def test_a_wrong_shape_fails_its_tests():
    exposures = np.full(len(AGES), 2e4)
    deaths = np.random.default_rng(1).poisson(exposures * np.exp(log_force(LAW, AGES) + 0.015 * (AGES - 85)))
    with pytest.warns(xm.MethodWarning, match="departs from the deaths"):
        wrong = graduate(counts(deaths, exposures), LAW, "percentage")
    assert {"chi_square", "runs", "cumulative_first_half", "serial_correlation"} <= set(wrong.failed_tests)
    assert "chi_square" not in graduate(counts(deaths, exposures), LAW, "gompertz").failed_tests


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "percentage"}, "needs a reference"),
        ({"weight": "amounts"}, "have no amounts"),
        ({"penalty": (1, 2)}, "one number"),
        ({"by_year": True}, "3 years or more"),
        ({"method": "greville", "terms": 8}, "must be odd"),
        ({"method": "greville"}, "13 ages in a row"),
        ({"ages": (60, 61)}, "3 ages or more"),
        ({"reference": {"male": LAW}}, "by sex"),
        ({"reference": 0.01}, "must be a LifeTable"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xm.InputError, match=message):
        graduate(counts(np.full(len(AGES), 5), np.full(len(AGES), 100)), **options)


def test_an_idle_option_and_few_deaths_are_reported():
    with collect_warnings() as told:
        graduate(counts(np.ones(len(AGES)), np.full(len(AGES), 100)), method="gompertz", penalty=5)
    assert "penalty does not apply" in told[0]
    assert "standard error of 17%" in told[1]


def test_where_the_deaths_follow_a_line_rounding_does_not_choose_the_penalty():
    base = np.linspace(20, 80, 30)[:, None]
    deaths = np.round(base * np.exp(np.linspace(-0.3, 0.1, 30))[:, None])
    fits = [fit_whittaker(deaths, base * (1 + nudge), np.ones(30), 2, None, 0) for nudge in (0, 1e-13, 3e-12)]
    assert [each.parameters["penalty"] for each in fits] == pytest.approx([1e8 * deaths.mean()] * 3, rel=1e-12)
