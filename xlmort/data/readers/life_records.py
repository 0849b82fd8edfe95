"""From member or policy records to the days on which each life was at risk, and how it left."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Ints
from xlmort.core.errors import DataWarning, InputError, MethodWarning, UnusedInputWarning, warn
from xlmort.data import exposure
from xlmort.data.axes import listing
from xlmort.data.readers import dates
from xlmort.data.readers.addresses import CellRanges
from xlmort.data.readers.exit_causes import is_other_exit, left_by, listed_codes
from xlmort.data.readers.faulty_records import FaultyRecords
from xlmort.data.readers.grid import Source, as_grids
from xlmort.data.readers.policy_columns import chosen, load
from xlmort.data.readers.read_report import ColumnUse, Decision, Reading
from xlmort.data.readers.record_table import Column, Mask, RecordTable
from xlmort.data.readers.values import MAX_AGE, normalise, to_age, to_sex

Day = datetime.date | str | float
Code = str | float
AgeBasis = Literal["last", "nearest", "next"]

_NO_DATE = np.iinfo(np.int32).max
# By how many months a life is on average older than its stated age.
_MONTHS_OLDER = {"last": 6, "nearest": 0, "next": -6}


@dataclass(frozen=True)
class ObservedLives:
    """The records that were `seen` in the period. Each is at risk from the day `start` up to the day before `stop`.

    Those who `left` by the decrement did so on their last day at risk. `leaving` is the day of exit, even after the
    period, and is far ahead for those in force.
    """

    seen: Mask
    birth: Ints
    entry: Ints
    leaving: Ints
    start: Ints
    stop: Ints
    left: Mask
    days: Mapping[str, Ints]
    decisions: tuple[Decision, ...]


class LifeRecords:
    """The chosen rows of a source. A caller adds the `faults` of its own columns before it asks for the `lives`."""

    def __init__(
        self,
        source: Source,
        named: Mapping[str, Any],
        sex: str | None,
        where: Mapping[str, Any] | None,
        sheet: str | None,
        encoding: str | None,
        cells: CellRanges | None,
        *,
        every_sex: bool = False,
    ) -> None:
        is_frame = isinstance(source, pd.DataFrame) and cells is None
        self._sheets = [] if is_frame else as_grids(source, sheet, encoding, cells)
        loaded = load(source if isinstance(source, pd.DataFrame) and is_frame else self._sheets, named)
        self.table, self._filters = chosen(loaded, sex or ("total" if every_sex else None), where)
        self.name = self.table.name + (f" ({sex})" if sex else "")
        self.faults = FaultyRecords(self.table)
        self._named, self._sex = named, sex

    def place(self, role: str, index: int) -> str:
        return self.table.place(int(self.table.rows[index]), self.table.columns[role])

    def ids(self) -> pd.Series | None:
        """Each record's id, which is missing where its cell is blank."""
        if "id" not in self.table.columns:
            return None
        ids = self.table.frame.iloc[self.table.rows, self.table.columns["id"]].reset_index(drop=True)
        return ids.mask(ids == "")

    def lives(
        self,
        start: Day | None,
        end: Day | None,
        decrement: str,
        codes: Any,
        date_order: str | None,
        age_basis: str | None,
        *,
        annual: bool = False,
        unique: bool = False,
    ) -> ObservedLives:
        """Refuses all faulty rows at once. With `unique`, two records of one id must not overlap in time.

        The `annual` method follows actxps: the day of every exit is at risk, and no one enters on the last day.
        """
        order: str | None = date_order and checks.choice("date_order", date_order, dates.ORDERS)
        basis = age_basis and checks.choice("age_basis", age_basis, _MONTHS_OLDER)
        self._choose_cause(decrement, codes)
        days, order, undated = self._days(order)
        left, leaving = self._exits(days, decrement, codes, ~undated)
        entry = days["entry"]
        birth = days["birth"] if "birth" in days else self._births(entry, basis)
        first, last = _limit("start", start, order), _limit("end", end, order)
        exit_role = "exit" if "exit" in days else "death_date"
        self._fault("entry", ~undated & (entry < birth), "the entry is before the birth")
        self._fault(exit_role, ~undated & (leaving < entry), "the exit is before the entry")
        self._fault(exit_role, ~undated & left & (leaving == _NO_DATE), f"a {decrement} has no date")
        stop = leaving + (left | annual)
        if unique:
            self._check_ids(entry, leaving, ~self.faults.rows)
        in_force = leaving == _NO_DATE
        if last is not None:
            left, stop = left & (leaving <= last), np.minimum(stop, last + 1)
        begin = entry if first is None else np.maximum(entry, first)
        seen = (begin < stop) & ~(annual & (entry == (last or 0)))
        too_old = seen & ~undated & (stop < _NO_DATE) & (stop - birth > MAX_AGE * 365.25)
        self._fault("birth" if "birth" in days else "issue_age", too_old, f"the life would be over {MAX_AGE} years old")
        self.faults.refuse()
        if last is None and in_force.any():
            raise self._needs_end(in_force, int(np.where(in_force, entry, leaving).max()))
        if not seen.any():
            raise InputError(f"{self.table.name}: no life is at risk between start and end. Check those dates.")
        if basis and "birth" in days:
            warn(f"{self.table.name} has birth dates, so the age basis was not used.", UnusedInputWarning)
        decisions = tuple(
            Decision(
                option, value, "named" if given is not None else "default" if option == "age_basis" else "inferred"
            )
            for option, given, value in [
                ("sex", self._sex, self._sex or self._only_sex()),
                ("date_order", date_order, order),
                ("age_basis", basis, None if "birth" in days else basis or "last"),
                ("start", start, first and dates.day_text(first)),
                ("end", end, last and dates.day_text(last)),
                (decrement, codes, None if codes is None else listing(listed_codes(codes))),
            ]
            if value
        )
        birth, entry, leaving, begin, stop = (each[seen] for each in (birth, entry, leaving, begin, stop))
        return ObservedLives(seen, birth, entry, leaving, begin, stop, left[seen], days, decisions)

    def reading(self, lives: ObservedLives, more: Sequence[ColumnUse] = ()) -> Reading:
        """The account of the records that were seen, with `more` columns that the caller read."""
        table = self.table.keep(lives.seen)
        roles = [*table.columns.items(), *(("where", at) for at in self._filters)]
        ends = {role: each[lives.seen][[0, -1]] for role, each in lives.days.items()}
        uses = [
            column_use(table, role, at, role in self._named or role == "where", ends.get(role)) for role, at in roles
        ]
        return table.reading([*uses, *more], lives.decisions, self._sheets)

    def _fault(self, role: str, faulty: Mask, fault: str) -> None:
        self.faults.add(self.table.columns[role], faulty, fault, "Correct the dates, or remove the record.")

    def _choose_cause(self, decrement: str, codes: Any) -> None:
        """Of a cause and a flag of death, one is read."""
        columns = self.table.columns
        if decrement != "death" and not {"cause", "exit"} <= columns.keys():
            raise InputError(f"{self.table.name}: a study of lapses needs the columns Exit date and Cause. Add them.")
        if {"died", "cause"} <= columns.keys():
            spare = "cause" if codes is None and decrement == "death" else "died"
            self.table = replace(self.table, columns={role: at for role, at in columns.items() if role != spare})

    def _needs_end(self, in_force: Mask, day: int) -> InputError:
        latest = dates.day_text(day)
        return InputError(
            f"{self.table.name}: {in_force.sum():,} records have no exit date, so they are in force. The latest date "
            f"in the records is {latest}.",
            Remedy(
                "Give the last day observed", {"end": latest}, "Give each an exit on the day after observation ends."
            ),
        )

    def _only_sex(self) -> str | None:
        if (column := self.table.role("sex")) is None:
            return None
        sexes = set(map(to_sex, column.distinct))
        return sexes.pop() if len(sexes) == 1 else "total"

    def _births(self, entry: Ints, basis: str | None) -> Ints:
        """The birth date in the middle of those that each issue age allows."""
        column = self.table.column(self.table.columns["issue_age"])
        ages = [age[0] if (age := to_age(cell)) and age[1] == 1 else -1 for cell in column.distinct]
        self.faults.add_cells(column, [age < 0 for age in ages], "an age in whole years", "Enter the age at entry.")
        if basis is None:
            warn(
                f"{self.table.name}: issue ages were taken as ages last birthday, so each life is half a year older at "
                "entry.",
                MethodWarning,
                Remedy("Confirm it", {"age_basis": "last"}, "Give birth dates, to be exact."),
                Remedy("Or say that they are at the nearest birthday", {"age_basis": "nearest"}),
            )
        stated = np.array([1 if age < 0 else age for age in ages])[column.codes]
        return exposure.months_before(entry, 12 * stated + _MONTHS_OLDER[basis or "last"])

    def _days(self, order: str | None) -> tuple[dict[str, Ints], str | None, Mask]:
        """The day numbers of each column of dates, the order of day and month, and the rows with a date unread."""
        roles = ("birth", "entry", "exit", "death_date")
        columns = {role: column for role in roles if (column := self.table.role(role))}
        cells = [(column, index) for column in columns.values() for index in range(len(column.distinct))]
        values = [column.distinct[index] for column, index in cells]
        order = order or dates.find_order(values, lambda at: cells[at][0].place_of(cells[at][1]))
        days, undated = {}, np.zeros(len(self.table.rows), dtype=bool)
        for role, column in columns.items():
            _check_dates(column)
            parsed = [_day(cell, order, role in ("exit", "death_date")) for cell in column.distinct]
            undated |= self.faults.add_refused(column, [day is None for day in parsed], partial(_parsed, column, order))
            days[role] = np.array([day or _NO_DATE for day in parsed], dtype=np.int64)[column.codes]
        return days, order, undated

    def _exits(self, days: dict[str, Ints], decrement: str, codes: Any, dated: Mask) -> tuple[Mask, Ints]:
        """Who left by the decrement, and the day on which each life left."""
        leaving = days["exit" if "exit" in days else "death_date"]
        role = "died" if "died" in self.table.columns else "cause"
        causes, on = self.table.role(role), days.get("death_date", leaving)
        in_force = np.minimum(leaving, on) == _NO_DATE
        left = np.zeros(len(leaving), dtype=bool)
        if causes is not None:
            left = left_by(decrement, causes, role == "died", codes, in_force, self.faults)
            gone = dated & in_force & ~left & causes.where(is_other_exit)
            self._fault(role, gone, "there is a cause of exit, but no exit date")
        if "death_date" in days:
            # A death after a lapse was not at risk, whereas a claim is often closed some time after the death.
            died = (on != _NO_DATE) & (on <= leaving)
            left = left | died if decrement == "death" else left & ~died
        if not left.any() and not self.faults.rows.any():
            warn(f"{self.table.name}: none of the records is a {decrement}.", DataWarning)
        return left, np.minimum(leaving, on)

    def _check_ids(self, entry: Ints, leaving: Ints, sound: Mask) -> None:
        if (ids := self.ids()) is None:
            return
        codes = pd.factorize(ids)[0]
        rows = np.flatnonzero(sound & (codes >= 0))
        rows = rows[np.lexsort((leaving[rows], entry[rows], codes[rows]))]
        reached = pd.Series(leaving[rows]).groupby(codes[rows]).cummax().to_numpy()
        faulty = np.zeros(len(codes), dtype=bool)
        faulty[rows[1:]] = (codes[rows[1:]] == codes[rows[:-1]]) & (entry[rows[1:]] < reached[:-1])
        remedy = "Keep one record for each life at a time, or give each an id of its own."
        self.faults.add(self.table.columns["id"], faulty, "another record has this id at the same time", remedy)


def column_use(table: RecordTable, role: str, at: int, named: bool, days: Ints | None = None) -> ColumnUse:
    """What the column at a position was read as, with its first and last value."""
    if days is None:
        ends = table.frame.iloc[table.rows[[0, -1]], at]
        first, last = (
            (cell.strip() if isinstance(cell, str) else None if pd.isna(cell) else normalise(cell)) or None
            for cell in ends
        )
    else:
        first, last = (None if day == _NO_DATE else dates.day_text(day) for day in days.tolist())
    return ColumnUse(table.headings[at].letter, table.headings[at].text, role, named, first=first, last=last)


def _check_dates(column: Column) -> None:
    filled = [cell for cell in column.distinct if cell is not None]
    if filled and all(map(dates.is_bare_year, filled)):
        raise InputError(f"{column.place(0)}: the column holds years, where whole dates are needed.")
    if dates.looks_half_converted(filled):
        raise InputError(
            f"{column.place(0)}: the column mixes dates and text, as when Excel exchanges days and months on "
            "opening a CSV file. Use the original file, or check the dates and make them all dates or all text."
        )


def _day(cell: Any, order: str | None, optional: bool) -> int | None:
    if cell is None and optional:
        return _NO_DATE
    day = dates.to_day(cell, order)
    return _NO_DATE if day and optional and dates.is_never(day) else day


def _parsed(column: Column, order: str | None, index: int) -> int:
    return dates.parse_day(column.distinct[index], column.place_of(index), order)


def _limit(name: str, value: Any, order: str | None) -> int | None:
    """The first or the last day observed. A year stands for its first or last day."""
    if value is None:
        return None
    if dates.is_bare_year(value):
        year = int(normalise(value))
        return (datetime.date(year, 1, 1) if name == "start" else datetime.date(year, 12, 31)).toordinal()
    return dates.parse_day(value, name, order)
