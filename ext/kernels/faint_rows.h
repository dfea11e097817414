/* As `take_groups`, for what flown correlators see: blocks of up to 64 samples, of a few counts at most.
 * Power sums are found on the way, while the rows are in registers, and moments in 32-bit integers. */

typedef struct {
    Vector first, second, third, fourth;
} FaintPowers;

INLINE bool is_faint(const Blocks *blocks) {
    return blocks->width == 1 && blocks->largest <= FAINT_MAX && block_samples(blocks) <= 64;
}

/* The blocks end in row `last`, which is among the last eight of `pitch`. */
INLINE LanePowers gather_faint_group(const void *const *start, int pitch, size_t last, Vector last_row,
                                     Vector *z) {
    const int count = pitch > 8 ? MOST_GATHERED : 8;
    Bytes sum = {0}, pairs = {0};
    Vector tz = {0}, tt = {0}, rows[MOST_GATHERED], ones = (Vector){0} + 0x01010101;
    UNROLL for (int first = 0; first < pitch; first += count) {
        __asm__("" : "+r"(start)); /* or GCC keeps the addresses in vector registers */
        gather_rows(start, 4 * (size_t)first, count, rows);
        UNROLL for (int k = 0; k < count; k++) {
            bool is_last = first + k >= pitch - 8 && (size_t)(first + k) == last;
            if (is_last) rows[k] &= last_row;
            Vector t = pairs_of(z[first + k] = rows[k]);
            sum += (Bytes)rows[k];
            pairs += (Bytes)t;
            SETTLE(sum);
            SETTLE(pairs);
            tz = add_byte_dots(tz, t, rows[k]);
            tt = add_byte_dots(tt, t, t);
            if (is_last) break;
        }
    }
    return powers_from_pairs(finish_byte_dots(byte_dots((Vector)sum, ones)),
                             finish_byte_dots(byte_dots((Vector)pairs, ones)), finish_byte_dots(tz),
                             finish_byte_dots(tt));
}

INLINE void take_faint_rows(Rows rows, const Blocks *blocks, size_t block, FaintPowers *powers,
                            Vector *squares, Prefetch *ahead, int pitch, size_t last) {
    const Vector last_row = (Vector){0} + lane_mask((block_samples(blocks) - 1) % 4 + 1);
    Prefetch prefetch = *ahead;
    for (size_t group = 0; group < rows.groups; group++, block += LANES, rows.z += pitch) {
        const void *padded[LANES];
        prefetch_step(&prefetch);
        LanePowers lanes =
            gather_faint_group(group_starts(blocks, block, padded), pitch, last, last_row, rows.z);
        powers[group] = (FaintPowers){lanes.first, squares[group] = lanes.second, lanes.third, lanes.fourth};
        prefetch_step(&prefetch);
    }
    *ahead = prefetch;
}

NOINLINE void take_faint_groups(const Rows *rows, const Blocks *blocks, size_t block, FaintPowers *powers,
                                Vector *squares, Prefetch *prefetch) {
    size_t last = (block_samples(blocks) - 1) / 4;
    if (last == 7) take_faint_rows(*rows, blocks, block, powers, squares, prefetch, 8, 7);
    else if (last == 15) take_faint_rows(*rows, blocks, block, powers, squares, prefetch, 16, 15);
    else if (last < 8) take_faint_rows(*rows, blocks, block, powers, squares, prefetch, 8, last);
    else take_faint_rows(*rows, blocks, block, powers, squares, prefetch, 16, last);
}

/* The steps of `center`, modulo 2^32. That loses nothing: the largest result, t4, is at most
 * (N FAINT_MAX)^4 / 12, which is under 2^31. */
static void center_faint_groups(const FaintPowers *powers, size_t groups, uint32_t N, Moments *moments) {
    const double per_N[4] = {1, 1.0 / N, 1.0 / (N * N), 1.0 / (N * N * N)};
    const Vector each_N = (Vector){0} + N, each_N2 = (Vector){0} + N * N;
    for (size_t group = 0; group < groups; group++) {
        FaintPowers p = powers[group];
        Vector n = p.first, nn = word_dots(n, n), u2 = word_dots(p.second, each_N);
        Vector u3 = word_dots(p.third, each_N2), t2 = u2 - nn, u2_t2 = u2 + t2;
        Vector t[4] = {n, t2, u3 - n * (u2_t2 + t2), N * N * N * p.fourth - 4 * n * u3 + 3 * nn * u2_t2};
        UNROLL for (int k = 0; k < 4; k++) {
            UNROLL for (int half = 0; half < 2; half++)
                store_doubles(&moments->of[k][MARGIN + group * LANES + half * DOUBLES],
                              half_as_doubles(t[k], half, true) * per_N[k]);
        }
    }
    moments->centered = true;
}
