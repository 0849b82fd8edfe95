"""Damped Newton for predictor(x, t) = offset(x, t) + the sum over terms of age(x) index(t or t - x).

The parameters lie in one vector: every term's age vector, then every term's index vector, with the cohort term last.
The Hessian's block for the age vectors is block diagonal. It is eliminated age by age, and the Schur complement on the
index vectors is solved by Cholesky within the constraints. A factorisation is kept while its steps converge quickly.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from dense cimport add_scaled, backward, dot, forward, largest
from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsymv, dsyr2, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf
from vector cimport xm_exp, xm_init

xm_init()

ctypedef double* Vector


cpdef enum Family:
    POISSON
    BINOMIAL
    GAUSSIAN


cpdef enum Status:
    CONVERGED
    EXHAUSTED  # the iterations ran out
    FLAT  # the objective has stopped falling, but does not pin the parameters down
    RUNAWAY  # the cohort term has passed its limit


cdef enum:
    MAX_TERMS = 48

# The last step moves no term of the predictor by more than this.
cdef double TOLERANCE = 1e-7
# A pivot this small, beside its diagonal element, is rounding error.
cdef double SINGULAR = 1e-11


cdef class Solver:
    """The work space for one model on one grid of cells. Use it in one thread at a time.

    `size` is the weight times the exposure (for least squares, the weight alone). `free` has a row for each term:
    whether its age vector, and its index vector, is estimated. `active` marks the years and then the cohorts that have
    data. The steps of the cohort index stay orthogonal to the rows of `cohort_constraints`.
    """

    cdef Family family
    cdef int ages, years, terms, cohort_term, total, age_count, index_count, unknowns, constraint_count
    cdef int age_terms[MAX_TERMS]
    cdef int index_terms[MAX_TERMS]
    cdef int column[MAX_TERMS]  # where a term's index starts among the unknowns, or -1 if it is fixed
    cdef double cohort_limit
    cdef bint bilinear, reusable
    cdef const double[:, ::1] size, offset, cohort_constraints
    cdef const unsigned char[::1] active
    cdef const double* response
    cdef object memory
    cdef double* unclaimed
    cdef Vector residual, curvature, weighted
    cdef Vector gradient, step, trial, scratch, diagonal
    cdef Vector age_factors, coupling, schur, constraints

    def __init__(self, Family family, size, offset, const unsigned char[:, ::1] free, active, cohort_constraints,
                 double cohort_limit):
        cdef int k
        self.family, self.size, self.offset, self.active = family, size, offset, active
        self.cohort_constraints, self.cohort_limit = cohort_constraints, cohort_limit
        self.ages, self.years, self.terms = self.size.shape[0], self.size.shape[1], free.shape[0]
        self.cohort_term = self.terms - 1 if self.active.shape[0] > self.years else -1
        cdef int cohorts = self.active.shape[0] - self.years
        if (
            not 0 < self.terms <= MAX_TERMS
            or cohorts not in (0, self.ages + self.years - 1)
            or self.cohort_constraints.shape[1] != cohorts
            or (offset is not None and offset.shape != size.shape)
        ):
            raise ValueError("The arrays do not describe one model on one grid.")
        for k in range(self.terms):
            self.total += self.ages + self.length(k)
            self.column[k] = self.unknowns if free[k, 1] else -1
            self.bilinear |= free[k, 0] and free[k, 1]
            if free[k, 0]:
                self.age_terms[self.age_count] = k
                self.age_count += 1
            if free[k, 1]:
                self.index_terms[self.index_count] = k
                self.index_count += 1
                self.unknowns += self.length(k)
        self.allocate()

    cdef allocate(self):
        cdef size_t cells = <size_t>self.ages * self.years, n = self.unknowns, local = self.ages * self.age_count
        cdef size_t constraints = self.index_count * self.age_count + self.cohort_constraints.shape[0] + 1
        cdef size_t squares = (self.ages + 1) * self.age_count * self.age_count
        cdef double[::1] memory = np.empty(
            2 * (cells + local + n) + self.years + self.total + squares + n * (2 + local + n + constraints)
        )
        self.memory, self.unclaimed = memory, &memory[0]
        self.residual, self.curvature = self.claim(cells), self.claim(cells)
        self.weighted = self.claim(self.years)
        self.gradient, self.step, self.trial = self.claim(local + n), self.claim(local + n), self.claim(self.total)
        self.scratch, self.diagonal, self.age_factors = self.claim(n), self.claim(n), self.claim(squares)
        self.coupling, self.schur = self.claim(local * n), self.claim(n * n)
        self.constraints = self.claim(constraints * n)

    cdef double* claim(self, size_t count) noexcept:
        self.unclaimed += count
        return self.unclaimed - count

    cdef inline int length(self, int term) noexcept nogil:
        return self.ages + self.years - 1 if term == self.cohort_term else self.years

    cdef inline int shift(self, int term, int age) noexcept nogil:
        """Where an age's row of cells starts in a term's index vector."""
        return self.ages - 1 - age if term == self.cohort_term else 0

    cdef inline double* index(self, double* theta, int term) noexcept nogil:
        return theta + self.terms * self.ages + term * self.years

    cdef void predict(self, double* theta, double* eta) noexcept nogil:
        cdef size_t length = <size_t>self.ages * self.years * sizeof(double)
        cdef int x, k
        if self.offset is None:
            memset(eta, 0, length)
        else:
            memcpy(eta, &self.offset[0, 0], length)
        for k in range(self.terms):
            for x in range(self.ages):
                add_scaled(eta + <size_t>x * self.years, theta[k * self.ages + x],
                           self.index(theta, k) + self.shift(k, x), self.years)

    cdef double evaluate(self, double* theta) noexcept nogil:
        """Minus the log-likelihood, up to a constant. Keeps each cell's first and second derivative."""
        cdef int cells = self.ages * self.years, i
        cdef double objective, odds, chance
        # The residuals hold the predictor until each is replaced.
        y, size, r, h = self.response, &self.size[0, 0], self.residual, self.curvature
        self.predict(theta, r)
        objective = -dot(y, r, cells)
        if self.family == GAUSSIAN:
            for i in range(cells):
                objective += size[i] * r[i] * r[i] / 2
                r[i], h[i] = y[i] - size[i] * r[i], size[i]
            return objective
        # The exponential stops short of infinity, so a cell with no weight adds zero whatever its predictor.
        xm_exp(r, h, cells)
        if self.family == POISSON:
            objective += dot(size, h, cells)
            for i in range(cells):
                h[i] *= size[i]
                r[i] = y[i] - h[i]
            return objective
        for i in range(cells):
            odds = h[i]
            chance = odds / (1 + odds)
            objective += size[i] * (log1p(odds) if r[i] < 700 else r[i])
            r[i], h[i] = y[i] - size[i] * chance, size[i] * chance / (1 + odds)
        return objective

    cdef inline void age_score(self, double* theta, int x, double* score) noexcept nogil:
        cdef int j, k
        for j in range(self.age_count):
            k = self.age_terms[j]
            score[j] = dot(self.residual + <size_t>x * self.years, self.index(theta, k) + self.shift(k, x), self.years)

    cdef void find_gradient(self, double* theta) noexcept nogil:
        cdef double* by_index = self.gradient + self.ages * self.age_count
        cdef int x, i, k
        memset(by_index, 0, self.unknowns * sizeof(double))
        for x in range(self.ages):
            self.age_score(theta, x, self.gradient + x * self.age_count)
            for i in range(self.index_count):
                k = self.index_terms[i]
                add_scaled(by_index + self.column[k] + self.shift(k, x), theta[k * self.ages + x],
                           self.residual + <size_t>x * self.years, self.years)

    cdef inline void weigh(self, double* theta, int x, int term) noexcept nogil:
        """The curvature of an age's cells, times a term's index."""
        cdef const double *h = self.curvature + <size_t>x * self.years
        cdef const double *index = self.index(theta, term) + self.shift(term, x)
        cdef double* weighted = self.weighted
        cdef int t
        for t in range(self.years):
            weighted[t] = h[t] * index[t]

    cdef inline bint factor_row(self, double* theta, int x, int j, double damping, double* factor) noexcept nogil:
        """Row j of the Cholesky factor of an age's block. Leaves `weighted` set for that row's term."""
        cdef int p = self.age_count, i, k
        cdef double entry = 0, pivot = 0
        self.weigh(theta, x, self.age_terms[j])
        for i in range(j + 1):
            k = self.age_terms[i]
            entry = dot(self.weighted, self.index(theta, k) + self.shift(k, x), self.years)
            pivot = entry - dot(factor + j * p, factor + i * p, i)
            if i < j:
                factor[j * p + i] = pivot * factor[i * p + i]
        pivot += damping * (entry + 1e-12)
        if not pivot > SINGULAR * entry:
            return False
        factor[j * p + j] = 1 / sqrt(pivot)
        return True

    cdef bint eliminate_ages(self, double* theta, bint exact, double damping) noexcept nogil:
        """Factor each age's block, and solve for its coupling with the indices."""
        cdef int p = self.age_count, n = self.unknowns, x, i, j, k, t
        for x in range(self.ages):
            factor = self.age_factors + x * p * p
            for j in range(p):
                if not self.factor_row(theta, x, j, damping, factor):
                    return False
                row = self.coupling + <size_t>(x * p + j) * n
                memset(row, 0, n * sizeof(double))
                for i in range(self.index_count):
                    k = self.index_terms[i]
                    cells = row + self.column[k] + self.shift(k, x)
                    add_scaled(cells, theta[k * self.ages + x], self.weighted, self.years)
                    if exact and k == self.age_terms[j]:
                        add_scaled(cells, -1, self.residual + <size_t>x * self.years, self.years)
                for i in range(j):
                    add_scaled(row, -factor[j * p + i], row - <size_t>(j - i) * n, n)
                scale = factor[j * p + j]
                for t in range(n):
                    row[t] *= scale
        return True

    cdef void index_block(self, double* theta, double damping) noexcept nogil:
        """The Hessian of the indices, in the lower triangle of a matrix stored by columns."""
        cdef size_t n = self.unknowns, u
        cdef int x, i, j, a, b, t
        cdef double product
        memset(self.schur, 0, n * n * sizeof(double))
        for i in range(self.index_count):
            for j in range(i, self.index_count):
                a, b = self.index_terms[i], self.index_terms[j]
                # Two terms on the same axis meet on a diagonal, which is summed where it is contiguous.
                memset(self.scratch, 0, self.length(a) * sizeof(double))
                for x in range(self.ages):
                    product = theta[a * self.ages + x] * theta[b * self.ages + x]
                    h = self.curvature + <size_t>x * self.years
                    if self.length(a) == self.length(b):
                        add_scaled(self.scratch + self.shift(a, x), product, h, self.years)
                        continue
                    cell = self.schur + self.column[a] * n + self.column[b] + self.shift(b, x)
                    for t in range(self.years):
                        cell[t * (n + 1)] = product * h[t]
                if self.length(a) == self.length(b):
                    for t in range(self.length(a)):
                        self.schur[self.column[a] * n + self.column[b] + t * (n + 1)] = self.scratch[t]
        for i in range(self.index_count):
            a = self.index_terms[i]
            for t in range(self.length(a)):
                u = self.column[a] + t
                self.diagonal[u] = self.schur[u * (n + 1)] if self.is_active(a, t) else 1
                self.schur[u * (n + 1)] = self.diagonal[u] + damping * (self.diagonal[u] + 1e-12)

    cdef inline bint is_active(self, int term, int place) noexcept nogil:
        return self.active[self.years + place if term == self.cohort_term else place]

    cdef void constrain(self, int term, const double* direction) noexcept nogil:
        """Keep a term's index from moving along `direction`: project the Schur complement off it."""
        cdef int n = self.unknowns, one = 1, t, c
        cdef double unit = 1, zero = 0, minus = -1, before, length, stiffness = 0
        cdef double* q = self.constraints + <size_t>self.constraint_count * n
        memset(q, 0, n * sizeof(double))
        for t in range(self.length(term)):
            q[self.column[term] + t] = direction[t] if self.is_active(term, t) else 0
        before = dot(q, q, n)
        for c in range(self.constraint_count):
            add_scaled(q, -dot(q, self.constraints + <size_t>c * n, n), self.constraints + <size_t>c * n, n)
        length = sqrt(dot(q, q, n))
        if not length * length > 1e-16 * before:
            return
        for t in range(n):
            q[t] /= length
            stiffness += q[t] * q[t] * self.diagonal[t]
        dsymv("L", &n, &unit, self.schur, &n, q, &one, &zero, self.scratch, &one)
        add_scaled(self.scratch, -(dot(q, self.scratch, n) + stiffness) / 2, q, n)
        dsyr2("L", &n, &minus, q, &one, self.scratch, &one, self.schur, &n)
        self.constraint_count += 1

    cdef bint factorise(self, double* theta, bint exact, double damping) noexcept nogil:
        """Factor the Hessian, or without `exact` its expectation. False if that is not positive definite."""
        cdef int n = self.unknowns, local = self.ages * self.age_count, info = 0, i, j, k
        cdef double unit = 1, minus = -1
        self.constraint_count = 0
        if not self.eliminate_ages(theta, exact, damping):
            return False
        if n == 0:
            return True
        self.index_block(theta, damping)
        if local:
            dsyrk("L", "N", &n, &local, &minus, self.coupling, &n, &unit, self.schur, &n)
        for i in range(self.index_count):
            k = self.index_terms[i]
            if k == self.cohort_term:
                for j in range(self.cohort_constraints.shape[0]):
                    self.constrain(k, &self.cohort_constraints[j, 0])
            # Moving an index along the index of a free age vector is undone by that age vector.
            for j in range(self.age_count):
                if (self.age_terms[j] == self.cohort_term) == (k == self.cohort_term):
                    self.constrain(k, self.index(theta, self.age_terms[j]))
        dpotrf("L", &n, self.schur, &n, &info)
        if info:
            return False
        for i in range(n):
            if not self.schur[<size_t>i * (n + 1)] ** 2 > SINGULAR * self.diagonal[i]:
                return False
        return True

    cdef double find_step(self) noexcept nogil:
        """Solve for the step with the present factors, and return the squared Newton decrement."""
        cdef int n = self.unknowns, p = self.age_count, local = self.ages * p, one = 1, x, c
        cdef double unit = 1, minus = -1
        cdef double* by_index = self.step + local
        memcpy(self.step, self.gradient, (local + n) * sizeof(double))
        for x in range(self.ages):
            forward(self.age_factors + x * p * p, p, self.step + x * p)
        if n:
            if local:
                dgemv("N", &n, &local, &minus, self.coupling, &n, self.step, &one, &unit, by_index, &one)
            for c in range(self.constraint_count):
                q = self.constraints + <size_t>c * n
                add_scaled(by_index, -dot(q, by_index, n), q, n)
            dtrsv("L", "N", "N", &n, self.schur, &n, by_index, &one)
        cdef double decrement = dot(self.step, self.step, local + n)
        if n:
            dtrsv("L", "T", "N", &n, self.schur, &n, by_index, &one)
            if local:
                dgemv("T", &n, &local, &minus, self.coupling, &n, by_index, &one, &unit, self.step, &one)
        for x in range(self.ages):
            backward(self.age_factors + x * p * p, p, self.step + x * p)
        return decrement

    cdef double step_reach(self, double* theta) noexcept nogil:
        """The most that the step moves any one term of the predictor, to first order."""
        cdef double reach = 0, scale
        cdef int x, j, k
        for j in range(self.age_count):
            k = self.age_terms[j]
            scale = largest(self.index(theta, k), self.length(k))
            for x in range(self.ages):
                reach = max(reach, scale * fabs(self.step[x * self.age_count + j]))
        for j in range(self.index_count):
            k = self.index_terms[j]
            scale = largest(theta + k * self.ages, self.ages)
            reach = max(reach, scale * largest(self.step + self.ages * self.age_count + self.column[k], self.length(k)))
        return reach

    cdef void advance(self, double* theta, double length) noexcept nogil:
        cdef int x, j, k
        for j in range(self.age_count):
            for x in range(self.ages):
                theta[self.age_terms[j] * self.ages + x] += length * self.step[x * self.age_count + j]
        for j in range(self.index_count):
            k = self.index_terms[j]
            add_scaled(self.index(theta, k), length, self.step + self.ages * self.age_count + self.column[k],
                       self.length(k))

    cdef void settle_ages(self, double* theta) noexcept nogil:
        """A Newton step on each age's own parameters, which brings a trial back to the floor of a curved valley."""
        cdef int p = self.age_count, x, j
        cdef double* factor = self.age_factors + self.ages * p * p
        cdef double change[MAX_TERMS]
        for x in range(self.ages):
            for j in range(p):
                if not self.factor_row(theta, x, j, 0, factor):
                    break
            else:
                self.age_score(theta, x, change)
                forward(factor, p, change)
                backward(factor, p, change)
                for j in range(p):
                    theta[self.age_terms[j] * self.ages + x] += change[j]

    cdef double line_search(self, double* theta, double* objective, double decrement, double length) noexcept nogil:
        """Take as much of the step as lowers the objective, and return that share: zero if none does."""
        cdef double value, rounding = 1e-14 * fabs(objective[0])
        cdef int _
        for _ in range(12):
            memcpy(self.trial, theta, self.total * sizeof(double))
            self.advance(self.trial, length)
            value = self.evaluate(self.trial)
            if self.bilinear and not value <= objective[0] - 0.1 * length * decrement + rounding:
                self.settle_ages(self.trial)
                value = self.evaluate(self.trial)
            if -INFINITY < value <= objective[0] - 0.1 * length * decrement + rounding:
                memcpy(theta, self.trial, self.total * sizeof(double))
                objective[0] = value
                return length
            length /= 2
        self.evaluate(theta)
        return 0

    cdef bint ran_away(self, double* theta) noexcept nogil:
        cdef int k = self.cohort_term
        if k < 0:
            return False
        loading, gamma = theta + k * self.ages, self.index(theta, k)
        cdef double squares = dot(loading, loading, self.ages) * dot(gamma, gamma, self.length(k))
        return sqrt(squares / self.ages / self.length(k)) > self.cohort_limit

    cdef int minimise(self, double* theta, int limit, int* steps, double* objective) except -1 nogil:
        cdef double decrement = INFINITY, before, reach, length, damping = 0
        cdef bint exact = self.reusable
        cdef int idle = 0
        objective[0] = self.evaluate(theta)
        while steps[0] < limit:
            steps[0] += 1
            if steps[0] % 16 == 0 or self.unknowns > 1000:
                with gil:
                    PyErr_CheckSignals()
            self.find_gradient(theta)
            before = decrement
            if self.reusable:
                decrement = self.find_step()
            if not (self.reusable and decrement < 0.01 * before):
                exact = self.factorise(theta, True, 0)
                if not exact:
                    damping = max(damping, 1e-9)
                    while not self.factorise(theta, False, damping):
                        damping *= 10
                        if damping > 1e9:
                            return FLAT
                decrement = self.find_step()
            reach = self.step_reach(theta)
            if exact and reach < TOLERANCE and decrement < 1e-6:
                self.advance(theta, 1)
                self.reusable = True
                return CONVERGED
            length = self.line_search(theta, objective, decrement, min(1, 5 / reach))
            self.reusable = exact and length == 1 and reach < 0.5
            damping = damping / 10 if length == 1 else damping * 10
            idle = idle + 1 if length == 0 or (decrement < 1e-6 and (reach > 0.01 or not exact)) else 0
            if idle >= 6:
                return FLAT
            if self.ran_away(theta):
                return RUNAWAY
        return EXHAUSTED

    def solve(self, const double[:, :, ::1] responses, double[:, ::1] thetas, int limit):
        """Fit each response (times the weights) from its row of `thetas`, in place, in at most `limit` steps.

        Returns the statuses, the steps taken and the objectives. Each fit starts with the last one's factors.
        """
        cdef Py_ssize_t count = responses.shape[0], draw
        if (responses.shape[1], responses.shape[2], thetas.shape[0], thetas.shape[1]) != (
            self.ages, self.years, count, self.total
        ):
            raise ValueError("The responses and parameters do not match the model.")
        statuses, steps, objectives = np.empty(count, np.intc), np.zeros(count, np.intc), np.empty(count)
        cdef int[::1] status = statuses, taken = steps
        cdef double[::1] objective = objectives
        with nogil:
            self.reusable = False
            for draw in range(count):
                self.response = &responses[draw, 0, 0]
                status[draw] = self.minimise(&thetas[draw, 0], limit, &taken[draw], &objective[draw])
                self.reusable = status[draw] == CONVERGED
        return statuses, steps, objectives
