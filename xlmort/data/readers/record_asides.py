"""The rows of a member file or of policy records that hold no life: totals, notes and the header again."""

import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from xlmort.data.readers import dates
from xlmort.data.readers.record_table import RecordTable, is_note
from xlmort.data.readers.values import SEXES, compact, is_blank, normalise, to_number, to_sex

_TOTAL = re.compile(r"(?:grand)?totals?|総?合?計")
_SUBTOTAL = re.compile(r".*totals?|.*計|.*count|.*[件人]数")
_ID = re.compile(r"(?=.*\d)[a-z\d_/-]{1,20}")


def without_totals(table: RecordTable, origin: str, other: str, *, strict: bool) -> tuple[RecordTable, RecordTable]:
    """The rows of lives, and those of grand totals. Every life has a figure for `origin`, and a cell for `other`.

    A row of one or two cells without a date is a remark. If `strict`, one with a sex, an id or a number is a faulty
    record instead, and a number alone is a total.
    """
    undated = table.column(table.columns[origin]).where(_has_no_figure)
    suspects = undated | table.column(table.columns[other]).where(is_blank)
    kinds = np.full(len(table.rows), "record")
    kinds[suspects] = [
        _kind(table, cells, table.header[table.columns[origin]], lacks, strict)
        for cells, lacks in zip(table.keep(suspects).cells(), undated[suspects].tolist(), strict=True)
    ]
    return table.keep(kinds == "record"), table.keep(kinds == "total")


def is_in_brackets(cell: Any) -> bool:
    """As a unit under its header is."""
    return isinstance(cell, str) and bool(re.fullmatch(r"\(.*\)", normalise(cell))) and to_number(cell) is None


def _has_no_figure(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not any(map(str.isdigit, cell)))


def _kind(
    table: RecordTable, cells: Sequence[Any], heading: Any, undated: bool, strict: bool
) -> Literal["record", "total", "aside"]:
    filled = [cell for cell in cells if not is_blank(cell)]
    is_header = not is_blank(heading) and normalise(heading) in map(normalise, filled)
    if is_header or is_note(filled) or all(map(is_in_brackets, filled)):
        return "aside"
    if any(map(dates.is_written_date, filled)):
        return "record"
    own = {role: cells[at] for role, at in table.columns.items()}
    has_sex, has_id = to_sex(own.get("sex")) in SEXES, bool(_ID.fullmatch(normalise(own.get("id"))))
    words = [compact(normalise(cell)) for cell in filled if isinstance(cell, str)]
    if undated and not has_sex and any(map(_TOTAL.fullmatch, words)):
        return "total"
    if undated and not has_sex and not has_id and any(map(_SUBTOTAL.fullmatch, words)):
        return "aside"
    if len(filled) > 2 or (strict and (has_sex or has_id)):
        return "record"
    if strict and any(to_number(cell) is not None for cell in filled):
        return "total" if len(filled) == 1 else "record"
    return "aside"
