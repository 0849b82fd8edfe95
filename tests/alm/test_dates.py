"""A basis on a projection: for life, at any date and age, and with its verdict."""

import datetime

import numpy as np
import pytest

import xlmort as xm
from tests.alm.test_workbook import prepared
from xlmort.core.errors import collect_warnings
from xlmort.data.readers.fields import Records
from xlmort.excel.functions.xm_alm import xm_alm_policies
from xlmort.projection.closure import Closure
from xlmort.projection.diagonal import Diagonal, years_to
from xlmort.valuations import alm
from xlmort.valuations.samples import simulated_counts

DATA = simulated_counts(ages=(60, 89), years=(1988, 2007))
FIT = xm.fit(DATA)
AGES = (65, 65.1, 65.9, 88.5, 95.3)
PENSION = {"id": "a", "kind": "annuity", "age": 65.5, "benefit": 1}


def annuities(basis, ages=AGES, term=None):
    policies = [xm.Policy(str(age), "annuity", age, 1, term) for age in ages]
    return xm.BalanceSheet(xm.Economy(0.0), (), policies, basis)


@pytest.mark.parametrize("date", ["2008-01-01", "2008-03-31", "2012-10-01"])
def test_a_forecast_is_read_along_the_diagonal(date):
    forecast, day = FIT.forecast(70), datetime.date.fromisoformat(date)
    rates = Closure().on(DATA.ages).closed(forecast.rates.to_numpy(), 60)
    hazards = [Diagonal.of(age, years_to(day, 2008), 20).hazards(rates, 60) for age in AGES]
    sheet = annuities(xm.Basis(forecast, date=date), term=20)
    assert sheet.values()["value"].tolist() == pytest.approx(np.exp(-np.cumsum(hazards, axis=1)).sum(axis=1), rel=1e-7)
    assert sheet.date == day and date in repr(sheet)
    q = xm.Basis(forecast, date=date).death_probabilities(65, 20)
    assert q == pytest.approx(-np.expm1(-hazards[0]))


def test_scenarios_run_for_life_from_their_own_date():
    scenarios = FIT.simulate(5, 300, 1, date="2010-03-31")
    with collect_warnings() as messages:
        sheet = annuities(xm.Basis(scenarios))
    expected = [scenarios.survival(age).mean(axis=0).sum() for age in AGES]
    assert sheet.values()["value"].tolist() == pytest.approx(expected, rel=2e-4)
    assert sheet.date == scenarios.date and ["rests on the closure" in each for each in messages] == [True]
    at_new_year = annuities(xm.Basis(scenarios, date="2008-01-01"), [65]).totals()["liabilities"]
    assert at_new_year == pytest.approx(scenarios.survival(65, date="2008-01-01").mean(axis=0).sum())
    assert at_new_year == pytest.approx(FIT.forecast(5).cohort_table(65).annuity(65, 0.0), rel=3e-3)


def test_the_closure_is_the_one_chosen():
    expected = FIT.forecast(5).cohort_table(65, closure="cut").annuity(65, 0.0)
    assert annuities(xm.Basis(FIT.forecast(5), closure="cut"), [65]).totals()["liabilities"] == pytest.approx(expected)
    rows = Records([PENSION | {"age": 65}]), Records([{"name": "b", "mortality": "projection"}])
    assert xm_alm_policies(xm.Economy(0.0), *rows, fit=FIT, closure="cut")["value"].item() == pytest.approx(expected)


def test_all_lives_die_once():
    policies = [xm.Policy(str(age), "whole_life", age, 1) for age in (*AGES, 119.6, 120.5)]
    sheet = xm.BalanceSheet(xm.Economy(0.0), (), policies, xm.Basis(FIT.forecast(5), date="2009-03-31"))
    assert sheet.values()["value"].tolist() == pytest.approx([1] * len(policies), rel=1e-8)


def test_dates_that_cannot_hold():
    forecast = FIT.forecast(5)
    for options, message in (
        ({"date": "2007-12-31"}, "before 2008"),
        ({"date": "2010-03-31", "year": 2009}, "year is"),
    ):
        with pytest.raises(xm.InputError, match=message):
            xm.Basis(forecast, **options)
    with pytest.raises(xm.InputError, match="must be a day"):
        xm.Basis(0.01, date=2026)
    with pytest.warns(xm.MethodWarning, match="different dates"):
        bases = [xm.Basis(forecast, name="a"), xm.Basis(0.01, name="b", date="2026-03-31")]
        xm.BalanceSheet(xm.Economy(0.0), xm.Bond("b", 1, 1), (), bases)


def test_the_template_and_the_functions_take_the_date():
    expected = annuities(xm.Basis(FIT.forecast(5), date="2012-03-31"), [65.5]).totals()["liabilities"]
    settings = {"valuation_date": "2012-03-31", "rate": 0.0, "paths": 1000}
    bases = [{"name": "b", "mortality": "projection"}]
    with collect_warnings():
        projected = alm.run(
            prepared(settings | {"model": "M1"}, mortality=DATA, policies=[PENSION], bases=bases, assets=[])
        )
        tabled = alm.run(prepared(settings, policies=[], bases=[]))
    assert projected.figures[1].value == pytest.approx(expected) and projected.verdict.plausible
    assert projected.date == tabled.date == datetime.date(2012, 3, 31) and tabled.verdict is None
    values = xm_alm_policies(xm.Economy(0.0), Records([PENSION]), Records(bases), fit=FIT, date="2012-03-31")
    assert values["value"].item() == pytest.approx(expected)


def test_a_runaway_is_said_with_the_values_that_rest_on_it():
    rising = xm.MortalityData(DATA.deaths * np.exp(0.05 * (DATA.years - 2007)), DATA.exposures)
    with collect_warnings():
        fit = xm.fit(rising)
        sources = fit.forecast(2), fit.simulate(2, 100)
        report = alm.run(prepared({"paths": 1000}, mortality=rising, policies=[PENSION], assets=[]))
    assert report.alarms[0] == report.verdict.reason
    for source in sources:
        basis = xm.Basis(source)
        with collect_warnings() as messages:
            sheet = annuities(basis, [65, 66])
        assert not basis.verdict.plausible and messages == [str(sheet.verdict)]
        assert messages[0] in repr(sheet)
        assert annuities(basis, [65], 2).verdict.plausible
