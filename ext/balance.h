/* Weighted sums of rows, where a row holds one quantity in each scenario of a tile. */
#ifndef XLMORT_BALANCE_H
#define XLMORT_BALANCE_H

#include <float.h>

#include "vector.h"

#define XM_TILE 64

#ifdef XM_X86
#define XM_EIGHT(step) step(0) step(1) step(2) step(3) step(4) step(5) step(6) step(7)
#define XM_CLEAR(k) __m256d sum##k = _mm256_setzero_pd();
#define XM_ADD(k) sum##k = _mm256_fmadd_pd(weight, _mm256_loadu_pd(row + 4 * k), sum##k);
#define XM_GATE(k) sum##k = _mm256_fmadd_pd(sum##k, _mm256_loadu_pd(gate + i + 4 * k), _mm256_loadu_pd(out + i + 4 * k));
#define XM_STORE(k) _mm256_storeu_pd(out + i + 4 * k, sum##k);

XM_AVX2 static void xm_combine_avx2(double *out, const double *rows, const int32_t *columns, const double *weights,
                                    ptrdiff_t n, const double *gate) {
    for (int i = 0; i < XM_TILE; i += 32) {
        XM_EIGHT(XM_CLEAR)
        for (ptrdiff_t k = 0; k < n; k++) {
            const double *row = rows + (ptrdiff_t)columns[k] * XM_TILE + i;
            __m256d weight = _mm256_set1_pd(weights[k]);
            XM_EIGHT(XM_ADD)
        }
        if (gate) {
            XM_EIGHT(XM_GATE)
        }
        XM_EIGHT(XM_STORE)
    }
    _mm256_zeroupper();
}

/* The same numbers as xm_uniforms, written so that the compiler runs the four lanes side by side. */
XM_AVX2 static void xm_uniform_rows_avx2(xm_rng rng, double *out, ptrdiff_t rows) {
    for (ptrdiff_t i = 0; i < rows * XM_TILE; i += 4) {
        uint64_t bits[4];
        __m256i one_to_two;
        for (int lane = 0; lane < 4; lane++) bits[lane] = xm_next(&rng, lane);
        one_to_two = _mm256_or_si256(_mm256_srli_epi64(_mm256_loadu_si256((const __m256i *)bits), 12),
                                     _mm256_castpd_si256(_mm256_set1_pd(1.0)));
        _mm256_storeu_pd(out + i, _mm256_sub_pd(_mm256_castsi256_pd(one_to_two), _mm256_set1_pd(1.0 - DBL_EPSILON / 2)));
    }
    _mm256_zeroupper();
}

XM_AVX2 static void xm_survive_avx2(double *out, const double *uniforms, const double *survival, double scale) {
    const __m256d one = _mm256_set1_pd(1.0), factor = _mm256_set1_pd(scale);
    for (int i = 0; i < XM_TILE; i += 4) {
        __m256d chance = _mm256_mul_pd(factor, _mm256_sub_pd(one, _mm256_loadu_pd(survival + i)));
        _mm256_storeu_pd(out + i, _mm256_and_pd(_mm256_cmp_pd(_mm256_loadu_pd(uniforms + i), chance, _CMP_GE_OQ), one));
    }
    _mm256_zeroupper();
}
#endif

/* out = the sum of weights[k] x rows[columns[k]]; or, given a gate, out += gate x that sum. */
static inline void xm_combine(double *out, const double *rows, const int32_t *columns, const double *weights,
                              ptrdiff_t n, const double *gate) {
    double sum[XM_TILE];
#ifdef XM_X86
    if (xm_vectorised) {
        xm_combine_avx2(out, rows, columns, weights, n, gate);
        return;
    }
#endif
    memset(sum, 0, sizeof sum);
    for (ptrdiff_t k = 0; k < n; k++) {
        const double *row = rows + (ptrdiff_t)columns[k] * XM_TILE;
        for (int i = 0; i < XM_TILE; i++) sum[i] += weights[k] * row[i];
    }
    for (int i = 0; i < XM_TILE; i++) out[i] = gate ? out[i] + gate[i] * sum[i] : sum[i];
}

/* Rows of uniforms from a freshly seeded stream, which is not to be used again. */
static inline void xm_uniform_rows(xm_rng *rng, double *out, ptrdiff_t rows) {
#ifdef XM_X86
    if (xm_vectorised) {
        xm_uniform_rows_avx2(*rng, out, rows);
        return;
    }
#endif
    xm_uniforms(rng, out, rows * XM_TILE);
}

/* out = 0 where the uniform falls below scale x (1 - survival), and 1 elsewhere. */
static inline void xm_survive(double *out, const double *uniforms, const double *survival, double scale) {
#ifdef XM_X86
    if (xm_vectorised) {
        xm_survive_avx2(out, uniforms, survival, scale);
        return;
    }
#endif
    for (int i = 0; i < XM_TILE; i++) out[i] = uniforms[i] >= scale * (1.0 - survival[i]) ? 1.0 : 0.0;
}

#endif
