"""The result sheets: a summary, the report's pages and an audit trail. A results file and the Run button share them."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from xlmort.excel.workbook import words
from xlmort.excel.workbook.book import result_mark
from xlmort.excel.workbook.canvas import PAGE_WIDTH, ROW_HEIGHT, Canvas, Document, quoted
from xlmort.excel.workbook.charts import ChartMaker, Placed, has_points
from xlmort.excel.workbook.display import pixels, plain, shown
from xlmort.excel.workbook.fields import cell_value, fields_of, number_format
from xlmort.excel.workbook.valuation import Valuation
from xlmort.valuations.report import Chart, Figure, Page, Table, Text

_CHART_ROWS = 15
_CHART_GAP = 8
_WIDEST_COLUMN = 330
_HEAT_CELL = 30


def results_bytes(valuation: Valuation, language: str, taken: Collection[str] = ()) -> bytes:
    """The results as an .xlsx file, with no sheet named as one of `taken`."""
    report = valuation.report
    document = Document(report.title, language, valuation.time, taken)
    tables = {table.key: table for page in report.pages for table in page.tables}
    _summary(document, valuation, tables)
    for page in report.pages:
        _page(document, valuation, page, tables | {table.key: table for table in page.tables})
    _audit(document, valuation)
    return document.finish()


def _start(document: Document, valuation: Valuation, name: Text, title: Text, widths: Sequence[int]) -> Canvas:
    canvas = Canvas(document, name, widths)
    canvas.sheet.set_tab_color("#2A9D8F")
    canvas.cell(0, result_mark(canvas.sheet.name), "unseen")
    canvas.title(title)
    status = words.STATUS.into(document.language)
    canvas.paragraph(status.format(book=valuation.book, time=valuation.when, hash=valuation.input_hash[:12]), "note")
    return canvas


def _summary(document: Document, valuation: Valuation, tables: dict[str, Table]) -> None:
    report = valuation.report
    canvas = _start(document, valuation, words.SUMMARY, report.title, (330, 125, 105, PAGE_WIDTH - 560))
    canvas.advance(8)
    errors = any(figure.standard_error is not None for figure in report.figures)
    canvas.advance(
        canvas.cell(1, words.RESULT, "header"),
        canvas.cell(2, words.VALUE, "header", align="right"),
        canvas.cell(3, words.STANDARD_ERROR if errors else None, "header", align="right"),
        canvas.cell(4, None, "header"),
    )
    for figure in report.figures:
        name = re.sub(r"\W", "_", f"result_{figure.key}")
        document.workbook.define_name(f"{quoted(canvas.sheet.name)}!{name}", canvas.reference(canvas.row, 2))
        canvas.advance(
            canvas.cell(1, figure.label, "label"),
            canvas.cell(2, figure.value, "figure", num_format=figure.format),
            canvas.cell(3, figure.standard_error, "cell", num_format=error_format(figure)),
            canvas.cell(4, figure.note, "aside"),
        )
    if valuation.warnings:
        _paragraphs(canvas, words.WARNINGS, valuation.warnings, "warning")
    headlines = [chart for page in report.pages for chart in page.charts if chart.headline]
    _draw(canvas, _reserve(canvas, headlines, tables), tables, {})
    _paragraphs(canvas, words.SOURCES, valuation.source_lines(document.language))
    _paragraphs(canvas, words.METHOD, report.method)
    canvas.set_up_printing()


def error_format(figure: Figure) -> str:
    """The figure's own format, with more decimals if the error would otherwise show as zero."""
    figure_format = figure.format
    while figure.standard_error and not re.search("[1-9]", shown(figure.standard_error, figure_format)):
        longer = re.sub(r"0(\.0+)?(?![0#,])", lambda digits: f"0{digits[1] or '.'}0", figure_format, count=1)
        if len(longer) > 14 or longer == figure_format:
            return "0.0E+00"
        figure_format = longer
    return figure_format


def _paragraphs(canvas: Canvas, title: Text, texts: Sequence[Text | str], style: str = "text") -> None:
    if texts:
        canvas.heading(title)
    for text in texts:
        canvas.paragraph(text, style)


def _page(document: Document, valuation: Valuation, page: Page, tables: dict[str, Table]) -> None:
    widths = [_column_widths(table, document.language) for table in page.tables]
    count = max(map(len, widths), default=0)
    widest = [max(each[column] for each in widths if column < len(each)) for column in range(count)]
    canvas = _start(document, valuation, page.title, page.title, widest)
    slots = _reserve(canvas, page.charts, tables)
    _draw(canvas, slots, tables, {table.key: _table(canvas, table) for table in page.tables})
    canvas.set_up_printing()


def _reserve(canvas: Canvas, charts: Sequence[Chart], tables: dict[str, Table]) -> list[tuple[Chart, int, int, int]]:
    """Leave rows for charts, two abreast. Gives each chart its row, its offset from column B and its width."""
    charts = [chart for chart in charts if has_points(chart, tables[chart.table])]
    span = min(canvas.width, 1400) - 2
    slots = []
    for first in range(0, len(charts), 2):
        pair = charts[first : first + 2]
        width = (span - _CHART_GAP * (len(pair) - 1)) // len(pair)
        canvas.advance(_CHART_GAP)
        canvas.keep(_CHART_ROWS * ROW_HEIGHT)
        slots += [(chart, canvas.row, index * (width + _CHART_GAP), width) for index, chart in enumerate(pair)]
        for _ in range(_CHART_ROWS):
            canvas.advance()
    return slots


def _draw(
    canvas: Canvas, slots: list[tuple[Chart, int, int, int]], tables: dict[str, Table], placed: dict[str, Placed]
) -> None:
    maker = ChartMaker(canvas, placed)
    for chart, row, offset, width in slots:
        drawn = maker.draw(chart, tables[chart.table], width, _CHART_ROWS * ROW_HEIGHT - 4)
        options = {"x_offset": offset, "y_offset": 2, "description": chart.title.into(canvas.language)}
        canvas.sheet.insert_chart(row, 1, drawn, options)


def _column_format(table: Table, name: str) -> str:
    if name in table.formats:
        return table.formats[name]
    fractions = any(isinstance(value, float | np.floating) and value % 1 > 0 for value in table.frame[name])
    return "0.0000" if fractions else "General"


def _column_widths(table: Table, language: str) -> list[int]:
    widths = []
    for index, name in enumerate(table.frame.columns):
        cell_format = _column_format(table, name)
        texts = {shown(plain(value, language), cell_format) for value in table.frame[name]}
        label = str(plain(table.labels.get(name, name), language))
        if _is_heat(table, index):
            widths.append(max(_HEAT_CELL, *(pixels(text, 7) for text in (label, *texts))))
            continue
        # A long header wraps, but not within a word.
        header = max(min(pixels(label) + 4, 118), *(pixels(word) + 4 for word in re.findall(r"[!-~]+|$", label)))
        widths.append(min(_WIDEST_COLUMN, max(64, header, *(pixels(text) + 10 for text in texts))))
    return widths


def _is_heat(table: Table, column_index: int) -> bool:
    return table.heat_map and column_index > 0


def _table(canvas: Canvas, table: Table) -> Placed:
    frame = table.frame
    canvas.heading(table.title, (len(frame) + 3) * ROW_HEIGHT)
    if table.note:
        canvas.paragraph(table.note, "note")
    canvas.advance(4)
    placed = Placed(table, canvas.row, 1)
    looks: list[tuple[str, dict[str, Any]]] = []
    heights = []
    for index, name in enumerate(frame.columns):
        first = next((cell for value in frame[name] if (cell := plain(value, canvas.language)) is not None), None)
        side = {"align": "left", "indent": int(index > 0)} if isinstance(first, str) else {"align": "right"}
        style = "label" if isinstance(first, str) else "cell"
        if _is_heat(table, index):
            style, side = "heat", {"align": "center", "font_size": 7}
        looks.append((style, {**side, "num_format": _column_format(table, name)}))
        heights.append(canvas.cell(index + 1, table.labels.get(name, name), "header", **side))
    canvas.advance(*heights)
    for values in frame.itertuples(index=False, name=None):
        cells = enumerate(zip(values, looks, strict=True), start=1)
        canvas.advance(*[canvas.cell(column, value, style, **extra) for column, (value, (style, extra)) in cells])
    if table.heat_map and len(frame):
        _shade(canvas, placed)
    return placed


def _shade(canvas: Canvas, placed: Placed) -> None:
    """Blue below zero and red above it; values of one sign shade from white."""
    frame = placed.table.frame
    values = frame.iloc[:, 1:].to_numpy(dtype=float, na_value=np.nan)
    values = values[np.isfinite(values)]
    scale: dict[str, Any] = {"type": "2_color_scale", "min_color": "#FFFFFF", "max_color": "#E0785F"}
    if (values < 0).any() and (values > 0).any():
        reach = float(np.quantile(np.abs(values), 0.98)) or float(np.abs(values).max())
        scale |= {"type": "3_color_scale", "min_color": "#6C9BD2", "mid_color": "#FFFFFF"}
        for end, value in (("min", -reach), ("mid", 0), ("max", reach)):
            scale |= {f"{end}_type": "num", f"{end}_value": value}
    canvas.sheet.conditional_format(placed.row + 1, 2, placed.row + len(frame), frame.shape[1], scale)


def _audit(document: Document, valuation: Valuation) -> None:
    canvas = _start(document, valuation, words.AUDIT, words.AUDIT_TITLE, (360, 190, PAGE_WIDTH - 550))
    canvas.heading(words.THE_RUN)
    for label, value in valuation.facts():
        canvas.advance(canvas.cell(1, label, "label"), canvas.cell(2, value, "label", 3, align="left", num_format="0"))
    _paragraphs(canvas, words.SOURCES, valuation.source_lines(document.language))
    warnings: Sequence[Text | str] = valuation.warnings or [words.NO_WARNINGS]
    _paragraphs(canvas, words.WARNINGS, warnings, "warning" if valuation.warnings else "text")
    canvas.heading(words.SETTINGS)
    for field in fields_of(valuation.template):
        value = valuation.inputs.settings[field.key]
        look = {"align": "right", "num_format": number_format(field, value)}
        canvas.advance(
            canvas.cell(1, field.label, "label"),
            canvas.cell(2, cell_value(field, value, document.language), "label", **look),
            canvas.cell(3, field.key, "aside"),
        )
    canvas.set_up_printing()
