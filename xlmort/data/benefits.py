"""Annuities, insurances and endowments on life tables, for whole columns of contracts at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol, get_args

import numpy as np

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data.contingencies import (
    TIMINGS,
    Discount,
    check_escalation,
    payment_schedule,
    payments_within,
    present_values,
    q_ahead,
    survival_from,
)
from xlmort.data.curve import YieldCurve, check_interest, warn_of_unlikely_interest
from xlmort.data.lifetime import FRACTIONAL
from xlmort.data.readers.values import MAX_AGE

Status = Literal["joint", "last", "reversionary"]
STATUSES = get_args(Status)
# How many payments are held in memory together.
_BLOCK = 2**17
# The chance that a payment is made, from each life's chance of being alive.
_PAYING: dict[str, Callable[..., Floats]] = {
    "single": lambda alive: alive,
    "joint": lambda first, second: first * second,
    "last": lambda first, second: first + second - first * second,
    "reversionary": lambda first, second: (1 - first) * second,
}


class TableRates(Protocol):
    """What a LifeTable offers to the values that rest on it."""

    def _rows(self, age: Any) -> Ints: ...
    def _q_through(self, rows: Ints, years: Floats) -> Floats: ...


class _Cases(NamedTuple):
    """Contracts that differ in more than their term, a row each. A life has a table's q, its rows and parts."""

    lives: list[tuple[Floats, Ints, Floats]]
    discount: Discount
    deferred: Floats
    escalation: Floats
    guarantee: Floats

    def alive(self, times: Floats, rule: str) -> list[Floats]:
        years = int(times.max(initial=0)) + 3
        return [survival_from(q_ahead(q, rows, min(years, len(q))), part, times, rule) for q, rows, part in self.lives]


def annuity_value(
    lives: Sequence[tuple[TableRates, Any]],
    rate: Any,
    term: Any,
    due: bool,
    deferred: Any,
    frequency: int,
    fractional: str,
    escalation: Any,
    guarantee: Any,
    status: str = "single",
) -> Any:
    """The value of 1 a year while the `status` of these lives, each a table and an age, holds."""
    rule, parts = checks.choice("fractional", fractional, FRACTIONAL), checks.whole("frequency", frequency, 1, 365)
    rising, certain = numbers("escalation", escalation, signed=True), numbers("guarantee", guarantee)
    check_escalation(rising, "escalation")
    longest, years = broadcast(certain, _terms(term, parts))
    if (bad := longest > np.minimum(years, MAX_AGE)).any():
        raise InputError(
            f"The guarantee of {longest[bad][0]:g} years is longer than the annuity's term, or than any life. Give "
            "the years of payments that are certain."
        )
    if status == "reversionary" and certain.any():
        raise InputError("A reversionary annuity has no guarantee, since it has no fixed start. Leave it out.")
    payments = partial(_payments_to_date, parts, due, rule, _PAYING[status])
    return _values(lives, rate, _terms(term, parts), deferred, parts, payments, rising, certain)


def insurance_value(
    table: TableRates, age: Any, rate: Any, term: Any, deferred: Any, endowment: bool, timing: str
) -> Any:
    claims, years = partial(_claims_to_date, checks.choice("timing", timing, TIMINGS)), _terms(term, 1)
    value = _values([(table, age)], rate, years, deferred, 1, claims)
    return value + endowment_value(table, age, rate, years + numbers("deferred", deferred)) if endowment else value


def endowment_value(table: TableRates, age: Any, rate: Any, term: Any, fractional: str = "uniform") -> Any:
    """The value of 1 paid on survival for `term` years, whole or not."""
    paid = partial(_payments_to_date, 1, True, checks.choice("fractional", fractional, FRACTIONAL), _PAYING["single"])
    return _values([(table, age)], rate, None, numbers("term", np.inf if term is None else term), 1, paid)


def _payments_to_date(
    frequency: int, due: bool, rule: str, paying: Callable[..., Floats], cases: _Cases, count: int
) -> Floats:
    times, amounts = payment_schedule(count, frequency, due, cases.deferred, cases.escalation)
    chances = paying(*cases.alive(times, rule))
    if cases.guarantee.any():
        certain = np.arange(count) < payments_within(cases.guarantee, frequency, due)
        chances = np.where(certain, paying(*cases.alive(cases.deferred, rule)), chances)
    return _running_total(present_values(times, chances, amounts, cases.discount))


def _claims_to_date(timing: str, cases: _Cases, count: int) -> Floats:
    def interest(ends: Floats) -> Floats:
        factor = cases.discount(ends - 0.5 if timing == "middle" else ends)
        if timing == "moment":
            force = np.log(cases.discount(np.maximum(ends - 1, 0)) / factor)
            factor = factor * np.divide(np.expm1(force), force, out=np.ones_like(force), where=force != 0)
        return 1 - factor

    times = cases.deferred + np.arange(count + 1)
    (alive,) = cases.alive(times, "uniform")
    # Deaths less the interest on them, so that the total at zero interest is exactly 1.
    return alive[:, :1] - alive - _running_total(present_values(times[:, 1:], -np.diff(alive), 1.0, interest))


def _values(
    lives: Sequence[tuple[TableRates, Any]],
    rate: Any,
    term: Floats | None,
    deferred: Any,
    frequency: int,
    to_date: Callable[[_Cases, int], Floats],
    escalation: Any = 0.0,
    guarantee: Any = 0.0,
) -> Any:
    """Each contract's entry in the running total `to_date` of its case. No `term` is one payment, at the start."""
    flat = np.zeros(()) if isinstance(rate, YieldCurve) else numbers("rate", rate, signed=True)
    check_interest(flat, "rate")
    warn_of_unlikely_interest(flat)
    stated = [flat, numbers("deferred", deferred), np.asarray(escalation), np.asarray(guarantee)]
    stated += [numbers("age", age) for _, age in lives]
    years, _, wait, _, certain, *ages = broadcast(np.zeros(()) if term is None else term, *stated)
    if not years.size:
        return np.empty(years.shape)
    located, left = [], np.ceil(certain)
    for (table, _), age in zip(lives, ages, strict=True):
        rows, part = table._rows(whole := np.floor(age)), age - whole
        q = table._q_through(rows, np.round(part + wait + years, 9))
        located.append((q, rows.ravel(), part.ravel()))
        left = np.maximum(left, np.ceil(len(q) - rows - wait))
    counts = np.rint(np.minimum(years, left) * frequency + (term is None)).astype(np.int64).ravel()
    examples, case_of = _distinct([each for each in stated if each.size > 1], years.shape)

    def column(values: Floats, chosen: Ints) -> Floats:
        return values.reshape(1, 1) if values.size == 1 else np.broadcast_to(values, years.shape).flat[chosen][:, None]

    values, size = np.empty(years.size), max(_BLOCK // max(counts.max(), MAX_AGE), 1)
    order = np.argsort(case_of, kind="stable") if len(examples) > size else np.arange(years.size)
    blocks = np.split(order, np.searchsorted(case_of[order], np.arange(size, len(examples), size)))
    for first, members in zip(range(0, len(examples), size), blocks, strict=True):
        chosen = examples[first : first + size]
        rates, start, rising, sure = (column(each, chosen) for each in stated[:4])
        cases = _Cases(
            [(q, rows[chosen], part[chosen, None] if part.any() else np.zeros((1, 1))) for q, rows, part in located],
            rate.discount if isinstance(rate, YieldCurve) else partial(_flat_discount, np.log1p(rates)),
            np.minimum(start, checks.MAX_HORIZON),
            rising,
            sure,
        )
        values[members] = to_date(cases, int(counts[members].max()))[case_of[members] - first, counts[members]]
    return plain(values.reshape(years.shape))


def _distinct(columns: list[Floats], shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """One contract of each kind that these columns tell apart, and each contract's kind."""
    kinds = np.zeros(int(np.prod(shape)), dtype=np.int64)
    for place, values in enumerate(columns):
        found, own = np.unique(np.broadcast_to(values, shape).ravel(), return_inverse=True)
        kinds = np.unique(kinds * len(found) + own, return_inverse=True)[1] if place else own
    examples = np.empty(kinds.max() + 1, dtype=np.int64)
    examples[kinds] = np.arange(len(kinds))
    return examples, kinds


def _flat_discount(forces: Floats, times: Floats) -> Floats:
    return np.exp(-forces * times)


def _running_total(values: Floats) -> Floats:
    return np.concatenate([np.zeros((len(values), 1)), np.cumsum(values, axis=1)], axis=1)


def _terms(term: Any, frequency: int) -> Floats:
    years = numbers("term", np.inf if term is None else term)
    periods = np.where(np.isinf(years), 0, years) * frequency
    if (broken := np.abs(periods - np.rint(periods)) > 1e-6).any():
        unit = "years" if frequency == 1 else f"periods of 1/{frequency} year"
        raise InputError(f"term must be a whole number of {unit}, not {years[broken][0]:g}.")
    return years


def numbers(name: str, value: Any, *, signed: bool = False) -> Floats:
    values = np.asarray(value)
    if values.dtype.kind not in "fiu" or np.isnan(values).any():
        raise InputError(f"{name} must be a number or an array of numbers, with none missing; not {value!r:.60}.")
    if not signed and (values < 0).any():
        raise InputError(f"{name} must be at least 0, not {values.min():g}.")
    return values.astype(float)


def broadcast(*arrays: Any) -> Any:
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        sizes = " and ".join(str(array.size) for array in arrays if array.ndim)
        raise InputError(f"Columns of {sizes} values were given. Give them one length, or single values.") from None


def plain(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values
