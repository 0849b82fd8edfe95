"""Newton's method on the dense design matrix, which the kernel never builds."""

import numpy as np


def split(theta, ages, years, terms):
    """The kernel's vector as age vectors and index vectors; a last, longer index is the cohort's."""
    return theta[: terms * ages].reshape(terms, ages), np.split(theta[terms * ages :], years * np.arange(1, terms))


def positions(index, ages, years):
    year = np.tile(np.arange(years), (ages, 1))
    return year if index.size == years else year + np.arange(ages)[::-1, None]


def predictor(theta, shape, terms):
    age_vectors, indices = split(theta, *shape, terms)
    return sum(age[:, None] * index[positions(index, *shape)] for age, index in zip(age_vectors, indices, strict=True))


def cumulant(family, eta):
    """The function whose derivatives are the mean and the variance, with those two."""
    if family == "poisson":
        return np.exp(eta), np.exp(eta), np.exp(eta)
    if family == "binomial":
        q = 1 / (1 + np.exp(-eta))
        return np.logaddexp(0, eta), q, q * (1 - q)
    return eta**2 / 2, eta, np.ones_like(eta)


def objective(family, theta, terms, response, size, offset):
    eta = offset + predictor(theta, size.shape, terms)
    return np.sum(size * cumulant(family, eta)[0] - response * eta)


def derivatives(family, theta, terms, response, size, offset):
    """The objective's gradient, its Hessian, and the Hessian's expectation."""
    ages, years = size.shape
    _, mean, variance = cumulant(family, offset + predictor(theta, size.shape, terms))
    residual, cell = (response - size * mean).ravel(), np.arange(size.size)
    design, mixed = np.zeros((size.size, theta.size)), np.zeros((theta.size, theta.size))
    for term, (age, index) in enumerate(zip(*split(theta, ages, years, terms), strict=True)):
        place = positions(index, ages, years).ravel()
        by_age, by_index = term * ages + cell // years, terms * ages + term * years + place
        design[cell, by_age], design[cell, by_index] = index[place], age[cell // years]
        mixed[by_age, by_index] = mixed[by_index, by_age] = -residual
    fisher = design.T @ ((size * variance).reshape(-1, 1) * design)
    return -design.T @ residual, fisher + mixed, fisher


def solve(family, theta, free, terms, response, size, offset):
    """Scoring with the least-norm step, which needs no constraints. `free` marks the estimated entries."""
    theta, problem = theta.copy(), (terms, response, size, offset)
    for _ in range(200):
        gradient, _, fisher = derivatives(family, theta, *problem)
        step = np.zeros_like(theta)
        step[free] = -np.linalg.lstsq(fisher[np.ix_(free, free)], gradient[free], rcond=1e-13)[0]
        if -gradient @ step < 1e-15:
            break
        while objective(family, theta + step, *problem) > objective(family, theta, *problem) + 1e-6:
            step /= 2
        theta += step
    return theta
