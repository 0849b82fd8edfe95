"""A long-term rate of improvement, and how a scale or a projection converges to it."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data.readers.values import MAX_AGE, normalise, to_number

# Ages, and the rate at each.
LongTermRate = tuple[tuple[int, float], ...]

# The years that convergence takes by age and by cohort.
CONVERGENCE = (10, 20)
_LOWEST, _HIGHEST, _SLOWEST = -0.05, 0.1, 100
_FORMS = 'one rate, such as 1.5%, or ages with their rates, such as "62: 1.35%, 80: 1.1%, 115: 0"'


def _parts(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,;、]", normalise(text)) if part.strip()]


def _read(value: Any) -> Any:
    """The number that a text spells. Anything else is left for a check to refuse."""
    number = to_number(value, ".") if isinstance(value, str) else None
    return value if number is None else number


def _pairs(rate: Any) -> list[tuple[Any, Any]]:
    if isinstance(rate, str):
        rate = [part.split(":") for part in _parts(rate)] if ":" in normalise(rate) else _read(rate)
    if hasattr(rate, "items"):
        return list(rate.items())
    if not isinstance(rate, Iterable):
        return [(0, rate)]
    return [(age, value) for age, value in rate]


def checked_long_term_rate(rate: Any) -> LongTermRate | None:
    """From one rate, from rates by age as a mapping, a Series or pairs, or from text that spells either."""
    if rate is None:
        return None
    try:
        pairs = _pairs(rate)
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"long_term_rate must be {_FORMS}; not {rate!r}.")
    by_age: dict[int, float] = {}
    for label, value in pairs:
        age = checks.whole("An age in long_term_rate", _read(label), 0, MAX_AGE)
        if age in by_age:
            raise InputError(f"long_term_rate has the age {age} twice. Give each age once.")
        name = f"long_term_rate at age {age}" if len(pairs) > 1 else "long_term_rate"
        by_age[age] = checks.number(name, _read(value))
        if not _LOWEST <= by_age[age] <= _HIGHEST:
            raise InputError(
                f"{name} is {by_age[age]:g}, or {100 * by_age[age]:g}% a year, but must lie from {_LOWEST:.0%} to "
                f"{_HIGHEST:.0%}. Write 1.5% as 0.015, or with its percent sign."
            )
    return tuple(sorted(by_age.items()))


def checked_convergence(years: Any) -> tuple[int, int] | None:
    """The years by age and by cohort. One number serves both."""
    if years is None:
        return None
    listed = _parts(years) if isinstance(years, str) else list(years) if isinstance(years, Iterable) else [years]
    if len(listed) not in (1, 2):
        raise InputError(
            f"convergence must be the years by age and by cohort, such as 10, 20, or one for both; not {years!r}."
        )
    whole = [checks.whole("convergence", _read(each), 1, _SLOWEST) for each in listed]
    return whole[0], whole[-1]


def along_cohorts(ages: Floats, values: Floats, steps: Ints) -> Floats:
    """Each cohort's value, `steps` years after it had these by age: ages x steps. Younger ones take the youngest's."""
    return np.interp(ages[:, None] - steps, ages, values)


def converged(
    ages: Floats, of_age: Floats, of_cohort: Floats, rate: LongTermRate, years: tuple[int, int] | None
) -> Floats:
    """Improvement by age in the years 1, 2, ... after the jump-off.

    It is the mean of two cubics, which are flat at both ends. One leaves `of_age` for the long-term rate of that age.
    The other leaves `of_cohort` for the rate of the age at which the cohort's convergence ends.
    """
    (by_age, by_cohort), steps = years or CONVERGENCE, np.arange(1, of_cohort.shape[1] + 1)
    knots, rates = np.array(rate, dtype=float).T

    def cubic(start: Floats, end_ages: Floats, length: int) -> Floats:
        end, part = np.interp(end_ages, knots, rates), np.minimum(steps / length, 1)
        return end + (start - end) * (1 - 3 * part**2 + 2 * part**3)

    reached = ages[:, None] + np.maximum(by_cohort - steps, 0)
    return (cubic(of_age, ages[:, None], by_age) + cubic(of_cohort, reached, by_cohort)) / 2
