"""Singular value decompositions: the whole one by LAPACK, and a quick approximation of the leading pairs."""

import numpy as np

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport ddot, dgemv, dger, dscal
from scipy.linalg.cython_lapack cimport dgesdd


def decompose(const double[:, ::1] matrix):
    """(left, values, right) with matrix = left @ diag(values) @ right, or None if LAPACK fails."""
    cdef int rows = matrix.shape[0], columns = matrix.shape[1], rank = min(rows, columns)
    cdef int size = -1, info = 0
    cdef double best_size
    left, values, right = np.empty((rows, rank)), np.empty(rank), np.empty((rank, columns))
    cdef double[:, ::1] scratch = np.array(matrix), u = left, vt = right
    cdef double[::1] s = values, work
    cdef int[::1] pivots = np.empty(8 * rank, dtype=np.intc)
    # LAPACK sees the transpose, whose left vectors are our right ones.
    dgesdd("S", &columns, &rows, &scratch[0, 0], &columns, &s[0], &vt[0, 0], &columns, &u[0, 0], &rank,
           &best_size, &size, &pivots[0], &info)
    size = <int>best_size
    work = np.empty(size)
    with nogil:
        dgesdd("S", &columns, &rows, &scratch[0, 0], &columns, &s[0], &vt[0, 0], &columns, &u[0, 0], &rank,
               &work[0], &size, &pivots[0], &info)
    return None if info else (left, values, right)


cdef void power_iteration(double* matrix, int rows, int columns, double* left, double* right) noexcept nogil:
    """Leave in `left` (of length one) and `right` the leading pair, and take their product off the matrix."""
    cdef int one = 1, row, longest = 0, _
    cdef double unit = 1, zero = 0, minus = -1, value = 0, before, square, scale
    for row in range(rows):
        square = ddot(&columns, matrix + <size_t>row * columns, &one, matrix + <size_t>row * columns, &one)
        if square > value:
            value, longest = square, row
        left[row] = 0
    left[longest] = 1
    dgemv("N", &columns, &rows, &unit, matrix, &columns, left, &one, &zero, right, &one)
    if value == 0:
        return
    for _ in range(60):
        dgemv("T", &columns, &rows, &unit, matrix, &columns, right, &one, &zero, left, &one)
        scale = 1 / sqrt(ddot(&rows, left, &one, left, &one))
        dscal(&rows, &scale, left, &one)
        dgemv("N", &columns, &rows, &unit, matrix, &columns, left, &one, &zero, right, &one)
        before, value = value, ddot(&columns, right, &one, right, &one)
        if value - before < 1e-7 * value:
            break
    dger(&columns, &rows, &minus, right, &one, left, &one, matrix, &columns)


def leading(double[:, ::1] matrix, int count):
    """Rough leading pairs (left, right), a row each, for starting values. `matrix` is left holding the remainder."""
    cdef int rows = matrix.shape[0], columns = matrix.shape[1], pair
    left, right = np.empty((count, rows)), np.empty((count, columns))
    cdef double[:, ::1] u = left, v = right
    with nogil:
        for pair in range(count):
            power_iteration(&matrix[0, 0], rows, columns, &u[pair, 0], &v[pair, 0])
    return left, right
