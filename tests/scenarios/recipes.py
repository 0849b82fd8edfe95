"""Simulated Lee-Carter worlds with known parameters."""

import numpy as np
import pandas as pd

import xlmort as xm
from xlmort.projection.recipe import Dynamics, Population, Recipe
from xlmort.projection.scenarios import Scenarios

AGES = np.arange(65, 99)
ALPHA = -4.2 + 0.1 * (AGES - 65)
BETA = np.linspace(1.4, 0.6, len(AGES)) / len(AGES)
START, DRIFT, SIGMA, NOISE = -10.0, -0.65, 0.8, 0.03


def known(paths=20_000, seed=1, horizon=30, link="log"):
    """One set of parameters, so that ln m is normal."""
    dynamics = Dynamics(np.array([[START]]), np.array([[[DRIFT]]]), np.array([[[SIGMA]]]))
    population = Population("reference", AGES, ALPHA[None], BETA[None, :, None], np.exp(ALPHA + BETA * START), link)
    return Scenarios(Recipe("a simulated model", 2006, horizon, dynamics, (population,)), paths, seed)


def observed(seed=0, years=36):
    """Rates with observation noise, and the kappa behind them."""
    rng = np.random.default_rng(seed)
    kappa = np.cumsum(rng.normal(DRIFT, SIGMA, years))
    kappa -= kappa.mean()
    log_rates = ALPHA[:, None] + np.outer(BETA, kappa) + rng.normal(0, NOISE, (len(AGES), years))
    return pd.DataFrame(np.exp(log_rates), AGES, np.arange(2006 - years, 2006)), kappa


def predictive(paths=20_000, draws=4000, seed=1):
    posterior = xm.fit_bayesian(xm.MortalityData(rates=observed()[0]), draws=draws, burn_in=500, seed=1)
    return posterior.simulate(horizon=30, paths=paths, seed=seed)
