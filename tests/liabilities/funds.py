"""Small funds and bases, and a member's value payment by payment."""

import datetime
from functools import cache

import numpy as np

import xlmort as xm
from xlmort.data.readers.members_reader import read_members
from xlmort.liabilities import simulated_members
from xlmort.projection.basis import MortalityBasis
from xlmort.valuations.samples import simulated_counts

DATE = datetime.date(2026, 3, 31)


def makeham(multiple, first=20):
    ages = np.arange(first, 131)
    q = -np.expm1(-multiple * (0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)))
    return xm.LifeTable(dict(zip(ages.tolist(), np.append(q[:-1], 1.0), strict=True)))


TABLES = {"male": makeham(1.3), "female": makeham(0.8)}


@cache
def fits():
    return {sex: xm.fit(simulated_counts(sex, (60, 89), (1983, 2007), seed=len(sex))) for sex in TABLES}


@cache
def modelled():
    return MortalityBasis(TABLES, fits(), 2025, drift_uncertainty=True)


def fund(count, seed=1, **columns):
    return read_members(simulated_members(count, seed).assign(**columns))


def by_payments(row, basis, discount, frequency):
    """The times of a member's payments, what they and their spouse can expect, and the discount factors."""

    def survival(sex, born, times):
        age = (np.datetime64(DATE) - born.to_datetime64()) / np.timedelta64(1, "D") / 365.25
        living = np.append(1, np.cumprod(1 - basis.cohort_table(sex, age, DATE).q.to_numpy()))
        ages = int(age) + np.arange(len(living))
        return np.interp(age + times, ages, living) / np.interp(age, ages, living)

    age = (DATE - row.birth_date.date()).days / 365.25
    numbers = np.arange(110 * frequency)
    times = np.fmax(row.retirement_age - age, 0) + numbers / frequency
    amounts = row.pension / frequency * (1 + row.escalation) ** (numbers // frequency)
    alive, certain = survival(row.sex, row.birth_date, times), numbers < row.guarantee * frequency
    spouse = np.zeros(len(times))
    if row.spouse_share:
        other = survival("male" if row.sex == "female" else "female", row.spouse_birth_date, times)
        spouse = row.spouse_share * row.married * other * (alive[0] - alive) * ~certain
    return times, amounts * np.where(certain, alive[0], alive), amounts * spouse, discount(times)
