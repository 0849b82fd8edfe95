"""Mortality within a year of age, and beyond the last age of a table."""

from typing import Any, Literal, get_args

import numpy as np

from xlmort.core.checks import Floats, Ints

Fractional = Literal["uniform", "constant_force", "balducci"]
FRACTIONAL = get_args(Fractional)
# Continued tables end here, beyond the longest recorded life.
CLOSING_AGE = 130
_TREND_AGES = 15


def part_year_survival(q: Any, fraction: Any, rule: str) -> Any:
    """The probability of living through the first `fraction` of a year of age."""
    if rule == "uniform":
        return 1 - fraction * q
    if rule == "constant_force":
        return (1 - q) ** fraction
    at_risk = 1 - (1 - fraction) * q
    return np.divide(1 - q, at_risk, out=np.ones_like(at_risk), where=at_risk > 0)


def years_lived_by_dying(q: Floats, rule: str) -> Floats:
    """The mean part of the year of age that is lived by those who die in it, a(x)."""
    if rule == "uniform":
        return np.full(q.shape, 0.5)
    # The closed forms cancel for tiny q, where the series is exact to rounding.
    safe = np.clip(q, 1e-4, 1 - 1e-16)
    force = -np.log1p(-safe)
    if rule == "constant_force":
        return np.where(q < 1e-4, 0.5 - q / 12, np.where(q == 1, 0.0, 1 / force - (1 - safe) / safe))
    return np.where(q < 1e-4, 0.5 - q / 6, (1 - safe) * (force / safe - 1) / safe)


def infant_years_lived(q0: Any) -> Floats:
    """a(0), since infants die early in their first year: Andreev and Kingkade's rule, with the male coefficients."""
    return np.where(q0 < 0.0226, 0.1493 - 2.0367 * q0, np.where(q0 < 0.0785, 0.0244 + 3.4994 * q0, 0.2991))


def from_central_rates(rates: Floats, first_age: int) -> tuple[Floats, Floats]:
    """q and a(x) from m, with ages down. The force is constant, except where infants' deaths crowd into weeks."""
    q = -np.expm1(-rates)
    lived = years_lived_by_dying(q, "constant_force")
    if first_age == 0 and len(rates) > 1:
        infants = (rates[0] < 0.5) & (rates[0] > 2 * rates[1])
        for _ in range(4):
            lived[0] = np.where(infants, infant_years_lived(q[0]), lived[0])
            q[0] = np.where(infants, rates[0] / (1 + (1 - lived[0]) * rates[0]), q[0])
    return q, lived


def expectations(q: Floats, lived: Floats) -> Floats:
    """The life expectancy at each age of a closed table."""
    result = np.empty(len(q))
    later = 0.0
    for index, (dying, part) in reversed(list(enumerate(zip(q.tolist(), lived.tolist(), strict=True)))):
        result[index] = later = dying * part + (1 - dying) * (1 + later)
    return result


def logistic_trend(ages: Any, forces: Floats) -> tuple[float, float]:
    """The slope and intercept of the line through the logits of the forces, flat if too few lie between 0 and 1."""
    usable = (forces > 0) & (forces < 0.95)
    if usable.sum() < 3:
        return 0.0, 0.0
    x, logits = ages[usable], np.log(forces[usable] / (1 - forces[usable]))
    slope = max(float((x - x.mean()) @ logits / ((x - x.mean()) ** 2).sum()), 0.0)
    return slope, float(logits.mean() - slope * x.mean())


def tail(ages: Ints, q: Floats, start: int, expectancy: float | None) -> tuple[Floats, Floats]:
    """q and a(x) from `start` until all have died, along the logistic (Kannisto) trend of the last ages before it.

    The level gives the life `expectancy` at `start` if that is known, and otherwise joins the last five rates.
    """
    ages, forces = ages[-_TREND_AGES:], -np.log1p(-q[-_TREND_AGES:])
    slope, intercept = logistic_trend(ages, forces)

    def shape(x: Ints) -> Floats:
        return 1 / (1 + np.exp(-intercept - slope * x))

    later = shape(np.arange(start, max(CLOSING_AGE, start + 10) + 1))

    def at_level(level: float) -> tuple[Floats, Floats]:
        dying = -np.expm1(-level * later)
        lived = years_lived_by_dying(dying, "constant_force")
        dying[-1], lived[-1] = 1.0, 0.5
        return dying, lived

    if expectancy is None:
        return at_level(forces[-5:].sum() / shape(ages[-5:]).sum())
    low, high = -12.0, 12.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if expectations(*at_level(np.exp(middle)))[0] > expectancy else (low, middle)
    return at_level(np.exp(low))
