"""The kernels' random streams and exponential, for use from Python."""

from libc.stdint cimport uint64_t
from vector cimport xm_exp, xm_gamma, xm_init, xm_normals, xm_rng, xm_seed, xm_vectorised

xm_init()


def vectorised():
    """Whether the kernels run on vector instructions. XLMORT_PORTABLE=1 in the environment turns them off."""
    return bool(xm_vectorised)


def fill_normals(double[::1] out, uint64_t seed, uint64_t stream, uint64_t first_block, Py_ssize_t block_size):
    """Standard normals, each block of them from its own stream."""
    cdef xm_rng rng
    cdef Py_ssize_t block, start
    with nogil:
        for block in range((out.shape[0] + block_size - 1) // block_size):
            start = block * block_size
            xm_seed(&rng, seed, stream, first_block + block)
            xm_normals(&rng, &out[start], min(block_size, out.shape[0] - start))


def fill_gammas(double[::1] out, uint64_t seed, double shape):
    """Gamma variates of unit scale. The shape is at least 1."""
    cdef xm_rng rng
    cdef Py_ssize_t i
    xm_seed(&rng, seed, 0, 0)
    for i in range(out.shape[0]):
        out[i] = xm_gamma(&rng, shape)


def fill_exp(double[::1] out, const double[::1] x):
    with nogil:
        xm_exp(&x[0], &out[0], min(out.shape[0], x.shape[0]))
