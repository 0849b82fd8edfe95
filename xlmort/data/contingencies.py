"""The rules of life-contingent payments: when they fall, the chance that they are made, and their present value."""

import datetime
from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data.curve import check_interest
from xlmort.data.lifetime import part_year_survival
from xlmort.data.readers.dates import is_bare_year, parse_day

Timing = Literal["end", "middle", "moment"]
TIMINGS = get_args(Timing)

Discount = Callable[[Floats], Floats]
# Times that differ by less than this part of a period are the same time.
_SAME_TIME = 1e-9


def present_values(times: Any, probabilities: Any, amounts: Any, discount: Discount) -> Floats:
    """Today's value of each payment. Every contract's value is a sum of these."""
    return amounts * probabilities * discount(times)


def payment_schedule(
    count: int, frequency: int = 1, due: bool = True, deferred: Any = 0.0, escalation: Any = 0.0
) -> tuple[Floats, Floats]:
    """The times and amounts of the first `count` payments of 1 a year, which rises after each year of payments.

    `deferred` and `escalation` may be columns, which give a row each.

    >>> [each.tolist() for each in payment_schedule(3, 2, deferred=0.25, escalation=0.5)]
    [[0.25, 0.75, 1.25], [0.5, 0.5, 0.75]]
    """
    periods = np.arange(count)
    return deferred + (periods + (not due)) / frequency, (1.0 + escalation) ** (periods // frequency) / frequency


def payments_within(years: Any, frequency: int = 1, due: bool = True) -> Floats:
    """How many payments a term or a guarantee of `years` holds. One in advance at its very end is not among them."""
    periods = np.multiply(years, frequency)
    return np.maximum(np.ceil(periods - _SAME_TIME), 0) if due else np.floor(periods + _SAME_TIME)


def survival_from(q: Floats, part: Any, times: Any, rule: str = "uniform") -> Floats:
    """The chance of living `times` more years, for a life that has lived `part` of its present year of age.

    The last axis of `q` runs over the years of age from that one, and nobody outlives them. The other axes broadcast
    with those of `part` and `times`. Within each year of age, deaths follow the `rule`.

    >>> survival_from(np.array([0.4, 1.0]), 0.5, np.array([0.0, 0.5, 1.0, 2.0])).round(3).tolist()
    [1.0, 0.75, 0.375, 0.0]
    """
    q = np.concatenate([q, np.ones((*q.shape[:-1], 1))], axis=-1)
    # Rounded, so that a payment on a birthday is not taken for one just after it.
    ends = np.minimum(np.round(np.add(part, times), 13), q.shape[-1] - 0.5)
    axes = max(q.ndim, ends.ndim)
    q, ends = (each.reshape((1,) * (axes - each.ndim) + each.shape) for each in (q, ends))
    whole = ends.astype(np.int64)
    alive = np.take_along_axis(survivors(q), whole, -1)
    if (within := ends - whole).any():
        alive = alive * part_year_survival(np.take_along_axis(q, whole, -1), within, rule)
    if not np.any(part):
        return alive
    start = part_year_survival(q[..., :1], part, rule)
    return np.where(np.equal(times, 0), 1.0, alive / np.where(start > 0, start, 1.0))


def valuation_day(date: Any) -> datetime.date:
    if date is None or date is pd.NaT or is_bare_year(date):
        raise InputError(f'date must be a day, such as "2026-03-31"; not {date!r}.')
    return datetime.date.fromordinal(parse_day(date, "date"))


def check_escalation(rates: Floats, place: str) -> None:
    """Refuse or report a yearly rise that is a percentage without its sign."""
    check_interest(rates, place)
    if (unlikely := np.abs(rates) >= 0.2).any():
        rate = rates[unlikely][0]
        warn(
            f"{place} {rate:g} is taken as {rate:.0%} a year. If {rate:g}% is meant, write {rate / 100:g}.", DataWarning
        )


def checked_multiple(factor: Any) -> float:
    """A multiple of death probabilities."""
    if (result := checks.number("factor", factor, above=0)) > 20:
        raise InputError(f"factor is {result:g}, but a multiple of mortality is at most 20. Write 120% as 1.2.")
    return result


def q_ahead(q: Floats, rows: Ints, years: int) -> Floats:
    """q in each of the next `years`, for lives that start at each of `rows`."""
    return np.append(q, 1.0)[np.minimum(rows[..., None] + np.arange(years), len(q))]


def survivors(q: Floats) -> Floats:
    return np.concatenate([np.ones((*q.shape[:-1], 1)), np.cumprod(1 - q, axis=-1)], axis=-1)
