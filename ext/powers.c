#include "powers.h"

#include <string.h>

/* sum += factor * term, modulo 2^320 */
static void add_multiple(uint64_t sum[LIMBS], const uint64_t term[LIMBS], uint64_t factor) {
    uint128 carry = 0;
    for (int limb = 0; limb < LIMBS; limb++) {
        carry += (uint128)term[limb] * factor + sum[limb];
        sum[limb] = (uint64_t)carry;
        carry >>= 64;
    }
}

static void complement(uint64_t sum[LIMBS]) {
    for (int limb = 0; limb < LIMBS; limb++) sum[limb] = ~sum[limb];
}

static void add_powers_of_32_bits(const void *samples, int width, size_t from, size_t to, Powers *powers) {
    uint128 first = 0, second = 0, third = 0, fourth_low = 0, fourth_high = 0;
    for (size_t i = from; i < to; i++) {
        uint64_t z = sample_at(samples, width, i), square = z * z;
        uint128 fourth = (uint128)square * square;
        first += z;
        second += square;
        third += (uint128)square * z;
        fourth_low += (uint64_t)fourth;
        fourth_high += fourth >> 64;
    }
    add_to_limbs(powers->sum[0], first, 0);
    add_to_limbs(powers->sum[1], second, 0);
    add_to_limbs(powers->sum[2], third, 0);
    add_to_limbs(powers->sum[3], fourth_low, 0);
    add_to_limbs(powers->sum[3], fourth_high, 1);
}

void add_powers(const void *samples, int width, size_t count, uint64_t largest, Powers *powers) {
    if (largest <= UINT32_MAX) {
        const size_t run = (size_t)1 << 31; /* so many cubes fit in 128 bits */
        for (size_t from = 0; from < count; from += run)
            add_powers_of_32_bits(samples, width, from, count - from < run ? count : from + run, powers);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t z = sample_at(samples, width, i), power[5][LIMBS] = {{1}};
        for (int k = 0; k < 4; k++) {
            add_multiple(power[k + 1], power[k], z);
            add_multiple(powers->sum[k], power[k + 1], 1);
        }
    }
}

void merge_limbs(uint64_t sum[LIMBS], const uint64_t more[LIMBS]) { add_multiple(sum, more, 1); }

void merge_powers(Powers *powers, const Powers *more) {
    for (int k = 0; k < 4; k++) merge_limbs(powers->sum[k], more->sum[k]);
}

double round_limbs(const uint64_t sum[LIMBS]) {
    int limb = LIMBS - 1;
    while (limb && !sum[limb]) limb--;
    double value = (double)sum[limb];
    while (limb--) value = value * 0x1p64 + (double)sum[limb];
    return value;
}

static double round_signed(uint64_t sum[LIMBS]) {
    if (!(sum[LIMBS - 1] >> 63)) return round_limbs(sum);
    complement(sum);
    add_to_limbs(sum, 1, 0);
    return -round_limbs(sum);
}

void center_exactly(const Powers *powers, uint64_t count, double moments[4]) {
    /* Move the origin to the integer nearest the mean, by Horner's scheme in exact arithmetic. */
    uint128 total = (uint128)powers->sum[0][1] << 64 | powers->sum[0][0];
    uint64_t origin = (uint64_t)((total + count / 2) / count), shifted[5][LIMBS] = {{count}};
    memcpy(shifted[1], powers->sum, sizeof powers->sum);
    for (int pass = 1; origin && pass <= 4; pass++) {
        for (int k = 4; k >= pass; k--) {
            complement(shifted[k]); /* a - b = ~(~a + b) */
            add_multiple(shifted[k], shifted[k - 1], origin);
            complement(shifted[k]);
        }
    }
    double q1 = round_signed(shifted[1]), q2 = round_signed(shifted[2]);
    double q3 = round_signed(shifted[3]), q4 = round_signed(shifted[4]);
    double d = q1 / (double)count; /* what is left of the mean: at most a half */
    moments[0] = round_limbs(powers->sum[0]);
    moments[1] = q2 - d * q1;
    moments[2] = q3 - d * (3 * q2 - 2 * d * q1);
    moments[3] = q4 - d * (4 * q3 - d * (6 * q2 - 3 * d * q1));
}
