/* Single passes over samples. */

/* A vector of `width`-byte integers from those of `size` bytes. All that are read are or-ed into `bits`. */
INLINE Vector load_narrowed(const char *from, int size, int width, Vector *bits) {
    Vector v[8];
    int count = size / width;
    UNROLL for (int i = 0; i < count; i++) *bits |= v[i] = load(from + i * VECTOR_BYTES);
    UNROLL for (int halving = 0; halving < 3; halving++)
        UNROLL for (int i = 0; i < count >> (halving + 1); i++) v[i] = narrow(v[2 * i], v[2 * i + 1], size >> halving);
    return v[0];
}

INLINE uint64_t narrow_samples(const char *from, int size, size_t count, char *to, int width) {
    size_t done = 0, per_vector = VECTOR_BYTES / (size_t)width;
    Vector seen = {0};
    for (; done + per_vector <= count; done += per_vector)
        store(to + done * width, load_narrowed(from + done * size, size, width, &seen));
    uint64_t bits = 0;
    UNROLL for (int lane = 0; lane < DOUBLES; lane++) bits |= ((Longs)seen)[lane];
    for (int half = 32; half >= 8 * size; half /= 2) bits = (bits >> half) | (bits & ((1ull << half) - 1));
    return bits | plain_convert(from + done * size, size, count - done, to + done * width, width);
}

static uint64_t convert(const void *from, int size, size_t count, void *to, int width) {
    if (width != 1) return plain_convert(from, size, count, to, width);
    if (size == 1) return narrow_samples(from, 1, count, to, 1);
    if (size == 2) return narrow_samples(from, 2, count, to, 1);
    return size == 4 ? narrow_samples(from, 4, count, to, 1) : narrow_samples(from, 8, count, to, 1);
}

static size_t common_prefix(const uint8_t *a, const uint8_t *b, size_t count) {
    size_t i = 0;
    for (; i + VECTOR_BYTES <= count; i += VECTOR_BYTES) {
        uint64_t differs = nonzero_bytes(load(a + i) ^ load(b + i));
        if (differs) return i + (size_t)__builtin_ctzll(differs);
    }
    return i + plain_common_prefix(a + i, b + i, count - i);
}

static uint64_t total_of_bytes(const uint8_t *z, size_t count) {
    Longs sums = {0};
    uint64_t total = 0;
    size_t i = 0;
    for (; i + VECTOR_BYTES <= count; i += VECTOR_BYTES) sums += sum_bytes(load(z + i));
    if (count >= VECTOR_BYTES) sums += sum_bytes(load(z + count - VECTOR_BYTES) & ~first_bytes(i + VECTOR_BYTES - count));
    else for (; i < count; i++) total += z[i];
    return total + sum_longs(sums);
}

static void add_total(const void *samples, int width, size_t count, uint64_t total[LIMBS]) {
    add_to_limbs(total, width == 1 ? total_of_bytes(samples, count) : total_of(samples, width, count), 0);
}

INLINE uint64_t largest_of_width(const Blocks *blocks, int width) {
    size_t bytes = block_samples(blocks) * width, whole = (bytes - 1) / VECTOR_BYTES * VECTOR_BYTES;
    Vector body = {0}, ends = {0};
    _Pragma("GCC unroll 4") for (size_t block = 0; block < blocks->count; block++)
        ends = larger(ends, load((const char *)blocks->start[block] + whole), width);
    for (size_t block = 0; whole && block < blocks->count; block++)
        for (size_t i = 0; i < whole; i += VECTOR_BYTES) body = larger(body, load((const char *)blocks->start[block] + i), width);
    body = larger(body, ends & first_bytes(bytes - whole), width);
    union { Vector vector; uint8_t bytes[VECTOR_BYTES]; uint16_t words[VECTOR_BYTES / 2]; } lanes = {body};
    uint16_t largest = 0;
    for (int i = 0; i < VECTOR_BYTES / width; i++) {
        uint16_t z = width == 1 ? lanes.bytes[i] : lanes.words[i];
        largest = z > largest ? z : largest;
    }
    return largest;
}

static uint64_t find_largest(const Blocks *blocks) {
    if (blocks->width == 8) return plain_find_largest(blocks);
    return blocks->width == 1 ? largest_of_width(blocks, 1) : largest_of_width(blocks, 2);
}

/* Like all that follow, these two write whole vectors, and so into the slack. */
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
    Longs sums = {0};
    for (size_t i = 0; i < count; i += VECTOR_BYTES)
        sums += sum_bytes(load((const char *)from + i) & first_bytes(smaller(count - i, VECTOR_BYTES)));
    uint8_t threshold = (uint8_t)one_bit_threshold(sum_longs(sums), samples);
    for (size_t i = 0; i < count; i += VECTOR_BYTES)
        store(to + i, (Vector)(((Bytes)load((const char *)from + i) >= threshold) & 1));
}

static void side_sums_of_each(const Moments *moments, size_t count, double *rows) {
    for (size_t first = 0; first < count; first += DOUBLES) {
        Doubles term[SIDE_SUMS];
        side_terms(moments, MARGIN + first, term);
        UNROLL for (size_t column = 0; column < SIDE_SUMS; column += DOUBLES) {
            size_t from = smaller(column, SIDE_SUMS - DOUBLES); /* the last square overlaps the one before */
            Longs square[DOUBLES];
            UNROLL for (size_t k = 0; k < DOUBLES; k++) square[k] = (Longs)term[from + k];
            transpose(square);
            UNROLL for (size_t lane = 0; lane < DOUBLES; lane++)
                if (first + lane < count) store(rows + (first + lane) * SIDE_SUMS + from, (Vector)square[lane]);
        }
    }
}
