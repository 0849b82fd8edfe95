"""The Self-test button: Import, Run and every formula in the Excel that is open, and a report to send us."""

import locale
import math
import platform
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xlwings as xw

from xlmort import __version__, data, valuations
from xlmort.core.errors import InputError, collect_warnings
from xlmort.core.files import atomic_path
from xlmort.core.glossary import say
from xlmort.excel import macros
from xlmort.excel.addin import doctor, self_test
from xlmort.excel.addin.host import Host
from xlmort.excel.formulas.calls import outcomes
from xlmort.excel.workbook.evaluation import evaluate
from xlmort.excel.workbook.live import live_book
from xlmort.excel.workbook.reading import read_inputs
from xlmort.excel.workbook.saving import save_template
from xlmort.valuations.spec import Inputs

_TEMPLATE, _SETTINGS = (
    "projection",
    {"model": "M1", "compare": "M3", "paths": 1000, "first_age": 60, "last_age": 95, "first_year": 1978},
)
_ALL_WELL = say("The self-test passed.")
_FAULTS = say("The self-test found {count} problems.")
_REPORT = say("Its report holds none of your data, and can be sent to us: {file}")
_ANY_PATH = re.compile(r"""(?:\b[A-Za-z]:[\\/]|\\\\|(?<![^\s'"(])/).*""")


class _UnattendedApp(xw.App):
    """It answers yes, and takes any other message box for a failure."""

    def alert(self, prompt: Any = None, title: Any = None, buttons: Any = "ok", *rest: Any, **named: Any) -> str:
        if buttons == "ok":
            raise RuntimeError(prompt)
        return "yes"


class _UnattendedBook(xw.Book):
    @property
    def app(self) -> _UnattendedApp:
        return _UnattendedApp(impl=self.impl.app)


@contextmanager
def _sample_book(app: Any, path: Path) -> Iterator[Any]:
    save_template(path, valuations.load(_TEMPLATE), Inputs({"sex": None, **_SETTINGS}, {}), "ja")
    book = _UnattendedBook(impl=app.books.open(str(path), add_to_mru=False).impl)
    try:
        yield book
    finally:
        book.close()


def _import(book: Any, file: Path, scale: float) -> None:
    rates = scale * data.read_mortality("soa:1501", ages=(50, 100), years=(1968, 2007)).rates
    rates.T.stack().rename("mx").rename_axis(["Year", "Age"]).to_csv(file)
    macros.import_data([str(file)], "", book)
    found = read_inputs(live_book(book), valuations.load(_TEMPLATE)).sheets["mortality"].rates
    if found.shape != rates.shape or not np.allclose(found, rates, rtol=1e-12, atol=0):
        raise InputError("The data sheet does not hold the rates of the file.")


def _run(book: Any) -> None:
    macros.run(book)
    view = live_book(book)
    grids = [view.grid(name) for name in view.sheets if view.is_result(name)]
    shown = [cell for grid in grids for row in grid.rows for cell in row if isinstance(cell, float)]
    for figure in evaluate(view).report.figures:
        if isinstance(figure.value, float) and not any(math.isclose(figure.value, cell) for cell in shown):
            raise InputError(f"The result sheets do not show {figure.key}.")


def _outcome(name: str, check: Callable[[], object]) -> tuple[str, str]:
    try:
        check()
    except Exception as error:
        return name, f"{type(error).__name__}: {error}"
    return name, ""


def _buttons(app: Any, beside: Path) -> list[tuple[str, str]]:
    """The second Run is on other data, so that the first one's results cannot pass for it."""
    results: list[tuple[str, str]] = []

    def press_all() -> None:
        with collect_warnings(), _sample_book(app, beside.with_stem(f"{beside.stem}-book")) as book:
            for again, scale in (("", 1.1), (" again", 0.8)):
                results.append(
                    _outcome(f"Import{again}", partial(_import, book, beside.with_name("死亡率.csv"), scale))
                )
                results.append(_outcome(f"Run{again}", partial(_run, book)))

    return [_outcome("New from template", press_all), *results]


def _formulas(app: Any, path: Path, language: str) -> None:
    self_test.write_self_test(path, language)
    # Writing it has filled the cache with the very results that are to be checked.
    outcomes.clear()
    sheet = app.books.open(str(path), add_to_mru=False).sheets[self_test.SUMMARY]
    app.calculate()
    first, count = self_test.FIRST_CHECK_ROW + 1, self_test.check_count()
    rows = sheet.range((first, 2), (first + count - 1, 4)).value
    if failed := [(label, reason) for label, verdict, reason in rows if verdict != self_test.PASSED]:
        names, reasons = ", ".join(str(label) for label, _ in failed[:8]), [reason for _, reason in failed if reason]
        raise InputError(f"{len(failed)} of {count} checks failed, first {names}. {reasons[0] if reasons else ''}")


def without_paths(text: str) -> str:
    """A path may hold a person's name. Our own are named by what they are, and any other ends the line."""
    host = Host.here()
    known = {host.addin: "<add-in>", host.settings: "<settings>", host.interpreter: "<python>"}
    for path, name in (known | {Path(tempfile.gettempdir()): "<temp>"}).items():
        text = text.replace(str(path), name)
    return _ANY_PATH.sub("<path> ...", " ".join(text.split()))[:500]


def _excel(app: Any) -> str:
    try:
        return f"Excel {app.version}, build {app.api.Build}, {app.api.OperatingSystem}"
    except AttributeError:
        return f"Excel {getattr(app, 'version', 'unknown')}"


def run_self_test(app: Any, path: Path, language: str) -> Path:
    """Leave the self-test workbook open at `path`, and write the report beside it. Only samples are used."""
    checks = [*_buttons(app, path), _outcome("Formulas and H2# references", partial(_formulas, app, path, language))]
    findings = doctor(from_excel=True)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("xlwings", "NumPy", "SciPy", "pandas"))
    lines = [
        f"xlmort {__version__} self-test",
        f"Python {platform.python_version()}, {libraries}",
        f"{platform.system()} {platform.version()}, {platform.machine()}, {locale.getencoding()}",
        _excel(app),
        "",
        *(f"FAILED  {name}: {without_paths(fault)}" if fault else f"ok      {name}" for name, fault in checks),
        "",
        *(f"{'ok     ' if found.ok else 'PROBLEM'} {without_paths(found.finding)}" for found in findings),
    ]
    report = path.with_suffix(".txt")
    with atomic_path(report) as temporary:
        temporary.write_text("\n".join(lines) + "\n", "utf-8-sig")
    faults = [line for line in lines if line.startswith(("FAILED", "PROBLEM"))]
    verdict = _FAULTS.into(language).format(count=len(faults)) if faults else _ALL_WELL.into(language)
    app.alert("\n\n".join([verdict, *faults[:4], _REPORT.into(language).format(file=report)]), "xlmort")
    return report
