"""Values of a balance sheet at the horizon, a tile of scenarios at a time. xlmort.alm.program describes the stages."""

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

from vector cimport xm_exp, xm_init, xm_normals, xm_rng, xm_seed

import numpy as np


cdef extern from "balance.h" nogil:
    const Py_ssize_t XM_TILE

    void xm_combine(
        double *out, const double *rows, const int32_t *columns, const double *weights, Py_ssize_t n, const double *gate
    ) noexcept
    void xm_uniform_rows(xm_rng *rng, double *out, Py_ssize_t rows) noexcept
    void xm_survive(double *out, const double *uniforms, const double *survival, double scale) noexcept


xm_init()

TILE = XM_TILE
NORMAL_STREAM = 7 << 56
UNIFORM_STREAM = NORMAL_STREAM + 1


cdef class Sums:
    """The rows of a CSR matrix, each a weighted sum of rows of a tile."""

    cdef const int32_t[::1] starts
    cdef const int32_t[::1] columns
    cdef const double[::1] weights
    cdef Py_ssize_t count

    def __init__(self, matrix):
        self.starts = np.asarray(matrix.indptr, dtype=np.int32)
        self.columns = np.asarray(matrix.indices, dtype=np.int32)
        self.weights = matrix.data
        self.count = matrix.shape[0]

    cdef inline void one(self, Py_ssize_t k, const double *rows, const double *gate, double *out) noexcept nogil:
        cdef Py_ssize_t first = self.starts[k]
        xm_combine(out, rows, &self.columns[first], &self.weights[first], self.starts[k + 1] - first, gate)

    cdef inline void every(self, const double *rows, double *out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            self.one(k, rows, NULL, out + k * XM_TILE)


cdef double[:, ::1] _tile(Py_ssize_t rows):
    """Rows that start on a cache line, with one to spare so that the address past the last is valid."""
    room = np.ones((rows + 2) * XM_TILE)
    skip = -room.ctypes.data % 64 // 8
    return room[skip:skip + (rows + 1) * XM_TILE].reshape(rows + 1, XM_TILE)


def evaluate(program, readout, uint64_t seed, Py_ssize_t first_tile, double[:, ::1] out):
    """Fill `out` (outputs, scenarios) with the scenarios that start at the tile `first_tile`."""
    cdef Sums root = Sums(program.root), exponents = Sums(program.exponents)
    cdef Sums slopes = Sums(program.slopes), sums = Sums(readout.sums)
    cdef const int32_t[::1] issuer = program.issuer, survival = program.survival
    cdef const int32_t[::1] gate = readout.gate, output = readout.output
    cdef const double[::1] scale = program.scale
    cdef Py_ssize_t normals = program.normals, issuers = program.issuers, outputs = out.shape[0]
    cdef uint64_t normal_stream = NORMAL_STREAM, uniform_stream = UNIFORM_STREAM
    cdef double[:, ::1] shocks = _tile(1 + normals + root.count), uniforms = _tile(issuers)
    cdef double[:, ::1] terms = _tile(exponents.count), gates = _tile(slopes.count), totals = _tile(outputs)
    cdef Py_ssize_t tile, done, k
    cdef xm_rng rng

    with nogil:
        for tile in range((out.shape[1] + XM_TILE - 1) // XM_TILE):
            xm_seed(&rng, seed, normal_stream, first_tile + tile)
            xm_normals(&rng, &shocks[1, 0], normals * XM_TILE)
            xm_seed(&rng, seed, uniform_stream, first_tile + tile)
            xm_uniform_rows(&rng, &uniforms[0, 0], issuers)

            root.every(&shocks[0, 0], &shocks[1 + normals, 0])
            exponents.every(&shocks[0, 0], &terms[0, 0])
            xm_exp(&terms[0, 0], &terms[0, 0], exponents.count * XM_TILE)
            for k in range(slopes.count):
                if issuer[k] < 0:
                    slopes.one(k, &shocks[0, 0], NULL, &gates[k, 0])
                else:
                    xm_survive(&gates[k, 0], &uniforms[issuer[k], 0], &terms[survival[k], 0], scale[k])

            memset(&totals[0, 0], 0, outputs * XM_TILE * sizeof(double))
            for k in range(sums.count):
                sums.one(k, &terms[0, 0], &gates[gate[k], 0], &totals[output[k], 0])
            done = tile * XM_TILE
            for k in range(outputs):
                memcpy(&out[k, done], &totals[k, 0], min(XM_TILE, out.shape[1] - done) * sizeof(double))
