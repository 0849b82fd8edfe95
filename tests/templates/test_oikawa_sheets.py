"""Oikawa's settings and sheets in the projection template, and the options that other sheets and formulas gained."""

import pytest

import xlmort as xm
from xlmort import valuations
from xlmort.core.errors import collect_warnings
from xlmort.excel.formulas.arguments import Given
from xlmort.excel.formulas.calls import evaluate
from xlmort.excel.registry import functions
from xlmort.valuations.samples import simulated_counts
from xlmort.valuations.spec import Inputs

DATA = simulated_counts(ages=(60, 84), years=(1980, 2007))
OIKAWA = {"model": "Oikawa", "first_year": 1990, "last_year": 2000, "horizon": 7, "compare": None}
OPTIONS = {"components": 2, "smooth": 3, "cutoff": 1925, "young_change": "mean"}


def run(name, settings):
    template = valuations.load(name)
    with collect_warnings() as messages:
        report = template.report(template.prepare(Inputs(settings, {"mortality": DATA})))
    return {table.key: table.frame for page in report.pages for table in page.tables}, messages


def test_the_sheets_follow_the_settings():
    tables, _ = run("projection", OIKAWA | OPTIONS)
    own = xm.fit_cohort_improvement(DATA.select(years=(1990, 2000)), **OPTIONS).forecast(7).q[2007]
    assert tables["lee_carter_q"]["oikawa"].tolist() == pytest.approx(own.tolist())
    assert tables["lee_carter_q"]["observed"].tolist() == DATA.q[2007].tolist() and "lee_carter_errors" in tables
    fall = 1 - (DATA.q[2000] / DATA.q[1990]) ** 0.1
    assert tables["observed_improvement"]["1990-2000"].tolist() == pytest.approx(fall.tolist())


def test_oikawas_components_never_reach_lee_carter():
    tables, messages = run("projection", OIKAWA | OPTIONS | {"compare": "M1", "windows": 0, "clip": 0})
    assert tables["goodness_of_fit"].set_index("model").loc["M1", "n_parameters"] == 2 * 25 + 11 - 2
    assert sum("would also change M1" in message for message in messages) == 2


def test_a_bayesian_bond_shows_its_chain_and_its_hedger():
    tables, _ = run("bond", {"measure": "real_world", "term": 5, "paths": 300, "draws": 200, "burn_in": 50})
    assert (len(tables["trace"]), len(tables["autocorrelations"]), len(tables["hedger_cash_flows"])) == (200, 51, 6)


def call(name, **cells):
    given = [Given(cells[each.name]) if each.name in cells else None for each in functions()[name].arguments]
    return [[None if cell == "" else cell for cell in row] for row in evaluate(name, given).rows]


@pytest.mark.parametrize("rule", ["held", "mean", -0.012])
def test_formulas_take_a_rule_or_a_number(rule):
    cells = {"data": "soa:1501", "first_age": 60, "last_age": 84, "first_year": 1997, "cutoff": 1930}
    cells = {name: [[value]] for name, value in (cells | {"young_change": rule}).items()}
    data = xm.read_mortality("soa:1501", ages=(60, 84), years=(1997, 2007))
    expected = xm.fit_cohort_improvement(data, cutoff=1930, young_change=rule).forecast(2).rates.loc[60, 2009]
    block = call("XM_FIT", model=[["Oikawa"]], **cells)
    for rows in (call("XM_FORECAST_OIKAWA", horizon=[[2]], **cells), call("XM_FORECAST", fit=block, horizon=[[2]])):
        assert rows[1][2] == pytest.approx(expected)
