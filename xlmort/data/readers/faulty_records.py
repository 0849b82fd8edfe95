"""The faults of a table of records, gathered so that one refusal names every row."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.data.readers.record_table import Mask, RecordTable
from xlmort.data.readers.values import unreadable

_MOST_ROWS = 100


class FaultyRecordsError(InputError):
    """`faults` has the row, the column and the fault of each, however many they are."""

    faults: pd.DataFrame


class _FaultyRows(NamedTuple):
    role: str
    rows: Mask
    words: str
    remedy: str | Callable[[Any], str]
    remedies: tuple[Remedy, ...]
    # What the cells should hold, where the fault is that they do not.
    wanted: str = ""


class FaultyRecords:
    """Each kind of fault is told once, at its first cell, with all the rows that have it."""

    def __init__(self, table: RecordTable) -> None:
        self.table = table
        self._faults: list[_FaultyRows] = []

    @property
    def rows(self) -> Mask:
        """Those with any fault."""
        found: Mask = np.any([np.zeros(len(self.table.rows), bool), *(each.rows for each in self._faults)], axis=0)
        return found

    def add(self, role: str, rows: Mask, fault: str, remedy: str, *remedies: Remedy) -> None:
        self._faults.append(_FaultyRows(role, rows, fault, remedy, remedies))

    def add_cells(
        self, role: str, rows: Mask, wanted: str, remedy: str | Callable[[Any], str], *remedies: Remedy
    ) -> None:
        """The rows whose cell is not what is `wanted`. The `remedy` may depend on the first such cell."""
        self._faults.append(_FaultyRows(role, rows, f"{role} is not {wanted}", remedy, remedies, wanted))

    def excuse(self, rows: Mask, roles: Collection[str]) -> None:
        """No figure rests on these cells."""
        self._faults = [each._replace(rows=each.rows & ~rows) if each.role in roles else each for each in self._faults]

    def refuse(self, kind: type[FaultyRecordsError] = FaultyRecordsError) -> None:
        table, faults = self.table, [each for each in self._faults if each.rows.any()]
        if not faults:
            return
        count = int(self.rows.sum())
        told = [self._told(each, name_rows=count > 1) for each in faults]
        lead = [f"{table.name} has faults in {count:,} rows."] * (count > 1)
        refusal = kind("\n".join([*lead, *(text for text, _ in told)]))
        refusal.remedies = tuple(remedy for _, remedies in told for remedy in remedies)
        found = [(table.row_number(row), each.role, each.words) for each in faults for row in table.rows[each.rows]]
        refusal.faults = pd.DataFrame(sorted(found), columns=["row", "column", "fault"])
        raise refusal

    def _told(self, fault: _FaultyRows, *, name_rows: bool) -> tuple[str, tuple[Remedy, ...]]:
        table, first = self.table, int(np.argmax(fault.rows))
        row, column = int(table.rows[first]), table.role(fault.role)
        place = table.row_place(row) if column is None else column.place(first)
        cell = None if column is None else column.distinct[column.codes[first]]
        remedy = fault.remedy if isinstance(fault.remedy, str) else fault.remedy(cell)
        rows = named_rows(table, fault.rows, fault.role, _MOST_ROWS)
        if not fault.wanted:
            error = InputError(f"{place}: {f'in {rows}, ' * name_rows}{fault.words}. {remedy}".strip(), *fault.remedies)
            return str(error), error.remedies
        error = unreadable(cell, place, fault.wanted, remedy, *fault.remedies)
        return str(error) + f" That column needs mending in {rows}." * name_rows, error.remedies


def named_rows(table: RecordTable, chosen: Mask, role: str = "", most: int = 8) -> str:
    """The numbers of some rows, each with its cell of a role."""
    column, places = table.role(role), np.flatnonzero(chosen)
    named = []
    for place in places[:most].tolist():
        cell = None if column is None else column.distinct[column.codes[place]]
        text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip().removesuffix(" 00:00:00")
        named.append(f"{table.row_number(int(table.rows[place]))}" + f" ({text[:30]})" * (cell is not None))
    more = f" and {len(places) - most:,} more" if len(places) > most else ""
    return f"row{'s' * (len(places) > 1)} {', '.join(named)}{more}"
