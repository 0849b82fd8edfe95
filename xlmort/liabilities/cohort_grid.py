"""A fund folded onto a few cohorts, so that other mortality is valued at a cost that no member adds to.

Under other rates, a life's survival is its best estimate times 1 + r. The change in the fund's value is linear in r,
but for the products of a member's r and their spouse's. The cohorts were born on every third New Year's Day. A life's
r is the cubic through the four nearest; in the products, which are small, it is a line between every other one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from xlmort.core.checks import Floats, Ints
from xlmort.liabilities.cohort_mortality import CohortMortality
from xlmort.liabilities.entitlements import Entitlements
from xlmort.liabilities.yearly_lives import YearlyLives, after
from xlmort.projection.diagonal import Diagonal

_APART, _COARSE = 3, 2
# The oldest ages and the last years that hold this share of the fund's sensitivity keep their best estimate.
_NEGLIGIBLE = 1e-5
# A higher central rate means that the table has ended.
_ENDED = 20.0


class Folded(NamedTuple):
    """Sums by anniversary, for some `places` in one of a grid's tables."""

    table: str
    places: Ints
    sums: Floats


class _Spread(NamedTuple):
    """The places over which each life is spread, and its weight on each."""

    places: Ints
    weights: Floats

    def paired(self, other: "_Spread", size: int) -> "_Spread":
        places = size * self.places[:, :, None] + other.places[:, None]
        return _Spread(places.reshape(-1, 4), (self.weights[:, :, None] * other.weights[:, None]).reshape(-1, 4))

    def fold(self, table: str, values: Floats) -> Folded:
        places, rows = np.unique(self.places.ravel(), return_inverse=True)
        lives = np.repeat(np.arange(len(values)), self.places.shape[1])
        return Folded(table, places, csr_array((self.weights.ravel(), (rows, lives))) @ values)


@dataclass(frozen=True, eq=False)
class Cohorts:
    """`count` cohorts for each sex, from the age `youngest` at the start of the date's year, and `years` anniversaries.

    `start` is the part of that year that has passed.
    """

    youngest: Ints
    start: float
    count: int
    years: int

    @classmethod
    def of(cls, owed: Entitlements, mortality: CohortMortality) -> Self:
        found = owed.youngest()
        least = np.array([found.get(sex, min(found.values())) for sex in range(2)]) - mortality.start
        youngest = np.maximum(np.floor(least).astype(np.int64), mortality.ages[:, 0])
        span = max(owed.age.max(), owed.spouse_age.max()) - youngest.min()
        # Merged members may wait and live up to a year longer than any one of them does both.
        years = int(owed.wait.max()) + int(owed.terms(mortality).max()) + 5
        return cls(youngest, mortality.start, _COARSE * (max(int(span), 0) // (_APART * _COARSE) + 2) + 1, years)

    @property
    def ages(self) -> Ints:
        """By sex and cohort."""
        return self.youngest[:, None] + _APART * np.arange(self.count)

    @property
    def coarse(self) -> int:
        """How many of both sexes the products are taken between."""
        return 2 * (self.count // _COARSE + 1)

    def _spread(self, sex: Ints, age: Floats, step: int) -> _Spread:
        """By Lagrange's formula."""
        count, points = (self.count, range(4)) if step == 1 else (self.coarse // 2, range(2))
        place = (age - self.start - self.youngest[sex]) / (_APART * step)
        first = np.clip(np.floor(place).astype(np.int64) + 1 - len(points) // 2, 0, count - len(points))
        weights = [
            np.prod([(place - first - other) / (point - other) for other in points if other != point], axis=0)
            for point in points
        ]
        return _Spread((sex * count + first)[:, None] + np.array(points), np.column_stack(weights))

    def fold(self, lives: YearlyLives) -> list[Folded]:
        """For members of whom all have a spouse, or none."""
        owed, rows = lives.owed, np.arange(len(lives.paid))[:, None]
        retiring, own, found = lives.alive[rows, lives.retiring], lives.paid * lives.alive, []
        own[rows, lives.retiring] += lives.guaranteed * retiring
        if owed.share.any():
            spouse = owed.share[:, None] * lives.to_spouse * lives.retired
            joint, since, at_retirement = spouse * lives.alive, spouse * retiring, np.zeros_like(own)
            at_retirement[rows, lives.retiring] = since.sum(axis=1, keepdims=True)
            own += at_retirement - joint
            members = self._spread(owed.sex, owed.age, _COARSE)
            couples = members.paired(self._spread(1 - owed.sex, owed.spouse_age, _COARSE), self.coarse)
            found += [self._spread(1 - owed.sex, owed.spouse_age, 1).fold("single", since - joint)]
            found += [couples.fold("joint", -joint)]
            if owed.wait.any():
                found += [couples.fold("waiting", since), members.fold("retiring", at_retirement)]
        return [*found, self._spread(owed.sex, owed.age, 1).fold("single", own)]

    def empty_tables(self) -> dict[str, Floats]:
        """Each is by status, place and anniversary."""
        sizes = {"single": 2 * self.count, "joint": self.coarse**2, "waiting": self.coarse**2, "retiring": self.coarse}
        return {name: np.zeros((2, size, self.years)) for name, size in sizes.items()}


class GridCells(NamedTuple):
    """The cells of one sex, by calendar year from the date's and then by age, with their best-estimate `rates`.

    The cells of the calendar year t are the youngest cohorts', from `starts[t]` to `starts[t + 1]`.
    """

    ages: Ints
    steps: Ints
    rates: Floats
    starts: Ints


@dataclass(frozen=True, eq=False)
class CohortGrid:
    """`sensitivity` is the slope of the value in ln m: by first year or later, by status, by sex and by age from 0.

    `single` is by anniversary from 1, status and cohort. `products` stacks, for each anniversary, the matrices of the
    pensioners' joint lives, the deferred members', and the deferred members' survival to retirement with their
    spouses' afterwards. `retiring` spreads each cohort's retirement over the anniversaries.
    """

    cells: tuple[GridCells, ...]
    parts: Floats  # of a year from the date, in each calendar year
    single: Floats
    products: Floats
    retiring: Floats
    sensitivity: Floats

    @classmethod
    def of(cls, cohorts: Cohorts, tables: Mapping[str, Floats], mortality: CohortMortality) -> Self:
        years, last = min(cohorts.years - 1, mortality.q.shape[2] - 1), mortality.q.shape[1] - 1
        ahead, sexes = Diagonal.of(cohorts.start, cohorts.start, years), np.arange(2)[:, None, None]
        parts, reached = len(ahead.weights), np.minimum(cohorts.ages[..., None] + ahead.ages, last)
        rates = np.where((mortality.rates < _ENDED).all(axis=2, keepdims=True), mortality.rates, 0.0)
        later = after(tables["single"]).reshape(2, 2, cohorts.count, -1)[..., :years]
        slopes = -rates[sexes, reached, ahead.steps] * np.tile(ahead.weights, years) * later.repeat(parts, axis=-1)
        sensitivity, when = np.zeros((2, 2, 2, last + 1)), np.minimum(np.arange(years * parts) // parts, 1)
        np.add.at(sensitivity, (when, np.arange(2)[:, None, None, None], sexes, reached), slopes)
        years = max(_needed(np.abs(slopes).sum(axis=(0, 1, 2)).reshape(years, parts).sum(axis=1)), 1)
        cells = tuple(
            _cells(rates[sex], cohorts.ages[sex], years + parts - 1, _needed(np.abs(by_age)))
            for sex, by_age in enumerate(sensitivity.sum(axis=(0, 1)))
        )
        kept = {name: np.moveaxis(table[..., 1 : years + 1], -1, 0) for name, table in tables.items()}
        products = np.concatenate([kept["joint"], kept["waiting"][:, 1:]], axis=1).reshape(years, -1, cohorts.coarse)
        totals = tables["retiring"][1].sum(axis=1)
        retiring = kept["retiring"][:, 1] / np.where(totals != 0, totals, 1)
        single, products = np.ascontiguousarray(kept["single"]), np.ascontiguousarray(products)
        return cls(cells, ahead.weights, single, products, retiring, sensitivity)

    @cached_property
    def sexes(self) -> list[int]:
        """Those on whose mortality the value rests."""
        return [sex for sex, cells in enumerate(self.cells) if len(cells.ages)]

    def change(self, excess: Mapping[int, Floats] | Sequence[Floats], paths: int) -> Floats:
        """The change in value by status and path. `excess` is each sex's rates less their best estimate, by cell."""
        count, coarse = self.single.shape[2] // 2, self.products.shape[2]
        logs, r = np.zeros((2, 2, count, paths))
        change, (retired, widowed) = np.zeros((2, paths)), np.zeros((2, coarse, paths))
        couples = self.products.any()
        for year, (single, products) in enumerate(zip(self.single, self.products, strict=True)):
            for sex in self.sexes:
                starts = self.cells[sex].starts[year:]
                for part, start, end in zip(self.parts, starts, starts[1:], strict=False):
                    logs[sex, : end - start] -= part * excess[sex][start:end]
                ratio = np.exp(logs[sex, : starts[1] - starts[0]], out=r[sex, : starts[1] - starts[0]])
                ratio -= 1
            change += single @ r.reshape(-1, paths)
            if couples:
                few = r[:, ::_COARSE].reshape(coarse, paths)
                terms = (products @ few).reshape(3, coarse, paths)
                change += np.einsum("scp,cp->sp", terms[:2], few)
                retired += self.retiring[year, :, None] * few
                widowed += terms[2]
        change[1] += np.einsum("cp,cp->p", retired, widowed)
        return change


def _needed(sizes: Floats) -> int:
    """How many of the first hold all but a negligible share."""
    return int(np.count_nonzero(sizes + after(sizes) > _NEGLIGIBLE * sizes.sum()))


def _cells(rates: Floats, first_ages: Ints, years: int, end: int) -> GridCells:
    """Those below the age `end`."""
    steps, cohorts = np.nonzero(first_ages + np.arange(years)[:, None] < end)
    ages = first_ages[cohorts] + steps
    return GridCells(ages, steps, rates[ages, steps], np.searchsorted(steps, np.arange(years + 1)))
