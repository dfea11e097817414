/* What the processor can do at best, with the primitives of the kernel whose source is KERNEL_FILE. */
#include "../ext/kernels/target.h"

/* The kernel's algorithms are not needed, and its instruction set stays in force to the end of this file. */
#define VECTOR_KERNEL_H
#undef END_TARGET
#define END_TARGET
#include KERNEL_FILE

/* Each of these returns how many operations it did. The empty assembly keeps the work from being optimised
 * away. */
#define PEAK(name, per_step, ...)                                                                            \
    double name(long steps) {                                                                                \
        Vector sum[12] = {0}, a = {1}, b = {2};                                                              \
        for (long step = 0; step < steps; step++) {                                                          \
            UNROLL for (int k = 0; k < 12; k++) {                                                            \
                __asm__ volatile("" : "+" REGISTER(a));                                                      \
                sum[k] = __VA_ARGS__;                                                                        \
            }                                                                                                \
        }                                                                                                    \
        UNROLL for (int k = 0; k < 12; k++)                                                                  \
            __asm__ volatile("" : : REGISTER(sum[k]));                                                       \
        return 12.0 * (per_step) * (double)steps;                                                            \
    }

#ifdef __x86_64__
#define REGISTER "v"
#else
#define REGISTER "w"
#endif

PEAK(byte_products, VECTOR_BYTES, add_byte_dots(sum[k], a, b))
PEAK(word_products, VECTOR_BYTES / 2, add_word_dots(sum[k], a, b))
PEAK(bit_products, 8 * VECTOR_BYTES, flip_where_both(a, sum[k], b))

/* From so many places at once, and with prefetching or without: processors differ in what they prefer. */
double read_bytes(const char *data, long bytes, long streams, long prefetch) {
    Vector seen = {0};
    long part = bytes / streams;
    for (long first = 0; first + 64 <= part; first += 64) {
        for (long at = first; at < streams * part; at += part) {
            if (prefetch) __builtin_prefetch(data + at + 4096, 0, 2);
            UNROLL for (int i = 0; i < 64; i += VECTOR_BYTES)
                seen |= load(data + at + i);
        }
    }
    __asm__ volatile("" : : REGISTER(seen));
    return (double)bytes;
}

#if defined(__clang__) && defined(__x86_64__)
#pragma clang attribute pop
#endif
