/* Lag sums of small counts, at twice the products an instruction.
 *
 * Two samples in a row, read as a word, are z0 + 2^8 z1. Its product with a word of the head whose bytes are
 * swapped is
 *
 *     a1 z0 + 2^8 (a0 z0 + a1 z1) + 2^16 a0 z1.
 *
 * So the dots of words that lie m apart hold, a byte each, half of lag 2m - 1, all of lag 2m, and half of
 * lag 2m + 1. By the Cauchy-Schwarz inequality none of them exceeds the sum of the squares of the lane's
 * samples: while that fits a byte, nothing carries. What lies beyond a block spoils only unwanted lags. */

#define PACKED_LAGS 32
#define RUN_ROWS 4 /* in one turn of the inner loop */

/* How many groups fit a byte together, given the sums of squares of each. */
INLINE size_t groups_that_pack(const Vector *squares, size_t groups) {
    Vector sum = {0};
    size_t count = 0;
    while (count < groups && !nonzero_bytes((sum += squares[count]) & ~0xFFu)) count++;
    return count;
}

/* Which distances a tile takes. Words at an odd one come from a delayed copy, as in dots.h. */
enum { EVEN = 1, ODD = 2 };

INLINE void add_packed_step(Vector *dots, int words, int parities, Vector before, Vector a, const Vector *z) {
    Vector copies[2] = {swap_bytes(a), delay_and_swap(before, a)};
    UNROLL for (int m = 0; m <= words; m++)
        if (parities >> m % 2 & 1) dots[m] = add_word_dots_at(dots[m], copies[m % 2], z + m / 2);
}

/* Set the dots of the words that lie from `lag / 2` to `lag / 2 + words` apart. */
INLINE void packed_tile(Rows rows, size_t lag, int words, int parities, Vector *to, Prefetch *prefetch) {
    const Vector *head = rows.z, after_head = (Vector){0} + lane_mask(rows.length % 4);
    Vector dots[PACKED_LAGS / 2 + 1];
    UNROLL for (int m = 0; m <= words; m++)
        dots[m] = (Vector){0};
    for (size_t group = 0; group < rows.groups; group++, head += rows.pitch) {
        const Vector *row = head, *z = head + lag / 4;
        Vector before = {0};
        for (; row + RUN_ROWS <= head + rows.length / 4; row += RUN_ROWS) {
            prefetch_step(prefetch);
            UNROLL for (int k = 0; k < RUN_ROWS; k++, z++) {
                __asm__("" : "+r"(z)); /* an address of two registers would cost each product an operation */
                Vector a = row[k];
                add_packed_step(dots, words, parities, before, a, z);
                before = a;
            }
        }
        for (; row < head + rows.length / 4; row++, z++) {
            __asm__("" : "+r"(z));
            Vector a = *row;
            add_packed_step(dots, words, parities, before, a, z);
            before = a;
        }
        if (rows.length % 4) {
            Vector a = *row & after_head;
            add_packed_step(dots, words, parities, before, a, z++);
            before = a;
        }
        if ((rows.length - 1) % 4 >= 2) add_packed_step(dots, words, parities & ODD, before, (Vector){0}, z);
    }
    UNROLL for (int m = 0; m <= words; m++)
        if (parities >> m % 2 & 1) to[m] = dots[m];
}

/* Whether the dots of so many words need more registers than there are. */
INLINE bool tile_is_split(size_t words) { return words > TILE_LAGS; }

INLINE void set_quads(Rows rows, size_t lag, int words, Vector *quads, Prefetch *prefetch) {
    Vector dots[PACKED_LAGS / 2 + 1];
    packed_tile(rows, lag, words, tile_is_split(words) ? EVEN : EVEN | ODD, dots, prefetch);
    if (tile_is_split(words)) packed_tile(rows, lag, words, ODD, dots, prefetch);
    UNROLL for (int m = 0; m < words; m += 2)
        quads[(lag + 2 * m) / 4] = (dots[m] >> 8) + (dots[m + 1] << 8) + (dots[m + 2] << 24);
}

/* The steps of prefetching that `sum_packed` takes for a group. */
INLINE size_t packed_fetches(size_t length, size_t lags) {
    size_t tiles = divide_up(lags, tile_is_split(PACKED_LAGS / 2) ? PACKED_LAGS / 2 : PACKED_LAGS);
    return length / (4 * RUN_ROWS) * tiles;
}

INLINE void set_all_quads(Rows rows, size_t lags, Vector *quads, Prefetch *ahead) {
    Prefetch prefetch = *ahead;
    size_t lag = 0;
    for (; lag + PACKED_LAGS / 2 < lags; lag += PACKED_LAGS)
        set_quads(rows, lag, PACKED_LAGS / 2, quads, &prefetch);
    if (lag < lags) set_quads(rows, lag, PACKED_LAGS / 4, quads, &prefetch);
    *ahead = prefetch;
}

/* Set the lag sums of each lane as bytes, four lags to a vector, for a multiple of 16 lags. */
NOINLINE void sum_packed(const Rows *rows, size_t lags, Vector *quads, Prefetch *ahead) {
    /* The shortest shape in use is the one where the loops themselves would cost a tenth of the time. */
    if (rows->length == 16 && lags <= 16)
        set_all_quads((Rows){rows->z, rows->groups, rows->pitch, 16}, 16, quads, ahead);
    else set_all_quads(*rows, lags, quads, ahead);
}

/* Add quads to totals in words: one vector for their even bytes, and the next for their odd ones. */
INLINE void add_quads(Vector *totals, bool keep, const Vector *quads, size_t lags) {
    for (size_t lag = 0; lag < lags; lag += 16, totals += 8, quads += 4) {
        UNROLL for (int k = 0; k < 4; k++) {
            Vector even = quads[k] & 0x00FF00FF, odd = (Vector)((Words)quads[k] >> 8);
            totals[2 * k] = keep ? totals[2 * k] + even : even;
            totals[2 * k + 1] = keep ? totals[2 * k + 1] + odd : odd;
        }
    }
}

/* A word holds the bytes of so many calls, from all lanes. */
#define PACKED_RUNS (256 / LANES)

static void drain_quads(const Vector *totals, size_t lags, uint64_t *sums) {
    for (size_t first = 0; first < lags; first += 2 * DOUBLES, totals += DOUBLES) {
        Longs square[DOUBLES];
        UNROLL for (int k = 0; k < DOUBLES; k++)
            square[k] = (Longs)totals[k];
        Vector halves = (Vector)sum_each(square);
        Longs pairs = even_lanes(halves) + odd_lanes(halves);
        UNROLL for (size_t k = 0; k < 2 * DOUBLES; k++)
            if (first + k < lags) sums[first + k] += ((Words)pairs)[k / 4 * 8 + k % 2 * 4 + k % 4 / 2];
    }
}

/* Write so many lags of each block. Stores to one line go faster if they follow each other. */
INLINE void store_tile(const Vector *quads, size_t tile_lags, uint64_t *rows, size_t lags, size_t count) {
    Longs octets[PACKED_LAGS / 8][2];
    UNROLL for (size_t k = 0; k < PACKED_LAGS / 8; k++, quads += 2) {
        if (8 * k >= tile_lags) break;
        octets[k][0] = even_lanes(quads[0]) | (Longs)quads[1] << 32;
        octets[k][1] = odd_lanes(quads[0]) | odd_lanes(quads[1]) << 32;
    }
    for (size_t block = 0; block < count; block++, rows += lags) {
        const uint8_t *bytes = (const uint8_t *)&octets[0][block % 2] + block / 2 * 8;
        UNROLL for (size_t lag = 0; lag < PACKED_LAGS; lag += DOUBLES) {
            if (lag >= tile_lags) break;
            Longs sums = load_as_longs(bytes + lag / 8 * sizeof *octets + lag % 8);
            store_longs(rows + lag, sums, tile_lags - lag);
        }
    }
}

/* Write the quads of one group as a row of sums for each of its first `count` blocks. */
NOINLINE void store_quads(const Vector *quads, size_t lags, uint64_t *rows, size_t count) {
    size_t lag = 0;
    for (; lag + PACKED_LAGS <= lags; lag += PACKED_LAGS)
        store_tile(quads + lag / 4, PACKED_LAGS, rows + lag, lags, count);
    if (lag < lags) store_tile(quads + lag / 4, lags - lag, rows + lag, lags, count);
}
