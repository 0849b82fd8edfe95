"""Observed against fitted survival, robustness to the ages fitted, and the pages of the projection template."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from tests.projection.test_age_groups import in_groups
from tests.projection.test_templates import run
from tests.projection.test_worksheet import call, cells, long
from xlmort.projection.diagnostics import age_robustness, fitted_survival
from xlmort.valuations.samples import simulated_counts

DATA = simulated_counts(ages=(65, 94), years=(1993, 2007))
FIT = xm.fit(DATA)


def test_survival_is_that_of_each_years_life_table():
    found = fitted_survival(FIT, 70, 15).loc[2000]
    assert found["observed"] == pytest.approx(DATA.life_table(2000).survival_probability(70, 15))
    assert found["fitted"] == pytest.approx((1 - FIT.q.loc[70:84, 2000]).prod())
    with pytest.raises(xm.InputError, match="a term of at most 25"):
        fitted_survival(FIT, 70, 26)


def test_the_shift_is_that_of_a_fit_to_fewer_ages():
    table = age_robustness(FIT, (70, 89), 10, jump_off="observed").table
    fewer, whole = (each.forecast(10, "observed").rates[2017] for each in (xm.fit(DATA.select((70, 89))), FIT))
    shifts = np.abs(fewer / whole.loc[70:89] - 1)
    assert table.loc["70-89"].tolist() == pytest.approx([20, True, shifts.mean(), shifts.max()])
    with pytest.raises(xm.InputError, match="narrower range"):
        age_robustness(FIT, [(65, None)])


def test_the_template_checks_its_fit_and_has_tables_on_age_groups():
    grouped = in_groups(DATA)
    figures, tables, _ = run("projection", {"mortality": grouped}, age=72, compare=None, model="M1")
    fit = xm.fit(grouped)
    assert figures["cohort_expectancy"] == pytest.approx(FIT.forecast().life_expectancy(72, kind="cohort"), abs=0.05)
    assert figures["death_rate"] == fit.forecast(5).rates.loc[70, 2012]
    assert tables["life_tables"]["age"].tolist()[:3] == [65, 66, 67]
    assert tables["fitted_survival"]["fitted"].tolist() == pytest.approx(fitted_survival(fit, 72)["fitted"].tolist())
    assert tables["age_ranges"]["window"].tolist() == ["70-94", "65-89"]


def test_the_template_runs_where_no_refit_is_possible():
    _, tables, _ = run("projection", {"mortality": DATA.select((65, 67))}, age=65, compare=None, closure="cut")
    assert tables["age_ranges"].empty


def frame(name, **arguments):
    header, *rows = call(name, **arguments)
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def test_the_formulas_check_a_fits_block_against_its_data():
    given = {"fit": cells(FIT), "data": long(DATA)}
    survival = frame("XM_FIT_SURVIVAL", **given, age=70, term=15)
    np.testing.assert_allclose(survival.to_numpy(dtype=float), fitted_survival(FIT, 70, 15))
    shift = frame("XM_FIT_AGE_ROBUSTNESS", **given, first_age=70).loc["70-94", "mean_shift"]
    assert shift == pytest.approx(age_robustness(FIT, (70, None)).table.loc["70-94", "mean_shift"])


def test_the_formula_for_two_fits_adds_independent_risks_in_squares():
    women = xm.fit(simulated_counts("female", (60, 99), (1993, 2007), seed=2))
    men = xm.fit(simulated_counts("male", (60, 99), (1993, 2007)))
    given = {"fit": cells(men), "other": cells(women), "age": 68, "other_age": 65, "rate": 0.02, "paths": 2000}
    found = frame("XM_LINKED_ANNUITIES", **given, correlation=0.5)
    first, second = found.loc[["first", "second"], "sd"]
    central = women.forecast().cohort_table(65).annuity(65, 0.02)
    assert found.loc["second", "mean"] == pytest.approx(central, rel=0.002)
    assert found.loc["joint", "shock_correlation"] == pytest.approx(0.5)
    for case, correlation in (("joint", 0.5), ("independent", 0), ("in_step", 1)):
        expected = np.sqrt(first**2 + second**2 + 2 * correlation * first * second)
        assert found.loc[case, "sd"] == pytest.approx(expected, rel=0.03)


def test_the_template_simulates_a_second_population_with_the_first():
    women = simulated_counts("female", (60, 94), (1990, 2007), seed=2)
    sheets = {"mortality": DATA.select(years=(None, 2006)), "second": women}
    figures, tables, messages = run("projection", sheets, age=70, compare=None, model="M1", clip=0)
    kappas = [xm.fit(each.select((65, 94), (1993, 2006))).kappa.diff() for each in sheets.values()]
    assert figures["shock_correlation"] == pytest.approx(kappas[0].corr(kappas[1]))
    *_, joint, independent, in_step = tables["joint_risk"]["sd"]
    assert independent < joint < in_step
    assert any("the years after 2006 are not used" in message for message in messages)
    with pytest.raises(xm.InputError, match=r"<last_year>.*last year fitted to 2006"):
        run("projection", {"mortality": DATA, "second": sheets["mortality"]}, compare=None, model="M1")
