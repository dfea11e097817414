/* Long blocks of small counts. A strip is cut into a piece for each lane, and the pieces are summed as short
 * blocks are: packed, in runs so short that no lag sum leaves its byte. */

#define PIECE_ROWS (4096 / VECTOR_BYTES)
#define SHORTEST_RUN 8 /* in rows; below it, packing costs more than it saves */
#define PROBE_BYTES (32 * VECTOR_BYTES)

/* A guess from the first samples. A wrong one costs only time. */
static bool seems_faint(const Blocks *blocks) {
    if (blocks->width != 1 || blocks->length < PROBE_BYTES) return false;
    Vector squares = {0};
    for (size_t i = 0; i < PROBE_BYTES; i += VECTOR_BYTES) {
        Vector z = load((const char *)blocks->start[0] + i);
        squares = add_finished_byte_dots(squares, z, z);
    }
    return sum_lanes(squares) <= 5 * PROBE_BYTES / 2;
}

/* Whether a byte holds the squares of any `window` rows. `squares[k]` is their sum over the first k. */
INLINE bool windows_pack(const Vector *squares, size_t filled, size_t window) {
    if (nonzero_bytes(squares[window] & ~0xFFu)) return false;
    Vector bits = {0};
    for (size_t row = window; row <= filled; row++) bits |= squares[row] - squares[row - window];
    return !nonzero_bytes(bits & ~0xFFu);
}

/* The rows of a run that may be packed, or 0. Moved by any lag, it lies within a window of one row more. */
static size_t packed_run(const Vector *z, size_t head_rows, size_t filled, Vector *squares) {
    Vector sum = squares[0] = (Vector){0};
    for (size_t row = 0; row < filled; row++)
        squares[row + 1] = sum += finish_byte_dots(byte_dots(z[row], z[row]));
    for (size_t run = head_rows; run >= SHORTEST_RUN; run = divide_up(run, 2))
        if (windows_pack(squares, filled, smaller(run + 1, filled))) return run;
    return 0;
}

INLINE void add_faint_strip(Pass *pass, const char *samples, Rows rows, Vector *squares) {
    size_t bytes = rows.length + pass->dots.lags - 1, head_rows = rows.length / 4;
    const void *start[LANES];
    for (size_t lane = 0; lane < LANES; lane++) start[lane] = samples + lane * rows.length;
    gather_group(start, bytes, rows.z);
    size_t run = packed_run(rows.z, head_rows, divide_up(bytes, 4), squares);
    if (!run) return add_dots_of_rows(pass, rows);
    for (size_t row = 0; row < head_rows; row += run)
        add_packed_rows(pass, &(Rows){rows.z + row, 1, 0, 4 * smaller(run, head_rows - row)});
}

static bool add_products_in_faint_strips(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    size_t all_rows = blocks->length / VECTOR_BYTES, strips = divide_up(all_rows, PIECE_ROWS);
    size_t pitch = round_up(4 * PIECE_ROWS + blocks->lags, 32) / 4, copy_rows = 4 * (PIECE_ROWS + 1);
    Pass pass;
    /* The sums of squares are done with before copies are made, and share their place. */
    Vector *z = start_pass(&pass, blocks, sums, pitch, pitch < copy_rows ? copy_rows : pitch + 1,
                           blocks->count * packed_fetches(4 * all_rows, blocks->lags), scratch);
    if (!z) return false;
    const void *rest[MAX_BATCH];
    for (size_t block = 0; block < blocks->count; block++) {
        const char *samples = blocks->start[block];
        for (size_t strip = 0; strip < strips; strip++) {
            size_t rows = (all_rows + strip) / strips;
            add_faint_strip(&pass, samples, (Rows){z, 1, pitch, 4 * rows}, pass.copies);
            samples += rows * VECTOR_BYTES;
        }
        rest[block] = samples;
    }
    finish_pass(&pass);
    Blocks ends = {rest, blocks->count, blocks->length % VECTOR_BYTES, blocks->lags, 1, blocks->largest, 0,
                   0};
    return !ends.length || add_products_in_strips(&ends, sums, scratch);
}
