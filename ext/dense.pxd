# Operations on vectors and triangles too short to repay a call to BLAS.
from libc.math cimport fabs


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int i = 0
    while i + 4 <= count:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < count:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef inline void add_scaled(double* total, double scale, const double* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        total[i] += scale * values[i]


cdef inline double largest(const double* values, int count) noexcept nogil:
    cdef double most = 0
    cdef int i
    for i in range(count):
        most = max(most, fabs(values[i]))
    return most


cdef inline void forward(const double* factor, int size, double* vector) noexcept nogil:
    """Solve with a small lower triangle, stored by rows with the reciprocals of its diagonal."""
    cdef int i, j
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i * size + j] * vector[j]
        vector[i] *= factor[i * size + i]


cdef inline void backward(const double* factor, int size, double* vector) noexcept nogil:
    cdef int i, j
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factor[j * size + i] * vector[j]
        vector[i] *= factor[i * size + i]
