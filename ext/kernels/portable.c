/* The kernel for any processor, and the definition of the others. */
#define VECTOR_BYTES 16

#include "plain.h"
#include "side_sums.h"

const Kernel portable_kernel = {
    .name = "portable",
    .convert = plain_convert,
    .common_prefix = plain_common_prefix,
    .add_total = plain_add_total,
    .find_largest = plain_find_largest,
    .clip = plain_clip,
    .binarize = plain_binarize,
    .add_powers = add_powers,
    .add_products = plain_add_products,
    .center = center,
    .add_side_sums = add_side_sums,
    .side_sums_of_each = side_sums_of_each,
};
