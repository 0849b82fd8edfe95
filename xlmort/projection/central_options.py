"""Checks of the assumptions that move the centre of a projection: a long-term rate, and an excess that fades."""

from collections.abc import Mapping
from typing import Any

from xlmort.core import checks

# Ages, and the rate at each.
LongTermRate = tuple[tuple[int, float], ...]


def checked_long_term_rate(rate: Any) -> LongTermRate | None:
    if rate is None:
        return None
    by_age = dict(rate) if isinstance(rate, Mapping | tuple) else {0: rate}
    return tuple((checks.whole("age", age, 0), checks.number("long_term_rate", by_age[age])) for age in sorted(by_age))


def checked_convergence(years: Any) -> tuple[int, int] | None:
    if years is None:
        return None
    by_age, by_cohort = (checks.whole("convergence", each, 1) for each in years)
    return by_age, by_cohort


def checked_half_life(years: Any) -> float | None:
    return None if years is None else checks.number("excess_half_life", years, 0)
