/* Samples too large for the other methods, as two digits: z = low + B high. With R for the lag sums,
 *
 *     R(z) = (1 - B) R(low) + (B² - B) R(high) + B R(low + high),
 *
 * modulo 2^64, which loses nothing because R(z) fits. */

#define MAX_DIGIT_BITS 15 /* so that the sum of two digits fits a word */

typedef bool Method(const Blocks *blocks, uint64_t *sums, Scratch *scratch);

INLINE int digit_bits(uint64_t largest) { return (64 - __builtin_clzll(largest | 1) + 1) / 2; }

/* The shape of the blocks of any of the three terms. */
INLINE Blocks blocks_of_digits(const Blocks *blocks) {
    Blocks digits = *blocks;
    digits.width = 2;
    digits.largest = ((uint64_t)2 << digit_bits(blocks->largest)) - 2;
    return digits;
}

static void write_digits(const void *from, int width, size_t count, int bits, int term,
                         uint16_t *restrict to) {
    const uint32_t digit = (1u << bits) - 1, low_mask = term == 1 ? 0 : digit,
                   high_mask = term == 0 ? 0 : digit;
    WITH_SAMPLE_TYPE(width, {
        const Sample *restrict z = from;
        for (size_t i = 0; i < count; i++) to[i] = (uint16_t)((z[i] & low_mask) + (z[i] >> bits & high_mask));
    })
}

static bool add_products_by_digits(const Blocks *blocks, uint64_t *sums, Scratch *scratch, Method *method) {
    const int bits = digit_bits(blocks->largest);
    const uint64_t B = (uint64_t)1 << bits, weights[3] = {1 - B, B * B - B, B};
    size_t samples = block_samples(blocks), lags = blocks->lags;
    uint64_t *part = reserve(&scratch->digits, lags * sizeof *part + 2 * blocks->count * samples + SLACK);
    if (!part) return false;
    const void *start[MAX_BATCH];
    Blocks digits = blocks_of_digits(blocks);
    digits.start = start;
    for (int term = 0; term < 3; term++) {
        for (size_t block = 0; block < blocks->count; block++) {
            uint16_t *to = (uint16_t *)(part + lags) + block * samples;
            write_digits(blocks->start[block], blocks->width, samples, bits, term, to);
            start[block] = to;
        }
        memset(part, 0, lags * sizeof *part);
        if (!method(&digits, part, scratch)) return false;
        for (size_t lag = 0; lag < lags; lag++) sums[lag] += weights[term] * part[lag];
    }
    return true;
}
