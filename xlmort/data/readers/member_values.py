"""What the cells of a member file say of each member, and the rules that they must keep."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xlmort.core.advice import Remedy
from xlmort.core.errors import DataWarning, UnusedInputWarning, warn
from xlmort.data.members import DAYS_A_YEAR, GONE
from xlmort.data.readers.exit_causes import LEAVING, STAYING, UNKNOWN, States, speaks_of_death, states_of
from xlmort.data.readers.faulty_records import FaultyRecords, named_rows
from xlmort.data.readers.member_columns import ROLES
from xlmort.data.readers.record_codes import Codes, id_numbers, read_sexes, to_code
from xlmort.data.readers.record_dates import NO_DATE, read_dates
from xlmort.data.readers.record_headers import bare_header, ends_pension
from xlmort.data.readers.record_numbers import NUMBERS, RecordNumbers
from xlmort.data.readers.record_table import Mask, RecordTable
from xlmort.data.readers.values import MAX_AGE, DecimalMark

DATES = ("birth_date", "spouse_birth_date", "death_date", "exit_date")
# Of those who have gone, only these cells must be sound.
_OF_THE_GONE = ("id", "status", "cause", "died", "death_date", "exit_date")
_UNLIKELY_ESCALATION, _UNLIKELY_SHARE = 0.1, 0.01
# These headers may as well give the whole period, from retirement.
_WHOLE_GUARANTEE = ("guaranteeperiod", "保証期間", "保証年数")


class MemberValues:
    """The `values` of each role, which are NaN or "" where a cell is faulty; and the `faults`. Dates are days."""

    def __init__(
        self, table: RecordTable, codes: Codes, units: dict[str, float], order: str | None, decimal: DecimalMark | None
    ) -> None:
        self.table, self.faults, self.size = table, FaultyRecords(table), len(table.rows)
        self.values: dict[str, NDArray[Any]] = {}
        self._given: dict[str, Mask] = {}
        self.order = self._read_dates(order)
        figures = [role for role in ROLES if role in NUMBERS]
        self.numbers = RecordNumbers(self.faults, figures, units, decimal)
        self.values |= {role: self.numbers.read(role) for role in figures}
        self.values["sex"] = read_sexes(self.faults, codes)
        self._read_status(codes)
        self.gone: Mask = np.isin(self.values["status"], GONE)
        self._check_ids()

    def _blank(self, role: str) -> Mask:
        column = self.table.role(role)
        return np.ones(self.size, dtype=bool) if column is None else column.where(lambda cell: cell is None)

    def _read_dates(self, order: str | None) -> str | None:
        found, today = read_dates(self.faults, DATES, ["birth_date"], order), datetime.date.today().toordinal()
        for role in DATES:
            days = found.days.get(role, np.full(self.size, NO_DATE))
            self._given[role] = (days != NO_DATE) | found.unread.get(role, False)
            known = np.where(days == NO_DATE, np.nan, days)
            if role.endswith("birth_date"):
                wrong = (known > today) | (known < today - MAX_AGE * DAYS_A_YEAR)
                self.faults.add(role, wrong, f"{role} is in the future, or over {MAX_AGE} years ago", "Check its year.")
            else:
                wrong = (known < self.values["birth_date"]) | (known > today + MAX_AGE * DAYS_A_YEAR)
                self.faults.add(role, wrong, f"{role} is before the birth, or long after any life", "Check both dates.")
            self.values[role] = np.where(wrong, np.nan, known)
        return found.order

    def _states(self, role: str, codes: Codes, matters: Mask | bool = True) -> States:
        """A word that says too little is a fault where it `matters`, or where it may be a death."""
        if (column := self.table.role(role)) is None:
            return np.full(self.size, "", dtype=object)
        states = states_of(column, codes, is_flag=role == "died")
        unclear = np.isin(states, (UNKNOWN, "leaver"))
        if (faulty := unclear & (column.where(speaks_of_death) | matters)).any():
            cell = column.distinct[column.codes[np.argmax(faulty)]]
            meaning = "died" if speaks_of_death(cell) or role == "died" else "left" if role == "cause" else "pensioner"
            listed = [code for code, each in codes.states.items() if each == meaning]
            remedy = Remedy("Say what each stands for", {"codes": {meaning: [*listed, to_code(cell)]}})
            wanted = "pensioner, deferred, died or left (受給者, 待期者, 死亡, 脱退)"
            self.faults.add_cells(role, faulty, "Yes or No" if role == "died" else wanted, "", remedy)
        return np.where(unclear, "", states)

    def _read_status(self, codes: Codes) -> None:
        table, died_on, left_on = self.table, self.values["death_date"], self.values["exit_date"]
        status = self._states("status", codes)
        cause = self._states("cause", codes, unsaid := np.isin(status, ("", "member")))
        status = np.where(unsaid, cause, status)
        status[status == ""], status[status == "retired"] = "member", "pensioner"
        # Whoever is still called a pensioner or deferred has left only the employer.
        ends = "exit_date" in table.columns and ends_pension(table.header[table.columns["exit_date"]])
        exited = self._given["exit_date"] & ((status == "member") | (np.isin(status, STAYING) & ends))
        status[exited | np.isin(status, LEAVING)] = "left"
        dated = self._given["death_date"] & ~((status == "left") & (left_on < died_on))
        status[dated | (cause == "died") | (self._states("died", codes) == "died")] = "died"
        self.values["status"] = status
        self.values["exit_date"] = np.where((status == "died") & ~np.isnan(died_on), died_on, left_on)
        waiting = (status == "deferred") & self._blank("retirement_age")
        fault = "retirement_age is blank, but the member is deferred"
        self.faults.add("retirement_age", waiting, fault, "Give the age at the first payment.")

    def _check_ids(self) -> None:
        if (column := self.table.role("id")) is not None:
            ids = id_numbers(column)
            repeated = (np.bincount(ids + 1)[ids + 1] > 1) & (ids >= 0)
            self.faults.add("id", ids < 0, "id is blank", "Give each member an id.")
            self.faults.add("id", repeated, "id is a duplicate", "Give each member one row, with all their pension.")

    def apply_rule_for_spouses(self, difference: float | None, married: float | None) -> None:
        values, dated = self.values, self._given["spouse_birth_date"]
        owed = (values["spouse_share"] > 0) & (values["married"] != 0)
        by_rule, unstated = owed & ~dated, self._blank("married")
        rule: dict[str, float] = {"spouse_age_difference": 3} if difference is None else {}
        rule |= {"married": 0.8} if married is None and (by_rule & unstated).any() else {}
        lacking = by_rule if difference is None else by_rule & unstated & (married is None)
        purpose = "For spouses without a birth date, state how much older a husband is and the proportion married"
        remedy = Remedy(purpose, rule, "Give the spouses' birth dates.")
        self.faults.add("spouse_share", lacking, "spouse_share has no rule for the spouse", "", remedy)
        uses = {"spouse_age_difference": (difference, by_rule), "married": (married, by_rule & unstated)}
        for name in (name for name, (value, used) in uses.items() if value is not None and not used.any()):
            warn(
                f"{self.table.name}: no member needs the rule for spouses, so {name} was not used.", UnusedInputWarning
            )
        later = np.where(values["sex"] == "male", DAYS_A_YEAR, -DAYS_A_YEAR) * (difference or 0.0)
        values["spouse_birth_date"] = np.where(by_rule, values["birth_date"] + later, values["spouse_birth_date"])
        values["married"] = np.where(unstated, np.where(by_rule, married or 0.0, dated), values["married"])

    def excuse_the_gone(self) -> None:
        self.faults.excuse(self.gone, [role for role in ROLES if role not in _OF_THE_GONE])

    def warn_of_doubts(self) -> None:
        table, values, gone, share = self.table, self.values, self.gone, self.values["spouse_share"]
        if gone.any():
            widowed = ((values["status"] == "died") & ((share > 0) | (values["guarantee"] > 0))).any()
            warn(
                f"{table.name}: {gone.sum():,} of {self.size:,} members have died or left, in "
                f"{named_rows(table, gone)}. Their pensions of {np.nansum(values['pension'][gone]):,.0f} a year are "
                "not valued from then on."
                + " A pension that goes on to a survivor needs a row of its own."
                * bool(widowed),
                DataWarning,
            )
        if (idle := self._given["spouse_birth_date"] & self._blank("spouse_share") & ~gone).any():
            message = f"a spouse has a birth date but no share, and so gets nothing, in {named_rows(table, idle)}."
            warn(f"{table.name}: {message} Give the share, or 0.", UnusedInputWarning)
        if (low := (share > 0) & (share <= _UNLIKELY_SHARE) & ~gone).any():
            message = f"the spouse's share was read as 1% or less in {named_rows(table, low, 'spouse_share')}."
            remedy = Remedy("If the shares are fractions, say so", {"unit": {"spouse_share": "fraction"}})
            warn(f"{table.name}: {message}", DataWarning, *[remedy] * bool(self.numbers.unit("spouse_share")))
        if (high := (np.abs(values["escalation"]) >= _UNLIKELY_ESCALATION) & ~gone).any():
            message = f"{table.name}: escalation is 10% a year or more in {named_rows(table, high, 'escalation')}."
            warn(f"{message} Write half of one percent as 0.005 or 0.5%.", DataWarning)
        running = (values["guarantee"] > 0) & ~gone & (values["status"] != "deferred")
        if running.any() and bare_header(header := table.header[table.columns["guarantee"]]) in _WHOLE_GUARANTEE:
            warn(
                f"{table.name}: {header!r} was taken as what is left of each guarantee. That is wrong if it counts "
                "from a retirement in the past. Give what is left, headed Guarantee left or 残存保証期間.",
                DataWarning,
            )
