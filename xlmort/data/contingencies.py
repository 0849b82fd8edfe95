"""The rules of life-contingent payments: when they fall, the chance that they are made, and their present value."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import DataWarning, InputError, warn
from xlmort.data.curve import YieldCurve, check_interest
from xlmort.data.lifetime import part_year_survival

Timing = Literal["end", "middle", "moment"]
TIMINGS = get_args(Timing)
# How many distinct pairs of age and rate are held in memory together.
_BLOCK = 4096

Discount = Callable[[Floats], Floats]
# From q and survival by policy year, and discounting: a value at each whole duration from 0.
Accumulate = Callable[[Floats, Floats, Discount], Floats]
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


def values_between(
    q: Floats, rows: Ints, rate: YieldCurve | Floats, starts: Floats | None, ends: Floats, accumulate: Accumulate
) -> Floats:
    """The value at each contract's end, less that at its start. Each distinct age and rate is run once."""
    keys = rows if isinstance(rate, YieldCurve) else rows + 1j * rate
    cases, case_of = np.unique(keys.ravel(), return_inverse=True)

    def durations(years: Floats) -> Ints:
        return np.minimum(years.ravel()[members], len(q)).astype(np.int64)

    values = np.empty(rows.size)
    for first in range(0, len(cases), _BLOCK):
        block = cases[first : first + _BLOCK]
        members = np.flatnonzero((case_of >= first) & (case_of < first + _BLOCK))
        ahead = q_ahead(q, block.real.astype(np.int64), int(durations(ends).max()))
        discount = rate.discount if isinstance(rate, YieldCurve) else _flat_discount(block.imag.astype(float))
        totals, own = accumulate(ahead, survivors(ahead), discount), case_of[members] - first
        values[members] = totals[own, durations(ends)] - (0 if starts is None else totals[own, durations(starts)])
    return values.reshape(rows.shape)


def payments_to_date(parts: int, due: bool, rule: str, q: Floats, alive: Floats, discount: Discount) -> Floats:
    years = np.arange(float(q.shape[1]))
    fractions = (np.arange(parts) + (not due)) / parts
    paid = sum(discount(years + fraction) * part_year_survival(q, fraction, rule) for fraction in fractions)
    return _running_total(alive[:, :-1] * paid / parts)


def claims_to_date(timing: str, q: Floats, alive: Floats, discount: Discount) -> Floats:
    ends = np.arange(1.0, q.shape[1] + 1)
    factor = discount(ends - 0.5 if timing == "middle" else ends)
    if timing == "moment":
        force = np.log(discount(ends - 1) / factor)
        factor = factor * np.divide(np.expm1(force), force, out=np.ones_like(force), where=force != 0)
    # Deaths less the interest on them, so that the total at zero interest is exactly 1.
    return 1 - alive - _running_total(alive[:, :-1] * q * (1 - factor))


def discounted_survival(q: Floats, alive: Floats, discount: Discount) -> Floats:
    return alive * discount(np.arange(q.shape[1] + 1.0))


def q_ahead(q: Floats, rows: Ints, years: int) -> Floats:
    """q in each of the next `years`, for lives that start at each of `rows`."""
    return np.append(q, 1.0)[np.minimum(rows[..., None] + np.arange(years), len(q))]


def survivors(q: Floats) -> Floats:
    return np.concatenate([np.ones((*q.shape[:-1], 1)), np.cumprod(1 - q, axis=-1)], axis=-1)


def _running_total(values: Floats) -> Floats:
    return np.concatenate([np.zeros((len(values), 1)), np.cumsum(values, axis=1)], axis=1)


def _flat_discount(rates: Floats) -> Discount:
    forces = np.log1p(rates[:1] if (rates == rates[0]).all() else rates)[:, None]
    return lambda times: np.exp(-forces * times)
