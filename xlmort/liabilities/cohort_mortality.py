"""A basis's mortality along the lives of many people at once, whatever their birthdays."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xlmort.core.checks import Floats, Ints
from xlmort.data.contingencies import survivors
from xlmort.data.lifetime import part_year_survival
from xlmort.data.members import SEXES
from xlmort.data.readers.values import MAX_AGE
from xlmort.projection.basis import MortalityBasis
from xlmort.projection.diagonal import years_to
from xlmort.projection.plausibility import unreported

# A force of mortality that nobody survives. It is finite, so that no share of it is NaN.
_CERTAIN_DEATH = 1e300


class AtPayments(NamedTuple):
    """Survival to each payment of each year, as two factors.

    A year of payments lies between three birthdays. `birthdays` is the survival to them (lives x years x 3), and
    `weights` is each one's part in the survival to each payment (lives x 3 x payments), which is the same every year.
    """

    birthdays: Floats
    weights: Floats

    def of(self, rows: slice = slice(None)) -> Floats:
        """Lives x years x payments."""
        return self.birthdays[rows] @ self.weights[rows]


class LivesAhead(NamedTuple):
    """`q` has a row for each life, by year of age from the present one, of which it has lived `part` (a column)."""

    q: Floats
    part: Floats

    def at_payments(self, first_year: Floats, years: int) -> AtPayments:
        """What `survival_from` gives at the times `first_year` and at their anniversaries, without looking one up."""
        ages, lives = np.round(self.part + first_year, 13), len(self.q)
        passed = ages[:, 0].astype(np.int64)
        alive = np.zeros((lives, max(int(passed.max()) + years + 2, self.q.shape[1] + 1)))
        alive[:, : self.q.shape[1] + 1] = survivors(self.q)
        alive = sliding_window_view(alive, years + 2, axis=1)[np.arange(lives), passed]
        # With uniform deaths, survival is a straight line from one birthday to the next.
        weights = (
            between_whole(ages - passed[:, None]) / part_year_survival(self.q[:, :1], self.part, "uniform")[:, None]
        )
        return AtPayments(np.stack([alive[:, step : step + years] for step in range(3)], axis=-1), weights)


def between_whole(times: Floats) -> Floats:
    """Rows of times from 0 to 2, each shared between the two whole numbers about it: rows x 3 x times."""
    return np.maximum(1 - np.abs(times[:, None] - np.arange(3.0)[:, None]), 0)


@dataclass(frozen=True, eq=False)
class CohortMortality:
    """`q` is by sex (its place in SEXES), by age from 0 and by calendar year from that of the `date`.

    It is 1 outside the table of each sex, whose first and last ages are in `ages`.
    """

    date: datetime.date
    q: Floats
    ages: Ints

    @classmethod
    def of(cls, basis: MortalityBasis, date: datetime.date, youngest: Mapping[int, float]) -> Self:
        """For the whole lives of those of each sex who are at least its `youngest` age."""
        with unreported():
            held = {sex: basis.q(SEXES[sex], date.year, 1)[0] for sex in youngest}
            years = max(max(int(held[sex][-1]) - int(age), 0) for sex, age in youngest.items()) + 3
            q, ages = np.ones((2, MAX_AGE + 2, years)), np.zeros((2, 2), dtype=np.int64)
            for sex, own in held.items():
                kept = own[own <= MAX_AGE]
                q[sex, kept], ages[sex] = basis.q(SEXES[sex], date.year, years)[1][: len(kept)], kept[[0, -1]]
        return cls(date, q, ages)

    def changed(self, level: float = 0.0, improvement: float = 0.0) -> Self:
        """With each q times 1 + `level`, and falling by a further `improvement` in each year after the date's."""
        q = np.minimum(self.q * (1 + level) * (1 - improvement) ** np.arange(self.q.shape[2]), 1)
        ages = np.arange(q.shape[1])
        q[(ages < self.ages[:, :1]) | (ages >= self.ages[:, 1:])] = 1
        return replace(self, q=q)

    @property
    def start(self) -> float:
        """The part of its year that has passed at the date."""
        return years_to(self.date, self.date.year)

    @cached_property
    def rates(self) -> Floats:
        """The central rates of `q`."""
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(-self.q), _CERTAIN_DEATH)

    @cached_property
    def _diagonals(self) -> Floats:
        """Rates by sex, first age, first year (the one before the date's, the date's or the next) and year of age."""
        _, ages, years = self.q.shape
        ahead = np.arange(years - 1)
        reached = np.minimum(np.arange(ages)[:, None, None] + ahead, ages - 1)
        return self.rates[:, reached, np.maximum(np.arange(-1, 2)[:, None] + ahead, 0)]

    def years_left(self, sex: Ints, age: Floats) -> Floats:
        """The time within which each life dies."""
        return self.ages[sex, 1] + 1 - age

    def ahead(self, sex: Ints, age: Floats) -> LivesAhead:
        """As in `MortalityBasis.cohort_table`: a year of age takes each calendar year's force for its time in it."""
        whole, part = age.astype(np.int64), age[:, None] % 1
        year, later = np.divmod(1 + self.start - part, 1)
        first, years = year[:, 0].astype(np.int64), int(np.ceil(self.years_left(sex, whole.astype(float)).max()))
        before, after = (self._diagonals[sex, whole, first + step, :years] for step in (0, 1))
        return LivesAhead(-np.expm1((later - 1) * before - later * after), part)
