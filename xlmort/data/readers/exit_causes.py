"""Which causes of exit are deaths, and which are lapses."""

import re
from collections.abc import Collection
from typing import Any, Literal

import numpy as np

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.data.axes import listing
from xlmort.data.readers.faulty_records import FaultyRecords
from xlmort.data.readers.member_columns import STATUS
from xlmort.data.readers.record_table import Column, Mask
from xlmort.data.readers.values import CellError, compact, normalise, to_flag

Decrement = Literal["death", "lapse"]

_STATES = {
    "death": "death died dead deceased 死亡",
    "lapse": "lapse lapsed surrender surrendered withdrawal withdrawn cancelled canceled 解約 失効 脱退",
    "exit": "maturity matured expiry expired transfer transferred 満期 満了 転換 解除",
    "alive": "censored inforce active alive retirement retired 継続 継続中 有効 生存 退職",
}
# A member file's 失権 and 消滅 include deaths, so they say too little for a study.
_OF_MEMBERS = {word: status for word, status in STATUS.items() if word not in ("失権", "消滅")}
_STATE = {word: {"died": "death", "left": "exit"}.get(status, "alive") for word, status in _OF_MEMBERS.items()}
_STATE |= {word: state for state, words in _STATES.items() for word in words.split()}
_LIKE = {
    "death": re.compile(r"(?!non|not|.*(?:以外|otherthan)).*(?:death|died|dead|deceased|suicide|死|自殺)"),
    "lapse": re.compile(r"(?!non|not|.*(?:以外|otherthan)).*(?:lapse|surrender|withdraw|cancel|解約|失効|脱退)"),
}


def _code(cell: Any) -> str:
    """A cause without its punctuation, unless that is all of it, as in ○."""
    return compact(normalise(cell)) or normalise(cell)


def listed_codes(codes: Any) -> list[Any]:
    return list(codes) if isinstance(codes, list | tuple | set) else [codes]


def is_other_exit(cell: Any) -> bool:
    """Whether a cell says, in a usual word, that the life left alive."""
    return _STATE.get(_code(cell)) in ("lapse", "exit")


def is_still_member(cell: Any) -> bool:
    return _OF_MEMBERS.get(_code(cell)) in ("pensioner", "deferred")


def _naming(decrement: str, purpose: str, labels: list[str], of_living: Collection[str]) -> Remedy:
    """It offers every cause that speaks of the decrement, or else a code that no life in force has."""
    like = [label for label in dict.fromkeys(labels) if _LIKE[decrement].match(label)]
    codes = [label for label in labels if label and label not in _STATE and label not in of_living][:1]
    return Remedy(purpose, {decrement: like or codes} if like or codes else {}, "Write death, lapse or maturity.")


def left_by(decrement: str, causes: Column, is_flag: bool, codes: Any, in_force: Mask, faults: FaultyRecords) -> Mask:
    """The records whose cause is the decrement. `codes` are the user's own for it, or None for the usual words."""
    labels = [_code(cell) for cell in causes.distinct]
    of_living = {labels[code] for code in np.unique(causes.codes[in_force])}
    # Without its sign, the -1 that databases write for yes is 1.
    flags = [
        None if not is_flag else to_flag(label) if to_flag(cell) is None else to_flag(cell)
        for cell, label in zip(causes.distinct, labels, strict=True)
    ]
    named = codes is not None
    listed = {_code(code) for code in listed_codes(codes)}
    if named and not listed & set(labels):
        problem = f"No cause of exit is {listing(sorted(listed))}. The causes are: {listing(filter(None, labels))}."
        raise InputError(problem, _naming(decrement, f"Say which are {decrement}s", labels, of_living))
    bad = [
        isinstance(cell, CellError) or not (named or not label or label in _STATE or flag is not None)
        for cell, label, flag in zip(causes.distinct, labels, flags, strict=True)
    ]
    purpose = f"Say which of the causes ({listing(filter(None, labels))}) are {decrement}s"
    faults.add_cells(causes, bad, "a known cause of exit", "", _naming(decrement, purpose, labels, of_living))
    if not named:
        listed = {label for label, flag in zip(labels, flags, strict=True) if _STATE.get(label) == decrement or flag}
    return np.isin(labels, list(listed))[causes.codes]
