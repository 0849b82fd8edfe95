"""The columns of a member file: their usual headers, the units that those give, and the words for a status."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.core.glossary import say
from xlmort.data.axes import listing
from xlmort.data.readers.column_names import naming, tie
from xlmort.data.readers.grid import Grid, choose_sheet, describe
from xlmort.data.readers.record_table import RecordTable, find_table, match_columns
from xlmort.data.readers.values import COUNT_UNITS, INTEREST_UNITS, compact, normalise, parse_unit, split_unit

_HEADERS = {
    "id": "id memberid memberno membernumber memberref reference ref 番号 加入者番号 受給者番号 受給権者番号 会員番号 "
    "整理番号",
    "sex": "sex gender 性 性別",
    "birth_date": "birth birthdate dateofbirth dob birthday born 生年月日 誕生日",
    "pension": "pension annualpension yearlypension pensionamount pensionpa pensionperyear pensionperannum "
    "monthlypension pensionpermonth 年金 年金額 年金年額 年額 年金月額 月額",
    "retirement_age": "retirementage normalretirementage nra pensionage 支給開始年齢 受給開始年齢 年金開始年齢",
    "escalation": "escalation escalationrate pensionincrease increaserate indexation 改定率 年金改定率 増額率 逓増率 "
    "スライド率",
    "guarantee": "guarantee guaranteeyears guaranteeleft remainingguarantee guaranteeremaining guaranteeperiod "
    "保証期間 保証年数 残存保証期間 残余保証期間 保証残存期間 残存保証年数",
    "spouse_share": "spouseshare spousesshare spousefraction spouseproportion reversion 遺族年金割合 遺族給付割合 "
    "遺族給付率 配偶者給付割合 転給率",
    "spouse_birth_date": "spousebirth spousebirthdate spousesbirthdate spousedateofbirth spousesdateofbirth spousedob "
    "配偶者生年月日 配偶者の生年月日",
    "married": "married proportionmarried hasspouse 有配偶率 配偶者有無 配偶者の有無",
    "status": "status memberstatus 状態 受給区分 加入者区分 受給状況",
    "death_date": "deathdate dateofdeath dod 死亡日 死亡年月日",
    "exit_date": "exitdate dateofexit 失権日 失権年月日 消滅日 消滅年月日 脱退日 脱退年月日",
}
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
ROLES = tuple(_HEADERS)
NEEDED = ("sex", "birth_date", "pension")
SHARES = ("escalation", "spouse_share", "married")
_ROLES = {word: role for role, words in _HEADERS.items() for word in words.split()}

_STATUSES = {
    "pensioner": "pensioner retired retiree inpayment widow widower dependant dependent 受給者 受給中 年金受給者 遺族",
    "deferred": "deferred deferredmember deferredpensioner preserved 待期者 待機者 受給待期者 "
    "受給待期 待期 待期中 加入者",
    "member": "member active alive inforce current 生存 有効 継続 受給権者",
    "died": "died dead death deceased 死亡",
    "left": "left exited transferred transferredout commuted refunded 脱退 失権 移換 消滅",
}
STATUS = {word: status for status, words in _STATUSES.items() for word in words.split()}

_MONEY = {
    r"百万円|(?<![/.])(?<!/ )(?<!per )\bmn?\b": 1e-6,
    "万円": 1e-4,
    r"千円|\bk\b|(?<![\d,])000s?\b|\b1,?000 ?(?:円|yen)": 1e-3,
}
# Not "6 months", 6か月 or 3月末.
_MONTHLY = re.compile(r"(?<![\dヶかカケ箇])(?<!\d[ -])(?:month(?:ly|s)?|月額?)")
# What else a pension's header may say, and change nothing.
_PLAIN_MONEY = re.compile(r"(?:円|yen|jpy|gbp|usd|eur|cad|aud|chf|a|per|pa|year|yearly|annual|annum|gross|年額?|単位)*")


def usual(cell: Any) -> str | None:
    """The role of a usual header, whatever unit follows it."""
    return _ROLES.get(compact(split_unit(normalise(cell).partition("(")[0], interest=True)[0]))


def load(source: pd.DataFrame | list[Grid], named: Mapping[str, Any]) -> RecordTable:
    """The table, with the position of each role."""
    table = RecordTable.of(source, "the DataFrame") if isinstance(source, pd.DataFrame) else _find(source, named)
    found = match_columns(table.header, [usual], table.find_named(named, "columns", [usual]))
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

    found = [table for grid in grids if (table := find_table(grid, [usual], merit, named))]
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


def named_units(unit: Any) -> dict[str, float]:
    """The divisors that a `unit` argument gives, by role. One unit is that of the pensions, or of all the shares."""
    if unit is None:
        return {}
    if not isinstance(unit, Mapping):
        divisor = parse_unit(unit, COUNT_UNITS | INTEREST_UNITS) or 1.0
        return dict.fromkeys(["pension"] if divisor < 1 or normalise(unit) == "ones" else SHARES, divisor)
    units = {checks.choice("A key of unit", role, ("pension", *SHARES)): each for role, each in unit.items()}
    return {
        role: parse_unit(each, COUNT_UNITS if role == "pension" else INTEREST_UNITS) or 1.0
        for role, each in units.items()
    }


def is_monthly(header: Any) -> bool:
    """Whether a pension is a month's, or a guarantee is in months."""
    return _MONTHLY.search(normalise(header)) is not None


def pension_divisor(header: Any, place: str) -> float:
    """The unit in the header of the pensions. A remark in brackets that might be a unit is refused."""
    text, divisor = split_unit(normalise(header))
    for pattern, each in _MONEY.items():
        if divisor is None and re.search(pattern, text):
            text, divisor = re.sub(pattern, " ", text), each
    if (divisor or 1) > 1 or not _PLAIN_MONEY.fullmatch(compact(_MONTHLY.sub("", text.partition("(")[2]))):
        raise InputError(
            f"{place}: the header {header!r} may give a unit or a period that xlmort does not know.",
            Remedy(
                "If these are plain amounts a year, say so",
                {"unit": {"pension": "ones"}},
                "Give amounts a year, under the header Pension.",
            ),
        )
    return divisor or 1.0
