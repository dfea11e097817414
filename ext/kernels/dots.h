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

/* Runs of steps, in which z moves on by a vector a step. Their copies follow each other without a break. */
typedef struct {
    const Vector *copies; /* by strip, step and delay */
    const char *z;
    size_t count, steps;
    size_t strip_pitch, lane_pitch; /* the bytes by which z moves to the next strip, and by one lane */
} Strips;

INLINE size_t tiled_lags(size_t lags) { return round_up(lags, TILE_LAGS); }

/* `fetches` is the number of steps to come, over all tiles. */
INLINE Dots start_dots(const Blocks *blocks, Vector *totals, uint64_t *sums, size_t fetches) {
    uint32_t product = blocks->largest ? (uint32_t)(blocks->largest * blocks->largest) : 1;
    size_t total_steps = (blocks->width == 1 ? UINT32_MAX / 4 : UINT32_MAX / 2) / product;
    size_t partial_steps = blocks->width == 1 ? BYTE_DOT_ROOM / product : total_steps;
    Prefetch prefetch = plan_prefetch(blocks, fetches);
    return (Dots){totals, sums, blocks->lags, partial_steps, total_steps, 0, prefetch};
}

INLINE void add_step(Vector partial[TILE_LAGS], const Vector *copies, const char *z, size_t pitch,
                     int width) {
    const int g = 4 / width;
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
}

INLINE void dot_tile(Vector *totals, bool keep, Strips strips, int width, Prefetch *prefetch) {
    Vector partial[TILE_LAGS];
    UNROLL for (int lag = 0; lag < TILE_LAGS; lag++)
        partial[lag] = (Vector){0};
    /* One loop over all strips: given two, GCC copies every partial sum at every step. */
    const char *z = strips.z, *stop = z + strips.steps * VECTOR_BYTES;
    const Vector *copies = strips.copies, *last = copies + strips.count * strips.steps * (4 / width);
    for (; copies < last; copies += 4 / width) {
        add_step(partial, copies, z, strips.lane_pitch, width);
        if ((z += VECTOR_BYTES) == stop) {
            z = strips.z += strips.strip_pitch;
            stop += strips.strip_pitch;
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
        Longs square[DOUBLES];
        UNROLL for (int k = 0; k < DOUBLES; k++)
            square[k] = even_lanes(dots->totals[lag + k]) + odd_lanes(dots->totals[lag + k]);
        Longs sum = sum_each(square);
        if (lag + DOUBLES <= dots->lags)
            store(dots->sums + lag, (Vector)((Longs)load(dots->sums + lag) + sum));
        else
            for (size_t k = 0; lag + k < dots->lags; k++) dots->sums[lag + k] += sum[k];
    }
    dots->steps_held = 0;
}

/* For strips that a partial sum holds. */
INLINE void add_tiles(Dots *dots, Strips strips, int width) {
    size_t steps = strips.count * strips.steps;
    if (dots->steps_held + steps > dots->total_steps) drain(dots);
    Prefetch prefetch = dots->prefetch;
    for (size_t lag = 0; lag < dots->lags; lag += TILE_LAGS) {
        dot_tile(dots->totals + lag, dots->steps_held, strips, width, &prefetch);
        strips.z += TILE_LAGS * width / 4 * strips.lane_pitch;
    }
    dots->prefetch = prefetch;
    dots->steps_held += steps;
}

INLINE void add_dots_of_width(Dots *dots, Strips all, int width) {
    Strips part = all;
    if (all.count * all.steps > dots->partial_steps) part.count = 1;
    for (size_t strip = 0; strip < all.count; strip += part.count) {
        for (size_t done = 0; done < all.steps; done += part.steps) {
            part.steps = smaller(all.steps - done, dots->partial_steps);
            part.copies = all.copies + (strip * all.steps + done) * (4 / width);
            part.z = all.z + strip * all.strip_pitch + done * VECTOR_BYTES;
            add_tiles(dots, part, width);
        }
    }
}

NOINLINE void add_dots(Dots *dots, const Strips *strips, int width) {
    if (width == 1) add_dots_of_width(dots, *strips, 1);
    else add_dots_of_width(dots, *strips, 2);
}
