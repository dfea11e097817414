/* The lag sums and power sums of short blocks, in passes over a few groups of lane_rows.h. Each stage is a
 * small loop of its own: one unrolled loop over all of them outgrows the cache of decoded instructions. */

/* Several groups share a pass if their rows and copies fit the fastest cache. */
#define PASS_ROWS (14336 / VECTOR_BYTES)
#define PASS_GROUPS 8

typedef struct {
    Dots dots;
    Vector *copies, *quads, *packed_totals;
    size_t packed_runs; /* that the packed totals hold */
    int width;
} Pass;

/* Returns the place for `z_rows`, or NULL if memory runs out. */
INLINE Vector *start_pass(Pass *pass, const Blocks *blocks, uint64_t *sums, size_t z_rows, size_t copy_rows,
                          size_t fetches, Scratch *scratch) {
    size_t lags = round_up(blocks->lags, 16);
    /* The last tile reads rows beyond the block, but they meet zeros or give lags that nobody wants. */
    z_rows += TILE_LAGS;
    Vector *totals = reserve(&scratch->rows, (2 * lags + z_rows + copy_rows) * VECTOR_BYTES);
    if (!totals) return NULL;
    *pass = (Pass){.dots = start_dots(blocks, totals, sums, fetches),
                   .copies = totals + 2 * lags + z_rows,
                   .quads = totals + lags,
                   .packed_totals = totals + lags + lags / 2,
                   .width = blocks->width};
    return totals + 2 * lags;
}

static void drain_packed(Pass *pass) {
    if (pass->packed_runs) drain_quads(pass->packed_totals, pass->dots.lags, pass->dots.sums);
    pass->packed_runs = 0;
}

INLINE void finish_pass(Pass *pass) {
    drain(&pass->dots);
    drain_packed(pass);
}

INLINE void add_packed_rows(Pass *pass, const Rows *rows) {
    if (pass->packed_runs == PACKED_RUNS) drain_packed(pass);
    sum_packed(rows, pass->dots.lags, pass->quads, &pass->dots.prefetch);
    if (pass->packed_runs++) add_quads(pass->packed_totals, true, pass->quads, pass->dots.lags);
    else add_quads(pass->packed_totals, false, pass->quads, pass->dots.lags);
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

INLINE void add_dots_of_rows(Pass *pass, Rows rows) {
    if (pass->width == 1) copy_heads(rows, pass->copies, 1);
    else copy_heads(rows, pass->copies, 2);
    Strips strips = {pass->copies, (const char *)rows.z, rows.groups, head_steps(rows.length, pass->width),
                     rows.pitch * VECTOR_BYTES, VECTOR_BYTES};
    add_dots(&pass->dots, &strips, pass->width);
}

/* Add the lag sums of all groups to the totals: packed for as long as their `squares` allow, if any. */
INLINE void add_groups(Pass *pass, Rows rows, const Vector *squares) {
    for (Rows run = rows; squares && (run.groups = groups_that_pack(squares, rows.groups));) {
        add_packed_rows(pass, &run);
        squares += run.groups;
        rows.groups -= run.groups;
        rows.z = run.z += run.groups * rows.pitch;
    }
    if (rows.groups) add_dots_of_rows(pass, rows);
}

/* Set a row of sums for each of the first `count` blocks of one group. */
INLINE void sum_each_block(Pass *pass, Rows rows, const Vector *squares, uint64_t *sums, size_t count) {
    prefetch_for_writing(sums + LANES * pass->dots.lags, LANES * pass->dots.lags * sizeof *sums);
    if (squares && groups_that_pack(squares, 1)) {
        sum_packed(&rows, pass->dots.lags, pass->quads, &pass->dots.prefetch);
        store_quads(pass->quads, pass->dots.lags, sums, smaller(count, LANES));
    } else {
        add_dots_of_rows(pass, rows);
        store_rows(&pass->dots, sums, count);
    }
}

static bool sum_short_blocks(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments,
                             Scratch *scratch) {
    size_t bytes = block_samples(blocks) * (size_t)blocks->width;
    /* An empty lane costs as much as a full one, which longer blocks can afford less. */
    size_t fewest = bytes <= 2 * VECTOR_BYTES ? LANES / 4 : LANES - LANES / 4;
    if (blocks->largest > WORD_MAX || bytes > SHORT_BLOCK_BYTES || blocks->count < fewest) return false;

    size_t steps = head_steps(blocks->length, blocks->width),
           copy_rows = steps * (blocks->width == 1 ? 4 : 2);
    size_t pitch = round_up(bytes, 32) / 4, groups = divide_up(blocks->count, LANES);
    size_t most_groups = each ? 1 : smaller(PASS_GROUPS, PASS_ROWS / (uint32_t)(pitch + copy_rows));
    most_groups += !most_groups;
    size_t fetches = groups * (2 + packed_fetches(blocks->length, blocks->lags));
    Pass pass;
    Vector *z =
        start_pass(&pass, blocks, sums, most_groups * pitch, most_groups * copy_rows, fetches, scratch);
    if (!z || (each && steps > pass.dots.total_steps)) return false;
#ifdef FETCH_LIMIT
    pass.dots.prefetch.bytes_per_step =
        smaller(pass.dots.prefetch.bytes_per_step, divide_up(FETCH_LIMIT * blocks->count * bytes, fetches));
#endif
    if (!each) memset(sums, 0, blocks->lags * sizeof *sums);
    Rows rows = {z, 0, pitch, blocks->length};
    FaintPowers powers[MAX_BATCH / LANES];
    const bool faint = is_faint(blocks);
    for (size_t done = 0; done < groups; done += rows.groups) {
        Vector squares[PASS_GROUPS], *packable = blocks->width == 1 ? squares : NULL;
        size_t block = done * LANES;
        rows.groups = smaller(most_groups, groups - done);
        if (faint) take_faint_groups(&rows, blocks, block, powers + done, squares, &pass.dots.prefetch);
        else take_groups(&rows, blocks, block, moments, squares, &pass.dots.prefetch);
        if (each) sum_each_block(&pass, rows, packable, sums + block * blocks->lags, blocks->count - block);
        else add_groups(&pass, rows, packable);
    }
    finish_pass(&pass);
    if (faint) center_faint_groups(powers, groups, (uint32_t)block_samples(blocks), moments);
    return true;
}
