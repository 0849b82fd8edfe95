"""How a value looks once it is shown: its text under an Excel number format, and the room that it takes."""

import math
import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xlmort.valuations.report import Text


def plain(value: Any, language: str) -> float | str | bool | None:
    """A cell of a report as a plain Python value. What is missing is None, and an infinity is spelled out."""
    if isinstance(value, Text):
        return value.into(language)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, int | float):
        return value if math.isfinite(value) else str(value)
    return str(value)


def shown(value: Any, number_format: str = "General") -> str:
    """The text that Excel shows, for the fixed, percent and scientific formats that reports use."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    digits = re.search(r"([#,0]*0)(?:\.([0#]+))?(E)?", number_format.split(";")[0])
    if digits is None:
        return f"{value:.10g}"
    decimals = len(digits[2] or "")
    if digits[3]:
        return f"{value:.{decimals}E}"
    comma = "," if "," in digits[1] else ""
    return f"{value:{comma}.{decimals}{'%' if '%' in number_format else 'f'}}"


def columns(text: str) -> int:
    """The width of `text` in a terminal, where a Japanese character takes two columns."""
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def pixels(text: str, size: float = 10) -> int:
    """A generous width of `text` in a cell. Excel does not fit rows or columns when it opens a file."""
    return math.ceil((columns(text) * 6.9 + 10) * size / 10)


def line_count(text: str, width: int, size: float = 10) -> int:
    """The lines that `text` takes when it wraps in a cell `width` pixels wide."""
    room = max(1, int((width * 10 / size - 10) / 6.9))
    lines = 0
    for paragraph in text.split("\n"):
        used, lines = 0, lines + 1
        for word in re.findall(r"[!-~]+ ?|.", paragraph):
            if used and used + columns(word.rstrip()) > room:
                used, lines = 0, lines + 1
            used += columns(word)
            while used > room + 1:
                used, lines = used - room, lines + 1
    return lines
