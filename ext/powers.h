/* Exact sums of the first four powers of a run of samples, and the central moments that follow from them. */
#ifndef POWERS_H
#define POWERS_H

#include <stddef.h>
#include <stdint.h>

typedef unsigned __int128 uint128;

/* 320 bits hold the fourth powers of 2^62 samples of 64 bits, with a sign. */
#define LIMBS 5

/* sum[k] is the sum of z^(k+1), lowest limb first. */
typedef struct {
    uint64_t sum[4][LIMBS];
} Powers;

/* Samples are stored in 1, 2 or 8 bytes: their width. */
static inline uint64_t sample_at(const void *samples, int width, size_t index) {
    if (width == 1) return ((const uint8_t *)samples)[index];
    if (width == 2) return ((const uint16_t *)samples)[index];
    return ((const uint64_t *)samples)[index];
}

/* Add `value * 2^(64 * limb)` to one of the sums. */
static inline void add_to_limbs(uint64_t sum[LIMBS], uint128 value, int limb) {
    for (; value && limb < LIMBS; limb++) {
        uint128 low = (uint128)sum[limb] + (uint64_t)value;
        sum[limb] = (uint64_t)low;
        value = (value >> 64) + (low >> 64);
    }
}

/* Add the powers of `count` samples, none of them above `largest`. */
void add_powers(const void *samples, int width, size_t count, uint64_t largest, Powers *powers);

void merge_limbs(uint64_t sum[LIMBS], const uint64_t more[LIMBS]);
void merge_powers(Powers *powers, const Powers *more);

/* One sum as a double: exact below 2^53. */
double round_limbs(const uint64_t sum[LIMBS]);

/* The total and the sums s2, s3 and s4 about the mean. However large the mean, no digits cancel. */
void center_exactly(const Powers *powers, uint64_t count, double moments[4]);

#endif
