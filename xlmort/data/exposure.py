"""The time that individual lives spend at risk, by age last birthday, calendar year and policy year."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xlmort.core.advice import for_caller
from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import PrecisionWarning, warn
from xlmort.core.parallel import report_progress

# Day numbers are those of `date.toordinal`; NumPy counts from 1970.
_UNIX_DAY = 719_163
_MARCH = 59
# With fewer deaths, chance moves an age's rate by more than a year of ageing does.
_FEW_DEATHS = 100


def year_of(days: Any) -> Any:
    return (np.asarray(days) - _UNIX_DAY).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def new_year(years: Any) -> Any:
    return (np.asarray(years) - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + _UNIX_DAY


def months_before(days: Ints, months: Ints) -> Ints:
    """The same day of the month, so many months earlier; or that month's last day, if it is shorter."""
    dates = (days - _UNIX_DAY).astype("datetime64[D]")
    month = dates.astype("datetime64[M]")
    earlier = month - months.astype("timedelta64[M]")
    last = (earlier + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    shifted: Ints = np.minimum(earlier + (dates - month), last).astype(np.int64) + _UNIX_DAY
    return shifted


class Spells(NamedTuple):
    """Times at risk within one calendar `year` and one `age`, each from the day `begin` up to the day before `end`.

    `life` is the position of each one's life.
    """

    year: int
    life: Ints
    age: Ints
    begin: Ints
    end: Ints

    @property
    def days_in_year(self) -> int:
        return int(new_year(self.year + 1) - new_year(self.year))

    def cut(self, day: Ints) -> tuple["Spells", NDArray[np.bool_]]:
        """Each spell in two at its `day`, without the empty parts; and which parts are the later ones."""
        turn = np.clip(day, self.begin, self.end)
        before, after = np.flatnonzero(turn > self.begin), np.flatnonzero(turn < self.end)
        both = np.concatenate([before, after])
        begin, end = np.concatenate([self.begin[before], turn[after]]), np.concatenate([turn[before], self.end[after]])
        return Spells(self.year, self.life[both], self.age[both], begin, end), np.arange(len(both)) >= len(before)


def spells_by_year(birth: Ints, start: Ints, stop: Ints) -> Iterator[Spells]:
    """Each calendar year's spells, for lives at risk from the day `start` up to the day before `stop`.

    A birthday on 29 February falls on 1 March in other years.
    """
    born = year_of(birth)
    day_of_year = birth - new_year(born)
    born_in_leap_year = new_year(born + 1) - new_year(born) == 366
    in_common_year = day_of_year - (born_in_leap_year & (day_of_year > _MARCH))
    in_leap_year = day_of_year + (~born_in_leap_year & (day_of_year >= _MARCH))
    years = range(year_of(start.min()), year_of(stop.max() - 1) + 1)
    for done, year in enumerate(years, 1):
        first, after = new_year(year), new_year(year + 1)
        lives = np.flatnonzero((start < after) & (stop > first))
        whole = Spells(
            year, lives, year - born[lives] - 1, np.maximum(start[lives], first), np.minimum(stop[lives], after)
        )
        spells, older = whole.cut(first + (in_leap_year if after - first == 366 else in_common_year)[lives])
        yield spells._replace(age=spells.age + older)
        report_progress("Counting exposure", done, len(years))


def anniversary(entry: Ints, years: Ints) -> Ints:
    """The day so many years after each entry. One on 29 February has it on the 28th in other years."""
    return months_before(entry, -12 * years)


def by_policy_year(spells: Spells, entry: Ints) -> tuple[Spells, Ints]:
    """The spells cut at the anniversaries of each life's `entry`, and their policy years, which count from 1."""
    passed = spells.year - year_of(entry)
    spells, later = spells.cut(anniversary(entry, passed)[spells.life])
    return spells, passed[spells.life] + later


def tabulate(birth: Ints, start: Ints, stop: Ints, died: NDArray[np.bool_]) -> tuple[Ints, Ints, Floats, Floats]:
    """Ages, years, deaths and central exposures. A day is 1/365 or 1/366 of its calendar year.

    Those who `died` did so on their last day at risk.
    """
    size = int((year_of(stop - 1) - year_of(birth)).max()) + 1
    years, deaths, exposures = [], [], []
    for spells in spells_by_year(birth, start, stop):
        years.append(spells.year)
        deaths.append(np.bincount(spells.age, died[spells.life] & (spells.end == stop[spells.life]), size))
        exposures.append(np.bincount(spells.age, spells.end - spells.begin, size) / spells.days_in_year)
    seen = np.flatnonzero(np.any(exposures, axis=0))
    ages = np.arange(seen[0], seen[-1] + 1)
    return ages, np.array(years), np.array(deaths, dtype=float).T[ages], np.array(exposures).T[ages]


def warn_of_crude_rates(source: str, ages: Ints, deaths: Floats | None) -> None:
    """For a result that gives each age a rate of its own, from these `deaths` by age and year."""
    if deaths is None:
        return
    counts = np.nansum(deaths, axis=1)[(ages >= 50) & (ages <= 90)]
    if len(counts) >= 10 and np.mean(counts < _FEW_DEATHS) >= 0.25:
        warn(
            f"{source or 'The data'}: many of the ages from 50 to 90 have under {_FEW_DEATHS} deaths. "
            "Each age has a rate of its own here, so the differences between neighbours are mostly chance. For a "
            f"smooth table, use {for_caller('xlmort.graduate', 'XM_GRADUATE')}.",
            PrecisionWarning,
        )
