"""The pensions or sums insured by which a study weighs its lives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Floats
from xlmort.core.errors import DataWarning, InputError, UnusedInputWarning, warn
from xlmort.core.glossary import Text, say
from xlmort.data.members import DAYS_A_YEAR
from xlmort.data.readers.column_names import naming, tie
from xlmort.data.readers.life_records import LifeRecords, ObservedLives, column_use
from xlmort.data.readers.read_report import ColumnUse
from xlmort.data.readers.record_dates import NO_DATE
from xlmort.data.readers.record_headers import any_role
from xlmort.data.readers.record_numbers import MONEY, RecordNumbers
from xlmort.data.readers.record_table import match_columns
from xlmort.data.readers.values import DecimalMark

AMOUNT_ROLES = ("amount", "escalation")


def _own_role(cell: Any) -> str | None:
    role = any_role(cell)
    return "amount" if role in MONEY else role if role == "escalation" else None


class StudyAmounts:
    """The amounts and their escalation. Their faults join those of the records."""

    def __init__(
        self,
        records: LifeRecords,
        named: Mapping[str, Any],
        wanted: bool | None,
        revalue: bool | None,
        units: Mapping[str, float],
        decimal: DecimalMark | None,
    ) -> None:
        self._records, self._named, table = records, named, records.table
        self._revalue = None if revalue is None else checks.flag("revalue", revalue)
        own = table.find_named({role: named[role] for role in AMOUNT_ROLES if role in named}, "columns", [_own_role])
        found = match_columns(table.header, [_own_role], own)
        if wanted is not None and not checks.flag("amounts", wanted):
            if own:
                warn(f"amounts is False, so the column for {' and '.join(own)} was not used.", UnusedInputWarning)
            found = {}
        if wanted and "amount" not in found:
            free = [at for at in table.headings if at not in table.columns.values()]
            problem = f"{table.name} has no column of amounts. It may be"
            raise tie(problem, free, table.headings, naming("amount"), "Head it Amount or Pension.")
        if revalue and len(found) < 2:
            raise InputError(
                f"{table.name}: revalue needs the columns Pension and Escalation. Add them, or leave it out."
            )
        self._at = {role: positions[0] for role, positions in found.items() if "amount" in found}
        for role in self._at:
            if len(found[role]) > 1:
                raise tie(f"{table.name} has several columns for {role}", found[role], table.headings, naming(role))
        if revalue is False:
            self._at.pop("escalation", None)
        records.use_columns({**table.columns, **self._at})
        self._numbers = RecordNumbers(records.faults, self._at, units, decimal)
        ways = "Give it also for those who have left.", Remedy("Or count lives alone", {"amounts": False})
        self._amounts = self._numbers.read("amount", *ways) if self._at else None
        self._rates = self._numbers.read("escalation") if "escalation" in self._at else None
        if not revalue:
            records.faults.excuse(np.ones(len(table.rows), dtype=bool), ["escalation"])

    def of(self, lives: ObservedLives) -> Floats | None:
        """The amount of each life that was seen."""
        if self._amounts is None:
            return None
        amounts, name = self._amounts[lives.seen], self._records.name
        staying = amounts[lives.leaving == NO_DATE].sum()
        self._numbers.stated_total("amount", self._records.totals, [np.nansum(self._amounts), staying])
        if not amounts.any():
            raise InputError(
                f"{name}: every amount is 0.", Remedy("Count lives alone", {"amounts": False}, "Give them.")
            )
        nothing = amounts == 0
        if nothing[lives.left].sum() > lives.left.sum() * min(2 * nothing.mean() + 0.01, 0.5):
            warn(
                f"{name}: {nothing[lives.left].sum():,} of the {lives.left.sum():,} deaths or lapses have an amount of "
                "0. If it was cleared when they left, the rates by amounts are too low: give the amount at exit.",
                DataWarning,
            )
        if self._rates is None:
            return amounts
        rates, since = self._rates[lives.seen], np.maximum(lives.stop.max() - 1 - lives.leaving, 0) / DAYS_A_YEAR
        if self._revalue:
            return amounts * (1 + rates) ** since
        if (rates * since != 0).any():
            warn(
                f"{name}: pensions escalate, and each was taken as it stands. If those who left have their pension at "
                "exit while the rest have today's, the rates by amounts are too low.",
                DataWarning,
                Remedy("In that case raise them to the end of the study", {"revalue": True}, "Give all at one date."),
                Remedy("Or confirm that all are at one date", {"revalue": False}),
            )
        return amounts

    def uses(self, lives: ObservedLives) -> list[ColumnUse]:
        labels: dict[str, Text] = {"amount": say("Amount"), "escalation": say("Escalation @member")}
        table = self._records.table.keep(lives.seen)
        return [
            replace(
                column_use(table, role, at, role in self._named),
                unit=self._numbers.unit(role),
                unit_named=role in self._numbers.units,
                label=labels[role],
            )
            for role, at in self._at.items()
            if role == "amount" or self._revalue
        ]
