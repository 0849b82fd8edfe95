"""What a status or a cause of exit says of a life, and which of them are deaths or lapses."""

import re
from collections.abc import Collection
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from xlmort.core.advice import Remedy
from xlmort.core.errors import InputError
from xlmort.data.axes import listing
from xlmort.data.readers.faulty_records import FaultyRecords
from xlmort.data.readers.record_codes import Codes, listed_codes, to_code
from xlmort.data.readers.record_table import Column, Mask
from xlmort.data.readers.values import CellError, to_flag

Decrement = Literal["death", "lapse"]
States = NDArray[np.object_]

_WORDS = {
    "pensioner": "pensioner retiree inpayment widow widower dependant dependent 受給者 受給中 年金受給者 遺族",
    "deferred": "deferred deferredmember deferredpensioner preserved 待期者 待機者 受給待期者 受給待期 待期 待期中 "
    "加入者",
    "member": "member active alive inforce current censored 生存 有効 継続 継続中 受給権者",
    "died": "died dead death deceased 死亡",
    "lapsed": "lapse lapsed surrender surrendered withdrawal withdrawn cancelled canceled 解約 失効 脱退",
    "left": "left exited transfer transferred transferredout commuted refunded maturity matured expiry expired 移換 "
    "満期 満了 転換 解除",
    # A pensioner; but with an exit date, also one who has left a study of employees.
    "retired": "retired",
    # Alive, but perhaps with no pension, or not yet.
    "leaver": "retirement 退職",
    # Gone, but perhaps by death.
    "ended": "失権 消滅",
}
UNKNOWN = "unknown"
STAYING, LEAVING = ("pensioner", "deferred"), ("lapsed", "left", "ended")
_STATE = {word: state for state, words in _WORDS.items() for word in words.split()}
_OF_DECREMENT = {"death": "died", "lapse": "lapsed"}
_LIKE = {
    "death": re.compile(r"(?!non|not|.*(?:以外|otherthan)).*(?:death|died|dead|deceased|suicide|死|自殺)"),
    "lapse": re.compile(r"(?!non|not|.*(?:以外|otherthan)).*(?:lapse|surrender|withdraw|cancel|解約|失効|脱退)"),
}


def states_of(column: Column, codes: Codes, *, is_flag: bool = False) -> States:
    """Each row's key of `_WORDS`, or `UNKNOWN`, or "" for a blank. A flag says whether the life has died."""

    def state(cell: Any) -> str:
        code = to_code(cell)
        # Databases write -1 for yes.
        flag = to_flag(code.removeprefix("-")) if is_flag else None
        if flag is not None:
            return "died" if flag else "member"
        return codes.states.get(code) or _STATE.get(code, UNKNOWN if code else "")

    return np.array([state(cell) for cell in column.distinct], dtype=object)[column.codes]


def speaks_of_death(cell: Any) -> bool:
    return _LIKE["death"].match(to_code(cell)) is not None


def _naming(decrement: str, purpose: str, labels: list[str], of_living: Collection[str]) -> Remedy:
    """It offers every cause that speaks of the decrement, or else a code that no life in force has."""
    like = [label for label in dict.fromkeys(labels) if _LIKE[decrement].match(label)]
    free = [label for label in labels if label and _STATE.get(label, "ended") == "ended" and label not in of_living]
    offered = like or free[:1]
    return Remedy(purpose, {decrement: offered} if offered else {}, "Write death, lapse or maturity.")


def left_by(decrement: str, role: str, states: States, codes: Any, in_force: Mask, faults: FaultyRecords) -> Mask:
    """The records whose cause is the decrement. `codes` are the user's own for it, or None to go by the `states`."""
    causes = faults.table.column(faults.table.columns[role])
    labels = [to_code(cell) for cell in causes.distinct]
    of_living = {labels[code] for code in np.unique(causes.codes[in_force])}
    bad = causes.where(lambda cell: isinstance(cell, CellError))
    if codes is None:
        told_by_date = decrement == "death" and "death_date" in faults.table.columns
        bad |= (states == UNKNOWN) | ((states == "ended") & (not told_by_date))
        left: Mask = states == _OF_DECREMENT[decrement]
    else:
        listed = {to_code(code) for code in listed_codes(codes)}
        if not listed & set(labels):
            problem = f"No cause of exit is {listing(sorted(listed))}. The causes are: {listing(filter(None, labels))}."
            raise InputError(problem, _naming(decrement, f"Say which are {decrement}s", labels, of_living))
        left = np.isin(labels, list(listed))[causes.codes]
    purpose = f"Say which of the causes ({listing(filter(None, labels))}) are {decrement}s"
    faults.add_cells(role, bad, "a known cause of exit", "", _naming(decrement, purpose, labels, of_living))
    return left
