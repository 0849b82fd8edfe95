"""Age groups made single: a smooth curve of rates that gives back every group's own figure."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from xlmort.core import checks
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data import axes
from xlmort.data.life_table import ByAge, LifeTable
from xlmort.data.readers.values import age_label, is_missing, parse_number

_SMOOTHING_ROUNDS, _MATCHING_ROUNDS, _TOLERANCE = 12, 200, 1e-13
# Rates outside these shape the curve as if they were these.
_LEAST, _MOST = 1e-30, 20.0


def has_groups(widths: Floats) -> bool:
    """Whether any row but an open last one covers several ages."""
    return bool((np.isfinite(widths) & (widths > 1)).any())


def _curve(knots: Floats, values: Floats, at: Floats) -> Floats:
    """Fritsch and Butland's cubics through each column, which never overshoot. Past the ends they are lines."""
    if len(knots) == 1:
        return np.repeat(values, len(at), axis=0)
    gaps = np.diff(knots)[:, None]
    chords = np.diff(values, axis=0) / gaps
    before, after, weight = chords[:-1], chords[1:], (1 + gaps[1:] / (gaps[:-1] + gaps[1:])) / 3
    mean = weight * after + (1 - weight) * before
    inner = np.divide(before * after, mean, out=np.zeros_like(mean), where=before * after > 0)
    slopes = np.vstack([chords[:1], inner, chords[-1:]])
    piece = np.clip(np.searchsorted(knots, at) - 1, 0, len(gaps) - 1)
    along = (at - knots[piece])[:, None] / gaps[piece]
    inside, chord = along.clip(0, 1), chords[piece]
    bend = inside * (1 - inside) * ((1 - inside) * (slopes[piece] - chord) - inside * (slopes[piece + 1] - chord))
    return values[piece] + gaps[piece] * (along * chord + bend)


def _bridged(knots: Floats, rates: Floats) -> Floats:
    """Where a rate is zero or missing, one between its neighbours shapes the curve in its place."""
    known = rates > 0
    logs = np.log(np.where(known, rates, 1.0).clip(_LEAST, _MOST))
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        logs[:, column] = np.interp(knots, knots[known[:, column]], logs[known[:, column], column])
    return np.exp(logs)


def split_groups(
    ages: Ints, widths: Floats, rates: Floats, *, mean_forces: bool = False, exposures: Floats | None = None
) -> Floats:
    """Rates by group and year, as rates by single age. A single age keeps its rate, and so does an open group.

    ln m follows a curve through the groups' middles, which is moved until each group has its own central rate: its
    deaths over its years lived. Those years follow a like curve through the `exposures`, or else the life table's own.
    `mean_forces` are matched as plain means, and so keep each group's survival.
    """
    if not has_groups(widths):
        return rates
    # Infant mortality says nothing of the slope at later ages.
    rows = slice(int(ages[0] == 0 and widths[0] == 1), int(np.isfinite(widths).sum()))
    sizes = widths[rows].astype(np.int64)
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    knots, at = starts + (sizes - 1) / 2, np.arange(len(group), dtype=float)
    wanted = _bridged(knots, rates[rows])

    weights = np.ones((len(group), 1)) if mean_forces else None
    if exposures is not None and not mean_forces:
        density = _bridged(knots, exposures[rows] / sizes[:, None] / np.nanmax(exposures[rows]))
        weights = split_groups(ages[rows], widths[rows], density, mean_forces=True)

    def shortfall(single: Floats) -> Floats:
        if (lived := weights) is None:
            passed = np.cumsum(single, axis=0) - single
            lived = np.exp(passed[starts][group] - passed) * -np.expm1(-single) / single
        return wanted * np.add.reduceat(lived, starts) / np.add.reduceat(lived * single, starts)

    heights = np.log(wanted)
    for _ in range(_SMOOTHING_ROUNDS):
        single = np.exp(_curve(knots, heights, at).clip(np.log(_LEAST / 10), np.log(10 * _MOST)))
        heights = heights + np.log(shortfall(single))
    for _ in range(_MATCHING_ROUNDS):
        single = single * (factors := shortfall(single))[group]
        if np.abs(factors - 1).max() < _TOLERANCE:
            break
    return np.vstack([rates[: rows.start], single * (rates[rows] / wanted)[group], rates[rows.stop :]])


def _by_group(values: Any, quantity: str, name: str) -> tuple[Ints, Floats, Floats]:
    if not isinstance(values, pd.Series | dict) or len(values) < 2:
        raise InputError(f"{quantity} must be a pandas Series or a dict by age group, with at least two values.")
    series = pd.Series(values)
    ages, widths = axes.parse_ages(series.index, name)
    order = axes.ascending(ages, "age", name)
    ages, cells = ages[order], series.to_numpy(dtype=object)[order]
    full, widths = axes.complete_ages(ages, widths[order], name)
    if missing := [*np.setdiff1d(full, ages), *(age for age, c in zip(ages, cells, strict=True) if is_missing(c))]:
        raise InputError(
            f"{name}: {quantity} is missing at age {axes.spans(missing)}. Fill it in, or label each group, as 60-64."
        )
    places = [f"{name}: {quantity} at age {age_label(age, width)}" for age, width in zip(ages, widths, strict=True)]
    most = 1 if quantity == "q" else None
    numbers = [checks.number(at, parse_number(cell, at), 0, most) for at, cell in zip(places, cells, strict=True)]
    return ages, widths, np.array(numbers)


def unabridge(
    values: ByAge,
    quantity: Literal["q", "m", "lx"] = "q",
    source: str = "",
    *,
    last_expectancy: float | None = None,
) -> LifeTable:
    """A life table by single age from an abridged one, whose rows are labelled "1-4" and "85+", or 0, 1, 5, 10.

    `quantity` is "q", the chance of dying within the whole group; "lx", the survivors at its start; or "m", its central
    rate. The new table gives each of these back. `last_expectancy` is the life expectancy of an open last group.

    >>> from xlmort.data.age_groups import unabridge
    >>> table = unabridge({"60-64": 0.04, "65-69": 0.07, "70-74": 0.11})
    >>> round(1 - table.survival_probability(65, 5), 10), len(table.ages)
    (0.07, 15)
    """
    name, kind = source or "the abridged table", checks.choice("quantity", quantity, ("q", "m", "lx"))
    ages, widths, given = _by_group(values, kind, name)
    if kind == "lx":
        if (rising := np.diff(given) > 0).any() or given[0] == 0:
            at = ages[1:][rising][0] if rising.any() else ages[0]
            raise InputError(f"{name}: lx must start above 0 and never rise, but does not at age {at}. Correct it.")
        alive = given[given > 0]
        given = -np.diff(alive, append=0.0) / alive
    if kind == "m" and np.median(given) > 1:
        raise InputError(f"{name}: most values of m exceed 1. If they are per mille or percent, divide them.")
    if kind != "m" and (given == 1).any():
        count = int(np.argmax(given == 1)) + 1
        if (given[count:] % 1).any():
            raise InputError(f"{name}: q is 1 at age {ages[count - 1]}, yet later ages have rates. Correct it.")
        ages, widths, given = ages[:count], np.append(widths[: count - 1], np.inf), given[:count]
    closed = np.isfinite(widths)
    if last_expectancy is not None and closed.all():
        raise InputError(f'{name} has no open last group, such as "85+", for last_expectancy. Leave that out.')
    if kind != "m":
        given = np.where(closed, -np.log1p(-given * closed) / widths, 1.0)
    rates = split_groups(ages, widths, given[:, None], mean_forces=kind != "m")[:, 0]
    single, source = pd.Series(rates, ages[0] + np.arange(len(rates))), f"{name}, by single age"
    if kind != "m":
        return LifeTable(-np.expm1(-single), source, open_ended=not closed[-1], last_expectancy=last_expectancy)
    if last_expectancy is not None:
        single.iloc[-1] = 1 / checks.number("last_expectancy", last_expectancy, above=0)
    return LifeTable.from_m(single, source, open_ended=not closed[-1])
