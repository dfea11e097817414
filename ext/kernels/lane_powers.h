/* Sums of z, z², z³ and z⁴ over the samples in each 32-bit lane. */

#define TABLE_MAX 11 /* the largest sample whose square is at most BYTE_MAX */
#define SQUARE_BITS                                                                                          \
    12 /* larger squares are split as high * 2^12 + low, which keeps every product under 2^24 */
#define POWER_STEPS 64 /* so a lane holds the sums of 64 vectors of bytes */

/* Σz³ = third + 2^12 third_high, and Σz⁴ = fourth + 2^13 fourth_mixed + 2^24 fourth_high. */
typedef struct {
    Vector first, second, third, fourth, third_high, fourth_mixed, fourth_high;
} LanePowers;

INLINE bool squares_are_split(uint64_t largest) { return largest * largest >> SQUARE_BITS; }

/* How many vectors a partial sum of bytes holds, if no product exceeds this. */
INLINE size_t byte_dot_steps(uint32_t product) { return BYTE_DOT_ROOM / (product ? product : 1); }

/* Whether partial sums of bytes hold the powers of so many vectors. */
INLINE bool table_holds(uint64_t largest, size_t steps) {
    return largest <= TABLE_MAX && largest * largest * largest * largest * steps <= BYTE_DOT_ROOM;
}

INLINE void add_powers_by_table(Vector partial[4], Vector z) {
    static const uint8_t squares[16] = {0, 1, 4, 9, 16, 25, 36, 49, 64, 81, 100, 121};
    Vector square = look_up(squares, z);
    partial[0] = add_byte_dots(partial[0], z, (Vector){0} + 0x01010101);
    partial[1] = add_byte_dots(partial[1], z, z);
    partial[2] = add_byte_dots(partial[2], square, z);
    partial[3] = add_byte_dots(partial[3], square, square);
}

INLINE void finish_powers(LanePowers *sums, const Vector partial[4]) {
    sums->first += finish_byte_dots(partial[0]);
    sums->second += finish_byte_dots(partial[1]);
    sums->third += finish_byte_dots(partial[2]);
    sums->fourth += finish_byte_dots(partial[3]);
}

INLINE void add_powers_of_words(LanePowers *sums, Vector z, bool split) {
    Vector low = (Vector)((Words)z * (Words)z);
    if (split) {
        Vector high = (Vector)multiply_high((Words)z << (16 - SQUARE_BITS), (Words)z);
        low = (Vector)((Words)low & ((1 << SQUARE_BITS) - 1));
        sums->third_high = add_word_dots(sums->third_high, high, z);
        sums->fourth_mixed = add_word_dots(sums->fourth_mixed, high, low);
        sums->fourth_high = add_word_dots(sums->fourth_high, high, high);
    }
    sums->first = add_word_dots(sums->first, z, (Vector){0} + 0x00010001);
    sums->second = add_word_dots(sums->second, z, z);
    sums->third = add_word_dots(sums->third, low, z);
    sums->fourth = add_word_dots(sums->fourth, low, low);
}

INLINE void add_powers_of_rows(LanePowers *sums, const char *rows, size_t pitch, size_t steps, int width,
                               bool split) {
    for (size_t step = 0; step < steps; step++) {
        Vector z = load(rows + step * pitch);
        add_powers_of_words(sums, width == 1 ? z & 0x00FF00FF : z, split);
        if (width == 1) add_powers_of_words(sums, (Vector)((Words)z >> 8), split);
    }
}

/* Over at most POWER_STEPS vectors, `pitch` bytes apart. */
INLINE LanePowers lane_powers(const char *rows, size_t pitch, size_t steps, int width, uint32_t largest) {
    LanePowers sums = {0};
    uint32_t square = largest * largest;
    if (width == 1 && largest <= TABLE_MAX) {
        size_t run = byte_dot_steps(square * square);
        for (size_t step = 0; step < steps;) {
            Vector partial[4] = {0};
            for (size_t stop = smaller(step + run, steps); step < stop; step++)
                add_powers_by_table(partial, load(rows + step * pitch));
            finish_powers(&sums, partial);
        }
    } else if (squares_are_split(largest)) {
        add_powers_of_rows(&sums, rows, pitch, steps, width, true);
    } else {
        add_powers_of_rows(&sums, rows, pitch, steps, width, false);
    }
    return sums;
}

static void add_lane_powers(const char *rows, size_t steps, int width, uint32_t largest, Powers *powers) {
    LanePowers lanes = width == 1 ? lane_powers(rows, VECTOR_BYTES, steps, 1, largest)
                                  : lane_powers(rows, VECTOR_BYTES, steps, 2, largest);
    uint64_t third = sum_lanes(lanes.third), fourth = sum_lanes(lanes.fourth);
    if (squares_are_split(largest)) {
        third += sum_lanes(lanes.third_high) << SQUARE_BITS;
        fourth += (sum_lanes(lanes.fourth_mixed) << (SQUARE_BITS + 1)) +
                  (sum_lanes(lanes.fourth_high) << 2 * SQUARE_BITS);
    }
    add_to_limbs(powers->sum[0], sum_lanes(lanes.first), 0);
    add_to_limbs(powers->sum[1], sum_lanes(lanes.second), 0);
    add_to_limbs(powers->sum[2], third, 0);
    add_to_limbs(powers->sum[3], fourth, 0);
}

static void vector_add_powers(const void *samples, int width, size_t count, uint64_t largest,
                              Powers *powers) {
    if (largest > WORD_MAX) return add_powers(samples, width, count, largest, powers);
    if (largest <= 1) {
        uint64_t ones = total_of_bytes(samples, count);
        for (int k = 0; k < 4; k++) add_to_limbs(powers->sum[k], ones, 0);
        return;
    }
    const char *rows = samples;
    size_t bytes = count * (size_t)width, steps = bytes / VECTOR_BYTES;
    for (size_t done = 0; done < steps; done += POWER_STEPS)
        add_lane_powers(rows + done * VECTOR_BYTES, smaller(POWER_STEPS, steps - done), width,
                        (uint32_t)largest, powers);
    Vector last = load(rows + steps * VECTOR_BYTES) & first_bytes(bytes % VECTOR_BYTES);
    add_lane_powers((const char *)&last, 1, width, (uint32_t)largest, powers);
}
