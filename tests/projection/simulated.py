"""Data simulated from known models, and a check of paths against a forecast."""

import numpy as np
import pandas as pd
import pytest

import xlmort as xm

AGES = np.arange(60, 96)
DRIFT, SD = -0.6, 0.5


def lee_carter(seed=1, years=30, ages=AGES, cohort=0.0, drift=DRIFT):
    """True central rates from 1981, and kappa. `cohort` is the sd of the shocks to an AR(1) cohort effect."""
    generator = np.random.default_rng(seed)
    kappa = np.cumsum(generator.normal(drift, SD, years))
    beta = np.linspace(1.6, 0.4, len(ages)) / len(ages)
    gamma = generator.normal(0, cohort, len(ages) + years)
    for place in range(1, len(gamma)):
        gamma[place] += 0.7 * gamma[place - 1]
    log_rates = (
        (-10 + 0.095 * ages)[:, None] + np.outer(beta, kappa) + gamma[np.arange(years) + (ages[-1] - ages)[:, None]]
    )
    return pd.DataFrame(np.exp(log_rates), ages, 1981 + np.arange(years)), kappa


def counts(rates, exposure=200_000.0, seed=1):
    exposures = rates * 0 + exposure
    deaths = np.random.default_rng([seed, 7]).poisson(rates * exposure)
    return xm.MortalityData(deaths=pd.DataFrame(deaths, rates.index, rates.columns), exposures=exposures)


def population(seed=1, **options):
    return counts(lee_carter(seed, **options)[0], seed=seed)


def wander(seed, years, root=0.5, sd=0.04):
    values = np.random.default_rng([seed, 9]).normal(0, sd, years)
    for year in range(1, years):
        values[year] += root * values[year - 1]
    return values


def portfolio(seed=2, level=0.8, spread=None, exposure=30_000.0, **options):
    """Lives at `level` times the rates of `population(1, **options)`, and a spread that wanders by year."""
    rates = lee_carter(1, **options)[0]
    spread = wander(seed, rates.shape[1]) if spread is None else spread
    return counts(level * rates * np.exp(spread), exposure, seed)


def assert_paths_follow(forecast, scenarios, ages, population=None):
    """The simulated quantiles are the forecast's, within their sampling error."""
    for year in forecast.years[[0, -1]]:
        paths = scenarios.rates(ages, year, population)
        for probability in (0.025, 0.5, 0.975):
            share = (paths < forecast.quantile(probability).loc[ages, year].to_numpy()).mean(axis=0)
            error = np.sqrt(probability * (1 - probability) / len(paths))
            assert share == pytest.approx(probability, abs=4.5 * error)
