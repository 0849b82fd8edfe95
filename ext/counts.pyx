"""Poisson deaths for the bootstrap. Each cell's constants are worked out once, and serve every draw."""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from vector cimport xm_init, xm_rng, xm_seed, xm_uniforms

xm_init()

cdef enum:
    BUFFER = 256

# From this mean on, transformed rejection is valid, and quicker than summing the probabilities.
cdef double LARGE_MEAN = 10
cdef double LOG_ROOT_TWO_PI = 0.9189385332046727


cdef struct Uniforms:
    xm_rng rng
    int taken
    double values[BUFFER]


cdef inline double uniform(Uniforms* source) noexcept nogil:
    if source.taken == BUFFER:
        xm_uniforms(&source.rng, source.values, BUFFER)
        source.taken = 0
    source.taken += 1
    return source.values[source.taken - 1]


cdef inline double log_probability(double count, double mean) noexcept nogil:
    """By Stirling's series, which from 10 on is right to 1e-10."""
    cdef double product = 1, inverse
    cdef int i
    if count < 10:
        for i in range(1, <int>count + 1):
            product *= mean / i
        return log(product) - mean
    inverse = 1 / count
    return (
        count - mean + count * log(mean * inverse) - 0.5 * log(count) - LOG_ROOT_TWO_PI
        - inverse * (1.0 / 12 - inverse * inverse * (1.0 / 360 - inverse * inverse / 1260))
    )


cdef void by_inversion(Uniforms* source, double mean, double* out, Py_ssize_t draws, Py_ssize_t stride) noexcept nogil:
    cdef double none = exp(-mean), left, chance, count
    cdef Py_ssize_t draw
    for draw in range(draws):
        left, chance, count = uniform(source), none, 0
        while left > chance > 1e-20:
            left -= chance
            count += 1
            chance *= mean / count
        out[draw * stride] = count


cdef void by_rejection(Uniforms* source, double mean, double* out, Py_ssize_t draws, Py_ssize_t stride) noexcept nogil:
    """Hoermann, "The transformed rejection method for generating Poisson random variables"."""
    cdef double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b
    cdef double envelope = 1.1239 + 1.1328 / (b - 3.4), squeeze = 0.9277 - 3.6224 / (b - 2)
    cdef double u, v, margin, place, count
    cdef Py_ssize_t draw
    for draw in range(draws):
        while True:
            u = uniform(source) - 0.5
            v = uniform(source)
            margin = 0.5 - fabs(u)
            place = (2 * a / margin + b) * u + mean + 0.43
            if not 0 <= place < 9e18:
                continue
            count = <double><int64_t>place
            if margin >= 0.07 and v <= squeeze:
                break
            if margin >= 0.013 or v <= margin:
                if log(v * envelope / (a / (margin * margin) + b)) <= log_probability(count, mean):
                    break
        out[draw * stride] = count


def poisson(const double[::1] means, Py_ssize_t draws, uint64_t seed, uint64_t stream, uint64_t block):
    """Poisson counts as floats: a row for each draw, and a column for each mean."""
    cdef Py_ssize_t cells = means.shape[0], cell
    cdef Uniforms source
    for cell in range(cells):
        if not 0 <= means[cell] < 1e15:
            raise ValueError("A Poisson mean must lie from 0 to 1e15.")
    result = np.empty((draws, cells))
    cdef double[:, ::1] out = result
    with nogil:
        xm_seed(&source.rng, seed, stream, block)
        source.taken = BUFFER
        for cell in range(cells):
            if means[cell] < LARGE_MEAN:
                by_inversion(&source, means[cell], &out[0, cell], draws, cells)
            else:
                by_rejection(&source, means[cell], &out[0, cell], draws, cells)
    return result
