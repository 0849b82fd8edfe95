"""The faults of a table of records, gathered so that one refusal names every row."""

from collections.abc import Callable

import numpy as np

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.data.axes import listing
from xlmort.data.readers.record_table import Column, Mask, RecordTable
from xlmort.data.readers.values import unreadable

_MOST_ROWS = 100


class FaultyRecords:
    """Each kind of fault is told once, at its first cell, with the numbers of the other rows that have it."""

    def __init__(self, table: RecordTable) -> None:
        self._table = table
        self._errors: list[tuple[InputError, str]] = []
        self.rows: Mask = np.zeros(len(table.rows), dtype=bool)

    def _others(self, faulty: Mask) -> str:
        self.rows = self.rows | faulty
        rows = [self._table.row_number(row) for row in self._table.rows[faulty][1:].tolist()]
        return f"row{'s' * (len(rows) > 1)} {listing(rows, _MOST_ROWS)}" if rows else ""

    def add(self, position: int, faulty: Mask, fault: str, remedy: str) -> None:
        """The rows that are `faulty` in the column at `position`."""
        if faulty.any():
            place, others = self._table.place(int(self._table.rows[np.argmax(faulty)]), position), self._others(faulty)
            self._errors.append((InputError(f"{place}: {fault}{others and f', as in {others}'}. {remedy}"), ""))

    def add_refused(self, column: Column, bad: list[bool], parse: Callable[[int], object]) -> Mask:
        """The rows whose distinct cell is `bad`. `parse` raises the refusal of such a cell, given its index."""
        faulty = np.array(bad, dtype=bool)[column.codes]
        if faulty.any():
            others = self._others(faulty)
            try:
                parse(int(column.codes[np.argmax(faulty)]))
            except InputError as error:
                self._errors.append((error, others and f" That column also needs mending in {others}."))
        return faulty

    def add_cells(self, column: Column, bad: list[bool], wanted: str, remedy: str, *remedies: Remedy) -> None:
        """The rows whose distinct cell is `bad`, in that it is not what is `wanted`."""

        def refuse(index: int) -> None:
            raise unreadable(column.distinct[index], column.place_of(index), wanted, remedy, *remedies)

        self.add_refused(column, bad, refuse)

    def refuse(self) -> None:
        if not self._errors:
            return
        count = int(self.rows.sum())
        lead = [f"{self._table.name} has {count:,} faulty records."] * (count > 1)
        refusal = InputError("\n".join([*lead, *(f"{error}{more}" for error, more in self._errors)]))
        refusal.remedies = tuple(remedy for error, _ in self._errors for remedy in error.remedies)
        raise refusal
