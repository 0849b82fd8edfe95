"""The normal law of a population's predictor, given each parameter draw."""

from collections.abc import Sequence

import numpy as np

from xlmort.core.checks import Floats, Ints
from xlmort.projection.recipe import CohortEffect, Dynamics, Population


def state_moments(dynamics: Dynamics, horizon: int) -> tuple[Floats, Floats]:
    """The states' means (D x H x K) and covariances (D x H x K x K)."""
    size = dynamics.start.shape[1]
    step = np.eye(size)[None] if dynamics.transition is None else dynamics.transition
    drift_shock = 0.0 if dynamics.drift_shock is None else dynamics.drift_shock
    intercepts = np.broadcast_to(dynamics.intercept, (len(dynamics.intercept), horizon, size))
    mean, yearly = dynamics.start[..., None], dynamics.shock @ dynamics.shock.mT
    covariance = from_drift = np.zeros((1, size, size))
    means, covariances = [], []
    for year in range(horizon):
        mean = intercepts[:, year, :, None] + step @ mean
        covariance = step @ covariance @ step.mT + yearly
        from_drift = step @ from_drift + drift_shock
        means.append(mean[..., 0])
        covariances.append(covariance + from_drift @ from_drift.mT)
    return np.stack(means, axis=1), np.stack(covariances, axis=1)


def predictor_moments(
    states: tuple[Floats, Floats], population: Population, effects: Sequence[CohortEffect], years: Ints
) -> tuple[Floats, Floats]:
    """The predictor's mean and sd in these years, by draw, age and year. `states` are their `state_moments`."""
    (means, covariances), beta = states, population.beta
    mean = population.alpha[..., None] + beta @ means.mT
    variance = (((beta[:, None] @ covariances) * beta[:, None]).sum(axis=3)).mT
    for index, loading in population.cohort_loadings:
        effect = effects[index]
        cohorts = years - population.ages[:, None] - effect.first_cohort
        known = effect.mean.shape[1] - effect.response.shape[1]
        unknown = np.pad(np.cumsum(effect.response**2, axis=1), ((0, 0), (known, 0)))
        mean = mean + loading[..., None] * effect.mean[:, cohorts]
        variance = variance + loading[..., None] ** 2 * unknown[:, cohorts]
    if population.noise is not None:
        variance = variance + population.noise[:, None, None] ** 2
    return mean, np.sqrt(np.maximum(variance, 0))
