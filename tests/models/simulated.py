"""Simulated populations whose true rates are known."""

import numpy as np
import pandas as pd

import xlmort as xm

AGES, YEARS = np.arange(60, 80), np.arange(2000, 2016)


def lee_carter_truth(ages=AGES, years=YEARS):
    alpha = -9.5 + 0.085 * ages
    beta = np.linspace(2, 1, ages.size)
    kappa = np.cumsum(np.random.default_rng(0).normal(-0.5, 0.4, years.size))
    return alpha, beta / beta.sum(), kappa - kappa.mean()


def rich_log_rates(ages=AGES, years=YEARS):
    """Two period terms and a cohort effect, so that every model has something to find."""
    alpha, beta, kappa = lee_carter_truth(ages, years)
    beta = beta + 0.02 * np.sin(ages / 2)
    second = 0.04 * np.outer(0.3 + np.cos(ages / 3), np.sin(1.7 * years))
    cohort = 0.08 * (1 + 0.3 * np.cos(ages / 5))[:, None] * np.sin((years - ages[:, None]) * 0.9)
    return alpha[:, None] + np.outer(beta, kappa) + second + cohort


def frame(values, ages=AGES, years=YEARS):
    return pd.DataFrame(values, index=ages, columns=years)


def population(log_rates=None, exposure=2e5, seed=1, ages=AGES, years=YEARS):
    """Poisson deaths at these rates, or with seed=None the expected deaths exactly."""
    log_rates = rich_log_rates(ages, years) if log_rates is None else log_rates
    exposures = exposure * np.linspace(1.5, 0.5, len(ages))[:, None] * np.ones(len(years))
    expected = exposures * np.exp(log_rates)
    deaths = expected if seed is None else np.random.default_rng(seed).poisson(expected).astype(float)
    return xm.MortalityData(deaths=frame(deaths, ages, years), exposures=frame(exposures, ages, years))


def with_deaths(data, cells, value):
    """The data with the deaths at `cells`, a .loc key, replaced."""
    deaths = data.deaths
    deaths.loc[cells] = value
    return xm.MortalityData(deaths=deaths, exposures=data.exposures)
