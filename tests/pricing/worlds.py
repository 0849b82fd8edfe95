"""Small simulated worlds whose laws are known exactly."""

from functools import cache

import numpy as np
import pandas as pd

import xlmort as xm
from xlmort.projection.recipe import Dynamics, Population, Recipe
from xlmort.valuations.samples import simulated_counts

AGES = np.arange(60, 101)
ALPHA = np.log(0.01) + 0.09 * (AGES - 60)
BETA, DRIFT, SIGMA, RATE = 0.025, -0.6, 1.2, 0.02


def world(paths=20_000, seed=1, horizon=25, sigma=SIGMA):
    """ln m = ALPHA + BETA kappa, where kappa walks from 0."""
    dynamics = Dynamics(np.zeros((1, 1)), np.full((1, 1, 1), DRIFT), np.full((1, 1, 1), sigma))
    population = Population("reference", AGES, ALPHA[None], np.full((1, len(AGES), 1), BETA), np.exp(ALPHA))
    return xm.Scenarios(Recipe("a known model", 2020, horizon, dynamics, (population,)), paths, seed)


def central_survival(age, term, drift=DRIFT):
    steps = np.arange(term)
    return np.exp(-np.cumsum(np.exp(ALPHA[age - 60 + steps] + BETA * drift * (steps + 1))))


def discounts(term, rate=RATE):
    return (1 + rate) ** -np.arange(1.0, term + 1)


def table(scale):
    """The last observed year's q, times `scale`."""
    return xm.LifeTable(pd.Series(-scale * np.expm1(-np.exp(ALPHA)), AGES))


def normal_mean(function, mean, sd):
    """The mean of a smooth function of a normal variable, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    return weights @ function(mean + sd * nodes) / weights.sum()


def within(estimate, truth, error, errors=3.5):
    return error > 0 and abs(estimate - truth) < errors * error


@cache
def counts(insured=False):
    if insured:
        return simulated_counts(ages=(60, 89), years=(1988, 2007), entrants=30_000, insured=True, seed=2)
    return simulated_counts(ages=(60, 89), years=(1978, 2007))


@cache
def national():
    return xm.fit(counts())


@cache
def two_populations():
    return xm.fit_relative(national(), counts(insured=True), "M1-CAE")
