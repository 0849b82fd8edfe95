import pandas as pd
import pytest

import xlmort as xm
from xlmort.data.readers.members_reader import read_members
from xlmort.excel.formulas.arguments import Given
from xlmort.excel.formulas.calls import evaluate
from xlmort.excel.formulas.examples import example_arguments
from xlmort.excel.functions.xm_pensions import FUND
from xlmort.excel.registry import functions
from xlmort.liabilities import value_pensions
from xlmort.projection.basis import MortalityBasis


def called(name, **changes):
    function = functions()[name]
    given = dict(zip((each.name for each in function.arguments), example_arguments(function), strict=True))
    return evaluate(name, list((given | {key: Given(value) for key, value in changes.items()}).values()))


def test_each_table_of_the_formula_is_pythons():
    tables = {"male": xm.read_table("soa:2585"), "female": xm.read_table("soa:2586")}
    members, basis = read_members(pd.DataFrame(FUND.rows[1:], columns=FUND.rows[0])), {"male": 0.01, "female": 0.02}
    value = value_pensions(members, MortalityBasis(tables, basis, 2012), 0.015, "2026-03-31", 6)
    for show, column, expected in (
        ("members", "liability", value.by_member),
        ("groups", "duration", value.by_group()["duration"]),
        ("cash_flows", "total", value.cash_flows["total"]),
        ("sensitivities", "change", value.sensitivities()["change"]),
        ("reconciliation", "pension", [3300, 1500, 4800]),
        ("summary", "value", [value.total, value.duration, 3, 4800]),
    ):
        header, *rows = called("XM_PENSIONS", show=show, female_improvement=0.02, frequency=6.0).rows
        assert [row[header.index(column)] for row in rows] == pytest.approx(list(expected))


def test_the_risk_and_the_hedges_share_their_paths_and_say_what_they_leave_out():
    risk, hedges = called("XM_PENSION_RISK").rows, called("XM_PENSION_HEDGES").rows
    total = next(row for row in risk if row[:2] == ["run_off", "total"])
    assert total[risk[0].index("var")] == hedges[1][hedges[0].index("run_off_var")]
    assert "covers: the future trend of mortality; the error in today's trend" in risk[11][1]


def test_a_scale_s_bare_id_is_told_its_prefix():
    assert 'write "soa:3610"' in called("XM_PENSIONS", improvement=3610.0).reason


def test_xm_read_gives_members_that_the_other_functions_take():
    rows = [["単位:千円", None, None], ["性別", "生年月日", "年金月額"], [1.0, "S25.4.1", 100.0]]
    clean = called("XM_READ", source=rows, kind="members", how_to_read="codes.male=1").rows
    assert clean[1][:4] == [3, "male", "1950-04-01", 1_200_000]
    assert called("XM_MEMBERS", members=clean).rows[-1] == ["file", 1, 1_200_000]


def test_faulty_rows_are_named_by_their_rows_on_the_sheet():
    rows = [*FUND.cells(), ["A", "male", "1950-02-30", 1.0, None, None, None, None]]
    reason = evaluate("XM_MEMBERS", [Given(rows, 11, 2, ()), None, None]).reason
    assert "rows 12 (A), 15 (A), id is a duplicate" in reason and "row 15 (1950-02-30)" in reason
