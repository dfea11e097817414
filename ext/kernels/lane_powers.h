/* Sums of z, z², z³ and z⁴ over the samples in each 32-bit lane. */

#define FAINT_MAX 6    /* a byte holds 16 of its `pairs_of`, and a partial sum 64 of their squares */
#define TABLE_MAX 15   /* the largest sample that indexes a table */
#define SQUARE_BITS 12 /* larger squares are split as high * 2^12 + low, so that products stay under 2^24 */
#define POWER_STEPS 64 /* so a lane holds the sums of 64 vectors of bytes */

/* Σz³ = third + 2^12 third_high, and Σz⁴ = fourth + 2^13 fourth_mixed + 2^24 fourth_high. */
typedef struct {
    Vector first, second, third, fourth, third_high, fourth_mixed, fourth_high;
} LanePowers;

INLINE bool squares_are_split(uint64_t largest) { return largest * largest >> SQUARE_BITS; }

/* t = z (z - 1) / 2, which unlike z² is at most BYTE_MAX. */
INLINE Vector pairs_of(Vector z) {
    static const uint8_t pairs[TABLE_MAX + 1] = {0, 0, 1, 3, 6, 10, 15, 21, 28, 36, 45, 55, 66, 78, 91, 105};
    return look_up(pairs, z);
}

INLINE LanePowers powers_from_pairs(Vector z, Vector t, Vector tz, Vector tt) {
    Vector second = 2 * t + z;
    return (LanePowers){
        .first = z, .second = second, .third = 2 * tz + second, .fourth = 4 * (tt + tz) + second};
}

INLINE LanePowers powers_by_table(const char *rows, size_t steps, bool faint) {
    const Vector ones = (Vector){0} + 0x01010101;
    Vector partial[2] = {0}, tz = {0}, tt = {0};
    for (size_t step = 0; step < steps; step++) {
        Vector z = load(rows + step * VECTOR_BYTES), t = pairs_of(z);
        partial[0] = add_byte_dots(partial[0], z, ones);
        partial[1] = add_byte_dots(partial[1], t, ones);
        tz = faint ? add_byte_dots(tz, t, z) : add_finished_byte_dots(tz, t, z);
        tt = faint ? add_byte_dots(tt, t, t) : add_finished_byte_dots(tt, t, t);
    }
    if (faint) tz = finish_byte_dots(tz), tt = finish_byte_dots(tt);
    return powers_from_pairs(finish_byte_dots(partial[0]), finish_byte_dots(partial[1]), tz, tt);
}

INLINE void add_high_powers(LanePowers *sums, Vector z, bool split) {
    Vector low = (Vector)((Words)z * (Words)z);
    if (split) {
        Vector high = (Vector)multiply_high((Words)z << (16 - SQUARE_BITS), (Words)z);
        low = (Vector)((Words)low & ((1 << SQUARE_BITS) - 1));
        sums->third_high = add_word_dots(sums->third_high, high, z);
        sums->fourth_mixed = add_word_dots(sums->fourth_mixed, high, low);
        sums->fourth_high = add_word_dots(sums->fourth_high, high, high);
    }
    sums->third = add_word_dots(sums->third, low, z);
    sums->fourth = add_word_dots(sums->fourth, low, low);
}

INLINE void add_powers_of_rows(LanePowers *sums, const char *rows, size_t steps, int width, bool split) {
    for (size_t step = 0; step < steps; step++) {
        Vector z = load(rows + step * VECTOR_BYTES);
        if (width == 1) {
            sums->first = add_byte_dots(sums->first, z, (Vector){0} + 0x01010101);
            sums->second = add_finished_byte_dots(sums->second, z, z);
            add_high_powers(sums, z & 0x00FF00FF, split);
            add_high_powers(sums, (Vector)((Words)z >> 8), split);
        } else {
            sums->first = add_word_dots(sums->first, z, (Vector){0} + 0x00010001);
            sums->second = add_word_dots(sums->second, z, z);
            add_high_powers(sums, z, split);
        }
    }
    if (width == 1) sums->first = finish_byte_dots(sums->first);
}

/* Over at most POWER_STEPS vectors. */
INLINE LanePowers lane_powers(const char *rows, size_t steps, int width, uint32_t largest) {
    if (width == 1 && largest <= FAINT_MAX) return powers_by_table(rows, steps, true);
    if (width == 1 && largest <= TABLE_MAX) return powers_by_table(rows, steps, false);
    LanePowers sums = {0};
    bool split = squares_are_split(largest);
    if (width == 1 && split) add_powers_of_rows(&sums, rows, steps, 1, true);
    else if (width == 1) add_powers_of_rows(&sums, rows, steps, 1, false);
    else if (split) add_powers_of_rows(&sums, rows, steps, 2, true);
    else add_powers_of_rows(&sums, rows, steps, 2, false);
    return sums;
}

static void add_lane_powers(const char *rows, size_t steps, int width, uint32_t largest, Powers *powers) {
    LanePowers lanes = lane_powers(rows, steps, width, largest);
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
