"""The columns of a table of policy records, and the choice among its rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core.advice import Remedy
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data.axes import listing
from xlmort.data.readers import dates
from xlmort.data.readers.column_names import find_column, tie
from xlmort.data.readers.grid import Grid, choose_sheet, describe
from xlmort.data.readers.record_asides import without_totals
from xlmort.data.readers.record_headers import any_role, ends_pension, member_role, policy_role
from xlmort.data.readers.record_table import RecordTable, find_table, match_columns
from xlmort.data.readers.series_request import choosing_code, wanted_labels
from xlmort.data.readers.series_sums import EVERY
from xlmort.data.readers.values import is_blank, normalise, to_sex, unreadable

ROLES = ("birth", "entry", "exit", "cause", "died", "death_date", "sex", "id", "issue_age")
# What a member file's roles are called here.
OF_MEMBERS = {"birth_date": "birth", "entry_date": "entry", "exit_date": "exit", "status": "cause"}
_NEEDS = [("birth", "issue_age"), ("entry",), ("exit", "death_date"), ("cause", "died", "death_date")]


def _own(role: str | None) -> str | None:
    return own if (own := OF_MEMBERS.get(role or "", role)) in ROLES else None


def _usual(cell: Any) -> str | None:
    return _own(policy_role(cell))


def _any_age(cell: Any) -> str | None:
    return "issue_age" if normalise(cell) in ("age", "年齢") else None


def _of_members(cell: Any) -> str | None:
    return _own(member_role(cell))


def _members_cause(cell: Any) -> str | None:
    """A cause says more than a status."""
    return "cause" if member_role(cell) == "cause" else None


def load(
    source: pd.DataFrame | list[Grid], named: Mapping[str, Any], *, study: bool
) -> tuple[RecordTable, RecordTable]:
    """The records, with the position of each role; and the rows of grand totals.

    A member file's headers come second. Outside a `study`, they give no more than the exit date unless they are needed.
    """
    records = RecordTable.of(source, "the DataFrame") if isinstance(source, pd.DataFrame) else _find(source, named)
    own = records.find_named(named, "columns", [_usual])
    usual = match_columns(records.header, [_usual, _any_age], own)
    found = match_columns(records.header, [_usual, _any_age, _members_cause, _of_members], own)
    if not study and not any(usual.keys().isdisjoint(options) for options in _NEEDS):
        found = {role: positions for role, positions in found.items() if role in usual or role == "exit"}
    # Pensioners were not observed between joining and retiring, and a cause may be that of leaving the employer. So in
    # a study the choice among such columns is the user's.
    for role in ({"entry", "exit", "cause"} & found.keys()) - named.keys() if study else ():
        rivals = (at for at, cell in enumerate(records.header) if _of_members(cell) == role and at not in own.values())
        if role != "cause" or not ends_pension(records.header[found[role][0]]):
            found[role] = sorted({*found[role], *rivals})
    # A column that the user names displaces one that would be read in its stead.
    if "issue_age" in named and "birth" not in named:
        found.pop("birth", None)
    if "cause" in named and "died" not in named:
        found.pop("died", None)
    if "birth" in found:
        found.pop("issue_age", None)
    records = replace(records, columns={role: positions[0] for role, positions in found.items()})
    _require_roles(records)
    roles = records.columns
    origin = roles[born := "birth" if "birth" in roles else "issue_age"]
    heading = records.header[origin]
    records, totals = without_totals(records, born, "entry", strict=study)
    if not len(records.rows):
        raise InputError(f"{records.name} has a header, but no records.")
    for role, positions in found.items():
        _refuse_rivals(records, role, positions)
    if "issue_age" in roles and "issue_age" not in named and _any_age(heading):
        warn(
            f"{records.place(-1, origin)}: there is no birth date, so {heading!r} was taken as the age at entry. That "
            "is wrong if it is the age today.",
            DataWarning,
            Remedy("Confirm it", {"columns": {"issue_age": heading}}, "Head it Issue age, or give birth dates."),
        )
    return records, totals


def _require_roles(records: RecordTable) -> None:
    roles = set(records.columns)
    lacking = [options[0] for options in _NEEDS if roles.isdisjoint(options)]
    if not lacking:
        return
    role = lacking[0]
    free = [at for at in records.headings if at not in records.columns.values()]
    dated = {
        at
        for at in free
        if any_role(records.header[at]) not in ("pension", "amount")
        and any(dates.to_day(cell, "dmy") or dates.to_day(cell) for cell in records.frame.iloc[:200, at])
    }
    problem = f"{records.name} has no column for {' or '.join(lacking)}"
    if fitting := [at for at in free if (at in dated) != (role == "cause")]:
        raise tie(
            f"{problem}. That for {role} may be",
            fitting,
            records.headings,
            lambda name: {"columns": {role: name}},
            f"Head it {role}.",
        )
    raise InputError(f"{problem} among {listing(records.headings.values())}. Add it.")


def _refuse_rivals(records: RecordTable, role: str, positions: list[int]) -> None:
    """Several columns for one role are a tie, unless they say the same. No figure rests on an id."""
    first, *others = (records.frame.iloc[records.rows, at] for at in positions)
    if role != "id" and not all(other.equals(first) for other in others):
        problem = f"{records.name} has several columns for {role}, which differ"
        raise tie(problem, positions, records.headings, lambda name: {"columns": {role: name}})


def _find(grids: list[Grid], named: Mapping[str, Any]) -> RecordTable:
    def is_header(roles: set[str]) -> bool:
        return len(roles) > 1 and not roles.isdisjoint(("birth", "entry"))

    found = [table for grid in grids if (table := find_table(grid, [_usual], is_header, named))]
    if len(found) > 1:
        raise choose_sheet(f"{describe(grids)} has records on several sheets", [table.grid for table in found])
    if not found:
        letters = {"birth": "A", "entry": "B", "exit": "C", "cause": "D"}
        raise InputError(
            f"{describe(grids)}: no policy records were found. Head the columns Birth date, Entry date, Exit "
            "date and Cause (生年月日, 契約日, 消滅日, 消滅事由).",
            *[Remedy("Or name them by header or by letter", {"columns": letters})] * (not named),
        )
    return found[0]


def chosen(records: RecordTable, sex: str | None, where: Mapping[str, Any] | None) -> tuple[RecordTable, list[int]]:
    """The records of one sex that match `where`, and the positions of the columns that `where` names."""
    filters = []
    wanted = wanted_labels(where)
    for header in where or {}:
        filters.append(at := find_column(header, records.headings, records.name, None))
        column, values = records.column(at), wanted[normalise(header)]
        offered = [normalise(cell) for cell in column.distinct]
        if values != [EVERY]:
            if absent := [value for value in values if value not in offered]:
                problem = f"{records.name} has no {header} {absent[0]!r}. It has: {listing(offered)}."
                raise InputError(problem, Remedy("Choose one", {"where": {header: offered[0]}}))
            records = records.keep(np.isin(offered, values)[column.codes])
    return (records if records.columns.get("sex") in filters else _of_sex(records, sex)), filters


def _of_sex(records: RecordTable, sex: str | None) -> RecordTable:
    sexes = records.role("sex")
    if sexes is None or sex == "total":
        return records
    offered = [to_sex(cell) or normalise(cell) for cell in sexes.distinct]
    odd = [index for index, each in enumerate(offered) if each not in ("male", "female")]
    heading = records.headings[records.columns["sex"]]
    ways = [Remedy("Choose one", {"sex": offered[0]}, "Keep the records of one sex.")]
    if odd:
        codes = [
            normalise(cell)
            for cell in sexes.distinct
            if not is_blank(cell) and to_sex(cell) in (None, sex or to_sex(cell))
        ]
        ways = choosing_code(heading.text or heading.letter, codes, sex) if codes else []
    if sex is None:
        if len(set(offered)) > 1:
            problem = f"{records.name} holds several sexes ({listing(dict.fromkeys(offered))}), and none was chosen."
            raise InputError(problem, *ways, Remedy("Or take all", {"sex": "total"}))
        return records
    if odd:
        raise unreadable(sexes.distinct[odd[0]], sexes.place_of(odd[0]), "a sex", "Write male or female.", *ways)
    if sex not in offered:
        raise InputError(f"{records.name} has no records of the sex {sex}.", *ways)
    return records.keep((np.array(offered) == sex)[sexes.codes])
