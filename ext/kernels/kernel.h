/* A kernel is the set of inner loops for one instruction set. All kernels give the same bits. */
#ifndef KERNEL_H
#define KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "../powers.h"

#if defined(__aarch64__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define HAS_NEON
#endif

#define MAX_BATCH 256 /* blocks in one call */
#define SLACK 128     /* bytes after a block that a kernel may read, or overwrite in a copy that it makes */
#define LIST_RUN 8
#define SIDE_SUMS 22

/* The largest sample that kernels take as one byte: processors multiply signed bytes. */
#define BYTE_MAX 127

/* Floating-point sums depend on their order. So the order is fixed, and one that suits every vector width:
 * block i of a dump goes to partial sum i mod SIDE_LANES. */
#define SIDE_LANES 8

/* Blocks of `length + lags - 1` samples, none above `largest`. For sums, their width is 1 byte up to
 * BYTE_MAX, 2 bytes up to UINT16_MAX, and 8 bytes beyond. */
typedef struct {
    const void *const *start;
    size_t count, length, lags;
    int width;
    uint64_t largest;
    uintptr_t ahead, ahead_bytes; /* memory that a later call will want: only a hint */
} Blocks;

/* Four numbers a block, at [k][MARGIN + block]: first its power sums, then n, s2, s3 and s4. The margins hold
 * zeros, so that vectors may overhang. */
#define MARGIN 16
typedef struct {
    _Alignas(64) double of[4][MARGIN + MAX_BATCH + MARGIN];
    bool centered; /* already, by `sum_in_one_pass` */
} Moments;

/* Memory that grows on demand and is kept between calls. */
typedef struct {
    void *memory;
    size_t bytes;
} Buffer;

/* At least `bytes`, aligned for any vector and zero when new, or NULL. Growing loses the contents. */
void *reserve(Buffer *buffer, size_t bytes);
void release(Buffer *buffer);

/* What a kernel may keep for one thread. */
typedef struct {
    Buffer rows, digits, plan;
    size_t plan_points;
} Scratch;

typedef struct {
    const char *name;

    /* List addresses that lie `step` bytes apart, in whole runs of LIST_RUN. */
    void (*list_blocks)(const void *first, size_t step, size_t count, const void **to);
    /* Copy integers of `size` bytes to `width` bytes. Returns their bitwise or, which tells if they fitted.
     */
    uint64_t (*convert)(const void *from, int size, size_t count, void *to, int width);
    /* How many bytes are equal before the first that differs. */
    size_t (*common_prefix)(const uint8_t *a, const uint8_t *b, size_t count);
    /* Add samples to a total, fewer than 2^32 of them unless they are bytes, and return the largest. */
    uint64_t (*survey)(const void *samples, int width, size_t count, uint64_t total[LIMBS]);
    /* Copy samples, cutting them down to `ceiling`, which fits their width. Returns how many were cut. */
    size_t (*clip)(const void *from, int width, size_t count, uint64_t ceiling, void *to);
    /* The one-bit rule, for `count` of the `samples` of a block; the others are zero. */
    void (*binarize)(const void *from, int width, size_t count, size_t samples, uint8_t *to);

    /* As the function of that name in powers.h. */
    void (*add_powers)(const void *samples, int width, size_t count, uint64_t largest, Powers *powers);
    /* Add the lag sums of all blocks. The caller has made sure that they fit. False if out of memory. */
    bool (*add_products)(const Blocks *blocks, uint64_t *sums, Scratch *scratch);
    /* Optional: set the lag sums (a row for `each` block, or one for all) and the power sums in one pass.
     * False if the blocks do not suit it. */
    bool (*sum_in_one_pass)(const Blocks *blocks, bool each, uint64_t *sums, Moments *moments,
                            Scratch *scratch);

    /* Turn power sums into moments. Where too many digits would cancel it sets s2 to -1, and returns false.
     */
    bool (*center)(Moments *moments, size_t count, size_t samples);
    /* Add the side sums of blocks to the partial sums, the first block to `lane`. */
    void (*add_side_sums)(const Moments *moments, size_t count, size_t lane, double *partial);
    /* Set one row of side sums for all blocks, or a row for each. */
    void (*side_sums_of_all)(const Moments *moments, size_t count, double *row);
    void (*side_sums_of_each)(const Moments *moments, size_t count, double *rows);
    /* Set one row to the sum of several, in order: of lag sums that cannot overflow, and of side sums. */
    void (*sum_rows)(const uint64_t *sums, const double *side_sums, size_t rows, size_t lags, uint64_t *total,
                     double *side_total);
} Kernel;

/* The kernels that this processor can run, best first, and then NULL. */
const Kernel *available_kernel(size_t index);

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t divide_up(size_t a, size_t b) { return (a + b - 1) / b; }
static inline size_t round_up(size_t a, size_t b) { return divide_up(a, b) * b; }
static inline size_t block_samples(const Blocks *blocks) { return blocks->length + blocks->lags - 1; }

/* A row of side sums from its partial sums. */
static inline void sum_side_lanes(const double *restrict partial, double *restrict row) {
    for (int k = 0; k < SIDE_SUMS; k++) {
        double total = 0;
        for (int lane = 0; lane < SIDE_LANES; lane++) total += partial[k * SIDE_LANES + lane];
        row[k] = total;
    }
}

#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))
#if defined(__SANITIZE_ADDRESS__) || defined(EMULATE_AVX512)
#define UNROLL /* unrolled checks and emulations take minutes to compile */
#else
#define UNROLL _Pragma("GCC unroll 32")
#endif

#endif
