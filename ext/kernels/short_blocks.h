/* Short blocks, one to a lane. Their power sums then need no sums across lanes, and nor do their lag sums
 * until the end. A row is one lane's worth of samples from each of a group of LANES blocks. */

#define SHORT_BLOCK_BYTES 1024
#define PASS_ROWS                                                                                            \
    (14336 / VECTOR_BYTES) /* several groups share a pass if their rows fit the fastest cache                \
                            */

typedef struct {
    size_t block_rows, head_rows; /* that hold any sample of the block, and nothing but samples of its head */
    size_t steps;                 /* rows of each delayed copy */
    size_t groups; /* in this pass. Their rows alternate, so that one run of steps covers all */
    Vector *z, *copies;
    Vector last_row, after_head; /* masks for the rows in which the block and its head end */
} Pass;

INLINE void store_copies(Vector *copies, Vector before, Vector a, int width) {
    copies[0] = a;
    UNROLL for (int r = 1; r < 4 / width; r++)
        copies[r] = delay_lanes(before, a, r * width);
}

/* Store the rows of a group and the delayed copies of its heads. If there is a `partial`, add the powers too.
 */
INLINE void gather_group(const Pass *pass, size_t group, const void *const *start, int width, Vector *partial,
                         Prefetch *prefetch) {
    const size_t g = 4 / (size_t)width, pitch = pass->groups;
    Vector *z = pass->z + group, *copies = pass->copies + group * g, before = {0};
    for (size_t first = 0; first < pass->block_rows; first += 8) {
        Vector rows[8];
        __asm__("" : "+r"(start)); /* or GCC keeps the addresses in vector registers */
        gather_rows(start, 4 * first, rows);
        size_t last = pass->block_rows - 1 - first;
        UNROLL for (size_t k = 0; k < 8; k++, z += pitch) {
            if (k == last) rows[k] &= pass->last_row;
            *z = rows[k];
            if (partial) add_powers_by_table(partial, rows[k]);
            if (k == last) break;
        }
        UNROLL for (size_t k = 0; k < 8; k++, copies += pitch * g) {
            if (first + k >= pass->head_rows) break;
            store_copies(copies, before, rows[k], width);
            before = rows[k];
        }
        prefetch_step(prefetch);
    }
    Vector rest = pass->z[pass->head_rows * pitch + group] & pass->after_head;
    store_copies(copies, before, rest, width);
    if (pass->head_rows + 1 < pass->steps) store_copies(copies + pitch * g, rest, (Vector){0}, width);
}

/* Every term is an integer, so a sum that stays below 2^53 is exact. */
INLINE void store_power_sums(LanePowers lanes, bool split, bool keep, Moments *moments, size_t block) {
    UNROLL for (int half = 0; half < 2; half++) {
        Doubles sum[4] = {half_as_doubles(lanes.first, half), half_as_doubles(lanes.second, half),
                          half_as_doubles(lanes.third, half), half_as_doubles(lanes.fourth, half)};
        if (split) {
            sum[2] += 0x1p12 * half_as_doubles(lanes.third_high, half);
            sum[3] += 0x1p13 * half_as_doubles(lanes.fourth_mixed, half) +
                      0x1p24 * half_as_doubles(lanes.fourth_high, half);
        }
        UNROLL for (int k = 0; k < 4; k++) {
            double *to = &moments->of[k][MARGIN + block + half * DOUBLES];
            store_doubles(to, keep ? load_doubles(to) + sum[k] : sum[k]);
        }
    }
}

/* Bring the blocks from `block` on into a group of the pass, and store their power sums. */
INLINE void take_group(const Pass *pass, size_t group, const Blocks *blocks, size_t block, int width,
                       Moments *moments, Prefetch *prefetch) {
    static const uint8_t no_block[SHORT_BLOCK_BYTES + SLACK];
    const void *padded[LANES], *const *start = blocks->start + block;
    if (block + LANES > blocks->count) {
        for (size_t lane = 0; lane < LANES; lane++)
            padded[lane] = block + lane < blocks->count ? start[lane] : no_block;
        start = padded;
    }
    if (width == 1 && table_holds(blocks->largest, pass->block_rows)) {
        Vector partial[4] = {0};
        LanePowers lanes = {0};
        gather_group(pass, group, start, width, partial, prefetch);
        finish_powers(&lanes, partial);
        return store_power_sums(lanes, false, false, moments, block);
    }
    gather_group(pass, group, start, width, NULL, prefetch);
    for (size_t done = 0; done < pass->block_rows; done += POWER_STEPS) {
        const char *rows = (const char *)(pass->z + done * pass->groups + group);
        size_t steps = smaller(POWER_STEPS, pass->block_rows - done);
        LanePowers lanes =
            lane_powers(rows, pass->groups * VECTOR_BYTES, steps, width, (uint32_t)blocks->largest);
        store_power_sums(lanes, squares_are_split(blocks->largest), done, moments, block);
    }
}

/* Write the totals of one group as a row of sums for each of its blocks. */
static void store_rows(Dots *dots, uint64_t *rows, size_t count) {
    size_t lags = dots->lags;
    for (size_t lag = 0; lag < lags; lag += DOUBLES) {
        UNROLL for (size_t odd = 0; odd < 2; odd++) {
            Longs square[DOUBLES];
            UNROLL for (int k = 0; k < DOUBLES; k++)
                square[k] = odd ? odd_lanes(dots->totals[lag + k]) : even_lanes(dots->totals[lag + k]);
            transpose(square);
            UNROLL for (size_t k = 0; k < DOUBLES; k++)
                if (2 * k + odd < count)
                    store_longs(rows + (2 * k + odd) * lags + lag, square[k], lags - lag);
        }
    }
    dots->steps_held = 0;
}

INLINE bool sum_in_lanes(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments, Scratch *scratch,
                         int width) {
    const size_t g = 4 / (size_t)width, lags = tiled_lags(blocks->lags), samples = block_samples(blocks);
    Pass pass = {
        .block_rows = divide_up(samples, g),
        .head_rows = blocks->length / g,
        .steps = divide_up(blocks->length + g - 1, g),
        .last_row = (Vector){0} + lane_mask(((samples - 1) % g + 1) * width),
        .after_head = (Vector){0} + lane_mask(blocks->length % g * width),
    };
    /* The last tile reads rows beyond the block, but they meet zeros or give lags that nobody wants. */
    size_t z_rows = pass.steps + lags / g, group_rows = z_rows + g * pass.steps;
    size_t most_groups = each || group_rows > PASS_ROWS ? 1 : (uint32_t)PASS_ROWS / (uint32_t)group_rows;
    Vector *totals = reserve(&scratch->rows, (lags + most_groups * group_rows) * VECTOR_BYTES);
    if (!totals) return false;
    size_t groups = divide_up(blocks->count, LANES),
           fetches = divide_up(pass.block_rows, 8) + pass.steps * lags / TILE_LAGS;
    Dots dots = start_dots(blocks, totals, sums, groups * fetches);
    if (each && pass.steps > dots.total_steps) return false;
    if (!each) memset(sums, 0, blocks->lags * sizeof *sums);

    pass.z = totals + lags;
    pass.copies = pass.z + most_groups * z_rows;
    for (size_t done = 0; done < groups; done += pass.groups) {
        pass.groups = smaller(most_groups, groups - done);
        for (size_t group = 0; group < pass.groups; group++)
            take_group(&pass, group, blocks, (done + group) * LANES, width, moments, &dots.prefetch);
        uint64_t *rows = each ? sums + done * LANES * blocks->lags : NULL;
        if (each) prefetch_for_writing(rows + LANES * blocks->lags, LANES * blocks->lags * sizeof *rows);
        add_dots(&dots, pass.copies, (const char *)pass.z, pass.groups * VECTOR_BYTES,
                 pass.groups * pass.steps, width);
        if (each) store_rows(&dots, rows, blocks->count - done * LANES);
    }
    drain(&dots);
    return true;
}

INLINE bool sum_square(Blocks blocks, size_t side, bool each, uint64_t *sums, Moments *moments,
                       Scratch *scratch) {
    blocks.length = blocks.lags = side;
    return sum_in_lanes(&blocks, each, sums, moments, scratch, 1);
}

static bool sum_short_blocks(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments,
                             Scratch *scratch) {
    size_t bytes = block_samples(blocks) * (size_t)blocks->width;
    /* An empty lane costs as much as a full one, which longer blocks can afford less. */
    size_t fewest = bytes <= 2 * VECTOR_BYTES ? LANES / 4 : LANES - LANES / 4;
    if (blocks->largest > WORD_MAX || bytes > SHORT_BLOCK_BYTES || blocks->count < fewest) return false;
    if (blocks->width == 2) return sum_in_lanes(blocks, each, sums, moments, scratch, 2);
    /* The shapes that have flown get code of their own, in which the loops unroll. */
    if (blocks->length == 32 && blocks->lags == 32)
        return sum_square(*blocks, 32, each, sums, moments, scratch);
    if (blocks->length == 16 && blocks->lags == 16)
        return sum_square(*blocks, 16, each, sums, moments, scratch);
    return sum_in_lanes(blocks, each, sums, moments, scratch, 1);
}
