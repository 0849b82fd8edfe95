"""Template workbooks are written, edited as users edit them, and read back."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xlmort as xm
from tests.workbook import toy
from tests.workbook.editing import beside, edited, find, setting, valued
from xlmort.core.glossary import Text
from xlmort.data.readers.fields import Field, parse
from xlmort.data.readers.grid import Grid
from xlmort.data.readers.record_rows import read_rows
from xlmort.excel.workbook.book_cells import open_book
from xlmort.excel.workbook.reading import read_inputs
from xlmort.valuations.spec import Group

LANGUAGES = pytest.mark.parametrize("language", ["en", "ja"])


def read(path, template=toy.TEMPLATE):
    return read_inputs(open_book(path), template)


@LANGUAGES
def test_settings_read_back(new_book, language):
    settings = {"rate": 0.0125, "term": 7, "cap": 1e6, "method": toy.METHODS[29], "doubled": True, "name": "=A1"}
    settings["seed"] = 2**53
    inputs = read(new_book(language=language, settings=settings))
    assert inputs.settings == settings
    assert [type(value) for value in inputs.settings.values()] == [type(value) for value in settings.values()]
    assert inputs.sheets["lines"].rows[1] == {"id": "=1+1", "amount": 50, "share": 0.5, "kind": None}
    assert inputs.sheets["curve"] is inputs.sheets["market_table"] is None


@LANGUAGES
@pytest.mark.parametrize("given", ["counts", "rates", "q"])
@pytest.mark.parametrize("labels", [(60, 61, "62+"), (0, "1-4", "5-9"), (60, 61, 62)])
def test_mortality_reads_back(new_book, language, given, labels):
    values = pd.DataFrame([[0.01, 0.009], [0.012, np.nan], [0.015, 0.014]], index=labels, columns=[2000, 2001])
    frames = {"deaths": values * 1000, "exposures": values * 0 + 1000.25} if given == "counts" else {given: values}
    data = xm.MortalityData(**frames)
    back = read(new_book(language=language, mortality=data)).sheets["mortality"]
    assert back.age_labels == data.age_labels
    np.testing.assert_allclose(back.rates, data.rates, rtol=1e-13)
    assert (back.deaths is None) == (given != "counts")


@LANGUAGES
@pytest.mark.parametrize(
    ("kind", "compounding"),
    [
        ("spot", "annual"),
        ("spot", "continuous"),
        ("forward", "continuous"),
        ("par", "semiannual"),
        ("discount", "annual"),
    ],
)
def test_curves_and_tables_read_back(new_book, language, kind, compounding):
    curve = xm.YieldCurve(
        [1, 5, 10], [0.99, 0.9, 0.8] if kind == "discount" else [-0.001, 0.02, 0.03], compounding, kind=kind
    )
    table = xm.LifeTable(pd.Series([0.1, 0.25, 1.0], [98, 99, 100]))
    sheets = read(new_book(language=language, curve=curve, market_table=table)).sheets
    np.testing.assert_allclose(sheets["curve"].discount([0.5, 3, 20]), curve.discount([0.5, 3, 20]), rtol=1e-14)
    assert sheets["market_table"].q.to_dict() == table.q.to_dict()


def test_inputs_are_named_marked_and_validated(book):
    workbook = openpyxl.load_workbook(book)
    rules = {str(rule.sqref): rule for rule in workbook["Settings"].data_validations.dataValidation}
    term, method, doubled = (rules[setting(workbook, key).coordinate] for key in ("term", "method", "doubled"))
    assert (term.type, term.formula1, term.formula2) == ("whole", "1", "100")
    assert doubled.formula1 == '"Yes,No"'
    sheet, cells = method.formula1.split("!")
    assert tuple(cell.value for [cell] in workbook[sheet.strip("'")][cells]) == toy.METHODS
    assert setting(workbook, "term").fill.fgColor.rgb != setting(workbook, "format_version").fill.fgColor.rgb
    assert find(workbook["Lines"], "=1+1").data_type == "s"


def test_the_same_inputs_give_the_same_file_and_hash(new_book):
    first, second, japanese = new_book("a.xlsx"), new_book("b.xlsx"), new_book("c.xlsx", "ja")
    assert first.read_bytes() == second.read_bytes()
    assert valued(first)["input_hash"] == valued(japanese)["input_hash"] != valued(first, seed=2)["input_hash"]
    with edited(second) as workbook:
        find(workbook["Mortality"], 15).value = 15.000001
    assert valued(second)["input_hash"] != valued(first)["input_hash"]


def insert_rows_and_columns(workbook):
    for sheet in workbook:
        sheet.merged_cells.ranges.clear()
        sheet.insert_rows(9)
        sheet.insert_rows(1, 3)
        sheet.insert_cols(1)


def drop_names_and_keys(workbook):
    workbook.defined_names.clear()
    workbook["Settings"].delete_cols(5)


def retype_a_row(workbook):
    cell = setting(workbook, "term")
    cell.offset(column=-1).value, cell.offset(column=2).value = "My own words", None


def rename_sheets(workbook):
    for old, new in (("Settings", "前提 '24"), ("Mortality", "Our data")):
        workbook[old].title = new
        for name in workbook.defined_names.values():
            name.attr_text = name.attr_text.replace(f"'{old}'", "'" + new.replace("'", "''") + "'")


def move_a_value_elsewhere(workbook):
    setting(workbook, "term").value = None
    workbook.create_sheet("Mine")["D4"] = 10
    workbook.defined_names["input_term"].attr_text = "Mine!$D$4"


def type_loosely(workbook):
    for key, typed in {"rate": "２％", "term": " 10 ", "doubled": "いいえ", "method": "METHOD number 0"}.items():
        setting(workbook, key).value = typed


def paste_a_wide_table_over_everything(workbook):
    del workbook["Mortality"]
    sheet, data = workbook.create_sheet("MORTALITY "), toy.mortality()
    for title, frame in (("Deaths", data.deaths), ("Exposures", data.exposures)):
        for row in ([title], ["Age", *frame.columns], *frame.reset_index().to_numpy().tolist(), []):
            sheet.append(row)


def add_a_scratch_sheet(workbook):
    workbook.create_sheet("Scratch", 0)["A1"] = "=1/0"


@pytest.mark.parametrize(
    "edit",
    [
        insert_rows_and_columns,
        drop_names_and_keys,
        retype_a_row,
        rename_sheets,
        move_a_value_elsewhere,
        type_loosely,
        paste_a_wide_table_over_everything,
        add_a_scratch_sheet,
    ],
)
def test_harmless_edits_change_nothing(book, edit):
    before = valued(book)
    with edited(book) as workbook:
        edit(workbook)
    after = valued(book)
    assert after["figures"]["value"] == pytest.approx(toy.VALUE)
    assert (after["input_hash"], after["warnings"]) == (before["input_hash"], [])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("term", None, r"sheet Settings, cell C\d+ \(Term\) is blank"),
        ("term", 2.5, "whole number from 1 to 100"),
        ("term", True, "not a number"),
        ("term", "ten", "'ten'"),
        ("rate", 1.5, "150%.*2% or 0.02"),
        ("cap", "#N/A", "#N/A"),
        ("cap", "=1+1", "formula with no stored value"),
        ("method", "other", "one of method number 0"),
        ("doubled", "perhaps", "Yes or No"),
        ("format_version", 2, "format version 2.*Upgrade xlmort"),
        ("template", "lottery", "book.xlsx.*bond.*'lottery'"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cell(book, key, value, message):
    with edited(book) as workbook:
        setting(workbook, key).value = value
    with pytest.raises(xm.InputError, match=message):
        valued(book)


@pytest.mark.parametrize("value", ["=10+5", "many", -15, "#DIV/0!"])
def test_a_bad_data_cell_is_refused_with_its_cell(book, value):
    with edited(book) as workbook:
        cell = find(workbook["Mortality"], 15)
        cell.value = value
    with pytest.raises(xm.InputError, match=f"sheet Mortality, cell {cell.coordinate}"):
        valued(book)


def test_a_repeated_setting_is_refused(book):
    with edited(book) as workbook:
        workbook["Settings"].append([None, "Term", 20, None, "term"])
    with pytest.raises(xm.InputError, match="each set 'Term'"):
        valued(book)


def test_a_later_setting_takes_its_default_in_an_older_workbook(book):
    later = Group(Text("Later", "追加"), (Field("floor", Text("Other", "その他"), "number", 0.25),))
    with pytest.warns(xm.XlmortWarning, match="floor.*default: 0.25"):
        assert read(book, replace(toy.TEMPLATE, groups=(*toy.GROUPS, later))).settings["floor"] == 0.25


def test_a_deleted_row_does_not_take_its_neighbours_value(new_book):
    book = new_book(settings={"term": 20, "cap": 30})
    with edited(book) as workbook:
        workbook["Settings"].merged_cells.ranges.clear()
        workbook["Settings"].delete_rows(setting(workbook, "term").row)
    result = valued(book)
    assert (result["settings"]["term"], result["settings"]["cap"]) == (10, 30)
    assert "(term)" in result["warnings"][0]


def test_an_unknown_setting_is_reported(book):
    with edited(book) as workbook:
        workbook["Settings"].append([None, "Floor", 20, None, "floor"])
    assert "does not know this setting" in valued(book)["warnings"][0]


def test_missing_and_empty_sheets(book):
    with edited(book) as workbook:
        del workbook["Curve"]
    assert "taken as empty" in valued(book)["warnings"][0]
    with edited(book) as workbook:
        workbook["Lines"].delete_rows(find(workbook["Lines"], "a").row, 2)
    with pytest.raises(xm.InputError, match="sheet Lines: holds no data"):
        valued(book)
    with edited(book) as workbook:
        del workbook["Mortality"]
    with pytest.raises(xm.InputError, match=r"'Mortality'.* is missing"):
        valued(book)


def test_a_samples_source_is_not_credited_with_other_data(book):
    assert valued(book)["sources"]["mortality"] == "Made-up sample"
    with edited(book) as workbook:
        beside(workbook["Mortality"], 61).value = 13
    assert valued(book)["sources"]["mortality"] == "Changed in the workbook. It first held: Made-up sample"
    with edited(book) as workbook:
        find(workbook["Mortality"], "Source: Made-up sample").value = "Source: Our 2024 study"
    assert valued(book)["sources"]["mortality"] == "Our 2024 study"


def test_records_as_people_bring_them():
    header = ["種類", " AMOUNT ", "id", "Share", "Remarks"]
    rows = [
        ["Our book"],
        [],
        header,
        ["Term", "1,200", 7.0, "50%", "x"],
        [],
        header,
        [None, "３", "b", 1],
        ["Note: yen"],
    ]
    with pytest.warns(xm.XlmortWarning, match="'Remarks'"):
        records = read_rows(Grid(rows, "lines"), toy.COLUMNS)
    assert [list(row.values()) for row in records.rows] == [["7", 1200, 0.5, "term"], ["b", 3, 1, None]]
    assert records.places == ["lines, row 4", "lines, row 7"]


def test_records_between_semicolons_have_decimal_commas():
    grid = Grid([["id", "amount", "share"], ["a", "1,250", "0,5"]], "lines.csv", delimiter=";")
    assert read_rows(grid, toy.COLUMNS).rows[0]["amount"] == 1.25


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["id", "amount"], ["a", 1], ["b"]], r"cell B3 \(Amount\) is blank"),
        ([["id", "share"], ["a", 1]], "no column 'Amount'"),
        ([["id", "amount", "金額"], ["a", 1, 2]], "cell C1: a second column"),
        ([["a", 1], ["b", 2]], "no row of headers"),
    ],
)
def test_bad_records_are_refused(rows, message):
    with pytest.raises(xm.InputError, match=message):
        read_rows(Grid(rows, "lines"), toy.COLUMNS)


@given(st.integers(0, 10_000))
def test_a_percentage_reads_the_same_however_it_is_typed(points):
    typed = (points / 10_000, f"{points / 100}%", f"{points / 100:.2f} ％", f"{points / 10_000:.4f}")
    assert [parse(toy.COLUMNS[2], value, "") for value in typed] == pytest.approx([points / 10_000] * 4)
