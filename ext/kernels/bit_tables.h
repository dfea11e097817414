/* Samples of 0 and 1, where logic of three inputs is lacking: the matches of four bits are looked up.
 *
 * With z[j] the nibble of samples 4j to 4j + 3, and a_r[j] that of the head delayed by r,
 *
 *     register[4m + r] = Σ_j (the bits set in a_r[j] & z[j + m])        for r = 0 … 3.
 *
 * Seven bits of the head, the key, give all four a_r[j]. They choose two tables, in which a vector of z finds
 * the counts for two delays each: one in the low nibble, and one in the high.
 *
 * Steps are laid out in rows of VECTOR_BYTES, so the second vector of z in one row is the first in the next.
 * The counts of a column are summed as nibbles, which hold three of them, and four unless all are 4. */

#define TABLE_LAGS (8 * VECTOR_BYTES) /* two vectors of nibbles */
#define TABLE_RUN 16                  /* columns whose counts a byte holds */
#define TABLE_RUNS 256                /* and runs that a word holds */
#define KEYS 128

_Static_assert(4 * VECTOR_BYTES <= SLACK, "a vector of nibbles is read from four of samples");

typedef struct {
    uint8_t counts[2][16 * KEYS + VECTOR_BYTES];
    /* By delay and vector of z: the sums of words, which wrap, and those of their upper bytes. */
    Words whole[4][2], upper[4][2];
} BitTables;

static void fill_bit_tables(BitTables *tables) {
    Bytes nibbles;
    for (int i = 0; i < VECTOR_BYTES; i++) nibbles[i] = i % 16;
    for (int key = 0; key < KEYS; key++) {
        Vector counts[4];
        UNROLL for (int r = 0; r < 4; r++)
            counts[r] = count_nibbles((Vector)(nibbles & (uint8_t)(key >> (3 - r))));
        UNROLL for (int pair = 0; pair < 2; pair++)
            store(tables->counts[pair] + 16 * key, counts[2 * pair] | counts[2 * pair + 1] << 4);
    }
    memset(tables->whole, 0, sizeof tables->whole);
    memset(tables->upper, 0, sizeof tables->upper);
}

/* Set the nibbles of a block, and twice the key of each step. Here a partial sum is a word for each pair. */
static void pack_nibbles(const Blocks *blocks, const char *samples, uint8_t *z, uint8_t *keys) {
    size_t head = blocks->length, count = block_samples(blocks);
    for (size_t i = 0; i < count; i += 4 * VECTOR_BYTES) {
        Vector v[4];
        UNROLL for (int k = 0; k < 4; k++)
            v[k] = byte_dots(load(samples + i + k * VECTOR_BYTES) & 0x01010101, (Vector){0} + 0x02010201);
        UNROLL for (int k = 0; k < 2; k++)
            v[k] = byte_dots(narrow(v[2 * k], v[2 * k + 1], 2), (Vector){0} + 0x04010401);
        store(z + i / 4, order_narrowed(narrow(v[0], v[1], 2), 4));
    }
    for (size_t j = 1; j < head / 4; j += VECTOR_BYTES)
        store(keys + j, load(z + j) << 4 | (load(z + j - 1) & 0x0E0E0E0E));
    uint8_t before = head >= 4 ? z[head / 4 - 1] : 0, rest = z[head / 4] & ((1 << head % 4) - 1);
    keys[0] = (uint8_t)(z[0] << 4);
    keys[head / 4] = (uint8_t)(rest << 4 | (before & 0x0E));
    keys[head / 4 + 1] = rest & 0x0E;
}

INLINE void add_counts(BitTables *tables, int delay, int half, Bytes counts) {
    tables->whole[delay][half] += (Words)counts;
    tables->upper[delay][half] += (Words)counts >> 8;
}

INLINE void look_up_columns(BitTables *tables, const uint8_t *keys, const uint8_t *z, int rows,
                            size_t columns) {
    Bytes plain[2][2] = {0}, shifted[2][2] = {0};
    for (const uint8_t *stop = keys + columns; keys < stop; keys++, z++) {
        Vector column[2][2] = {0}, moved[2] = {{0}, load(z)};
        UNROLL for (int row = 0; row < rows; row++) {
            size_t table = 8 * (size_t)keys[row * VECTOR_BYTES];
            moved[0] = moved[1], moved[1] = load(z + (row + 1) * VECTOR_BYTES);
            SETTLE(moved[1]);
            UNROLL for (int k = 0; k < 4; k++) {
                column[k / 2][k % 2] += look_up(tables->counts[k / 2] + table, moved[k % 2]);
                SETTLE(column[k / 2][k % 2]);
            }
        }
        UNROLL for (int k = 0; k < 4; k++) {
            plain[k / 2][k % 2] += (Bytes)column[k / 2][k % 2];
            shifted[k / 2][k % 2] += (Bytes)((Words)column[k / 2][k % 2] >> 4);
        }
    }
    /* Modulo 256, each byte holds the sum of one nibble and 16 times that of the next, but for the last of a
     * shifted word. Take them apart from there. */
    UNROLL for (int k = 0; k < 4; k++) {
        Bytes low = plain[k / 2][k % 2], high = shifted[k / 2][k % 2];
        SETTLE(low);
        SETTLE(high);
        low -= (Bytes)((Words)high << 4 & 0xF000);
        high -= (Bytes)((Words)low >> 4 & 0x00F0);
        low -= (Bytes)((Words)high << 4 & 0x00F0);
        add_counts(tables, k & 2, k % 2, low);
        add_counts(tables, k | 1, k % 2, high);
    }
}

NOINLINE void look_up_run(BitTables *tables, const uint8_t *keys, const uint8_t *z, size_t rows,
                          size_t columns) {
    if (rows == 4) look_up_columns(tables, keys, z, 4, columns);
    else if (rows == 3) look_up_columns(tables, keys, z, 3, columns);
    else if (rows == 2) look_up_columns(tables, keys, z, 2, columns);
    else look_up_columns(tables, keys, z, 1, columns);
}

/* How many rows of the next steps to take at once. A count of 4 needs four ones together in its key. */
INLINE size_t rows_to_take(const uint8_t *keys, size_t steps) {
    if (steps < 4 * VECTOR_BYTES) return steps < VECTOR_BYTES ? 1 : steps / VECTOR_BYTES;
    Vector ones = load(keys);
    UNROLL for (int row = 1; row < 4; row++)
        ones &= load(keys + row * VECTOR_BYTES);
    ones &= ones >> 1;
    return nonzero_bytes(ones & ones >> 2 & 0x1E1E1E1E) ? 3 : 4;
}

static void drain_bit_tables(BitTables *tables, size_t lags, uint64_t *sums) {
    uint16_t counts[2][4][VECTOR_BYTES];
    for (int k = 0; k < 8; k++) {
        Words *whole = &tables->whole[k / 2][k % 2], *upper = &tables->upper[k / 2][k % 2];
        store(counts[0][k / 2] + k % 2 * VECTOR_BYTES / 2, (Vector)(*whole - (*upper << 8)));
        store(counts[1][k / 2] + k % 2 * VECTOR_BYTES / 2, (Vector)*upper);
        *whole = *upper = (Words){0};
    }
    for (size_t first = 0; first < lags; first += 8) {
        UNROLL for (size_t k = 0; k < 8; k++)
            if (first + k < lags) sums[first + k] += counts[k / 4][k % 4][first / 8];
    }
}

static void set_powers_of_bits(const Blocks *blocks, size_t block, Moments *moments) {
    double ones = (double)total_of_bytes(blocks->start[block], block_samples(blocks));
    for (int k = 0; k < 4; k++) moments->of[k][MARGIN + block] = ones;
    moments->centered = false;
}

/* Given `moments`, it also sets the power sums, while each block is in the fastest cache. */
static bool add_products_by_tables(const Blocks *blocks, uint64_t *sums, Moments *moments, Scratch *scratch) {
    size_t steps = divide_up(blocks->length + 3, 4), tiles = divide_up(blocks->lags, TABLE_LAGS);
    size_t key_bytes = round_up(steps, VECTOR_BYTES) + VECTOR_BYTES;
    /* Blocks that no second tile needs take turns in one place, which stays in the fastest cache. */
    size_t bytes = 2 * key_bytes + tiles * TABLE_LAGS / 4, pitch = tiles > 1 ? bytes : 0;
    BitTables *tables = reserve(&scratch->rows, sizeof *tables + bytes + (blocks->count - 1) * pitch);
    if (!tables) return false;
    Prefetch prefetch = plan_prefetch(blocks, tiles * blocks->count * divide_up(steps, 4 * TABLE_RUN));
    fill_bit_tables(tables);
    for (size_t lag = 0; lag < blocks->lags; lag += TABLE_LAGS) {
        size_t lags = smaller(TABLE_LAGS, blocks->lags - lag), runs = 0;
        for (size_t block = 0; block < blocks->count; block++) {
            uint8_t *keys = (uint8_t *)(tables + 1) + block * pitch, *z = keys + key_bytes;
            if (!lag) pack_nibbles(blocks, blocks->start[block], z, keys);
            if (!lag && moments) set_powers_of_bits(blocks, block, moments);
            for (size_t step = 0, rows; step < steps; step += rows * VECTOR_BYTES) {
                rows = rows_to_take(keys + step, steps - step);
                for (size_t at = step; at < smaller(step + VECTOR_BYTES, steps); at += TABLE_RUN) {
                    look_up_run(tables, keys + at, z + at + lag / 4, rows, smaller(TABLE_RUN, steps - at));
                    prefetch_step(&prefetch);
                    if (++runs % TABLE_RUNS == 0) drain_bit_tables(tables, lags, sums + lag);
                }
            }
        }
        drain_bit_tables(tables, lags, sums + lag);
    }
    return true;
}
