/* A vector kernel named KERNEL_NAME, as the variable KERNEL, from the primitives of vector.h. */
#ifndef VECTOR_KERNEL_H
#define VECTOR_KERNEL_H

#include "scans.h"
#include "lane_powers.h"
#include "dots.h"
#include "lane_rows.h"
#include "faint_rows.h"
#include "packed_dots.h"
#include "short_blocks.h"
#include "long_blocks.h"
#include "faint_strips.h"
#include "bits.h"
#ifdef TWO_INPUT_LOGIC
#include "bit_tables.h"
#endif
#include "fourier.h"
#include "digits.h"

/* Rough costs of each method in vector operations. They decide speed only: every method is exact. */

static double direct_cost(const Blocks *blocks) {
    double products = (double)blocks->count * (double)blocks->lags * (double)(blocks->length + VECTOR_BYTES);
    return products * (blocks->largest > WORD_MAX ? 16 : DOT_COST * blocks->width) / VECTOR_BYTES;
}

#ifdef TWO_INPUT_LOGIC
#define MATCH_COST 7

static double table_cost(const Blocks *blocks) {
    double tiles = (double)divide_up(blocks->lags, TABLE_LAGS), length = (double)blocks->length;
    return 2000 + 8 * (double)blocks->lags + (double)blocks->count * (50 + tiles * (120 + 3 * length));
}
#else
#define MATCH_COST 4
#endif

static double bit_cost(const Blocks *blocks) {
    if (blocks->largest > 1) return INFINITY;
    double steps = (double)blocks->count * (double)packed_bytes(blocks) / VECTOR_BYTES;
    return (double)blocks->lags * (40 + MATCH_COST * steps);
}

static double transform_cost(const Blocks *blocks) {
    size_t most = blocks->largest > UINT16_MAX ? 0 : exact_segments(blocks),
           H = segment_samples(blocks->lags);
    if (!most) return INFINITY;
    size_t segments = divide_up(blocks->length, 2 * H),
           transforms = segments + (blocks->length % (2 * H) ? 2 : 1);
    double count =
        (double)blocks->count * (double)transforms + 3 * (double)divide_up(blocks->count * segments, most);
    return count * (double)(2 * H / DOUBLES) * (16 + 5 * __builtin_ctzll(H));
}

static double digit_cost(const Blocks *blocks) {
    if (digit_bits(blocks->largest) > MAX_DIGIT_BITS) return INFINITY;
    Blocks digits = blocks_of_digits(blocks);
    return 3 * fmin(direct_cost(&digits), transform_cost(&digits));
}

#ifdef TWO_INPUT_LOGIC
static bool tables_are_cheapest(const Blocks *blocks) {
    return blocks->largest == 1 &&
           table_cost(blocks) < fmin(bit_cost(blocks), fmin(direct_cost(blocks), transform_cost(blocks)));
}
#endif

static bool add_products_whole(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
#ifdef TWO_INPUT_LOGIC
    if (tables_are_cheapest(blocks)) return add_products_by_tables(blocks, sums, NULL, scratch);
#endif
    double direct = direct_cost(blocks), bits = bit_cost(blocks), transformed = transform_cost(blocks);
    bool faint = seems_faint(blocks);
    if (faint) direct *= 0.6;
    if (bits < direct && bits < transformed) return add_products_of_bits(blocks, sums, scratch);
    if (transformed < direct) return add_products_by_transform(blocks, sums, scratch);
    if (faint) return add_products_in_faint_strips(blocks, sums, scratch);
    if (blocks->largest <= WORD_MAX) return add_products_in_strips(blocks, sums, scratch);
    return plain_add_products(blocks, sums, scratch);
}

static bool add_products(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    if (blocks->largest > WORD_MAX && digit_cost(blocks) < fmin(direct_cost(blocks), transform_cost(blocks)))
        return add_products_by_digits(blocks, sums, scratch, add_products_whole);
    return add_products_whole(blocks, sums, scratch);
}

static bool sum_in_one_pass(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments,
                            Scratch *scratch) {
    if (sum_short_blocks(blocks, each, sums, moments, scratch)) return true;
#ifdef TWO_INPUT_LOGIC
    if (!each && tables_are_cheapest(blocks))
        return add_products_by_tables(blocks, memset(sums, 0, blocks->lags * sizeof *sums), moments, scratch);
#endif
    return false;
}

const Kernel KERNEL = {
    .name = KERNEL_NAME,
    .list_blocks = list_blocks,
    .convert = convert,
    .common_prefix = common_prefix,
    .survey = survey,
    .clip = clip,
    .binarize = binarize,
    .add_powers = vector_add_powers,
    .add_products = add_products,
    .sum_in_one_pass = sum_in_one_pass,
    .center = center,
    .add_side_sums = add_side_sums,
    .side_sums_of_all = side_sums_of_all,
    .side_sums_of_each = side_sums_of_each,
    .sum_rows = sum_rows,
};

#endif
