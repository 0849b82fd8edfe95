"""Kurachi and Kogure's Gibbs sampler for the state-space Lee-Carter model, with Kalman forward filtering and backward
sampling of kappa.

The likelihood fixes neither the origin nor the scale of kappa, and the paper's steps cross the priors in those two
directions only over thousands of sweeps. Each sweep here also moves along both (Liu and Sabatti's generalised Gibbs
steps), and draws alpha and beta jointly. The posterior is the same, and the draws are close to independent.

The log rates come centred by age, with 0 in missing cells. Sums over ages or years are taken as if no cell were
missing and then corrected from the list of missing cells, so a sweep costs two matrix-vector products.
"""

from libc.math cimport exp, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from vector cimport xm_gamma, xm_init, xm_normals, xm_rng, xm_seed, xm_uniform

import numpy as np

xm_init()

cdef uint64_t GIBBS_STREAM = (<uint64_t>6) << 56

# The numbers that follow alpha, beta and kappa in a draw. The last two describe the drift given everything else.
SCALARS = ("drift", "sigma_epsilon", "sigma_omega", "drift_mean", "drift_sd")


cdef struct Priors:
    double alpha_variance
    double beta_variance
    double epsilon_shape
    double epsilon_scale
    double drift_mean
    double drift_variance
    double kappa_mean
    double kappa_variance
    double omega_shape
    double omega_scale


cdef void combine_rows(
    const double *matrix, Py_ssize_t rows, Py_ssize_t columns, const double *weights, double *out
) noexcept nogil:
    """out = weights @ matrix"""
    cdef Py_ssize_t four, row, j
    cdef const double *a
    cdef double w0, w1, w2, w3
    for j in range(columns):
        out[j] = 0
    for four in range(rows // 4):
        row = 4 * four
        a = matrix + row * columns
        w0, w1, w2, w3 = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        for j in range(columns):
            out[j] += (w0 * a[j] + w1 * a[columns + j]) + (w2 * a[2 * columns + j] + w3 * a[3 * columns + j])
    for row in range(rows - rows % 4, rows):
        w0 = weights[row]
        for j in range(columns):
            out[j] += w0 * matrix[row * columns + j]


cdef void filter_and_sample(
    Py_ssize_t years, double *precision, double *information, double mean, double variance, double drift,
    double step_variance, const double *z, double *kappa,
) noexcept nogil:
    """Draw kappa given each year's sums beta.beta / s2 (`precision`) and beta.(y - alpha) / s2 (`information`).

    `mean` and `variance` are the first year's prior. The two sums are overwritten by the filtered variances and means.
    """
    cdef Py_ssize_t t
    cdef double gain
    for t in range(years):
        variance /= 1 + variance * precision[t]
        mean += variance * (information[t] - precision[t] * mean)
        precision[t], information[t] = variance, mean
        mean += drift
        variance += step_variance
    kappa[years - 1] = information[years - 1] + sqrt(precision[years - 1]) * z[years - 1]
    for t in range(years - 1):
        gain = precision[t] / (precision[t] + step_variance)
        kappa[t] = information[t] - gain * (drift + information[t]) + sqrt(gain * step_variance) * z[t]
        precision[t] = gain
    for t in range(years - 2, -1, -1):
        kappa[t] += precision[t] * kappa[t + 1]


def sample_kappa(precision, information, double mean, double variance, double drift, double step_variance, normals):
    """One backward-sampled kappa from the given standard normals. Zeros give the smoothed mean."""
    cdef double[:, ::1] work = np.array([precision, information, normals, normals], dtype=float)
    filter_and_sample(
        work.shape[1], &work[0, 0], &work[1, 0], mean, variance, drift, step_variance, &work[2, 0], &work[3, 0]
    )
    return np.asarray(work[3])


cdef class Chain:
    """One Markov chain. `level` holds alpha less each age's `centre`."""

    cdef const double[:, ::1] y, y_by_year
    cdef const double[::1] centre
    cdef const int64_t[:, ::1] missing
    cdef double[::1] level, beta, kappa, z, precision, information, seen, kappa_sum, kappa_squares, y_kappa
    cdef double drift, drift_mean, drift_sd, noise_variance, step_variance, y_squares
    cdef Py_ssize_t ages, years
    cdef Priors priors
    cdef xm_rng rng

    def __init__(self, y, centre, missing, priors, beta, drift, noise_variance, step_variance, seed, chain):
        self.y, self.y_by_year, self.centre, self.missing = y, np.ascontiguousarray(y.T), centre, missing
        self.priors = priors
        self.ages, self.years = y.shape
        self.y_squares = (y * y).sum()
        self.seen = self.years - np.bincount(missing[:, 0], minlength=self.ages).astype(float)
        self.beta = np.array(beta, dtype=float)
        self.level, self.kappa_sum, self.kappa_squares, self.y_kappa = np.zeros((4, self.ages))
        self.kappa, self.precision, self.information = np.zeros((3, self.years))
        self.z = np.zeros(self.years + 2 * self.ages + 3)
        self.drift, self.noise_variance, self.step_variance = drift, noise_variance, step_variance
        xm_seed(&self.rng, seed, GIBBS_STREAM, chain)

    cdef void draw_kappa(self, const double *z) noexcept nogil:
        cdef double *precision = &self.precision[0]
        cdef double *information = &self.information[0]
        cdef const double *beta = &self.beta[0]
        cdef const double *level = &self.level[0]
        cdef double squares = 0, cross = 0, scale = 1 / self.noise_variance
        cdef Py_ssize_t x, t, cell
        combine_rows(&self.y[0, 0], self.ages, self.years, beta, information)
        for x in range(self.ages):
            squares += beta[x] * beta[x]
            cross += beta[x] * level[x]
        for t in range(self.years):
            precision[t] = squares * scale
            information[t] = (information[t] - cross) * scale
        for cell in range(self.missing.shape[0]):
            x, t = self.missing[cell, 0], self.missing[cell, 1]
            precision[t] -= beta[x] * beta[x] * scale
            information[t] += beta[x] * level[x] * scale
        filter_and_sample(
            self.years, precision, information, self.priors.kappa_mean, self.priors.kappa_variance, self.drift,
            self.step_variance, z, &self.kappa[0],
        )

    cdef double scale_density(self, double scale, double first, double beta_sum, double beta_squares) noexcept nogil:
        """The log priors with kappa, the drift and its sd multiplied by `scale`, and beta divided by it."""
        cdef double start = scale * first - self.priors.kappa_mean, drift = scale * self.drift - self.priors.drift_mean
        return -0.5 * (
            (beta_squares / scale - 2 * beta_sum / self.ages) / (scale * self.priors.beta_variance)
            + start * start / self.priors.kappa_variance
            + drift * drift / self.priors.drift_variance
        ) - self.priors.omega_scale / (scale * scale * self.step_variance)

    cdef void move_origin_and_scale(self, const double *z) noexcept nogil:
        """A Gibbs step in the origin, and a Metropolis step in the scale. Leaves alpha and beta to be drawn anew."""
        cdef double *kappa = &self.kappa[0]
        cdef double beta_sum = 0, beta_squares = 0, cross = 0
        cdef double variance, shift, first, log_scale, scale, gain
        cdef Py_ssize_t x, t
        for x in range(self.ages):
            beta_sum += self.beta[x]
            beta_squares += self.beta[x] * self.beta[x]
            cross += self.beta[x] * (self.centre[x] + self.level[x])
        variance = 1 / (beta_squares / self.priors.alpha_variance + 1 / self.priors.kappa_variance)
        shift = sqrt(variance) * z[0] + variance * (
            cross / self.priors.alpha_variance + (self.priors.kappa_mean - kappa[0]) / self.priors.kappa_variance
        )
        first = kappa[0] + shift
        log_scale = 2 * z[1] / sqrt(2 * self.ages + 1 / (self.ages * self.priors.beta_variance))
        scale = exp(log_scale)
        # The last term is the Jacobian with the powers of the scale in the walk's and the variance's densities.
        gain = (
            self.scale_density(scale, first, beta_sum, beta_squares)
            - self.scale_density(1, first, beta_sum, beta_squares)
            + (2 - self.ages - 2 * self.priors.omega_shape) * log_scale
        )
        if not log(xm_uniform(&self.rng)) < gain:
            scale = 1
        for t in range(self.years):
            kappa[t] = (kappa[t] + shift) * scale
        self.drift *= scale
        self.step_variance *= scale * scale

    cdef void sum_kappa(self) noexcept nogil:
        cdef const double *kappa = &self.kappa[0]
        cdef double total = 0, squares = 0
        cdef Py_ssize_t x, t, cell
        combine_rows(&self.y_by_year[0, 0], self.years, self.ages, kappa, &self.y_kappa[0])
        for t in range(self.years):
            total += kappa[t]
            squares += kappa[t] * kappa[t]
        for x in range(self.ages):
            self.kappa_sum[x], self.kappa_squares[x] = total, squares
        for cell in range(self.missing.shape[0]):
            x, t = self.missing[cell, 0], self.missing[cell, 1]
            self.kappa_sum[x] -= kappa[t]
            self.kappa_squares[x] -= kappa[t] * kappa[t]

    cdef void draw_age_terms(self, const double *z) noexcept nogil:
        cdef double *level = &self.level[0]
        cdef double *beta = &self.beta[0]
        cdef const double *centre = &self.centre[0]
        cdef const double *seen = &self.seen[0]
        cdef const double *total = &self.kappa_sum[0]
        cdef const double *squares = &self.kappa_squares[0]
        cdef const double *y_kappa = &self.y_kappa[0]
        cdef Py_ssize_t x, ages = self.ages
        cdef double share, middle, noise = self.noise_variance
        # Each prior counts as this many observations.
        cdef double alpha_prior = noise / self.priors.alpha_variance, beta_prior = noise / self.priors.beta_variance
        cdef double beta_pull = beta_prior / ages
        for x in range(ages):
            middle = total[x] / (seen[x] + alpha_prior)
            share = 1 / (squares[x] - middle * total[x] + beta_prior)
            beta[x] = share * (y_kappa[x] + middle * alpha_prior * centre[x] + beta_pull) + sqrt(share * noise) * z[x]
        for x in range(ages):
            share = 1 / (seen[x] + alpha_prior)
            level[x] = -share * (beta[x] * total[x] + alpha_prior * centre[x]) + sqrt(share * noise) * z[ages + x]

    cdef void draw_noise(self) noexcept nogil:
        cdef double level, beta, squares = self.y_squares
        cdef Py_ssize_t x, cells = self.ages * self.years - self.missing.shape[0]
        for x in range(self.ages):
            level, beta = self.level[x], self.beta[x]
            squares += level * (level * self.seen[x] + 2 * beta * self.kappa_sum[x]) + beta * (
                beta * self.kappa_squares[x] - 2 * self.y_kappa[x]
            )
        self.noise_variance = (self.priors.epsilon_scale + 0.5 * max(squares, 0.0)) / xm_gamma(
            &self.rng, self.priors.epsilon_shape + 0.5 * cells
        )

    cdef void draw_walk(self, double z) noexcept nogil:
        cdef const double *kappa = &self.kappa[0]
        cdef double step, variance, squares = 0
        cdef Py_ssize_t t, steps = self.years - 1
        for t in range(steps):
            step = kappa[t + 1] - kappa[t] - self.drift
            squares += step * step
        self.step_variance = (self.priors.omega_scale + 0.5 * squares) / xm_gamma(
            &self.rng, self.priors.omega_shape + 0.5 * steps
        )
        variance = 1 / (steps / self.step_variance + 1 / self.priors.drift_variance)
        self.drift_mean = variance * (
            self.priors.drift_mean / self.priors.drift_variance + (kappa[steps] - kappa[0]) / self.step_variance
        )
        self.drift_sd = sqrt(variance)
        self.drift = self.drift_mean + self.drift_sd * z

    cdef void store(self, double *out) noexcept nogil:
        """Write the draw with beta summing to 1 and kappa to 0. The drift and its sds scale with kappa."""
        cdef const double *beta = &self.beta[0]
        cdef const double *kappa = &self.kappa[0]
        cdef const double *level = &self.level[0]
        cdef const double *centre = &self.centre[0]
        cdef double scale = 0, middle = 0, inverse
        cdef Py_ssize_t x, t, ages = self.ages, years = self.years
        for x in range(ages):
            scale += beta[x]
        for t in range(years):
            middle += kappa[t]
        middle /= years
        inverse = 1 / scale
        for x in range(ages):
            out[x] = centre[x] + level[x] + beta[x] * middle
        for x in range(ages):
            out[ages + x] = beta[x] * inverse
        for t in range(years):
            out[2 * ages + t] = (kappa[t] - middle) * scale
        out += 2 * ages + years
        out[0] = self.drift * scale
        out[1] = sqrt(self.noise_variance)
        out[2] = sqrt(self.step_variance) * abs(scale)
        out[3] = self.drift_mean * scale
        out[4] = self.drift_sd * abs(scale)

    def run(self, Py_ssize_t sweeps, double[:, ::1] out=None):
        """Go on for some sweeps, writing each to a row of `out` if it is given."""
        cdef double *z = &self.z[0]
        cdef Py_ssize_t sweep
        with nogil:
            for sweep in range(sweeps):
                xm_normals(&self.rng, z, self.z.shape[0])
                self.draw_kappa(z)
                self.move_origin_and_scale(z + self.years + 2 * self.ages + 1)
                self.sum_kappa()
                self.draw_age_terms(z + self.years)
                self.draw_noise()
                self.draw_walk(z[self.years + 2 * self.ages])
                if out is not None:
                    self.store(&out[sweep, 0])
