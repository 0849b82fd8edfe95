"""A one-year VaR under a long-term rate, and under an excess that fades."""

import pytest

import xlmort as xm
from xlmort.valuations.samples import simulated_counts


@pytest.mark.parametrize("options", [{"long_term_rate": -0.01, "convergence": 2}, {"excess_half_life": 20}])
def test_the_best_estimate_and_the_refits_both_have_the_shift(options):
    data = simulated_counts(ages=(65, 89), years=(1988, 2007))
    struck = xm.MortalityData(data.deaths * (1 + 0.3 * (data.years > 2005)), data.exposures)
    fit, annuity = xm.fit(struck, exclude_years="2006-2007"), xm.LifeAnnuity(65, 20)
    capital = xm.one_year_var(annuity, fit, 0.0, paths=32, level=0.75, run_off_paths=200, **options)
    plain, moved = (fit.forecast(20, **each).survival(65, 20).sum() for each in ({}, options))
    assert moved < 0.97 * plain
    assert capital.best_estimate == pytest.approx(moved)
    assert capital.one_year.mean == pytest.approx(moved, rel=0.005)
