"""From member or policy records to the days on which each life was at risk, and how it left."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from xlmort.data.readers.exit_causes import LEAVING, STAYING, left_by, states_of
from xlmort.data.readers.faulty_records import FaultyRecords, named_rows
from xlmort.data.readers.grid import Source, as_grids
from xlmort.data.readers.policy_columns import ROLES, chosen, load
from xlmort.data.readers.read_report import ColumnUse, Decision, Reading
from xlmort.data.readers.record_codes import Codes, id_numbers, listed_codes, read_sexes, sexes_of, to_code
from xlmort.data.readers.record_dates import NO_DATE, read_dates
from xlmort.data.readers.record_headers import any_role, ends_pension, member_role
from xlmort.data.readers.record_table import Mask, RecordTable
from xlmort.data.readers.values import MAX_AGE, SEXES, normalise, to_age, to_sex

Day = datetime.date | str | float
Code = str | float
AgeBasis = Literal["last", "nearest", "next"]

_DATES = ("birth", "entry", "exit", "death_date")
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
    """The chosen rows of a source. A caller adds the `faults` of its own columns before it asks for the `lives`.

    With the user's `codes`, they are for a study. It keeps both sexes, and allows one id no two records at a time.
    `totals` are the rows of grand totals, if all records were chosen.
    """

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
        codes: Codes | None = None,
    ) -> None:
        is_frame = isinstance(source, pd.DataFrame) and cells is None
        self._sheets = [] if is_frame else as_grids(source, sheet, encoding, cells)
        self._named, self._sex, self._study, self._codes = named, sex, codes is not None, codes or Codes({}, {})
        given = source if isinstance(source, pd.DataFrame) and is_frame else self._sheets
        loaded, totals = load(given, named, study=self._study)
        table, self._filters = chosen(loaded, "total" if self._study else sex, where)
        if self._study and sex in SEXES and (sexes := table.role("sex")) and table.columns["sex"] not in self._filters:
            table = table.keep(np.isin(sexes_of(sexes, self._codes), (sex, "")))
            if not len(table.rows):
                raise InputError(f"{table.name} has no records of the sex {sex}.", Remedy("Take all", {"sex": None}))
        self.name = table.name + (f" ({sex})" if sex else "")
        self.totals = totals.keep(np.full(len(totals.rows), len(table.rows) == len(loaded.rows)))
        self.faults = FaultyRecords(table)

    @property
    def table(self) -> RecordTable:
        return self.faults.table

    def use_columns(self, columns: Mapping[str, int]) -> None:
        self.faults.table = replace(self.table, columns=columns)

    def sexes(self) -> pd.Categorical:
        """Each record's, which is "total" where they do not say or all are taken as one."""
        at, order = self.table.columns.get("sex"), (*SEXES, "total")
        if at is None or self._sex == "total" or (self._sex and at in self._filters):
            if self._codes.sexes:
                warn(f"{self.name}: no column of sexes is read, so their codes were not used.", UnusedInputWarning)
            return pd.Categorical.from_codes(np.full(len(self.table.rows), order.index(self._sex or "total")), order)
        sexes = read_sexes(self.faults, self._codes, Remedy("Or take all lives as one", {"sex": "total"}))
        return pd.Categorical.from_codes((sexes == "female").astype(int), order)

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
        of_the_seen: Sequence[str] = (),
    ) -> ObservedLives:
        """Refuses all faulty rows at once. The roles `of_the_seen` must be sound only for lives in the period.

        The `annual` method follows actxps: the day of every exit is at risk, and no one enters on the last day.
        """
        basis = age_basis and checks.choice("age_basis", age_basis, _MONTHS_OLDER)
        days, unread, order = read_dates(self.faults, _DATES, ("birth", "entry"), date_order)
        undated = np.any([*unread.values()], axis=0)
        first, last = _limit("start", start, order), _limit("end", end, order)
        leaving = self._real_exits(days, codes, last) if "exit" in days else days["death_date"]
        left, leaving = self._exits(days, leaving, decrement, codes, ~undated)
        entry = days["entry"]
        birth = days["birth"] if "birth" in days else self._births(entry, basis)
        exit_role = "exit" if "exit" in days else "death_date"
        self._fault("entry", ~undated & (entry < birth), "the entry is before the birth")
        self._fault(exit_role, ~undated & (leaving < entry), "the exit is before the entry")
        self._fault(exit_role, ~undated & left & (leaving == NO_DATE), f"a {decrement} has no date")
        stop = leaving + (left | annual)
        if self._study:
            self._check_ids(entry, leaving, ~self.faults.rows)
        in_force = leaving == NO_DATE
        if last is not None:
            left, stop = left & (leaving <= last), np.minimum(stop, last + 1)
        begin = entry if first is None else np.maximum(entry, first)
        seen = (begin < stop) & ~(annual & (entry == (last or 0)))
        too_old = seen & ~undated & (stop < NO_DATE) & (stop - birth > MAX_AGE * 365.25)
        self._fault("birth" if "birth" in days else "issue_age", too_old, f"the life would be over {MAX_AGE} years old")
        self.faults.excuse(~seen & ~undated & (entry <= leaving), of_the_seen)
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
                ("date_order", date_order or None, order),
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
        roles = [(role, at) for role, at in table.columns.items() if role in ROLES]
        roles += [("where", at) for at in self._filters]
        ends = {role: each[lives.seen][[0, -1]] for role, each in lives.days.items()}
        uses = [
            column_use(table, role, at, role in self._named or role == "where", ends.get(role)) for role, at in roles
        ]
        return table.reading([*uses, *more], lives.decisions, self._sheets)

    def _fault(self, role: str, faulty: Mask, fault: str) -> None:
        self.faults.add(role, faulty, fault, "Correct the dates, or remove the record.")

    def _choose_cause(self, decrement: str, codes: Any) -> None:
        """Of a cause and a flag of death, one is read."""
        columns = self.table.columns
        if decrement != "death" and not {"cause", "exit"} <= columns.keys():
            raise InputError(f"{self.table.name}: a study of lapses needs the columns Exit date and Cause. Add them.")
        if {"died", "cause"} <= columns.keys():
            spare = "cause" if codes is None and decrement == "death" else "died"
            self.use_columns({role: at for role, at in columns.items() if role != spare})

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
        unread = (np.array(ages) < 0)[column.codes]
        self.faults.add_cells("issue_age", unread, "an age in whole years", "Enter the age at entry.")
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

    def _exits(
        self, days: dict[str, Ints], leaving: Ints, decrement: str, codes: Any, dated: Mask
    ) -> tuple[Mask, Ints]:
        """Who left by the decrement, and the day on which each life left."""
        self._choose_cause(decrement, codes)
        role = "died" if "died" in self.table.columns else "cause"
        causes, on = self.table.role(role), days.get("death_date", leaving)
        in_force = np.minimum(leaving, on) == NO_DATE
        left = gone = np.zeros(len(leaving), dtype=bool)
        if causes is not None:
            states = states_of(causes, self._codes, is_flag=role == "died")
            left, gone = left_by(decrement, role, states, codes, in_force, self.faults), np.isin(states, LEAVING)
            self._fault(role, dated & in_force & ~left & gone, "there is a cause of exit, but no exit date")
        if "death_date" in days:
            if decrement == "death":
                leaving = np.where(left & (on != NO_DATE), on, leaving)
            # A death after a lapse was not at risk, whereas a claim is often closed some time after the death.
            died = (on != NO_DATE) & (on <= leaving)
            left = left | died if decrement == "death" else left & ~died
            if self._study and decrement == "death" and (late := (on != NO_DATE) & ~left & ~gone).any():
                warn(
                    f"{self.table.name}: {late.sum():,} deaths came after the exit date and were not counted, in "
                    f"{named_rows(self.table, late)}. If that is only the day of leaving the employer, clear it.",
                    DataWarning,
                )
        if not left.any() and not self.faults.rows.any():
            warn(f"{self.table.name}: none of the records is a {decrement}.", DataWarning)
        return left, np.minimum(leaving, on)

    def _real_exits(self, days: dict[str, Ints], codes: Any, last: int | None) -> Ints:
        """As in a member file, whoever is still called a pensioner or deferred has left only the employer."""
        table, exits = self.table, days["exit"]
        status = table.role("cause")
        if status is None or any_role(table.header[table.columns["cause"]]) == "cause":
            return exits
        states = states_of(status, self._codes)
        # With a flag or a date that says so, the exit is the death.
        alive = (exits != NO_DATE) & (exits < days.get("death_date", NO_DATE))
        # Some files give the last day observed as the exit of all who are left.
        on = days.get("death_date", exits)
        alive &= exits < (last or max(exits.max(), on.max(where=on != NO_DATE, initial=0)))
        if flags := table.role("died"):
            alive &= states_of(flags, self._codes, is_flag=True) != "died"
        if codes is not None:
            listed = set(map(to_code, listed_codes(codes)))
            alive &= ~status.where(lambda cell: to_code(cell) in listed)
        ends = ends_pension(header := table.header[table.columns["exit"]])
        stays = alive & np.isin(states, STAYING) & (member_role(header) == "exit_date" and not ends)
        if stays.any():
            warn(
                f"{table.name}: {stays.sum():,} pensioners or deferred members have an exit date, in "
                f"{named_rows(table, stays)}. It was taken as the day of leaving the employer, so they stay at risk. "
                "If they have left the fund, give them the status left.",
                DataWarning,
            )
        is_told = ends and not table.columns.keys().isdisjoint(("died", "death_date"))
        if self._study and not is_told and (ended := alive & ~stays & np.isin(states, (*STAYING, "retired"))).any():
            warn(
                f"{table.name}: {ended.sum():,} pensioners or deferred members were taken to have left alive on their "
                f"exit date, in {named_rows(table, ended)}. If they died, give them the status died. If they only left "
                "the employer, clear the date.",
                DataWarning,
            )
        return np.where(stays, NO_DATE, exits)

    def _check_ids(self, entry: Ints, leaving: Ints, sound: Mask) -> None:
        if (ids := self.table.role("id")) is None:
            return
        codes = id_numbers(ids)
        rows = np.flatnonzero(sound & (codes >= 0))
        rows = rows[np.lexsort((leaving[rows], entry[rows], codes[rows]))]
        reached = pd.Series(leaving[rows]).groupby(codes[rows]).cummax().to_numpy()
        faulty = np.zeros(len(codes), dtype=bool)
        faulty[rows[1:]] = (codes[rows[1:]] == codes[rows[:-1]]) & (entry[rows[1:]] < reached[:-1])
        remedy = "Keep one record for each life at a time, or give each an id of its own."
        self.faults.add("id", faulty, "another record has this id at the same time", remedy)


def column_use(table: RecordTable, role: str, at: int, named: bool, days: Ints | None = None) -> ColumnUse:
    """What the column at a position was read as, with its first and last value."""
    if days is None:
        ends = table.frame.iloc[table.rows[[0, -1]], at]
        first, last = (
            (cell.strip() if isinstance(cell, str) else None if pd.isna(cell) else normalise(cell)) or None
            for cell in ends
        )
    else:
        first, last = (None if day == NO_DATE else dates.day_text(day) for day in days.tolist())
    return ColumnUse(table.headings[at].letter, table.headings[at].text, role, named, first=first, last=last)


def _limit(name: str, value: Any, order: str | None) -> int | None:
    """The first or the last day observed. A year stands for its first or last day."""
    if value is None:
        return None
    if dates.is_bare_year(value):
        year = int(normalise(value))
        return (datetime.date(year, 1, 1) if name == "start" else datetime.date(year, 12, 31)).toordinal()
    return dates.parse_day(value, name, order)
