/* Samples of 0 and 1, packed into bits: a lag sum is the number of bits set in a & (z moved by the lag).
 *
 * Blocks are packed end to end, with a zero outside their heads, so that one run of vectors covers them all.
 * As in dots.h, eight delayed copies of a, against z moved by whole bytes, give every lag. */

#define BIT_STEPS (9216 / VECTOR_BYTES) /* vectors in a strip: with two copies it fits the fastest cache */
#define VECTOR_BITS (8 * VECTOR_BYTES)

/* A counter for each bit of a vector, in planes of weight 1, 2, 4 and 8. */
typedef struct {
    Vector plane[4];
} Counter;

INLINE Vector count_nibbles(Vector v) {
    static const uint8_t counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    return look_up(counts, v);
}

INLINE Bytes count_bits(Vector v) {
    return (Bytes)count_nibbles(v & 0x0F0F0F0F) + (Bytes)count_nibbles(v >> 4 & 0x0F0F0F0F);
}

/* A full adder for each bit: adds x and y to a plane, and returns the carry. */
INLINE Vector add_planes(Vector *plane, Vector x, Vector y) {
    *plane = flip_where_different(*plane, x, y);
    return carry_of(x, y, *plane);
}

/* The same for a & z of two steps, in three operations where three-input logic exists. */
INLINE Vector add_matches(Vector *plane, Vector a0, Vector z0, Vector a1, Vector z1) {
    Vector old = *plane, half = flip_where_both(old, a0, z0);
    *plane = flip_where_both(half, a1, z1);
    return any_falls(old, half, *plane);
}

/* Add eight steps for two copies at once, which share their loads of z. Gives the carries of weight 8. */
INLINE void add_eight_steps(Counter counter[2], const Vector *copies, const char *z, Vector eights[2]) {
    Vector twos[2][2], fours[2][2];
    UNROLL for (int pair = 0; pair < 4; pair++) {
        Vector z0 = load(z + 2 * pair * VECTOR_BYTES);
        Vector z1 = load(z + (2 * pair + 1) * VECTOR_BYTES);
        UNROLL for (int r = 0; r < 2; r++) {
            twos[r][pair % 2] =
                add_matches(&counter[r].plane[0], copies[4 * pair + r], z0, copies[4 * pair + 2 + r], z1);
            if (pair % 2) fours[r][pair / 2] = add_planes(&counter[r].plane[1], twos[r][0], twos[r][1]);
        }
    }
    UNROLL for (int r = 0; r < 2; r++)
        eights[r] = add_planes(&counter[r].plane[2], fours[r][0], fours[r][1]);
}

/* The matches of two copies with z, in parts that are still to be summed across the vector. */
INLINE void count_matches(const Vector *copies, const char *z, size_t steps, Longs counts[2],
                          Prefetch *prefetch) {
    Counter counter[2] = {0};
    Longs sixteens[2] = {0};
    Vector first[2], second[2];
    size_t step = 0;
    for (; step + 16 <= steps; step += 16) {
        add_eight_steps(counter, copies + 2 * step, z + step * VECTOR_BYTES, first);
        add_eight_steps(counter, copies + 2 * step + 16, z + (step + 8) * VECTOR_BYTES, second);
        UNROLL for (int r = 0; r < 2; r++)
            sixteens[r] +=
                sum_bytes((Vector)count_bits(add_planes(&counter[r].plane[3], first[r], second[r])));
        prefetch_step(prefetch);
    }
    Bytes sum[2] = {0};
    for (int r = 0; step && r < 2; r++) sum[r] = count_bits(counter[r].plane[3]);
    if (step + 8 <= steps) {
        add_eight_steps(counter, copies + 2 * step, z + step * VECTOR_BYTES, first);
        UNROLL for (int r = 0; r < 2; r++)
            sum[r] += count_bits(first[r]);
        step += 8;
    }
    /* A byte reaches at most 8 * (8 + 8 + 4 + 2 + 1) + 8 * 7 = 240. */
    UNROLL for (int r = 0; r < 2; r++) {
        UNROLL for (int k = 2; k >= 0; k--)
            sum[r] += sum[r] + count_bits(counter[r].plane[k]);
        for (size_t rest = step; rest < steps; rest++)
            sum[r] += count_bits(copies[2 * rest + r] & load(z + rest * VECTOR_BYTES));
        counts[r] = (sixteens[r] << 4) + sum_bytes((Vector)sum[r]);
    }
}

/* A block takes whole 64-bit words. */
INLINE size_t packed_bytes(const Blocks *blocks) { return round_up(block_samples(blocks), 64) / 8; }

static void pack_block(const Blocks *blocks, const char *samples, uint8_t *z, uint8_t *a) {
    size_t count = block_samples(blocks), head = blocks->length;
    for (size_t i = 0; i < count; i += VECTOR_BYTES) {
        uint64_t bits = nonzero_bytes(load(samples + i));
        memcpy(z + i / 8, &bits, VECTOR_BYTES / 8);
    }
    memcpy(a, z, divide_up(head, 8));
    if (head % 8) a[head / 8] &= (uint8_t)((1 << head % 8) - 1);
}

static void add_strip_of_bits(const uint8_t *a, const uint8_t *z, size_t steps, size_t lags, uint64_t *sums,
                              Vector *copies, Prefetch *ahead) {
    Prefetch prefetch = *ahead;
    for (size_t delay = 0; delay < smaller(8, lags); delay += 2) {
        for (size_t step = 0; step < steps; step++) {
            Longs now = (Longs)load(a + step * VECTOR_BYTES);
            Longs before = (Longs)load(a + step * VECTOR_BYTES - 8) >> 1;
            UNROLL for (size_t r = 0; r < 2; r++)
                copies[2 * step + r] = (Vector)(now << (delay + r) | before >> (63 - delay - r));
        }
        for (size_t lag = delay; lag < lags; lag += 8) {
            Longs counts[2];
            count_matches(copies, (const char *)z + lag / 8, steps, counts, &prefetch);
            uint64_t both = sum_longs(counts[0] + (counts[1] << 32));
            sums[lag] += (uint32_t)both;
            if (lag + 1 < lags) sums[lag + 1] += both >> 32;
        }
    }
    *ahead = prefetch;
}

static bool add_products_of_bits(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    size_t pitch = packed_bytes(blocks), lags = blocks->lags;
    size_t steps = divide_up((blocks->count - 1) * pitch * 8 + blocks->length + 7, VECTOR_BITS);
    size_t room = round_up(blocks->count * pitch + lags / 8, VECTOR_BYTES) + 2 * VECTOR_BYTES;
    Vector *copies = reserve(&scratch->rows, 2 * BIT_STEPS * VECTOR_BYTES + 2 * room);
    if (!copies) return false;
    uint8_t *z = (uint8_t *)(copies + 2 * BIT_STEPS);
    uint8_t *a = (uint8_t *)memset(z + room, 0, room) + VECTOR_BYTES;
    for (size_t block = 0; block < blocks->count; block++)
        pack_block(blocks, blocks->start[block], z + block * pitch, a + block * pitch);
    Prefetch prefetch = plan_prefetch(blocks, 1 + steps / 16 * divide_up(lags, 2));
    for (size_t first = 0; first < steps; first += BIT_STEPS)
        add_strip_of_bits(a + first * VECTOR_BYTES, z + first * VECTOR_BYTES,
                          smaller(BIT_STEPS, steps - first), lags, sums, copies, &prefetch);
    return true;
}
