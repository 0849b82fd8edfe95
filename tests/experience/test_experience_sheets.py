"""The worksheet functions and the report's pages, and the warning about crude rates."""

import numpy as np
import pytest

import xlmort as xm
from xlmort.core.errors import collect_warnings
from xlmort.core.glossary import Text
from xlmort.data.exposure import warn_of_crude_rates
from xlmort.data.readers.members_reader import read_members
from xlmort.excel.formulas.arguments import Given
from xlmort.excel.formulas.calls import evaluate
from xlmort.excel.registry import functions
from xlmort.experience import graduate, read_experience
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations import experience_pages, sample_fund
from xlmort.valuations.sample_fund import END, START

TABLES = sample_fund.reference_tables()
HISTORY = sample_fund.simulated_history(1500)
STUDY = read_experience(HISTORY, start=START, end=END, revalue=False)
RECORDS = [list(HISTORY), *HISTORY.astype(str).where(HISTORY.notna(), "").to_numpy().tolist()]
PERIOD = {"records": RECORDS, "start": str(START), "end": str(END), "how_to_read": "revalue=no"}


def cells(table):
    return [["age", "q"], *([float(age), q] for age, q in table.q.items())]


def call(name, **given):
    arguments = [
        Given(given[each.name], 1, 1, ()) if each.name in given else None for each in functions()[name].arguments
    ]
    return evaluate(name, arguments)


def test_rates_by_policy_year_take_the_unit_of_their_header_and_codes_may_be_listed():
    life = ["1950-01-01", "2020-01-01", "2020-12-31"]
    records = [["Birth date", "Entry date", "Exit date", "Cause"], [*life, 3.0], [*life, 4.0], [*life, 5.0]]
    rates = [["Policy year", "Rate (%)"], [1.0, 0.5], [None, None]]
    header, row = call("XM_EXPERIENCE", records=records, expected=rates, how_to_read="death=3,4; exposure=annual").rows
    found = dict(zip(header, row, strict=True))
    assert (found["actual"], found["expected"]) == (2, pytest.approx(3 * 0.005))


def test_a_formula_gives_pythons_experience():
    basis = {"expected": cells(TABLES["male"]), "female_table": cells(TABLES["female"])}
    found = call(
        "XM_EXPERIENCE", **PERIOD, **basis, improvement=0.01, base_year=2020.0, by="Sex, size", weight="amounts"
    )
    ours = STUDY.summary(MortalityBasis(TABLES, 0.01, 2020), ["sex", "size"], "amounts")
    assert found.rows[0] == ["sex", "size", *ours]
    np.testing.assert_allclose([row[2:] for row in found.rows[1:]], ours)


def test_a_formula_studies_coded_lapses_against_rates_by_policy_year():
    rows = [["Birth", "Entry", "Exit", "Cause", "Plan"], ["1980-01-01", "2020-01-01", "2021-03-01", 3.0, "a"]]
    rows += [["1980-01-01", "2020-01-01", "2020-02-01", 4.0, "b"], ["1980-01-01", "2020-01-01", None, 0.0, "b"]]
    given = {"records": rows, "end": 2021.0, "expected": [["保険年度", "率"], [1.0, 0.25], [2.0, 0.125]], "by": "Plan"}
    assert '"lapse=3" as how_to_read' in call("XM_EXPERIENCE", **given, decrement="lapse").reason
    header, *found = call("XM_EXPERIENCE", **given, decrement="lapse", how_to_read="lapse=3,4").rows
    assert [[row[0], row[1], row[header.index("expected")]] for row in found] == [["a", 1, 0.375], ["b", 1, 0.625]]


def test_a_graduated_table_serves_other_formulas():
    given = PERIOD | {"reference": cells(TABLES["male"]), "method": "gompertz"}
    assert '"male" as the argument sex' in call("XM_GRADUATE_RECORDS", **given).reason
    table = call("XM_GRADUATE_RECORDS", **given, sex="male").rows
    ours = graduate(STUDY, TABLES, "gompertz", sex="male").table
    assert call("XM_ANNUITY", table=table, age=65.0, rate=0.02).cells == [pytest.approx(ours.annuity(65, 0.02))]


@pytest.mark.parametrize("show", ["table", "rates", "summary", "tests", "deviations", "loadings", "surface"])
def test_each_part_of_a_graduation_spills(show):
    data = [["Year", "Age", "Deaths", "Exposure"]]
    data += [[2020.0 + year, 80.0 + age, 500 * 1.1**age * 0.9**year, 1e4] for year in range(3) for age in range(6)]
    found = call("XM_GRADUATE", data=data, show=show, year=2022.0, penalty=10.0)
    assert found.reason == ""
    if show in ("table", "rates"):
        assert found.rows[1][:2] == [80, pytest.approx(1 - np.exp(-0.05 * 0.81))]


def test_the_pages_hold_the_studys_figures_in_both_languages():
    with collect_warnings():
        results = [graduate(STUDY, TABLES, "gompertz", sex=sex) for sex in STUDY.sexes]
    pages = [experience_pages.experience_page(STUDY, TABLES), *experience_pages.graduation_pages(results)]
    tables = {each.key: each for page in pages for each in page.tables}
    for axis in ("sex", "age", "year", "size"):
        frame = tables[f"experience_by_{axis}"].frame
        assert frame["count"].sum() == (HISTORY["status"] == "died").sum()
        ratios = STUDY.summary(TABLES, axis, "amounts")["ratio"][(frame["expected"] >= 1).to_numpy()]
        assert frame["amounts_ratio"].dropna().tolist() == ratios.tolist()
    assert tables["base_tables"].frame["q_female"].tolist() == results[1].table.q.tolist()
    assert all(isinstance(name, Text) for name in tables["graduation_tests_male"].frame["test"])
    assert all({each.x, *each.y} <= set(tables[each.table].frame) for page in pages for each in page.charts)
    figures = experience_pages.experience_figures(STUDY, TABLES)
    assert [each.value for each in figures] == pytest.approx([STUDY.count, *STUDY.compare_weights(TABLES)[:2]])
    words = [label for each in tables.values() for label in (each.title, *each.labels.values())]
    words += [experience_pages.graduation_method(results[0]), *(each.note for each in figures)]
    assert [each.en for each in words if each.ja.isascii()] == []


def test_the_simulated_fund_is_a_member_file():
    with collect_warnings() as told:
        members = read_members(sample_fund.in_force(HISTORY))
    assert members.table["pension"].sum() == HISTORY["pension"][HISTORY["exit_date"].isna()].sum()
    assert told == []
    assert "SIMULATED" in sample_fund.fund_source().en


def test_crude_rates_on_few_deaths_point_to_the_graduation():
    data = STUDY.to_data("male")
    with pytest.warns(xm.PrecisionWarning, match="mostly chance.*xlmort.graduate"):
        warn_of_crude_rates(data.source, data.ages, data.death_values)
    with collect_warnings() as told:
        warn_of_crude_rates(data.source, data.ages, data.death_values * 1000)
    assert told == []
