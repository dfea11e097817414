/* Short blocks, one to a lane. Their power sums then need no sums across lanes, and nor do their lag sums
 * until the end. A row is one lane's worth of samples from each of a group of LANES blocks. */

#define SHORT_BLOCK_BYTES 1024
#define PASS_ROWS (20480 / VECTOR_BYTES) /* several groups share a pass if their rows fit the fastest cache */

typedef struct {
    size_t block_bytes, head_bytes;
    size_t steps;  /* rows of each delayed copy */
    size_t rows;   /* of z: the block, and whatever else the last tile reads */
    size_t groups; /* in this pass. Their rows are interleaved, so that one run of steps covers them all */
    Vector *z, *copies;
} Pass;

INLINE void gather_group(const Pass *pass, size_t group, const void *const *start, size_t count) {
    static const uint8_t no_block[SHORT_BLOCK_BYTES + SLACK];
    const void *padded[LANES];
    if (count < LANES) {
        for (size_t lane = 0; lane < LANES; lane++) padded[lane] = lane < count ? start[lane] : no_block;
        start = padded;
    }
    size_t groups = pass->groups, last = (pass->block_bytes - 1) / 4;
    Vector *z = pass->z + group;
    for (size_t row = 0; row <= last; row += 8) {
        Vector rows[8];
        gather_rows(start, 4 * row, rows);
        UNROLL for (size_t k = 0; k < 8; k++) z[(row + k) * groups] = rows[k];
    }
    z[last * groups] &= lane_mask(pass->block_bytes - 4 * last);
}

INLINE Vector store_copies(Vector *copies, Vector before, Vector a, int width) {
    copies[0] = a;
    UNROLL for (int r = 1; r < 4 / width; r++) copies[r] = delay_lanes(before, a, r * width);
    return a;
}

INLINE void copy_group(const Pass *pass, size_t group, int width) {
    size_t g = 4 / (size_t)width, groups = pass->groups, whole = pass->head_bytes / 4, steps = pass->steps;
    const Vector *z = pass->z + group;
    Vector *copies = pass->copies + group * g, before = {0};
    for (size_t step = 0; step < whole; step++)
        before = store_copies(copies + step * groups * g, before, z[step * groups], width);
    before = store_copies(copies + whole * groups * g, before, z[whole * groups] & lane_mask(pass->head_bytes % 4), width);
    if (whole + 1 < steps) store_copies(copies + (whole + 1) * groups * g, before, (Vector){0}, width);
}

/* Every term is an integer, so a sum that stays below 2^53 is exact. */
INLINE void store_power_sums(const Pass *pass, size_t group, int width, uint32_t largest, Moments *moments, size_t block) {
    size_t rows = divide_up(pass->block_bytes, 4), pitch = pass->groups * VECTOR_BYTES;
    for (size_t done = 0; done < rows; done += POWER_STEPS) {
        const char *from = (const char *)(pass->z + group) + done * pitch;
        LanePowers lanes = lane_powers(from, pitch, smaller(POWER_STEPS, rows - done), width, largest);
        UNROLL for (int half = 0; half < 2; half++) {
            Doubles sum[4] = {half_as_doubles(lanes.first, half), half_as_doubles(lanes.second, half),
                              half_as_doubles(lanes.third, half), half_as_doubles(lanes.fourth, half)};
            if (squares_are_split(largest)) {
                sum[2] += 0x1p12 * half_as_doubles(lanes.third_high, half);
                sum[3] += 0x1p13 * half_as_doubles(lanes.fourth_mixed, half) + 0x1p24 * half_as_doubles(lanes.fourth_high, half);
            }
            UNROLL for (int k = 0; k < 4; k++) {
                double *to = &moments->of[k][MARGIN + block + half * DOUBLES];
                store_doubles(to, done ? load_doubles(to) + sum[k] : sum[k]);
            }
        }
    }
}

/* Write the totals of one group as a row of sums for each of its blocks. */
static void store_rows(Dots *dots, uint64_t *rows, size_t count) {
    size_t lags = dots->lags;
    for (size_t lag = 0; lag < lags; lag += DOUBLES) {
        UNROLL for (size_t odd = 0; odd < 2; odd++) {
            Longs square[DOUBLES];
            UNROLL for (int k = 0; k < DOUBLES; k++) square[k] = odd ? odd_lanes(dots->totals[lag + k]) : even_lanes(dots->totals[lag + k]);
            transpose(square);
            UNROLL for (size_t k = 0; k < DOUBLES; k++)
                if (2 * k + odd < count) store_longs(rows + (2 * k + odd) * lags + lag, square[k], lags - lag);
        }
    }
    dots->steps_held = 0;
}

INLINE bool sum_in_lanes(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments, Scratch *scratch, int width) {
    const size_t g = 4 / (size_t)width, lags = tiled_lags(blocks->lags);
    Pass pass = {.block_bytes = block_samples(blocks) * width, .head_bytes = blocks->length * width};
    pass.steps = divide_up(blocks->length + g - 1, g);
    pass.rows = round_up(pass.steps + lags / g, 8);
    size_t group_rows = pass.rows + g * pass.steps;
    size_t most_groups = each || group_rows > PASS_ROWS ? 1 : (uint32_t)PASS_ROWS / (uint32_t)group_rows;
    Vector *totals = reserve(&scratch->rows, (lags + most_groups * group_rows) * VECTOR_BYTES);
    if (!totals) return false;
    Dots dots = start_dots(blocks, totals, sums, divide_up(blocks->count, LANES) * pass.steps);
    if (each && pass.steps > dots.total_steps) return false;
    if (!each) memset(sums, 0, blocks->lags * sizeof *sums);

    pass.z = totals + lags;
    pass.copies = pass.z + most_groups * pass.rows;
    for (size_t first = 0; first < blocks->count; first += pass.groups * LANES) {
        size_t left = blocks->count - first;
        pass.groups = smaller(most_groups, divide_up(left, LANES));
        for (size_t group = 0; group < pass.groups; group++) {
            size_t block = first + group * LANES;
            gather_group(&pass, group, blocks->start + block, blocks->count - block);
            copy_group(&pass, group, width);
            store_power_sums(&pass, group, width, (uint32_t)blocks->largest, moments, block);
        }
        add_dots(&dots, pass.copies, (const char *)pass.z, pass.groups * VECTOR_BYTES, pass.groups * pass.steps, width);
        if (each) store_rows(&dots, sums + first * blocks->lags, left);
    }
    drain(&dots);
    return true;
}

static bool sum_short_blocks(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments, Scratch *scratch) {
    size_t bytes = block_samples(blocks) * (size_t)blocks->width;
    /* An empty lane costs as much as a full one, which longer blocks can afford less. */
    size_t fewest = bytes <= 2 * VECTOR_BYTES ? LANES / 4 : LANES - LANES / 4;
    if (blocks->largest > WORD_MAX || bytes > SHORT_BLOCK_BYTES || blocks->count < fewest) return false;
    return blocks->width == 1 ? sum_in_lanes(blocks, each, sums, moments, scratch, 1)
                              : sum_in_lanes(blocks, each, sums, moments, scratch, 2);
}
