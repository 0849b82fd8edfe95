"""Members as lives that are paid at the anniversaries of the valuation date, which is how their risk is measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.data.contingencies import Discount, survival_from
from xlmort.liabilities.cohort_mortality import CohortMortality, between_whole
from xlmort.liabilities.entitlements import Entitlements


class LifeCumulants(NamedTuple):
    """Of each member's value, by chance alone: the variance and the third cumulant, over one year and in run-off.

    `dying` is the variance of the member's death within the year, and `strain` its covariance with the value.
    """

    one_year_variance: Floats
    one_year_third: Floats
    variance: Floats
    third: Floats
    dying: Floats
    strain: Floats


def after(values: Floats) -> Floats:
    """The sum of all that follows each place on the last axis."""
    sums = np.zeros_like(values)
    np.cumsum(values[..., :0:-1], axis=-1, out=sums[..., -2::-1])
    return sums


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)[:, None]


def _share_of(amounts: Floats, chances: Floats) -> Floats:
    return np.divide(amounts, chances, out=np.zeros_like(amounts), where=chances > 0)


@dataclass(frozen=True, eq=False)
class YearlyLives:
    """Arrays are members x anniversaries, from 0, or columns. A payment is shared between the two about it.

    `paid` is today's value of what a member who is alive gets after the guarantee. `guaranteed` is that of the
    guarantee, which like the spouse's pension needs the member to be alive at the anniversary `retiring`.
    """

    owed: Entitlements
    paid: Floats
    guaranteed: Floats
    retiring: Ints
    alive: Floats
    spouse_alive: Floats

    @classmethod
    def of(cls, owed: Entitlements, mortality: CohortMortality, discount: Discount, frequency: int) -> Self:
        schedule, waits = owed.schedule(mortality, discount, frequency), np.floor(owed.wait)[:, None]
        count, years = schedule.amounts.shape
        factors, certain = schedule.discounts(), schedule.certain()
        nearness, early = between_whole(schedule.first_year - waits).transpose(0, 2, 1).copy(), slice(certain.shape[1])
        values, assured = factors @ nearness, (factors[:, early] * certain) @ nearness
        values[:, early] -= assured
        own, paid = np.zeros((count, years + 2)), np.zeros((count, int(waits.max()) + years + 3))
        for step in range(3):
            own[:, step : step + years] += schedule.amounts * values[..., step]
        np.put_along_axis(paid, waits.astype(np.int64) + np.arange(years + 2), own, 1)

        def survival(sex: Ints, age: Floats) -> Floats:
            return survival_from(*mortality.ahead(sex, age), np.arange(float(paid.shape[1])))

        spouses = survival(1 - owed.sex, owed.spouse_age) if owed.share.any() else np.zeros_like(paid)
        guaranteed = _dot(schedule.amounts[:, early], assured.sum(axis=2))
        retiring = np.round(owed.wait).astype(np.int64)[:, None]
        return cls(owed, paid, guaranteed, retiring, survival(owed.sex, owed.age), spouses)

    @cached_property
    def retired(self) -> Floats:
        """1 from the anniversary `retiring` on, and 0 before."""
        return (np.arange(self.paid.shape[1]) >= self.retiring).astype(float)

    @cached_property
    def to_spouse(self) -> Floats:
        """What a spouse can expect at each anniversary if the member has died, per unit of their share."""
        return self.paid * self.spouse_alive * self.owed.married[:, None]

    @cached_property
    def _received(self) -> Floats:
        """By a member who dies in each year."""
        return np.cumsum(self.paid, axis=1) + self.guaranteed * self.retired

    @cached_property
    def _dying(self) -> Floats:
        return -np.diff(self.alive, append=0.0)

    @cached_property
    def _shares(self) -> Floats:
        """The spouse's, by the year of the member's death."""
        return self.owed.share[:, None] * self.retired

    @cached_property
    def _spouse_mean(self) -> Floats:
        return after(self.to_spouse)

    @cached_property
    def _after_a_year(self) -> tuple[Floats, Floats, Floats]:
        """The mean; and by whether the member dies or lives, their own value less it, and a living spouse's."""
        own, spouse = (
            np.hstack([each[:, :1], _share_of(_dot(self._dying[:, 1:], each[:, 1:]), self.alive[:, 1:2])])
            for each in (self._received, self._shares * self._spouse_mean)
        )
        mean = _dot(self._outcomes(self.alive), own + spouse)
        return mean, own - mean, _share_of(spouse, self.spouse_alive[:, 1:2])

    @staticmethod
    def _outcomes(alive: Floats) -> Floats:
        return np.hstack([1 - alive[:, 1:2], alive[:, 1:2]])

    def cumulants(self) -> LifeCumulants:
        mean, own, spouse = self._after_a_year
        member, other = self._outcomes(self.alive), self._outcomes(self.spouse_alive)
        chances, values = np.hstack([member * other[:, :1], member * other[:, 1:]]), np.hstack([own, own + spouse])
        dying, expected = member.prod(axis=1), own + spouse * other[:, 1:]
        gain = self._received - mean
        second = gain * gain
        third = second * gain
        if self.owed.share.any():
            # The moments of what a spouse gets after each year, one from another.
            first, shares = self._spouse_mean, self._shares
            squares = after(self.paid * (self.to_spouse + 2 * first))
            cubes = after(self.paid * (self.paid * (self.to_spouse + 3 * first) + 3 * squares))
            third += shares * (3 * second * first + shares * (3 * gain * squares + shares * cubes))
            second += shares * (2 * gain * first + shares * squares)
        moments = [
            _dot(chances, values**2),
            _dot(chances, values**3),
            _dot(self._dying, second),
            _dot(self._dying, third),
        ]
        strain = dying * (expected[:, 0] - expected[:, 1])
        return LifeCumulants._make([*(each[:, 0] for each in moments), dying, strain])

    def sampled(self, generator: np.random.Generator, paths: int) -> Floats:
        """Each value less its mean, on the same lives over one year and in run-off: 2 x members x paths."""
        (mean, own, spouse), rows = self._after_a_year, np.arange(len(self.paid))[:, None]

        def year_of_death(alive: Floats) -> Ints:
            dead = 2 * rows + np.clip(1 - alive[:, 1:], 0, 1)
            found = np.searchsorted(dead.ravel(), 2 * rows + generator.random((len(rows), paths)), "right")
            return found - rows * dead.shape[1]

        member, other = year_of_death(self.alive), year_of_death(self.spouse_alive)
        married, living = generator.random(member.shape) < self.owed.married[:, None], np.minimum(member, 1)
        paid = np.cumsum(self.paid, axis=1)
        widowed = married * self._shares[rows, member] * np.maximum(paid[rows, other] - paid[rows, member], 0)
        one_year = own[rows, living] + (other > 0) * spouse[rows, living]
        return np.array([one_year, self._received[rows, member] + widowed - mean])
