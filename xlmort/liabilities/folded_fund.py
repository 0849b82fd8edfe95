"""All that a simulation needs of a fund, in a size that does not grow with its members."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from xlmort.core.checks import Floats
from xlmort.core.parallel import run_tasks
from xlmort.liabilities.cohort_grid import CohortGrid, Cohorts, Folded
from xlmort.liabilities.entitlements import Entitlements
from xlmort.liabilities.pensions import PensionValue
from xlmort.liabilities.yearly_lives import LifeCumulants, YearlyLives

# So many members, those whose value varies most, live and die one by one.
SAMPLED_MEMBERS = 200
_LEAST_SKEW = 1e-4


def _fold(cohorts: Cohorts, yearly: "partial[YearlyLives]", owed: Entitlements) -> tuple[list[Folded], LifeCumulants]:
    lives = yearly(owed)
    return cohorts.fold(lives), lives.cumulants()


@dataclass(frozen=True, eq=False)
class FoldedFund:
    """The `grid` values other mortality. Chance is that of the `largest` members, and of the rest as a pool.

    `pooled` is by the first year or the later ones, by status, and the variance or the third cumulant. By sex and age,
    `dying` is the variance of the year's deaths, and `strain` their covariance with each status's value, whose
    variance is `one_year_variance`.
    """

    grid: CohortGrid
    largest: YearlyLives
    pooled: Floats
    dying: Floats
    strain: Floats
    one_year_variance: Floats

    @classmethod
    def of(cls, value: PensionValue) -> Self:
        owed, mortality = value._owed, value._mortality
        yearly = partial(YearlyLives.of, mortality=mortality, discount=value.curve.discount, frequency=value.frequency)
        cohorts, sets, status = Cohorts.of(owed, mortality), owed.alike(mortality), (owed.wait > 0).astype(np.int64)
        tables, figures = cohorts.empty_tables(), np.empty((len(LifeCumulants._fields), len(status)))
        found = run_tasks(partial(_fold, cohorts, yearly), [owed.take(rows) for rows in sets], label="Folding members")
        for rows, (folded, own) in zip(sets, found, strict=True):
            figures[:, rows] = own
            for name, places, sums in folded:
                tables[name][status[rows[0]], places, : sums.shape[1]] += sums
        each = LifeCumulants._make(figures)
        largest, rest = np.split(np.argsort(-each.variance, kind="stable"), [SAMPLED_MEMBERS])
        first, whole = np.array([np.bincount(status[rest], row[rest], 2) for row in figures[:4]]).reshape(2, 2, 2)
        by_age = np.zeros((2, 2, *mortality.q.shape[:2]))
        for totals, own_figures in zip(by_age, (each.dying, each.strain), strict=True):
            np.add.at(totals, (status, owed.sex, owed.age.astype(np.int64)), own_figures)
        return cls(
            CohortGrid.of(cohorts, tables, mortality),
            yearly(owed.take(largest)),
            np.array([first.T, (whole - first).T], dtype=float),
            by_age[0].sum(axis=0),
            by_age[1],
            np.bincount(status, each.one_year_variance, 2),
        )

    def chance(self, generator: np.random.Generator, paths: int) -> Floats:
        """What chance among the lives adds to the value: over one year and in run-off, by status and by path.

        A pool is a shifted gamma variate with its first three cumulants.
        """
        variance, third = self.pooled[..., :1].clip(0), self.pooled[..., 1:]
        skew = np.divide(third, variance**1.5, out=np.zeros_like(third), where=variance > 0)
        shape = 4 / np.maximum(np.abs(skew), _LEAST_SKEW) ** 2
        standard = (generator.standard_gamma(shape, (2, 2, paths)) - shape) / np.sqrt(shape)
        pools = np.cumsum(np.copysign(np.sqrt(variance), skew) * standard, axis=0)
        sampled, deferred = self.largest.sampled(generator, paths), self.largest.owed.wait > 0
        return pools + np.stack([sampled[:, chosen].sum(axis=1) for chosen in (~deferred, deferred)], axis=1)
