"""The codes in a member file or in policy records: for a sex, for a status, and the ids."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xlmort.core import checks
from xlmort.core.advice import Remedy
from xlmort.core.checks import Ints
from xlmort.core.errors import InputError
from xlmort.data.readers.faulty_records import FaultyRecords
from xlmort.data.readers.record_table import Column
from xlmort.data.readers.values import SEXES, compact, normalise, to_sex

_STATES = ("pensioner", "deferred", "member", "died", "left", "lapsed")


class Codes(NamedTuple):
    """The meaning of each of the user's own codes."""

    sexes: Mapping[str, str]
    states: Mapping[str, str]


def to_code(cell: Any) -> str:
    """A whole number without leading zeros; or a word without its punctuation, unless that is all of it, as in ○."""
    text = normalise(cell)
    if match := re.fullmatch(r"(-?)0*(\d+?)(?:\.0*)?", text):
        return match[1] + match[2]
    return compact(text) or text


def listed_codes(codes: Any) -> list[Any]:
    return list(codes) if isinstance(codes, list | tuple | set) else [codes]


def named_codes(codes: Mapping[str, Any] | None, **more: Any) -> Codes:
    """A `codes` argument, checked, with `more` that came as arguments of their own."""
    if codes is not None and not isinstance(codes, Mapping):
        raise InputError(f'codes must map meanings to codes, as in {{"male": 1, "female": 2}}; not {codes!r}.')
    sexes: dict[str, str] = {}
    states: dict[str, str] = {}
    for key, listed in [*(codes or {}).items(), *(each for each in more.items() if each[1] is not None)]:
        meaning = checks.choice("A key of codes", key, (*SEXES, *_STATES))
        for code in listed_codes(listed):
            if (first := (sexes if meaning in SEXES else states).setdefault(to_code(code), meaning)) != meaning:
                raise InputError(f"The code {code!r} is given for both {first} and {meaning}. Give each its own.")
    return Codes(sexes, states)


def sexes_of(column: Column, codes: Codes) -> NDArray[np.object_]:
    """Each row's sex, or "" where its cell gives none."""
    found = (codes.sexes.get(to_code(cell)) or to_sex(cell) for cell in column.distinct)
    return np.array([each if each in SEXES else "" for each in found], dtype=object)[column.codes]


def read_sexes(faults: FaultyRecords, codes: Codes, *remedies: Remedy) -> NDArray[np.object_]:
    column = faults.table.column(faults.table.columns["sex"])
    sexes = sexes_of(column, codes)
    coded = not codes.sexes and bool({"1", "2"} & set(map(to_code, column.distinct))) and (sexes == "").all()
    naming = Remedy("If 1 is male and 2 is female, say so", {"codes": {"male": 1, "female": 2}})
    faults.add_cells("sex", sexes == "", "a sex", "Write male or female (男, 女).", *[naming] * bool(coded), *remedies)
    return sexes


def id_numbers(column: Column) -> Ints:
    """Equal for equal ids, and -1 for a blank. Leading zeros and letter case count; spaces and width do not."""

    def text(cell: Any) -> str:
        return unicodedata.normalize("NFKC", cell).strip() if isinstance(cell, str) else normalise(cell)

    texts = [text(cell) or None for cell in column.distinct]
    numbers: Ints = pd.factorize(np.array(texts, dtype=object))[0][column.codes]
    return numbers
