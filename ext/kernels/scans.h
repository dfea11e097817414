/* Single passes over samples. */

/* One vector of bytes from `size` vectors of integers of that size. */
INLINE Vector narrow_to_bytes(Vector *v, int size) {
    UNROLL for (int halving = 0; halving < 3; halving++) UNROLL
        for (int i = 0; i < size >> (halving + 1); i++)
            v[i] = narrow(v[2 * i], v[2 * i + 1], size >> halving);
    return order_narrowed(v[0], size);
}

/* Narrow 64 samples. All that are read are or-ed into `seen`. */
INLINE void narrow_line(const char *from, int size, char *to, Vector *seen) {
    UNROLL for (int line = 0; line < size; line++)
        __builtin_prefetch(from + 64 * line + 1024, 0, 2);
    UNROLL for (int at = 0; at < 64; at += VECTOR_BYTES) {
        Vector v[8];
        UNROLL for (int i = 0; i < size; i++)
            *seen |= v[i] = load(from + at * size + i * VECTOR_BYTES);
        store(to + at, narrow_to_bytes(v, size));
    }
}

/* Memory delivers more to a core that reads at several places at once. */
#define STREAMS 4

INLINE uint64_t narrow_samples(const char *from, int size, size_t count, char *to) {
    size_t part = count / (64 * STREAMS) * 64, done = STREAMS * part;
    Vector seen = {0};
    for (size_t first = 0; first < part; first += 64)
        for (size_t at = first; at < done; at += part) narrow_line(from + at * size, size, to + at, &seen);
    for (; done + 64 <= count; done += 64) narrow_line(from + done * size, size, to + done, &seen);
    uint64_t bits = 0;
    UNROLL for (int lane = 0; lane < DOUBLES; lane++)
        bits |= ((Longs)seen)[lane];
    for (int half = 32; half >= 8 * size; half /= 2) bits = (bits >> half) | (bits & ((1ull << half) - 1));
    return bits | plain_convert(from + done * size, size, count - done, to + done, 1);
}

static uint64_t convert(const void *from, int size, size_t count, void *to, int width) {
    if (width != 1) return plain_convert(from, size, count, to, width);
    if (size == 1) return narrow_samples(from, 1, count, to);
    if (size == 2) return narrow_samples(from, 2, count, to);
    return size == 4 ? narrow_samples(from, 4, count, to) : narrow_samples(from, 8, count, to);
}

static size_t common_prefix(const uint8_t *a, const uint8_t *b, size_t count) {
    size_t i = 0;
    for (; i + VECTOR_BYTES <= count; i += VECTOR_BYTES) {
        __builtin_prefetch(a + i + 2048);
        uint64_t differs = nonzero_bytes(load(a + i) ^ load(b + i));
        if (differs) return i + (size_t)__builtin_ctzll(differs);
    }
    return i + plain_common_prefix(a + i, b + i, count - i);
}

INLINE uint64_t largest_lane(Vector v, int width) {
    union {
        Vector vector;
        uint8_t bytes[VECTOR_BYTES];
        uint16_t words[VECTOR_BYTES / 2];
    } lanes = {v};
    uint16_t largest = 0;
    for (int i = 0; i < VECTOR_BYTES / width; i++) {
        uint16_t z = width == 1 ? lanes.bytes[i] : lanes.words[i];
        largest = z > largest ? z : largest;
    }
    return largest;
}

INLINE void survey_vector(Vector v, int width, Vector *largest, Longs *sums, Longs *high_sums) {
    *largest = larger(*largest, v, width);
    *sums += sum_bytes(v);
    if (width == 2) *high_sums += sum_bytes(v & 0xFF00FF00);
}

INLINE uint64_t survey_width(const char *z, int width, size_t count, uint64_t total[LIMBS]) {
    /* Part of a vector, whole vectors that lie aligned, and another part. */
    size_t bytes = count * (size_t)width, first = smaller(bytes, -(uintptr_t)z % VECTOR_BYTES);
    size_t last = bytes - (bytes - first) % VECTOR_BYTES;
    Longs sums = {0}, high_sums = {0};
    Vector largest = {0};
    survey_vector(load(z) & first_bytes(first), width, &largest, &sums, &high_sums);
    _Pragma("GCC unroll 4") for (size_t i = first; i < last; i += VECTOR_BYTES)
        survey_vector(load(z + i), width, &largest, &sums, &high_sums);
    survey_vector(load(z + last) & first_bytes(bytes - last), width, &largest, &sums, &high_sums);
    add_to_limbs(total, sum_longs(sums) + 255 * sum_longs(high_sums), 0);
    return largest_lane(largest, width);
}

static uint64_t survey(const void *samples, int width, size_t count, uint64_t total[LIMBS]) {
    if (width == 8) return plain_survey(samples, width, count, total);
    return width == 1 ? survey_width(samples, 1, count, total) : survey_width(samples, 2, count, total);
}

INLINE uint64_t total_of_bytes(const char *z, size_t count) {
    size_t whole = count - count % VECTOR_BYTES;
    Longs sums = sum_bytes(load(z + whole) & first_bytes(count - whole));
    _Pragma("GCC unroll 4") for (size_t i = 0; i < whole; i += VECTOR_BYTES) sums += sum_bytes(load(z + i));
    return sum_longs(sums);
}

static size_t clip(const void *from, int width, size_t count, uint64_t ceiling, void *to) {
    if (width != 1) return plain_clip(from, width, count, ceiling, to);
    Longs clipped = {0};
    for (size_t i = 0; i < count; i += VECTOR_BYTES) {
        Bytes z = (Bytes)(load((const char *)from + i) & first_bytes(smaller(count - i, VECTOR_BYTES)));
        Bytes above = (Bytes)(z > (uint8_t)ceiling);
        clipped += sum_bytes((Vector)(above & 1));
        store((char *)to + i, (Vector)((z & ~above) | (above & (uint8_t)ceiling)));
    }
    return sum_longs(clipped);
}

static void binarize(const void *from, int width, size_t count, size_t samples, uint8_t *to) {
    if (width != 1) return plain_binarize(from, width, count, samples, to);
    uint8_t threshold = (uint8_t)one_bit_threshold(total_of_bytes(from, count), samples);
    for (size_t i = 0; i < count; i += VECTOR_BYTES)
        store(to + i, (Vector)(((Bytes)load((const char *)from + i) >= threshold) & 1));
}

static void side_sums_of_each(const Moments *moments, size_t count, double *rows) {
    for (size_t first = 0; first < count; first += DOUBLES) {
        Doubles term[SIDE_SUMS];
        prefetch_for_writing(rows + (first + 16) * SIDE_SUMS, sizeof term);
        side_terms(moments, MARGIN + first, term);
        UNROLL for (size_t column = 0; column < SIDE_SUMS; column += DOUBLES) {
            size_t from = smaller(column, SIDE_SUMS - DOUBLES); /* the last square overlaps the one before */
            Longs square[DOUBLES];
            UNROLL for (size_t k = 0; k < DOUBLES; k++)
                square[k] = (Longs)term[from + k];
            transpose(square);
            UNROLL for (size_t lane = 0; lane < DOUBLES; lane++)
                if (first + lane < count)
                    store(rows + (first + lane) * SIDE_SUMS + from, (Vector)square[lane]);
        }
    }
}
