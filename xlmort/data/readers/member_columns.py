"""Finding the columns of a member file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data.axes import listing
from xlmort.data.readers.column_names import naming, tie
from xlmort.data.readers.grid import Grid, choose_sheet, describe
from xlmort.data.readers.record_headers import member_role
from xlmort.data.readers.record_table import RecordTable, find_table, match_columns

LABELS = {
    "id": say("Id @reading"),
    "sex": say("Sex @reading"),
    "birth_date": say("Birth date @reading"),
    "pension": say("Yearly pension"),
    "retirement_age": say("Retirement age @member"),
    "escalation": say("Escalation @member"),
    "guarantee": say("Guarantee left @member"),
    "spouse_share": say("Spouse's share @member"),
    "spouse_birth_date": say("Spouse's birth date @member"),
    "married": say("Proportion married @member"),
    "status": say("Status @member"),
    "death_date": say("Date of death @reading"),
    "exit_date": say("Exit date @reading"),
}
ROLES = tuple(LABELS)
NEEDED = ("sex", "birth_date", "pension")


def _usual(cell: Any) -> str | None:
    return role if (role := member_role(cell)) in ROLES else None


def load(source: pd.DataFrame | list[Grid], named: Mapping[str, Any]) -> RecordTable:
    """The table, with the position of each role."""
    table = RecordTable.of(source, "the DataFrame") if isinstance(source, pd.DataFrame) else _find(source, named)
    found = match_columns(table.header, [_usual], table.find_named(named, "columns", [_usual]))
    for role, positions in found.items():
        if len(positions) > 1:
            raise tie(f"{table.name} has several columns for {role}", positions, table.headings, naming(role))
    table = replace(table, columns={role: positions[0] for role, positions in found.items()})
    if lacking := [role for role in NEEDED if role not in found]:
        problem, label = f"{table.name} has no column for {' or '.join(lacking)}", LABELS[lacking[0]]
        edit = f"Head it {label.en} or {label.ja}."
        if free := [at for at in table.headings if at not in table.columns.values()]:
            raise tie(f"{problem}. That for {lacking[0]} may be", free, table.headings, naming(lacking[0]), edit)
        raise InputError(f"{problem} among {listing(table.headings.values())}. Add it. {edit}")
    return table


def _find(grids: list[Grid], named: Mapping[str, Any]) -> RecordTable:
    def merit(roles: set[str]) -> int:
        return len(roles) if len(roles) > 1 and not roles.isdisjoint(NEEDED) else 0

    found = [table for grid in grids if (table := find_table(grid, [_usual], merit, named))]
    if len(found) > 1:
        raise choose_sheet(f"{describe(grids)} has members on several sheets", [table.grid for table in found])
    if not found:
        raise InputError(
            f"{describe(grids)}: no members were found. Head the columns Sex, Birth date and Pension (性別, 生年月日, "
            "年金額).",
            *[Remedy("Or name them by header or by letter", {"columns": dict(zip(NEEDED, "ABC", strict=True))})]
            * (not named),
        )
    return found[0]


def with_causes(table: RecordTable) -> RecordTable:
    """With a cause of exit and a flag of death, which may say who has gone in place of a status or beside it."""
    found = match_columns(table.header, [member_role], table.columns)
    more = {role: found[role] for role in ("cause", "died") if role in found}
    for role, positions in more.items():
        if len(positions) > 1:
            raise tie(f"{table.name} has several columns for {role}", positions, table.headings, None)
    return replace(table, columns={**table.columns, **{role: positions[0] for role, positions in more.items()}})
