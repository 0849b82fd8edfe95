"""Sums of money in cells, and the unit and the period that a header or a title gives them."""

import re
from typing import Any, NamedTuple

from xlmort.data.readers.values import compact, has_own_unit, normalise, split_unit, to_number

_UNITS = {
    r"百万円|(?<![/.])(?<!/ )(?<!per )\bmn?\b": 1e-6,
    "万円": 1e-4,
    r"千円|\bk\b|(?<![\d,])000s?\b|\b1,?000 ?(?:円|yen)": 1e-3,
}
_MONTHLY = re.compile(r"monthly|(?:\bper |\ba |/ ?|\()month\b|\bpcm\b|月額|[/(毎]月|月[当あ]たり")
_YEARLY = re.compile(r"annual|yearly|年額")
_OTHER_PERIOD = re.compile(
    r"week|fortnight|quarter|half|semi|bi-?month|\d[ -]?months?\b|週|半[期年]|期額|[ヶかカケ箇]月"
)
_CURRENCY = "円|yen|jpy|gbp|usd|eur|cad|aud|chf"
# What else a header may say in brackets, and change nothing.
_PLAIN = re.compile(rf"(?:{_CURRENCY}|a|per|pa|year|yearly|annual|annum|gross|年額?|単位)*")
# A title is prose, in which "over £1,000" and 100万円以上 give no unit.
_UNIT_IN_PROSE = re.compile(
    r"単位\D{0,12}?(?:百万|万|千|1,?000 ?)円|(?:\(|^)(?:百万|万|千)円(?:\)|$)|(?:百万|万|千)円単位|"
    r"[£$€¥] ?(?:'?000s?|k|mn?|thousands|millions)\b|(?:\bin |\(|units?\W+)(?:thousands|millions|'?000s)\b"
)
_MONTHLY_IN_PROSE = re.compile(r"monthly (?:pension|amount|benefit)|(?:are|is) monthly|per month|月額")
_CELL = re.compile(r"(?P<sign>[¥\\£$€])? ?(?P<figure>.*?) ?(?P<scale>百万|万|千)?(?P<yen>円)?")
_SCALES = {"百万": 1e6, "万": 1e4, "千": 1e3}


class MoneyHeader(NamedTuple):
    """`divisor` is None unless a unit or a currency is named. A header `is_clear` if all its remarks are understood."""

    divisor: float | None
    is_monthly: bool
    is_clear: bool


def _split(text: str) -> tuple[str, float | None]:
    for pattern, divisor in _UNITS.items():
        if re.search(pattern, text):
            return re.sub(pattern, " ", text), divisor
    return split_unit(text)


def money_header(header: Any) -> MoneyHeader:
    whole = normalise(header).replace("_", " ")
    text, divisor = _split(whole)
    name, bracket, remark = text.partition("(")
    by_name, by_remark = (bool(_MONTHLY.search(part)) for part in (name, bracket + remark))
    is_clear = (
        (divisor or 1) <= 1
        and _PLAIN.fullmatch(compact(_MONTHLY.sub("", bracket + remark))) is not None
        and not _OTHER_PERIOD.search(text)
        and not ((by_name or by_remark) and _YEARLY.search(text))
    )
    plain = 1.0 if re.search(rf"[£$€¥]|(?<![a-z])(?:{_CURRENCY})(?![a-z])", whole) else None
    is_monthly = (by_name or by_remark) if is_clear else by_name and not _OTHER_PERIOD.search(name)
    return MoneyHeader(divisor or plain, bool(is_monthly and not _YEARLY.search(name)), is_clear)


def money_unit_in_prose(text: str) -> float | None:
    match = _UNIT_IN_PROSE.search(normalise(text))
    return _split(match[0])[1] if match else None


def says_monthly(text: str) -> bool:
    return _MONTHLY_IN_PROSE.search(normalise(text)) is not None


def _parts(text: str) -> dict[str, str]:
    match = _CELL.fullmatch(normalise(text))
    assert match is not None
    return match.groupdict("")


def figure_of(text: str) -> str:
    """A sum's text without its currency."""
    return _parts(text)["figure"]


def currency_of(cell: Any) -> str:
    """The sign that a cell has, or "". Shift-JIS writes ¥ as a backslash."""
    if not isinstance(cell, str) or cell.isdecimal():
        return ""
    parts = _parts(cell)
    return "¥" if parts["yen"] or parts["sign"] == "\\" else parts["sign"]


def to_money(cell: Any, marks: str, divisor: float) -> float | None:
    """A cell's own 千円 or 万円 replaces the header's unit. A bare currency under such a unit could be either."""
    if (number := to_number(cell, marks, divisor)) is not None or not isinstance(cell, str):
        return None if has_own_unit(cell) else number
    parts = _parts(cell)
    number = None if has_own_unit(parts["figure"]) else to_number(parts["figure"], marks)
    if number is None or (divisor != 1 and not parts["scale"]):
        return None
    return number * _SCALES.get(parts["scale"], 1.0)
