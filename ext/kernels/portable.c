/* The kernel for any processor, and the definition of the others. */
#define VECTOR_BYTES 16

#include "plain.h"
#include "side_sums.h"

static void side_sums_of_each(const Moments *moments, size_t count, double *rows) {
    for (size_t first = 0; first < count; first += DOUBLES) {
        Doubles term[SIDE_SUMS];
        side_terms(moments, MARGIN + first, term);
        for (size_t lane = 0; lane < smaller(DOUBLES, count - first); lane++) UNROLL
            for (int k = 0; k < SIDE_SUMS; k++) rows[(first + lane) * SIDE_SUMS + k] = term[k][lane];
    }
}

const Kernel portable_kernel = {
    .name = "portable",
    .list_blocks = list_blocks,
    .convert = plain_convert,
    .common_prefix = plain_common_prefix,
    .survey = plain_survey,
    .clip = plain_clip,
    .binarize = plain_binarize,
    .add_powers = add_powers,
    .add_products = plain_add_products,
    .center = center,
    .add_side_sums = add_side_sums,
    .side_sums_of_all = side_sums_of_all,
    .side_sums_of_each = side_sums_of_each,
    .sum_rows = sum_rows,
};
