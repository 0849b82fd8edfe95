"""Checks of the assumptions that move the centre of a projection: a long-term rate, and an excess that fades."""

from typing import Any

from xlmort.core import checks
from xlmort.data.long_term_rate import LongTermRate as LongTermRate
from xlmort.data.long_term_rate import checked_convergence as checked_convergence
from xlmort.data.long_term_rate import checked_long_term_rate as checked_long_term_rate


def checked_half_life(years: Any) -> float | None:
    return None if years is None else checks.number("excess_half_life", years, 0)
