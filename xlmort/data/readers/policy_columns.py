"""The columns of a table of policy records, and the choice among its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core.advice import Remedy
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data.axes import listing
from xlmort.data.readers import dates, member_columns
from xlmort.data.readers.column_names import find_column, tie
from xlmort.data.readers.grid import Grid, choose_sheet, describe
from xlmort.data.readers.record_table import RecordTable, find_table, match_columns
from xlmort.data.readers.series_request import choosing_code, wanted_labels
from xlmort.data.readers.series_sums import EVERY
from xlmort.data.readers.values import compact, is_blank, normalise, to_sex, unreadable

_HEADERS = {
    "birth": "birth birthdate dateofbirth dob birthday born 生年月日 誕生日",
    "entry": "entry entrydate dateofentry issue issuedate dateofissue start startdate inception inceptiondate "
    "commencementdate 契約日 契約年月日 加入日 加入年月日 観察開始日 責任開始日 開始日",
    "exit": "exit exitdate dateofexit end enddate termination terminationdate termdate 消滅日 消滅年月日 脱退日 "
    "脱退年月日 観察終了日 終了日 異動日",
    "cause": "cause causeofexit exitcause reason exitreason reasonforexit terminationreason status decrement "
    "消滅事由 消滅理由 脱退事由 脱退理由 異動事由 事由",
    "died": "died dead death isdead deceased 死亡 死亡フラグ",
    "death_date": "deathdate dateofdeath dod 死亡日 死亡年月日",
    "sex": "sex gender 性 性別",
    "id": "id policy policyid policyno policynumber polnum memberid 証券番号 契約番号 加入者番号",
    "issue_age": "issueage ageatissue entryage ageatentry 契約年齢 契約時年齢 加入年齢 加入時年齢",
}
ROLES = tuple(_HEADERS)
_NEEDS = [("birth", "issue_age"), ("entry",), ("exit", "death_date"), ("cause", "died", "death_date")]
_ROLES = {word: role for role, words in _HEADERS.items() for word in words.split()}


def _usual(cell: Any) -> str | None:
    """The role of a usual header, whatever follows it in brackets."""
    return _ROLES.get(compact(normalise(cell).partition("(")[0]))


def _any_age(cell: Any) -> str | None:
    return "issue_age" if normalise(cell) in ("age", "年齢") else None


def _of_members(cell: Any) -> str | None:
    """A member file's headers, which are tried only where the usual ones fall short."""
    if compact(normalise(cell)) in ("datejoined", "joindate", "資格取得日", "受給開始日", "支給開始日"):
        return "entry"
    return {"status": "cause", "exit_date": "exit", "id": "id"}.get(member_columns.usual(cell) or "")


def load(source: pd.DataFrame | list[Grid], named: Mapping[str, Any]) -> RecordTable:
    """The records, with the position of each role."""
    records = RecordTable.of(source, "the DataFrame") if isinstance(source, pd.DataFrame) else _find(source, named)
    found = match_columns(records.header, [_usual, _any_age], records.find_named(named, "columns", [_usual]))
    if any(found.keys().isdisjoint(options) for options in _NEEDS):
        found = match_columns(
            records.header, [_usual, _any_age, _of_members], records.find_named(named, "columns", [_usual])
        )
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
    origin = roles["birth" if "birth" in roles else "issue_age"]
    heading = records.header[origin]
    suspects = records.column(origin).where(lambda cell: cell in (None, heading))
    suspects |= records.column(roles["entry"]).where(is_blank)
    records = records.without_asides(
        range(len(records.header)), lambda row: heading in row or _is_remark(row), suspects
    )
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
    return records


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
        if any(dates.to_day(cell, "dmy") or dates.to_day(cell) for cell in records.frame.iloc[:200, at])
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


def _is_remark(filled: Sequence[Any]) -> bool:
    """A record has dates, so a note or a total needs no mark. Any longer row that lacks a date is refused later."""
    return len(filled) <= 2 and not any(map(dates.is_written_date, filled))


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
