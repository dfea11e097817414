/* Plain loops over samples. Every kernel includes them, and the compiler vectorises them for its target. */
#include <string.h>

#include "kernel.h"

static void list_blocks(const void *first, size_t step, size_t count, const void **to) {
    typedef uintptr_t Addresses __attribute__((vector_size(VECTOR_BYTES)));
    const size_t each = VECTOR_BYTES / sizeof *to;
    Addresses next;
    for (size_t i = 0; i < each; i++) next[i] = (uintptr_t)first + i * step;
    for (size_t done = 0; done < count; done += LIST_RUN) {
        UNROLL for (size_t i = 0; i < LIST_RUN; i += each, next += each * step)
            memcpy(to + done + i, &next, sizeof next);
    }
}

#define CONVERT(From, To)                                                                                    \
    if (size == sizeof(From) && width == sizeof(To)) {                                                       \
        const From *restrict source = from;                                                                  \
        To *restrict target = to;                                                                            \
        From bits = 0;                                                                                       \
        for (size_t i = 0; i < count; i++) {                                                                 \
            bits |= source[i];                                                                               \
            target[i] = (To)source[i];                                                                       \
        }                                                                                                    \
        return bits;                                                                                         \
    }
#define CONVERT_FROM(From) CONVERT(From, uint8_t) CONVERT(From, uint16_t) CONVERT(From, uint64_t)

static uint64_t plain_convert(const void *from, int size, size_t count, void *to, int width) {
    CONVERT_FROM(uint8_t);
    CONVERT_FROM(uint16_t);
    CONVERT_FROM(uint32_t);
    CONVERT_FROM(uint64_t);
    return 0;
}

static size_t plain_common_prefix(const uint8_t *a, const uint8_t *b, size_t count) {
    size_t i = 0;
    while (i + 8 <= count && !memcmp(a + i, b + i, 8)) i += 8;
    while (i < count && a[i] == b[i]) i++;
    return i;
}

/* Run a statement with `Sample` as the type of that width. */
#define WITH_SAMPLE_TYPE(width, ...)                                                                         \
    if ((width) == 1) {                                                                                      \
        typedef uint8_t Sample;                                                                              \
        __VA_ARGS__                                                                                          \
    } else if ((width) == 2) {                                                                               \
        typedef uint16_t Sample;                                                                             \
        __VA_ARGS__                                                                                          \
    } else {                                                                                                 \
        typedef uint64_t Sample;                                                                             \
        __VA_ARGS__                                                                                          \
    }

static uint128 total_of(const void *samples, int width, size_t count) {
    uint64_t low = 0, high = 0; /* they are bytes or under 2^32, so neither half overflows */
    WITH_SAMPLE_TYPE(width, {
        const Sample *z = samples;
        for (size_t i = 0; i < count; i++) {
            low += (uint32_t)z[i];
            high += (uint64_t)z[i] >> 32;
        }
    })
    return ((uint128)high << 32) + low;
}

static uint64_t plain_survey(const void *samples, int width, size_t count, uint64_t total[LIMBS]) {
    add_to_limbs(total, total_of(samples, width, count), 0);
    WITH_SAMPLE_TYPE(width, {
        const Sample *z = samples;
        Sample largest = 0;
        for (size_t i = 0; i < count; i++) largest = z[i] > largest ? z[i] : largest;
        return largest;
    })
}

static size_t plain_clip(const void *from, int width, size_t count, uint64_t ceiling, void *to) {
    size_t clipped = 0;
    WITH_SAMPLE_TYPE(width, {
        const Sample *restrict source = from, top = (Sample)ceiling;
        Sample *restrict target = to;
        for (size_t i = 0; i < count; i++) {
            clipped += source[i] > top;
            target[i] = source[i] > top ? top : source[i];
        }
    })
    return clipped;
}

/* An integer is at or above the average if it is at or above the average rounded up. */
static inline uint64_t one_bit_threshold(uint128 total, size_t samples) {
    return total <= samples ? 1 : (uint64_t)((total + samples - 1) / samples);
}

static void plain_binarize(const void *from, int width, size_t count, size_t samples, uint8_t *restrict to) {
    WITH_SAMPLE_TYPE(width, {
        const Sample *restrict source = from;
        Sample threshold = (Sample)one_bit_threshold(total_of(from, width, count), samples);
        for (size_t i = 0; i < count; i++) to[i] = source[i] >= threshold;
    })
}

/* The definition of the lag sums. They fit 64 bits, so every sample fits 32. */
static bool plain_add_products(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    (void)scratch;
    size_t length = blocks->length;
    WITH_SAMPLE_TYPE(blocks->width, {
        for (size_t block = 0; block < blocks->count; block++) {
            const Sample *z = blocks->start[block];
            for (size_t lag = 0; lag < blocks->lags; lag++) {
                uint64_t sum = 0;
                for (size_t i = 0; i < length; i++) sum += (uint64_t)(uint32_t)z[i] * (uint32_t)z[i + lag];
                sums[lag] += sum;
            }
        }
    })
    return true;
}
