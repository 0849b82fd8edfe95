# Use: `from vector cimport ...`, and call xm_init() once at the top level of the module.
# The top byte of a stream number says who uses it: 1 to 5 mortality paths, 6 the Gibbs sampler, 7 the balance sheet,
# 8 the bootstrap.
from libc.stdint cimport uint64_t


cdef extern from "vector.h" nogil:
    ctypedef struct xm_rng:
        pass

    int xm_vectorised

    void xm_init() noexcept
    void xm_seed(xm_rng *rng, uint64_t seed, uint64_t stream, uint64_t block) noexcept
    void xm_normals(xm_rng *rng, double *out, Py_ssize_t n) noexcept
    void xm_uniforms(xm_rng *rng, double *out, Py_ssize_t n) noexcept
    double xm_uniform(xm_rng *rng) noexcept
    double xm_gamma(xm_rng *rng, double shape) noexcept
    void xm_exp(const double *x, double *out, Py_ssize_t n) noexcept
