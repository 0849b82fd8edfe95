"""The Self-test button, over the stand-in for Excel, which calculates no formula."""

import openpyxl
import pytest
import xlwings

from tests.workbook import fake_excel
from xlmort.excel import live_test, macros
from xlmort.excel.addin import self_test
from xlmort.excel.addin.host import Host


@pytest.fixture
def pressed(tmp_path, monkeypatch):
    """Gives the report's lines and the message. The workbook of formulas stands calculated, with these failures."""

    def pressed(failures=()):
        def write(path, language):
            book = openpyxl.Workbook()
            book.active.title = self_test.SUMMARY
            for at in range(self_test.check_count()):
                for column, text in enumerate([f"check {at}", "FAILED" if at in failures else "OK"], 2):
                    book.active.cell(self_test.FIRST_CHECK_ROW + 1 + at, column, text)
            book.save(path)

        monkeypatch.setattr(self_test, "write_self_test", write)
        with fake_excel.running() as excel:
            report = live_test.run_self_test(xlwings.App(impl=excel), tmp_path / "test.xlsx", "en")
        assert [book.name for book in excel.books] == ["test.xlsx"]
        [message] = excel.alerts
        assert str(report) in message
        return report.read_text("utf-8-sig").splitlines(), message

    return pressed


def test_import_and_run_pass_twice_without_a_question(pressed):
    lines, message = pressed()
    assert message.startswith("The self-test passed.")
    assert {f"ok      {name}" for name in ("Import", "Run", "Import again", "Run again")} < set(lines)
    assert len(lines) < 25


def test_a_second_run_that_does_nothing_and_a_failed_formula_are_reported(pressed, monkeypatch):
    small = {"compare": None, "paths": 200, "horizon": 2, "first_age": 80, "first_year": 1996}
    monkeypatch.setattr(live_test, "_SETTINGS", live_test._SETTINGS | small)
    runs = [lambda book: None, macros.run]
    monkeypatch.setattr(macros, "run", lambda book: runs.pop()(book))
    last = self_test.check_count() - 1
    lines, message = pressed(failures={last})
    again, formulas = (line for line in lines if line.startswith("FAILED"))
    assert "Run again: InputError: The result sheets do not show" in again
    assert f"1 of {last + 1} checks failed, first check {last}." in formulas
    assert "found 2 problems" in message


def test_an_import_that_does_nothing_is_reported(pressed, monkeypatch):
    monkeypatch.setattr(macros, "import_data", lambda *_: None)
    monkeypatch.setattr(live_test, "_run", lambda book: None)
    assert sum("does not hold the rates" in line for line in pressed()[0]) == 2


@pytest.mark.parametrize("path", [r"C:\Users\年金 数理\a.xlsx", r"\\files\年金 数理\a", "'/Users/年金 数理/a'"])
def test_the_report_names_no_path(path):
    shown = live_test.without_paths(f"#N/A in {Host.here().interpreter}:\ncannot open {path} today")
    assert shown.replace("'", "") == "#N/A in <python>: cannot open <path> ..."
