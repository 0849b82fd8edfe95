"""Years that are closed together give the tables that `LifeTable` makes of each alone."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm
from xlmort.core.errors import collect_warnings, warn
from xlmort.projection.closure_warning import is_of_years_lived, warn_of_years_lived
from xlmort.projection.projected_tables import ProjectedTables

AGES, YEARS = np.arange(96), np.arange(2000, 2080)
RATES = np.outer(2e-4 + 3e-5 * 1.1**AGES + 4e-3 * (AGES == 0), 0.99 ** (YEARS - 2000))
# A year that cannot be closed with the others.
RATES[90, 20] = 0.0
CLOSURES = [
    ("kannisto", {}),
    ("gompertz", {"fit_ages": (70, 92), "from_age": 93, "last_age": 115}),
    ("cut", {}),
    ("weibull", {"last_age": 100}),
    (xm.MortalityLaw("gompertz", {"B": 3e-5, "c": 1.1}), {}),
]


@pytest.mark.parametrize(("law", "closing"), CLOSURES)
def test_tables_and_expectancies_are_those_of_each_year_alone(law, closing):
    def alone(year):
        return xm.LifeTable.from_m(pd.Series(RATES[:, year - 2000], AGES)).close(law, **closing)

    tables = ProjectedTables("Simulated", AGES, 2000, RATES, law, closing)
    for year in (2003, 2020):
        pd.testing.assert_frame_equal(tables.period(year).to_frame(), alone(year).to_frame(), rtol=1e-6, atol=0)
    periods = tables.expectancies(np.array([0, 65, 65]), np.array([2003, 2003, 2020]), cohort=False)
    assert periods == pytest.approx([*alone(2003).life_expectancy([0, 65]), alone(2020).life_expectancy(65)])
    cohort = tables.cohort(90, 2014)
    assert cohort.ages[-1] == alone(2014).ages[-1]
    for age in (90, 95, 96, cohort.ages[-2]):
        assert cohort.q[age] == pytest.approx(alone(2014 + age - 90).q[age])
    cohorts = tables.expectancies(np.array([90.0, 92.0, 90.0]), np.array([2014, 2016, 2001]), cohort=True)
    assert cohorts == pytest.approx([*cohort.life_expectancy([90, 92]), tables.cohort(90, 2001).life_expectancy(90)])


def test_a_period_refuses_an_age_past_its_table():
    with pytest.raises(xm.InputError, match="Age 97 is outside"):
        ProjectedTables("Simulated", AGES, 2000, RATES, "cut", {}).expectancies(np.array([97]), YEARS[:1], False)


def test_a_warning_of_years_lived_is_known_by_its_kind():
    with collect_warnings() as messages:
        warn_of_years_lived(0.6, 65, 81, "kannisto")
        warn(f"{messages[0]} Again.", xm.ProjectionWarning)
    assert [is_of_years_lived(each) for each in messages] == [True, False]
