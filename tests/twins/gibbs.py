"""Kurachi and Kogure's sampler in plain NumPy, vectorised over ages and years. NaN marks a missing cell."""

import math

import numpy as np


def sample(log_rates, priors, sweeps, seed):
    """Normalised draws, a row a sweep: alpha, beta, kappa, drift, sigma_epsilon, sigma_omega.

    These are the paper's steps alone, without the kernel's extra moves, so they check that those keep the posterior.
    """
    rng = np.random.default_rng(seed)
    ages, years = log_rates.shape
    seen = np.isfinite(log_rates).astype(float)
    y = np.nan_to_num(log_rates)
    counts, totals = seen.sum(axis=1), y.sum(axis=1)
    alpha, beta = totals / counts, np.full(ages, 1 / ages)
    drift, noise, step = priors.drift_mean, priors.epsilon_scale, priors.omega_scale
    out = np.empty((sweeps, 2 * ages + years + 3))
    for sweep in range(sweeps):
        z = rng.standard_normal(years + 2 * ages + 1)
        precision, information = beta**2 @ seen / noise, (beta @ y - (alpha * beta) @ seen) / noise
        kappa = _kappa(precision.tolist(), information.tolist(), priors, drift, step, z[:years].tolist())
        kappa_sums = seen @ kappa
        variance = 1 / (counts / noise + 1 / priors.alpha_variance)
        alpha = variance * (totals - beta * kappa_sums) / noise + np.sqrt(variance) * z[years : years + ages]
        variance = 1 / (seen @ kappa**2 / noise + 1 / priors.beta_variance)
        pull = (y @ kappa - alpha * kappa_sums) / noise + 1 / (ages * priors.beta_variance)
        beta = variance * pull + np.sqrt(variance) * z[years + ages : -1]
        residuals = (y - alpha[:, None] - beta[:, None] * kappa) * seen
        noise = (priors.epsilon_scale + np.vdot(residuals, residuals) / 2) / rng.gamma(
            priors.epsilon_shape + counts.sum() / 2
        )
        moves = kappa[1:] - kappa[:-1] - drift
        step = (priors.omega_scale + moves @ moves / 2) / rng.gamma(priors.omega_shape + (years - 1) / 2)
        variance = 1 / ((years - 1) / step + 1 / priors.drift_variance)
        drift = variance * (priors.drift_mean / priors.drift_variance + (kappa[-1] - kappa[0]) / step)
        drift += math.sqrt(variance) * z[-1]
        out[sweep] = np.concatenate([alpha, beta, kappa, [drift, math.sqrt(noise), math.sqrt(step)]])
    return normalised(out, ages)


def normalised(out, ages):
    """Draws with beta summing to 1 and kappa to 0."""
    alpha, beta, kappa = np.split(out[:, :-3], [ages, 2 * ages], axis=1)
    scale, middle = beta.sum(axis=1, keepdims=True), kappa.mean(axis=1, keepdims=True)
    scalars = out[:, -3:] * np.hstack([scale, np.ones_like(scale), np.abs(scale)])
    return np.hstack([alpha + beta * middle, beta / scale, (kappa - middle) * scale, scalars])


def _kappa(precision, information, priors, drift, step, z):
    mean, variance = priors.kappa_mean, priors.kappa_variance
    filtered = []
    for exact, told in zip(precision, information, strict=True):
        updated = 1 / (1 / variance + exact)
        mean = updated * (mean / variance + told)
        filtered.append((mean, updated))
        mean, variance = mean + drift, updated + step
    mean, variance = filtered.pop()
    kappa = [mean + math.sqrt(variance) * z.pop()]
    for mean, variance in reversed(filtered):
        gain = variance / (variance + step)
        kappa.append(mean + gain * (kappa[-1] - drift - mean) + math.sqrt(gain * step) * z.pop())
    return np.array(kappa[::-1])
