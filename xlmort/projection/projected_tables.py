"""Period and cohort life tables from a surface of rates. Each calendar year is closed at old ages on its own."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from xlmort.core.checks import Floats, Ints
from xlmort.core.errors import InputError
from xlmort.data import LifeTable, MortalityLaw, lifetime
from xlmort.data.contingencies import survivors
from xlmort.data.laws import closing_ages, is_cut, law_name, warn_of_unused_closing
from xlmort.data.readers.values import MAX_AGE
from xlmort.projection.closure import Closure
from xlmort.projection.closure_warning import share_of_years, warn_of_years_lived
from xlmort.projection.diagonal import Diagonal, years_of_life
from xlmort.projection.plausibility import PENSION_AGE

CLOSING_OPTIONS = ("fit_ages", "from_age", "last_age")
# From about this central rate on, q rounds to 1.
_CERTAIN_DEATH = 36.0
# q and a(x) at a table's last age and beyond.
_DEAD = np.array([1.0, 0.5]).reshape(2, 1, 1)


class ProjectedTables:
    """`rates` are central rates by consecutive age and by year from `first_year`. `closing` goes to LifeTable.close."""

    def __init__(
        self, name: str, ages: Ints, first_year: int, rates: Floats, law: Any, closing: dict[str, Any]
    ) -> None:
        self._name, self._ages, self._first_year, self._rates = name, ages, first_year, rates
        self._law, self._closing = law, closing
        self._shares: list[tuple[float, float]] = []

    @property
    def _start(self) -> int:
        return closing_ages(int(self._ages[0]), int(self._ages[-1]) + 1, None, self._closing.get("from_age"))[0]

    @property
    def _law_name(self) -> str:
        if isinstance(self._law, MortalityLaw):
            return self._law.name
        return "cut" if is_cut(self._law) else law_name(self._law)

    def note_use(self, age: float, alive: Floats) -> None:
        """Record that a result holds this survival from `age`, for `warn_of_closure`."""
        self._shares.append((share_of_years(age, alive, self._start), age))

    def handed_out(self, table: LifeTable) -> LifeTable:
        """A whole table is judged by its pensioners."""
        age = int(np.clip(PENSION_AGE, table.ages[0], table.ages[-1]))
        self.note_use(age, table.survival(age))
        return table

    def warn_of_closure(self) -> None:
        """Once, of the use that rests on it most."""
        if self._shares and not is_cut(self._law):
            warn_of_years_lived(*max(self._shares), self._start, self._law_name)

    @cached_property
    def _surface(self) -> Floats:
        """q and a(x), each by year and by age up to the oldest possible. `_close_year` fills in what is NaN.

        Years are closed together, as paths are. Left over are the laws that paths cannot follow, faulty options, and
        years whose rates have run away: `LifeTable` closes those, or says why it cannot.
        """
        first, start, rates = int(self._ages[0]), self._start, self._rates
        surface = np.full((2, rates.shape[1], MAX_AGE + 1 - first), np.nan)
        sound = ((rates > 0) & (rates < _CERTAIN_DEATH)).all(axis=0) & (np.median(rates, axis=0) <= 1)
        if not sound.any():
            return surface
        rates = rates[:, sound]
        for values, young in zip(surface, lifetime.from_central_rates(rates, first), strict=True):
            values[sound, : start - first] = young[: start - first].T
        with suppress(InputError):
            closure = Closure(self._law, **self._closing)
            old = closure.on(self._ages).closed(rates, first)[start - first :]
            surface[:, sound, start - first :] = _DEAD
            surface[0, sound, start - first : start - first + len(old)] = -np.expm1(-old.T)
            warn_of_unused_closing(self._law, closure.fit_ages, closure.last_age)
        return surface

    def _close_year(self, column: int) -> None:
        name = f"{self._name}, period {self._first_year + column}"
        table = LifeTable.from_m(pd.Series(self._rates[:, column], self._ages), name).close(self._law, **self._closing)
        self._surface[:, [column]] = _DEAD
        self._surface[:, column, : len(table.ages)] = table.q, table.ax

    def _along(self, diagonal: Diagonal, years: Ints) -> tuple[Floats, Floats]:
        """q and a(x) in each year of the diagonal, with a row for each of the `years` in which it starts."""
        rows = np.minimum(diagonal.ages, MAX_AGE) - self._ages[0]
        columns = np.minimum(years[:, None] - self._first_year + diagonal.steps, self._rates.shape[1] - 1)
        while True:
            cells = self._surface[:, columns, rows]
            cells = np.where(np.logical_or.accumulate(cells[0] == 1, axis=1), _DEAD, cells)
            unknown = np.isnan(cells[0])
            if not unknown.any():
                return _by_year(cells[0], cells[1], diagonal.weights)
            # Each life's next year only, since those after its death need not make a table.
            for column in np.unique(columns[unknown & (unknown.cumsum(axis=1) == 1)]).tolist():
                self._close_year(column)

    def _table(self, diagonal: Diagonal, year: int, name: str) -> LifeTable:
        (q,), (lived,) = self._along(diagonal, np.array([year]))
        return LifeTable(pd.Series(q, diagonal.ages[0] + np.arange(len(q))), f"{self._name}, {name}", ax=lived)

    def period(self, year: int) -> LifeTable:
        name = f"period {year}, closed from age {self._start} ({self._law_name})"
        return self._table(_within_a_year(int(self._ages[0])), year, name)

    def cohort(self, age: float, year: int, part: float = 0.0) -> LifeTable:
        """The table of those aged `age` when `part` of `year` has passed: a diagonal through the period tables.

        Its rows are the years from then, and are numbered from the age last birthday.
        """
        return self._table(_for_life(age, part), year, f"cohort aged {age:g} in {year}")

    def expectancies(self, ages: Floats, years: Ints, cohort: bool, part: float = 0.0) -> Floats:
        out = np.empty(ages.shape)
        for age in np.unique(ages).tolist():
            own = years[ages == age]
            q, lived = self._along(_for_life(age, part) if cohort else _within_a_year(int(age)), own)
            if not cohort:
                for year in own[q[:, 0] == 1].tolist():
                    self.period(year).survival(age)  # Refuses an age past the table's last.
            alive = survivors(q)
            out[ages == age] = (alive[:, 1:] + alive[:, :-1] * q * lived).sum(axis=1)
            self.note_use(float(age), alive[:, 1:])
        return out


def _for_life(age: float, part: float) -> Diagonal:
    return Diagonal.of(age, part, years_of_life(age, MAX_AGE))


def _within_a_year(age: int) -> Diagonal:
    ages = np.arange(age, MAX_AGE + 1, dtype=np.int64)
    return Diagonal(ages, np.zeros_like(ages), np.ones(1))


def _by_year(whole: Floats, lived: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each year's q and a(x), from those of its cells (a row a life), in which the life spends the times `weights`."""
    if len(weights) == 1:
        return whole, lived
    whole, lived = (cells.reshape(len(cells), -1, len(weights)) for cells in (whole, lived))
    alive = np.cumprod((1 - whole) ** weights, axis=-1)
    deaths = -np.diff(alive, axis=-1, prepend=1)
    q: Any = 1 - alive[..., -1]
    # Deaths lean from the middle of a part as they do in its whole cell, in proportion to its length.
    times = np.cumsum(weights) - weights / 2 + (lived - 0.5) * weights**2
    return q, np.divide((deaths * times).sum(axis=-1), q, out=np.full(q.shape, 0.5), where=q > 0)
