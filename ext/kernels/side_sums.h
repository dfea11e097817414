/* The side sums of correlator/emulator/_dumps.py, a vector of blocks at a time.
 *
 * Every kernel does the same operations in the same order, and the build forbids the compiler to fuse them,
 * so the bits do not depend on VECTOR_BYTES. A block of zeros adds zero to every sum. */
#include <string.h>

#include "kernel.h"

typedef double Doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t Longs __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t Flags __attribute__((vector_size(VECTOR_BYTES)));
#define DOUBLES (VECTOR_BYTES / 8)

INLINE Doubles load_doubles(const double *from) {
    Doubles value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store_doubles(double *to, Doubles value) { memcpy(to, &value, sizeof value); }

static bool center(Moments *moments, size_t count, size_t samples) {
    const double N = (double)samples, per_N = 1 / N, per_N2 = 1 / (N * N), per_N3 = 1 / (N * N * N);
    Flags any_doubtful = {0};
    for (int k = 0; k < 4; k++) memset(&moments->of[k][MARGIN + count], 0, SIDE_LANES * sizeof(double));
    if (moments->centered) return true;
    for (size_t i = MARGIN; i < MARGIN + count; i += DOUBLES) {
        Doubles n = load_doubles(&moments->of[0][i]), p2 = load_doubles(&moments->of[1][i]);
        Doubles p3 = load_doubles(&moments->of[2][i]), p4 = load_doubles(&moments->of[3][i]);
        /* t_k = N^(k-1) s_k is an integer, and comes out exact while N^3 p4 is under 2^50. */
        Doubles nn = n * n, u2 = N * p2, u3 = N * N * p3, u4 = N * N * N * p4;
        Doubles t2 = u2 - nn;
        Doubles t3 = u3 - n * (u2 + (t2 + t2));
        Doubles t4 = u4 - n * (4 * u3 - 3 * n * (u2 + t2));
        /* Beyond that it is good to ten digits if no more than 14 bits cancel. */
        Flags doubtful = (u4 > 0x1p50) & ((t4 * 0x1p14 < u4) | (p4 >= 0x1p53));
        any_doubtful |= doubtful;
        Flags s2 = ((Flags)(t2 * per_N) & ~doubtful) | ((Flags)((Doubles){0} - 1) & doubtful);
        store_doubles(&moments->of[1][i], (Doubles)s2);
        store_doubles(&moments->of[2][i], t3 * per_N2);
        store_doubles(&moments->of[3][i], t4 * per_N3);
    }
    int64_t doubtful = 0;
    for (int lane = 0; lane < DOUBLES; lane++) doubtful |= any_doubtful[lane];
    return !doubtful;
}

INLINE void side_terms(const Moments *moments, size_t index, Doubles term[SIDE_SUMS]) {
    Doubles n = load_doubles(&moments->of[0][index]), s2 = load_doubles(&moments->of[1][index]);
    Doubles s3 = load_doubles(&moments->of[2][index]), s4 = load_doubles(&moments->of[3][index]);
    Doubles n2 = n * n, n3 = n2 * n, n_s2 = n * s2, n_s3 = n * s3, s2_s2 = s2 * s2;
    /* s2 is 0, and then so is s4, or else it is at least a half, which so small an addition does not change.
     */
    Doubles s4_per_s2 = s4 / (s2 + 0x1p-100);
    const Doubles terms[SIDE_SUMS] = {
        n,
        n2,
        n3,
        n2 * n2,
        n3 * n2,
        n3 * n3,
        s2,
        n_s2,
        n2 * s2,
        s2_s2,
        s3,
        n_s3,
        s4,
        s2_s2 * s2,
        s3 * s3,
        n_s2 * s3,
        n_s2 * n_s2,
        n3 * s3,
        s2 * s4,
        n2 * s4,
        n_s3 * s4_per_s2,
        s4 * s4_per_s2,
    };
    UNROLL for (int k = 0; k < SIDE_SUMS; k++)
        term[k] = terms[k];
}

/* So many sums at a time fit the registers. */
#define SIDE_RUN (VECTOR_BYTES == 64 ? SIDE_SUMS : 8)

INLINE void add_side_run(const Moments *moments, size_t from, size_t stop, double *partial, int first,
                         bool keep) {
    const int run = SIDE_SUMS - first < SIDE_RUN ? SIDE_SUMS - first : SIDE_RUN;
    Doubles sum[SIDE_RUN], term[SIDE_SUMS];
    UNROLL for (int k = 0; k < run; k++)
        sum[k] = keep ? load_doubles(partial + (first + k) * SIDE_LANES) : (Doubles){0};
    for (size_t i = from; i < stop; i += SIDE_LANES) {
        side_terms(moments, i, term);
        UNROLL for (int k = 0; k < run; k++)
            sum[k] += term[first + k];
    }
    UNROLL for (int k = 0; k < run; k++)
        store_doubles(partial + (first + k) * SIDE_LANES, sum[k]);
}

INLINE void add_side_runs(const Moments *moments, size_t count, size_t lane, double *partial, bool keep) {
    for (size_t part = 0; part < SIDE_LANES; part += DOUBLES) {
        UNROLL for (int first = 0; first < SIDE_SUMS; first += SIDE_RUN)
            add_side_run(moments, MARGIN - lane + part, MARGIN + count, partial + part, first, keep);
    }
}

static void add_side_sums(const Moments *moments, size_t count, size_t lane, double *partial) {
    add_side_runs(moments, count, lane, partial, true);
}

static void side_sums_of_all(const Moments *moments, size_t count, double *row) {
    _Alignas(64) double partial[SIDE_SUMS * SIDE_LANES];
    add_side_runs(moments, count, 0, partial, false);
    sum_side_lanes(partial, row);
}

static void sum_rows(const uint64_t *sums, const double *side_sums, size_t rows, size_t lags, uint64_t *total,
                     double *side_total) {
    UNROLL for (size_t k = 0; k < SIDE_SUMS; k += DOUBLES) {
        size_t first = smaller(k, SIDE_SUMS - DOUBLES); /* the last vector overlaps the one before */
        Doubles sum = {0};
        for (size_t row = 0; row < rows; row++) sum += load_doubles(side_sums + row * SIDE_SUMS + first);
        store_doubles(side_total + first, sum);
    }
    size_t lag = 0;
    for (; lag + DOUBLES <= lags; lag += DOUBLES) {
        Longs sum = {0}, more;
        for (size_t row = 0; row < rows; row++)
            sum += *(Longs *)memcpy(&more, sums + row * lags + lag, sizeof more);
        memcpy(total + lag, &sum, sizeof sum);
    }
    for (; lag < lags; lag++) {
        total[lag] = 0;
        for (size_t row = 0; row < rows; row++) total[lag] += sums[row * lags + lag];
    }
}
