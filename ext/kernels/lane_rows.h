/* Short blocks, one to a lane. Their power sums then need no sums across lanes, and nor do their lag sums
 * until the end. A row is one lane's worth of samples from each of a group of LANES blocks. */

#define SHORT_BLOCK_BYTES 1024

typedef struct {
    Vector *z;
    size_t groups, pitch; /* each group begins `pitch` rows after the one before */
    size_t length;        /* of a head, in samples */
} Rows;

/* The starts of the blocks of a group. Lanes beyond the last block read zeros, through `padded`. */
INLINE const void *const *group_starts(const Blocks *blocks, size_t block, const void *padded[LANES]) {
    static const uint8_t no_block[SHORT_BLOCK_BYTES + SLACK];
    if (__builtin_expect(block + LANES <= blocks->count, 1)) return blocks->start + block;
    for (size_t lane = 0; lane < LANES; lane++)
        padded[lane] = block + lane < blocks->count ? blocks->start[block + lane] : no_block;
    return padded;
}

INLINE void copy_rows(const void *const *start, size_t offset, int count, Vector *z) {
    Vector rows[MOST_GATHERED];
    __asm__("" : "+r"(start)); /* or GCC keeps the addresses in vector registers */
    gather_rows(start, offset, count, rows);
    UNROLL for (int k = 0; k < count; k++)
        z[offset / 4 + k] = rows[k];
}

/* Store the rows of a group, with zeros after the end of each block. */
INLINE void gather_group(const void *const *start, size_t bytes, Vector *z) {
    size_t offset = 0;
    for (; LANES > 8 && offset + 32 < bytes; offset += 4 * LANES) copy_rows(start, offset, LANES, z);
    for (; offset < bytes; offset += 32) copy_rows(start, offset, 8, z);
    z[(bytes - 1) / 4] &= lane_mask((bytes - 1) % 4 + 1);
}

/* Every term is an integer, so a sum that stays below 2^53 is exact. */
INLINE void store_power_sums(LanePowers lanes, bool split, bool keep, Moments *moments, size_t block) {
    UNROLL for (int half = 0; half < 2; half++) {
        Doubles sum[4] = {
            half_as_doubles(lanes.first, half, false), half_as_doubles(lanes.second, half, false),
            half_as_doubles(lanes.third, half, false), half_as_doubles(lanes.fourth, half, false)};
        if (split) {
            sum[2] += 0x1p12 * half_as_doubles(lanes.third_high, half, false);
            sum[3] += 0x1p13 * half_as_doubles(lanes.fourth_mixed, half, false) +
                      0x1p24 * half_as_doubles(lanes.fourth_high, half, false);
        }
        UNROLL for (int k = 0; k < 4; k++) {
            double *to = &moments->of[k][MARGIN + block + half * DOUBLES];
            store_doubles(to, keep ? load_doubles(to) + sum[k] : sum[k]);
        }
    }
}

/* Fill the rows with the blocks from `block` on, store their power sums, and set each group's squares. */
NOINLINE void take_groups(const Rows *rows, const Blocks *blocks, size_t block, Moments *moments,
                          Vector *squares, Prefetch *prefetch) {
    size_t bytes = block_samples(blocks) * (size_t)blocks->width, filled = divide_up(bytes, 4);
    for (size_t group = 0; group < rows->groups; group++) {
        const void *padded[LANES];
        gather_group(group_starts(blocks, block + group * LANES, padded), bytes,
                     rows->z + group * rows->pitch);
        prefetch_step(prefetch);
    }
    for (size_t group = 0; group < rows->groups; group++, block += LANES) {
        const Vector *z = rows->z + group * rows->pitch;
        squares[group] = (Vector){0};
        for (size_t done = 0; done < filled; done += POWER_STEPS) {
            LanePowers lanes = lane_powers((const char *)(z + done), smaller(POWER_STEPS, filled - done),
                                           blocks->width, (uint32_t)blocks->largest);
            store_power_sums(lanes, squares_are_split(blocks->largest), done, moments, block);
            squares[group] += lanes.second;
        }
        prefetch_step(prefetch);
    }
    moments->centered = false;
}

INLINE Vector *store_copies(Vector *copies, Vector before, Vector a, int width) {
    copies[0] = a;
    UNROLL for (int r = 1; r < 4 / width; r++)
        copies[r] = delay_lanes(before, a, r * width);
    return copies + 4 / width;
}

/* The rows in each delayed copy of a head. */
INLINE size_t head_steps(size_t length, int width) { return divide_up((length - 1) * (size_t)width + 4, 4); }

/* Store the delayed copies that dots.h describes. */
INLINE void copy_heads(Rows rows, Vector *copies, int width) {
    size_t bytes = rows.length * (size_t)width, steps = head_steps(rows.length, width);
    for (; rows.groups; rows.groups--, rows.z += rows.pitch) {
        Vector before = {0}, rest = rows.z[bytes / 4] & lane_mask(bytes % 4);
        _Pragma("GCC unroll 2") for (size_t row = 0; row < bytes / 4; row++) {
            Vector a = rows.z[row];
            copies = store_copies(copies, before, a, width);
            before = a;
        }
        copies = store_copies(copies, before, rest, width);
        if (bytes / 4 + 1 < steps) copies = store_copies(copies, rest, (Vector){0}, width);
    }
}
