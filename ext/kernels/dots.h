/* The inner loop of the lag sums, for bytes and for words.
 *
 * A lane holds g = 4 / width consecutive samples. With a the first L samples and zero elsewhere,
 *
 *     register[g m + r] = Σ_j a[j - r] z[j + g m]        for r = 0 … g - 1,
 *
 * so g delayed copies of a, against z moved by whole lanes, give every lag. One step takes a vector of each
 * copy and TILE_LAGS / g vectors of z. The callers choose what the lanes of a vector are. */

typedef struct {
    Vector *totals; /* one for each lag, in whole tiles */
    uint64_t *sums; /* where the totals go before a lane could wrap */
    size_t lags;
    size_t partial_steps, total_steps; /* how many steps a partial sum holds, and a total */
    size_t steps_held;
    Prefetch prefetch;
} Dots;

INLINE size_t tiled_lags(size_t lags) { return round_up(lags, TILE_LAGS); }

/* `fetches` is the number of steps to come, over all tiles. */
INLINE Dots start_dots(const Blocks *blocks, Vector *totals, uint64_t *sums, size_t fetches) {
    uint32_t product = blocks->largest ? (uint32_t)(blocks->largest * blocks->largest) : 1;
    size_t total_steps = (blocks->width == 1 ? UINT32_MAX / 4 : UINT32_MAX / 2) / product;
    size_t partial_steps = blocks->width == 1 ? byte_dot_steps(product) : total_steps;
    Prefetch prefetch = plan_prefetch(blocks, fetches);
    return (Dots){totals, sums, blocks->lags, partial_steps, total_steps, 0, prefetch};
}

INLINE void dot_tile(Vector *totals, bool keep, const Vector *copies, const char *z, size_t pitch,
                     size_t steps, int width, Prefetch *prefetch) {
    const int g = 4 / width;
    Vector partial[TILE_LAGS];
    UNROLL for (int lag = 0; lag < TILE_LAGS; lag++)
        partial[lag] = (Vector){0};
    for (; steps; steps--, copies += g, z += VECTOR_BYTES) {
        Vector a[4];
        UNROLL for (int r = 0; r < g; r++)
            a[r] = copies[r];
        UNROLL for (int m = 0; m < TILE_LAGS / g; m++) {
            Vector moved = load(z + m * pitch);
            UNROLL for (int r = 0; r < g; r++) {
                Vector *sum = &partial[g * m + r];
                *sum = width == 1 ? add_byte_dots(*sum, a[r], moved) : add_word_dots(*sum, a[r], moved);
            }
        }
        prefetch_step(prefetch);
    }
    UNROLL for (int lag = 0; lag < TILE_LAGS; lag++) {
        Vector sum = width == 1 ? finish_byte_dots(partial[lag]) : partial[lag];
        totals[lag] = keep ? totals[lag] + sum : sum;
    }
}

/* Add the totals to the sums. */
static void drain(Dots *dots) {
    for (size_t lag = 0; dots->steps_held && lag < dots->lags; lag += DOUBLES) {
        Longs square[DOUBLES], sum = {0};
        UNROLL for (int k = 0; k < DOUBLES; k++)
            square[k] = even_lanes(dots->totals[lag + k]) + odd_lanes(dots->totals[lag + k]);
        transpose(square);
        UNROLL for (int k = 0; k < DOUBLES; k++)
            sum += square[k];
        if (lag + DOUBLES <= dots->lags)
            store(dots->sums + lag, (Vector)((Longs)load(dots->sums + lag) + sum));
        else
            for (size_t k = 0; lag + k < dots->lags; k++) dots->sums[lag + k] += sum[k];
    }
    dots->steps_held = 0;
}

INLINE void add_dots_of_width(Dots *dots, const Vector *copies, const char *z, size_t pitch, size_t steps,
                              int width) {
    const size_t g = 4 / (size_t)width;
    Prefetch prefetch = dots->prefetch;
    for (size_t done = 0, run; done < steps; done += run) {
        run = smaller(steps - done, dots->partial_steps);
        if (dots->steps_held + run > dots->total_steps) drain(dots);
        for (size_t lag = 0; lag < dots->lags; lag += TILE_LAGS)
            dot_tile(dots->totals + lag, dots->steps_held, copies + done * g,
                     z + done * VECTOR_BYTES + lag / g * pitch, pitch, run, width, &prefetch);
        dots->steps_held += run;
    }
    dots->prefetch = prefetch;
}

/* `copies` is indexed by step and then delay. Moving z by one lane moves its address by `pitch`. */
static void add_dots(Dots *dots, const Vector *copies, const char *z, size_t pitch, size_t steps, int width) {
    if (width == 1) add_dots_of_width(dots, copies, z, pitch, steps, 1);
    else add_dots_of_width(dots, copies, z, pitch, steps, 2);
}
