"""The exact Gaussian likelihood of an ARMA process, as a sum of squares. The search for an order calls it often."""

from libc.math cimport fabs, log, sqrt

cdef enum:
    STATES = 6  # the most that max(p, q + 1) can be
    PADDED = 7  # a last row and column of zeros spare the filter a special case

MAX_ORDER = STATES - 1


cdef void from_partials(const double* partials, int count, double* coefficients) noexcept nogil:
    """Durbin-Levinson: partial autocorrelations inside (-1, 1) give the coefficients of a stationary process."""
    cdef double before[PADDED]
    cdef int i, k
    for k in range(count):
        for i in range(k):
            before[i] = coefficients[i]
        for i in range(k):
            coefficients[i] = before[i] - partials[k] * before[k - 1 - i]
        coefficients[k] = partials[k]


cdef void multiply(double left[PADDED][PADDED], double right[PADDED][PADDED], bint transpose, int size,
                   double out[PADDED][PADDED]) noexcept nogil:
    cdef int i, j, k
    for i in range(size):
        for j in range(size):
            out[i][j] = 0
            for k in range(size):
                out[i][j] += left[i][k] * (right[j][k] if transpose else right[k][j])


cdef void stationary_covariance(const double* ar, const double* shock, int size,
                                double covariance[PADDED][PADDED]) noexcept nogil:
    """Solve P = T P T' + R R' by doubling, for the companion matrix T of `ar` and the column R of `shock`."""
    cdef double power[PADDED][PADDED]
    cdef double first[PADDED][PADDED]
    cdef double second[PADDED][PADDED]
    cdef double largest = 1
    cdef int i, j, doublings = 0
    for i in range(PADDED):
        for j in range(PADDED):
            covariance[i][j] = shock[i] * shock[j]
            power[i][j] = ar[i] if j == 0 else j == i + 1
    while largest > 1e-9 and doublings < 64:
        multiply(power, covariance, False, size, first)
        multiply(first, power, True, size, second)
        multiply(power, power, False, size, first)
        doublings += 1
        largest = 0
        for i in range(size):
            for j in range(size):
                covariance[i][j] += second[i][j]
                power[i][j] = first[i][j]
                largest = max(largest, fabs(power[i][j]))


def whiten(const double[::1] series, const double[::1] partials, int p, double[:, ::1] work, double[::1] coefficients):
    """Fill work[0] with the standardised one-step errors of `series` about its best mean.

    `partials` holds p partial autocorrelations for the AR side, then those for the MA side. `coefficients` receives
    the AR and then the MA coefficients. `work` is 2 x len(series). Returns the mean, the sum of the logs of the
    errors' variances for a unit shock, and the first term of that sum.
    """
    cdef Py_ssize_t t, n = series.shape[0]
    cdef int i, j, q = <int>partials.shape[0] - p
    cdef int size = max(p, q + 1)
    if p < 0 or q < 0 or size > STATES or n < 1:
        raise ValueError("the order is out of range or the series is empty")
    if work.shape[0] != 2 or work.shape[1] != n or coefficients.shape[0] != p + q:
        raise ValueError("the output arrays have the wrong shape")
    cdef double ar[PADDED]
    cdef double shock[PADDED]
    cdef double gain[PADDED]
    cdef double state[PADDED]
    cdef double unit_state[PADDED]
    cdef double covariance[PADDED][PADDED]
    cdef double variance, error, unit_error, scale, first, mean
    cdef double log_determinant = 0, cross = 0, unit_squares = 0

    for i in range(PADDED):
        ar[i] = shock[i] = state[i] = unit_state[i] = 0
    if p:
        from_partials(&partials[0], p, ar)
    if q:
        from_partials(&partials[p], q, &shock[1])
    shock[0] = 1
    for i in range(p):
        coefficients[i] = ar[i]
    for i in range(q):
        shock[i + 1] = -shock[i + 1]
        coefficients[p + i] = shock[i + 1]
    stationary_covariance(ar, shock, size, covariance)
    first = log(covariance[0][0])

    # A Kalman filter runs over the series and over a series of ones, whose errors give the mean by least squares.
    for t in range(n):
        variance = covariance[0][0]
        error = series[t] - state[0]
        unit_error = 1 - unit_state[0]
        for i in range(size):
            gain[i] = covariance[i + 1][0] / variance
            state[i] = ar[i] * series[t] + state[i + 1] + gain[i] * error
            unit_state[i] = ar[i] + unit_state[i + 1] + gain[i] * unit_error
        for i in range(size):
            for j in range(size):
                covariance[i][j] = covariance[i + 1][j + 1] - gain[i] * gain[j] * variance + shock[i] * shock[j]
        scale = 1
        if variance != 1:
            scale = 1 / sqrt(variance)
            log_determinant += log(variance)
        work[0, t] = error * scale
        work[1, t] = unit_error * scale
        cross += work[0, t] * work[1, t]
        unit_squares += work[1, t] * work[1, t]
    mean = cross / unit_squares
    for t in range(n):
        work[0, t] -= mean * work[1, t]
    return mean, log_determinant, first
