"""How our VBA finds, starts and loses Python, and when it sends nothing. In the VBA interpreter."""

import datetime
import itertools
import os
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
import xlsxwriter
from pyopenvba.interpreter._values import EMPTY, VBAArray, VBAErrorValue

from tests.addin.interpreter import PYTHON, Excel, Python
from xlmort import InputError
from xlmort.excel import addin, connection, macros
from xlmort.excel.formulas.arguments import Given
from xlmort.excel.formulas.calls import evaluate
from xlmort.excel.server import narrowed, serve

VALUE, NOT_AVAILABLE = VBAErrorValue(2015), VBAErrorValue(2042)
YES, NO = 6, 7


@pytest.fixture(scope="module")
def book(server, tmp_path_factory):
    path = tmp_path_factory.mktemp("starting") / "book.xlsm"
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column("A2", [1, 2])
        sheet.write_formula("A4", "=A3+1", None, 3)
        addin.embed(workbook)
    return path


@pytest.fixture
def excel(server, book):
    """Its server is narrowed as the real one is. `later()` lets a minute pass."""
    excel, minutes = Excel(narrowed(type(server))(), book), itertools.count()
    excel.later = lambda: excel.freeze_clock(datetime.datetime(2030, 1, 1, 0, next(minutes)))
    excel.later()
    return excel


@pytest.fixture
def runs(monkeypatch):
    runs = []
    monkeypatch.setattr(macros, "run", lambda: runs.append(1))
    return runs


def why(excel, cell="K1"):
    return excel.evaluate(f'XM_WHY(Range("{cell}"))')


def test_formulas_and_buttons_share_one_python_started_as_doctor_starts_it(excel, runs):
    assert excel.evaluate("XM_ADD(1)") == 1
    excel.later()
    excel.run(addin.RUN_MACRO)
    assert excel.evaluate("XM_ADD(2)") == 2
    assert excel.commands == [f'"{PYTHON}" {connection.START_ARGUMENTS} 1']
    assert [(entry, book) for entry, _, book in excel.pythons[0].received][1] == ("button", excel.workbook)
    assert (runs, excel.dialogs) == ([1], [])
    assert excel.evaluate("Application.DisplayAlerts") is True


def test_a_failed_start_shows_the_logs_last_line_and_stays_failed_until_reconnect(excel):
    excel.can_start, excel.last_words = False, "\nTraceback\nImportError: no kernels"
    for _ in range(3):
        assert excel.evaluate("XM_ADD(1)") == VALUE
        excel.later()
    excel.can_start = True
    assert excel.evaluate("XM_ADD(1)") == VALUE
    assert why(excel).startswith("Python did not start. ImportError: no kernels Press Reconnect")
    assert why(excel).endswith(rf"C:\Temp\{connection.LOG_NAME}.")
    excel.run("XlmortShowWarning")
    assert "no kernels" in excel.application.status_bar
    assert excel.starts == 1
    excel.run("XlmortReconnect")
    assert "connected" in str(excel.dialogs[0])
    assert excel.evaluate("XM_ADD(1)") == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"can_start": False, "log": "\nAn older error"}, "Python process exited. Press"),
        ({"has_library": False}, "Could not load xlwings64.dll"),
        ({"settings": {}}, "xlmort addin install"),
    ],
)
def test_a_failure_before_python_can_write_is_named_too(excel, changes, cause):
    vars(excel).update(changes)
    assert excel.evaluate("XM_ADD(1)") == VALUE
    assert cause in why(excel)


def test_after_a_crash_its_cause_is_shown_and_not_its_stack(excel, tmp_path, monkeypatch):
    crash = 'Windows fatal exception: access violation\n\nStack (most recent call first):\n  File "<string>", line 1\n'
    excel.can_start, excel.last_words = False, f"\nxlmort is starting\n{crash}"
    excel.evaluate("XM_ADD(1)")
    assert why(excel).startswith("Python did not start. Windows fatal exception: access violation Press")
    monkeypatch.setenv("TEMP", str(tmp_path))
    connection.log_file().write_text(crash)
    assert connection._logged() == ["Windows fatal exception: access violation"]


def test_an_earlier_buttons_fault_is_not_given_as_the_cause_of_pythons_end(excel, monkeypatch):
    monkeypatch.setattr(macros, "run", lambda: setattr(excel, "log", "\nZeroDivisionError"))
    excel.run(addin.RUN_MACRO)
    excel.pythons[0].dies = True
    excel.enter("K1", "=XM_ADD(2)", "XM_ADD(2)")
    assert "K1. The remote procedure call failed." in why(excel)


@pytest.mark.parametrize("name", ["", "??"])
def test_python_starts_also_where_temp_names_no_folder(tmp_path, name):
    arguments = shlex.split(connection.START_ARGUMENTS.partition("from xlmort")[0] + 'print(1)"')
    subprocess.run([sys.executable, *arguments], env=os.environ | {"TEMP": str(tmp_path / name)}, check=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ([] if name else ["1\n"])


def test_esc_does_not_break_into_a_button(excel, monkeypatch):
    during = []
    monkeypatch.setattr(macros, "run", lambda: during.append(excel.cancel_key))
    excel.run(addin.RUN_MACRO)
    assert (during, excel.cancel_key) == ([0], 1)


def test_a_long_log_is_begun_again(excel):
    excel.log = "\nold" * 30_000
    excel.evaluate("XM_ADD(1)")
    assert excel.log == ""


def test_a_button_says_why_python_did_not_start_and_then_asks_before_it_tries_again(excel, runs):
    excel.can_start, excel.last_words = False, "\nImportError: no kernels"
    excel.run(addin.RUN_MACRO)
    assert "no kernels" in str(excel.dialogs[0])
    assert excel.application.status_bar is False
    excel.can_start = True
    excel.interpreter.answers += [NO, YES]
    excel.run(addin.RUN_MACRO)
    assert (excel.starts, runs) == (1, [])
    excel.run(addin.RUN_MACRO)
    assert (excel.starts, runs) == (2, [1])


def test_a_server_that_the_user_started_is_found_first(excel, server):
    excel.can_start = False
    excel.served[connection.USERS_SERVER] = users = Python(server)
    assert excel.evaluate("XM_ADD(1)") == 1
    excel.run("XlmortReconnect")
    assert excel.evaluate("XM_ADD(2)") == 2
    assert (excel.starts, len(users.received)) == (0, 2)


def test_a_python_that_ended_between_calls_is_replaced(excel):
    excel.evaluate("XM_ADD(1)")
    excel.pythons[0].alive = False
    excel.later()
    assert excel.evaluate("XM_ADD(3)") == 3
    assert len(set(excel.commands)) == 2


def test_a_dead_python_that_another_workbook_left_in_the_dll_is_replaced(excel, server):
    excel.served[f'"{PYTHON}" {connection.START_ARGUMENTS} 1'] = left = Python(server)
    left.alive = False
    assert excel.evaluate("XM_ADD(3)") == 3


def test_the_classes_of_pythons_that_were_killed_under_another_workbook_are_passed_over(excel):
    excel.spoilt = {f'"{PYTHON}" {connection.START_ARGUMENTS} {number}' for number in (1, 2)}
    assert excel.evaluate("XM_ADD(3)") == 3
    assert excel.starts == 1


@pytest.mark.parametrize("button", [False, True])
def test_a_call_that_was_killed_is_not_sent_again_not_even_by_reconnect(excel, runs, button):
    excel.evaluate("XM_ADD(1)")
    excel.pythons[0].dies = True
    excel.run(addin.RUN_MACRO) if button else excel.enter("K1", "=XM_ADD(2)", "XM_ADD(2)")
    excel.later()
    assert excel.enter("K1", "=XM_ADD(2)", "XM_ADD(2)") == VALUE
    assert f"ended while it worked on {'a button' if button else 'XM_ADD [book.xlsm]Sheet1!K1'}." in why(excel)
    assert excel.starts == 1
    excel.run("XlmortReconnect")
    assert [len(python.received) for python in excel.pythons] == [2, 0]


def test_a_call_that_fails_in_a_living_python_spoils_only_its_own_cell(excel):
    excel.evaluate("XM_ADD(1)")
    excel.pythons[0].refuses = True
    assert excel.enter("K1", "=NA()", "XM_ADD(2)") == VALUE
    excel.pythons[0].refuses = False
    assert excel.enter("K2", "=XM_ADD(3)", "XM_ADD(3)") == 3
    assert why(excel) == "Not enough storage."


def test_a_fault_behind_a_button_is_shown_and_logged(excel, monkeypatch, capsys):
    monkeypatch.setattr(macros, "run", lambda: 1 / 0)
    excel.run(addin.RUN_MACRO)
    assert "A fault in xlmort, not in your input: ZeroDivisionError" in str(excel.dialogs[0])
    assert "Traceback" in capsys.readouterr().err


def test_the_function_wizard_starts_nothing_and_other_cells_still_calculate(excel):
    excel.toolbar_enabled = False
    assert excel.enter("A1", "=XM_ADD(1)", "XM_ADD(1)") == NOT_AVAILABLE
    assert why(excel) == ""
    assert excel.starts == 0
    assert excel.enter("K1", "=XM_ADD(1)", "XM_ADD(1)") == 1


def test_why_explains_a_cell_that_another_dialog_kept_from_being_calculated(excel):
    excel.toolbar_enabled = False
    assert excel.enter("A1", "=NA()", "XM_ADD(1)") == NOT_AVAILABLE
    excel.toolbar_enabled = True
    assert "while a dialog is open" in why(excel, "A1")
    assert excel.enter("A1", "=NA()", "XM_ADD(1)") == 1
    assert "dialog" not in why(excel, "A1")


@pytest.mark.parametrize(
    ("cells", "values", "waits"),
    [
        ("A4", EMPTY, True),
        ("A4", 3.0, False),
        ("A5", EMPTY, False),
        ("A2:A4", [1.0, 2.0, EMPTY], True),
        ("A3:A5", [2.0, 3.0, EMPTY], False),
        ("A5:A7", [EMPTY] * 3, False),
    ],
)
def test_an_empty_value_is_uncalculated_only_where_its_cell_has_a_formula(excel, cells, values, waits):
    if isinstance(values, list):
        values = VBAArray([(1, len(values)), (1, 1)], items=values)
    assert excel.run("XlmortCalls.Uncalculated", excel.cells(cells), values) is waits


def test_nothing_is_sent_while_an_input_is_uncalculated_and_blanks_still_are(excel):
    assert excel.evaluate('XlmortCall("XM_ADD", Array(XlmortArgument(1), Array("later", Empty, "")))') == NOT_AVAILABLE
    assert excel.starts == 0
    assert excel.evaluate('XM_ADD(Range("A2:A9"))') == [[1], [2], [3]]


def test_currency_and_dates_are_read(with_probes):
    assert evaluate("XM_ADD", [Given(((Decimal("1.25"),), (2.0,))), Given(Decimal("0.5"))]).cells == [1.75, 2.5]
    assert evaluate("XM_ADD", [Given(Decimal("0.75"))]).cells == [0.75]
    from xlmort.excel.formulas.examples import example_arguments
    from xlmort.excel.registry import functions

    function = functions()["XM_COHORT_TABLE"]

    def table(day):
        outcome = evaluate(function.name, [*example_arguments(function)[:-2], Given(day), None])
        assert not outcome.errors, outcome.reason
        return outcome.cells

    assert table(datetime.datetime(2012, 3, 31, tzinfo=datetime.UTC)) == table(40999.0)
    assert table(datetime.datetime(2013, 3, 31, tzinfo=datetime.UTC)) != table(40999.0)


def test_the_server_runs_nothing_but_the_bridge(server):
    only = narrowed(type(server))
    assert list(only._public_methods_) == ["CallUDF"]
    for module, entry in (("statistics", "call"), (connection.BRIDGE, "evaluate")):
        with pytest.raises(InputError, match="answers only"):
            only().CallUDF(module, entry, ())


def test_without_windows_there_is_no_server(monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    with pytest.raises(InputError, match="Excel on Windows"):
        serve()
