#include "jobs.h"

#include <string.h>

void release_workspace(Workspace *workspace) {
    release(&workspace->clipped);
    release(&workspace->converted);
    release(&workspace->moments);
    release(&workspace->scratch.rows);
    release(&workspace->scratch.digits);
    release(&workspace->scratch.plan);
}

/* ---- Arithmetic at the edge of 64 bits ---- */

static inline bool add_checked(uint64_t *sum, uint128 term, bool saturate) {
    bool overflowed = __builtin_add_overflow(*sum, term, sum);
    if (overflowed && saturate) *sum = UINT64_MAX;
    return overflowed;
}

static uint64_t all_bits(const uint64_t *values, size_t count) {
    uint64_t bits = 0;
    for (size_t i = 0; i < count; i++) bits |= values[i];
    return bits;
}

bool add_sums(const Settings *settings, uint64_t *restrict sums, const uint64_t *restrict more) {
    size_t lags = settings->lags;
    bool overflowed = false;
    if ((all_bits(sums, lags) | all_bits(more, lags)) >> 63)
        for (size_t lag = 0; lag < lags; lag++)
            overflowed |= add_checked(&sums[lag], more[lag], settings->saturate);
    else
        for (size_t lag = 0; lag < lags; lag++) sums[lag] += more[lag];
    return overflowed;
}

bool fit_registers(const Settings *settings, uint64_t *sums, uint64_t register_max) {
    if (register_max == UINT64_MAX || all_bits(sums, settings->lags) <= register_max) return false;
    for (size_t lag = 0; lag < settings->lags; lag++)
        if (sums[lag] > register_max)
            sums[lag] = settings->saturate ? register_max : sums[lag] & register_max;
    return true;
}

/* The most that `terms` products can sum to, or UINT64_MAX if that may not fit. */
static uint64_t largest_sum(uint64_t largest, uint64_t terms) {
    uint64_t sum;
    bool too_large = largest > UINT32_MAX || __builtin_mul_overflow(largest * largest, terms, &sum);
    return too_large ? UINT64_MAX : sum;
}

static bool add_products_checked(const Blocks *blocks, uint64_t *sums, bool saturate) {
    bool overflowed = false;
    for (size_t block = 0; block < blocks->count; block++) {
        for (size_t i = 0; i < blocks->length; i++) {
            uint128 z = sample_at(blocks->start[block], blocks->width, i);
            for (size_t lag = 0; z && lag < blocks->lags; lag++) {
                uint128 product = z * sample_at(blocks->start[block], blocks->width, i + lag);
                overflowed |= add_checked(&sums[lag], product, saturate);
            }
        }
    }
    return overflowed;
}

/* ---- From raw samples to those that enter the products ---- */

static bool apply_counter(const Settings *settings, Job *job, Blocks *blocks, Workspace *workspace) {
    size_t head = blocks->length, tail = blocks->lags - 1, width = (size_t)blocks->width;
    size_t bytes = round_up((head + tail) * width, 64);
    char *to = reserve(&workspace->clipped, blocks->count * bytes + SLACK);
    if (!to) return false;
    for (size_t block = 0; block < blocks->count; block++, to += bytes) {
        const char *from = blocks->start[block];
        size_t clipped = settings->kernel->clip(from, blocks->width, head + tail, settings->ceiling, to);
        if (settings->mode == GAPLESS)
            job->tail_clipped = (int64_t)settings->kernel->clip(from + head * width, blocks->width, tail,
                                                                settings->ceiling, to + head * width);
        job->clipped[settings->mode == EACH ? block : 0] += (int64_t)clipped;
        workspace->start[block] = to;
    }
    blocks->start = workspace->start;
    blocks->largest = settings->ceiling;
    return true;
}

/* Apply the one-bit rule if it is in force, and store the samples in the width that kernels expect. */
static bool convert_blocks(const Settings *settings, Blocks *blocks, Workspace *workspace) {
    bool binarize = settings->one_bit && blocks->largest > 1;
    if (binarize) blocks->largest = 1;
    int width = blocks->largest <= BYTE_MAX ? 1 : blocks->largest <= UINT16_MAX ? 2 : 8;
    if (!binarize && width == blocks->width) return true;

    size_t samples = block_samples(blocks), bytes = round_up(samples * (size_t)width, 64);
    uint8_t *to = reserve(&workspace->converted, blocks->count * bytes + SLACK);
    if (!to) return false;
    /* Whole vectors convert faster, and the slack allows them. */
    size_t padded = blocks->width <= 2 ? bytes / (size_t)width : samples;
    for (size_t block = 0; block < blocks->count; block++, to += bytes) {
        if (binarize) settings->kernel->binarize(blocks->start[block], blocks->width, samples, samples, to);
        else settings->kernel->convert(blocks->start[block], blocks->width, padded, to, width);
        workspace->start[block] = to;
    }
    blocks->start = workspace->start;
    blocks->width = width;
    return true;
}

/* ---- Moments ---- */

static Powers powers_of(const Kernel *kernel, const Blocks *blocks, size_t block, size_t from, size_t count) {
    Powers powers = {0};
    const char *samples = (const char *)blocks->start[block] + from * (size_t)blocks->width;
    kernel->add_powers(samples, blocks->width, count, blocks->largest, &powers);
    return powers;
}

static void set_power_sums(Moments *moments, size_t block, const Powers *powers) {
    moments->centered = false;
    for (int k = 0; k < 4; k++) moments->of[k][MARGIN + block] = round_limbs(powers->sum[k]);
}

static void set_exact_moments(Moments *moments, size_t block, const Powers *powers, uint64_t samples) {
    double exact[4];
    center_exactly(powers, samples, exact);
    for (int k = 0; k < 4; k++) moments->of[k][MARGIN + block] = exact[k];
}

static void center_blocks(const Kernel *kernel, const Blocks *blocks, Moments *moments) {
    size_t samples = block_samples(blocks);
    if (kernel->center(moments, blocks->count, samples)) return;
    for (size_t block = 0; block < blocks->count; block++) {
        if (moments->of[1][MARGIN + block] >= 0) continue;
        Powers powers = powers_of(kernel, blocks, block, 0, samples);
        set_exact_moments(moments, block, &powers, samples);
    }
}

void side_sums_of_block(const Settings *settings, const Powers *powers, uint64_t samples, double *row) {
    Moments moments;
    for (int k = 0; k < 4; k++) memset(&moments.of[k][MARGIN], 0, SIDE_LANES * sizeof(double));
    set_exact_moments(&moments, 0, powers, samples);
    settings->kernel->side_sums_of_each(&moments, 1, row);
}

/* ---- Jobs ---- */

static void survey_job(const Kernel *kernel, Job *job) {
    const char *first = job->start[0], *unread = job->unread;
    memset(job->counts, 0, sizeof job->counts);
    job->largest = kernel->survey(unread, job->width, job->unread_count, job->counts);
    if (first >= unread) return;
    uint64_t counted_before[LIMBS] = {0};
    uint64_t largest =
        kernel->survey(first, job->width, (size_t)(unread - first) / (size_t)job->width, counted_before);
    if (largest > job->largest) job->largest = largest;
}

static size_t rows_of(const Settings *settings, const Job *job) {
    return settings->mode == EACH ? job->count : 1;
}

static void clear_flags(Job *job, size_t rows) {
    memset(job->clipped, 0, rows * sizeof *job->clipped);
    memset(job->overflowed, 0, rows * sizeof *job->overflowed);
    job->tail_clipped = 0;
}

static bool sum_products(const Settings *settings, Job *job, const Blocks *blocks, Scratch *scratch) {
    size_t rows = rows_of(settings, job);
    Blocks part = *blocks;
    part.count /= rows;
    part.ahead_bytes /= rows;
    for (size_t row = 0; row < rows; row++, part.start++, part.ahead += part.ahead_bytes) {
        uint64_t *sums = memset(job->sums + row * part.lags, 0, part.lags * sizeof *sums);
        if (job->largest_sum == UINT64_MAX)
            job->overflowed[row] = add_products_checked(&part, sums, settings->saturate);
        else if (part.largest && !settings->kernel->add_products(&part, sums, scratch)) return false;
    }
    return true;
}

bool run_job(const Settings *settings, Job *job, Workspace *workspace) {
    const Kernel *kernel = settings->kernel;
    if (job->unread) survey_job(kernel, job);
    Blocks blocks = {job->start, job->count,   job->length, settings->lags,
                     job->width, job->largest, job->ahead,  job->ahead_bytes};
    bool each = settings->mode == EACH;
    clear_flags(job, rows_of(settings, job));
    if (blocks.largest > settings->ceiling && !apply_counter(settings, job, &blocks, workspace)) return false;
    if (!convert_blocks(settings, &blocks, workspace)) return false;
    job->largest_sum = largest_sum(blocks.largest, blocks.length * (each ? 1 : blocks.count));

    if (settings->mode == GAPLESS) {
        job->head = powers_of(kernel, &blocks, 0, 0, blocks.length);
        job->tail = powers_of(kernel, &blocks, 0, blocks.length, blocks.lags - 1);
        return sum_products(settings, job, &blocks, &workspace->scratch);
    }
    Moments *moments =
        each || job->whole_dump ? reserve(&workspace->moments, sizeof *moments) : moments_of(job);
    if (!moments) return false;
    if (!kernel->sum_in_one_pass ||
        !kernel->sum_in_one_pass(&blocks, each, job->sums, moments, &workspace->scratch)) {
        if (!sum_products(settings, job, &blocks, &workspace->scratch)) return false;
        for (size_t block = 0; block < blocks.count; block++) {
            Powers powers = powers_of(kernel, &blocks, block, 0, block_samples(&blocks));
            set_power_sums(moments, block, &powers);
        }
    }
    center_blocks(kernel, &blocks, moments);
    if (each) kernel->side_sums_of_each(moments, job->count, job->side_sums);
    else if (job->whole_dump) kernel->side_sums_of_all(moments, job->count, job->side_sums);
    return true;
}

/* ---- Blocks given by their samples that are not zero ---- */

static bool add_pairs(const Settings *settings, const int64_t *positions, const uint64_t *z, size_t heads,
                      size_t count, uint64_t *sums) {
    bool overflowed = false;
    for (size_t i = 0; i < heads; i++) {
        for (size_t j = i; j < count && positions[j] - positions[i] < (int64_t)settings->lags; j++)
            overflowed |=
                add_checked(&sums[positions[j] - positions[i]], (uint128)z[i] * z[j], settings->saturate);
    }
    return overflowed;
}

bool run_sparse_job(const Settings *settings, Job *job, Workspace *workspace, int64_t start,
                    const int64_t *positions, const uint64_t *values, size_t count, uint64_t *sums) {
    const Kernel *kernel = settings->kernel;
    size_t samples = job->length + settings->lags - 1, heads = count;
    while (heads && positions[heads - 1] - start >= (int64_t)job->length) heads--;

    uint64_t *z = reserve(&workspace->clipped, count * sizeof *z);
    if (!z) return false;
    job->tail_clipped = (int64_t)kernel->clip(values + heads, 8, count - heads, settings->ceiling, z + heads);
    job->clipped[0] = (int64_t)kernel->clip(values, 8, heads, settings->ceiling, z) + job->tail_clipped;
    if (settings->one_bit) {
        uint8_t *bits = reserve(&workspace->converted, count);
        if (!bits) return false;
        kernel->binarize(z, 8, count, samples, bits);
        kernel->convert(bits, 1, count, z, 8);
    }
    job->overflowed[0] = add_pairs(settings, positions, z, heads, count, sums);

    uint64_t largest = all_bits(z, count);
    job->head = job->tail = (Powers){0};
    if (settings->mode == GAPLESS) {
        add_powers(z, 8, heads, largest, &job->head);
        add_powers(z + heads, 8, count - heads, largest, &job->tail);
        return true;
    }
    Moments *moments = moments_of(job);
    if (!moments) return false;
    add_powers(z, 8, count, largest, &job->head);
    set_power_sums(moments, 0, &job->head);
    if (!kernel->center(moments, 1, samples)) set_exact_moments(moments, 0, &job->head, samples);
    if (settings->mode == EACH) kernel->side_sums_of_each(moments, 1, job->side_sums);
    return true;
}
