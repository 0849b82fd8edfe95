"""Years in which far more died than the years before them foretold, and the warning when they end a fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from xlmort.core.advice import for_caller
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import ProjectionWarning, warn
from xlmort.core.glossary import Text, say, sentences
from xlmort.data import MortalityData
from xlmort.data.axes import spans
from xlmort.models.options import require_data
from xlmort.projection.excess import stationary_exposures

# The manual states the rule, and how often it errs. Years: the fewest that make a trend, those of the trend, those of
# the scatter about it, and the longest spell. A longer one is a new level.
_FEWEST, _TREND_YEARS, _SCATTER_YEARS, _LONGEST = 6, 10, 20, 8
# An excess in ln m starts a spell, or keeps it going, above a size, a multiple of the scatter and one of the chance
# error. Less is asked in the years of COVID-19. Where it was held off at first, the measures against it lowered deaths,
# so its spell is always taken from 2020.
_STARTS, _GOES_ON = (0.07, 5.0, 5.0), (0.025, 1.25, 1.25)
_STARTS_IN_COVID, _GOES_ON_IN_COVID = (0.045, 2.0, 3.5), (0.02, 0.0, 1.0)
_COVID, _FEWEST_IN_COVID = range(2020, 2023), 5
# Without counts, scatter beyond this much is put down to chance.
_NATIONAL_SCATTER = 0.02
# A spell starts with this rise on the year before, which tells it from a trend that slows.
_RISE = 0.02
# A spell bears on a projection if it reaches into this many last years.
_RECENT = 3
# Where part of a spell is left out, a year that stays in is reported above this excess.
_MATERIAL = 0.02
# A fit's block of cells holds the observed rates of at most this many years.
_YEARS_IN_A_BLOCK = 2

Spell = dict[int, float]


class FittedRates(Protocol):
    """What is asked of a fitted model here."""

    @property
    def data(self) -> MortalityData: ...
    @property
    def fitted_years(self) -> Ints: ...
    @property
    def rates(self) -> pd.DataFrame: ...


class UnusualYearsWarning(ProjectionWarning):
    """The fit ends in unusual years, such as a pandemic's, and the projection carries them on.

    >>> import warnings
    >>> import xlmort as xm
    >>> fit = xm.fit(xm.read_mortality("soa:1501", ages=(20, 49), years=(1900, 1918)), method="svd")
    >>> with warnings.catch_warnings(action="ignore", category=xm.UnusualYearsWarning):
    ...     forecast = fit.forecast(1)
    """


def _levels(data: MortalityData, rates: Floats) -> tuple[list[int], list[float], list[float]]:
    """The years with deaths, ln of each one's standardised mortality ratio, and the chance error in that."""
    seen = np.isfinite(rates)
    known = np.where(seen, rates, 0.0)
    if data.exposure_values is None:
        exposures = seen * stationary_exposures(data, known.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
    else:
        exposures = seen * np.nan_to_num(data.exposure_values)
    deaths = known * exposures
    standard = deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-300)
    used = (totals := deaths.sum(axis=0)) > 0
    expected = (standard @ exposures)[used]
    errors = totals[used] ** -0.5 * (data.exposure_values is not None)
    return data.years[used].tolist(), np.log(totals[used] / expected).tolist(), errors.tolist()


def _trend(ordinary: Sequence[tuple[int, float]]) -> tuple[Callable[[int], float], float]:
    """The line through the last ordinary years, and the sd of a year's level as their yearly changes show it."""
    last = ordinary[-_TREND_YEARS:]
    middle, level = (sum(each) / len(last) for each in zip(*last, strict=True))
    slope = sum((year - middle) * value for year, value in last) / sum((year - middle) ** 2 for year, _ in last)
    changes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(ordinary[-_SCATTER_YEARS:])]
    # For normal errors, the mean size of a change is 2 / sqrt(pi) sds. A heat wave moves it less than the sd.
    scatter = sum(abs(change - slope) for change in changes) / (len(changes) - 1) * math.sqrt(math.pi) / 2
    return lambda year: level + slope * (year - middle), scatter


def _spells(data: MortalityData, rates: Floats) -> list[Spell]:
    """Each run of unusual years, with each year's excess as a share of the trend before the run."""
    years, levels, errors = _levels(data, rates)
    ordinary: list[tuple[int, float]] = []
    spells, at = [], 0

    def above(place: int, trend: tuple[Callable[[int], float], float], *limits: tuple[float, ...]) -> bool:
        (line, scatter), (size, scatters, chances) = trend, limits[years[place] in _COVID]
        chance = errors[place] or math.sqrt(max(scatter**2 - _NATIONAL_SCATTER**2, 0))
        return levels[place] - line(years[place]) > max(size, scatters * scatter, chances * chance)

    while at < len(years):
        fewest = _FEWEST_IN_COVID if years[at] in _COVID else _FEWEST
        rises = len(ordinary) >= fewest and levels[at] - levels[at - 1] > _RISE
        if not (rises and above(at, trend := _trend(ordinary), _STARTS, _STARTS_IN_COVID)):
            ordinary.append((years[at], levels[at]))
            at += 1
            continue
        start, at = at, at + 1
        while years[start] in _COVID and len(ordinary) > fewest and ordinary[-1][0] == years[start - 1] >= _COVID[0]:
            ordinary.pop()
            start, trend = start - 1, _trend(ordinary)
        end = min(len(years), start + _LONGEST + 1)
        while at < end and years[at] != _COVID[0] and above(at, trend, _GOES_ON, _GOES_ON_IN_COVID):
            at += 1
        if at - start > _LONGEST:
            ordinary = list(zip(years[start:at], levels[start:at], strict=True))
        else:
            spells.append({years[each]: math.expm1(levels[each] - trend[0](years[each])) for each in range(start, at)})
    return spells


def unusual_years(data: MortalityData) -> pd.Series:
    """The years of wars, pandemics and the like, with the excess of each over the trend of the ten years before them.

    The excess is of all the data's ages together, standardised by age, and 0.08 means 8% more deaths.

    >>> import xlmort as xm
    >>> xm.unusual_years(xm.read_mortality("soa:1501", ages=(20, 49), years=(1900, 1935))).idxmax().item()
    1918
    """
    require_data(data)
    found = {year: excess for spell in _spells(data, data.rate_values) for year, excess in spell.items()}
    return pd.Series(list(found.values()), pd.Index(list(found), dtype=np.int64, name="year"), float, "excess")


_recent: WeakKeyDictionary[MortalityData, Spell] = WeakKeyDictionary()


def holds_its_data(fit: FittedRates) -> bool:
    """False for a fit read from a block of cells that has only the rates to jump off from."""
    seen = fit.data.years[np.isfinite(fit.data.rate_values).any(axis=0)]
    return len(seen) > _YEARS_IN_A_BLOCK or bool(np.isin(fit.fitted_years, seen).all())


def recent_spell(fit: FittedRates) -> Spell:
    """The unusual years at or near the end of a fitted model's data, whether they were fitted or not."""
    data = fit.data
    if data not in _recent:
        fitted = np.isin(data.years, fit.fitted_years)
        rates = data.rate_values if holds_its_data(fit) else np.where(fitted, fit.rates.to_numpy(), np.nan)
        spells = _spells(data, rates)
        _recent[data] = spells[-1] if spells and max(spells[-1]) > data.years[-1] - _RECENT else {}
    return _recent[data]


def left_out_last(fit: FittedRates) -> Ints:
    """The years of a fitted model's data after the last one that it fitted."""
    return fit.data.years[fit.data.years > fit.fitted_years[-1]]


_watching: ContextVar[bool] = ContextVar("xlmort_watching", default=True)
_notices: ContextVar[list[Text] | None] = ContextVar("xlmort_unusual_years", default=None)


@contextmanager
def unwatched() -> Iterator[None]:
    """Within this block nobody looks for unusual years, as suits the windows of a backtest."""
    token = _watching.set(False)
    try:
        yield
    finally:
        _watching.reset(token)


@contextmanager
def unusual_notices() -> Iterator[list[Text]]:
    """Gather the words of the block's warnings of unusual years, in both languages."""
    notices: list[Text] = []
    token = _notices.set(notices)
    try:
        yield notices
    finally:
        _notices.reset(token)


def warn_of_unusual_years(fit: FittedRates) -> None:
    """Warn if a fit ends in unusual years, also if only some of them are left out."""
    spell = recent_spell(fit) if _watching.get() else {}
    kept = {year: excess for year, excess in spell.items() if year in fit.fitted_years}
    if not kept or max(kept.values()) < _MATERIAL:
        return
    peak = max(kept, key=kept.__getitem__)
    # The remedy takes the place of the years left out so far, and so repeats them.
    years = spans(sorted({*spell, *np.setdiff1d(fit.data.years, fit.fitted_years).tolist()}))
    finding = say(
        "The fit includes the unusual years {years}: in {peak}, mortality was {excess:.0%} above the earlier trend. "
        "The projection takes them as ordinary.",
        years=spans(kept),
        peak=peak,
        excess=spell[peak],
    )
    remedy = [say("To leave them out, give {years} as the years left out (exclude_years).", years=years)]
    code = f'Compare the choices with xm.excess_choices(fit). To leave them out, fit with exclude_years="{years}".'
    if max(spell) == fit.data.years[-1]:
        remedy.append(say("To let their excess fade, also give its half-life (excess_half_life)."))
        code += " To let their excess fade, also project with excess_half_life."
    notice, notices = sentences(finding, *remedy), _notices.get()
    if notices is not None and notice not in notices:
        notices.append(notice)
    warn(for_caller(f"{finding.en} {code}", notice.en), UnusualYearsWarning)
