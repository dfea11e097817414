/* Runs seeded random jobs through every kernel and the portable one, and fails if a bit differs.
 * It needs no Python, so it can be cross-compiled and run under an emulator.
 *
 * Its argument names a kernel that must be among them. It prints a digest that is equal on all machines. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "jobs.h"

#define CASES 3000
#define PICK(...)                                                                                            \
    ((const uint64_t[]){__VA_ARGS__})[below(sizeof((uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t))]

static uint64_t mix(uint64_t x) {
    x = (x ^ x >> 31) * 0x9E3779B97F4A7C15;
    return (x ^ x >> 29) * 0xD6E8FEB86659FD93 >> 1 ^ x >> 32;
}

static uint64_t below(uint64_t stop) {
    static uint64_t counter;
    return mix(++counter) % stop;
}

static uint64_t digest(uint64_t seed, const void *data, size_t bytes) {
    for (size_t i = 0; i < bytes; i++) seed = mix(seed + 1 + ((const uint8_t *)data)[i]);
    return seed;
}

typedef struct {
    Settings settings;
    size_t length, blocks, step, samples;
    int size, width; /* bytes a sample as given, and as stored */
    char *counts;
} Case;

static Case random_case(void) {
    Case c = {0};
    uint64_t longest = PICK(8, 40, 40, 70, 300, 300, 5000);
    uint64_t top = PICK(1, 1, 1, 2, 5, 6, 7, 15, 16, 63, 64, 127, 128, 255, 4095, 4096, 32767, 65535, 1 << 21,
                        1 << 23, UINT32_MAX);
    c.length = 1 + below(longest);
    c.settings.lags = 1 + below(smaller(longest, 600));
    if (!below(8)) c.length = c.settings.lags = PICK(16, 32);
    c.settings.mode = (Mode)below(3);
    c.settings.ceiling = PICK(UINT64_MAX, UINT64_MAX, UINT64_MAX, 1, 15);
    c.settings.one_bit = !below(8);
    c.settings.saturate = below(2);
    c.blocks = c.settings.mode == GAPLESS
                   ? 1
                   : 1 + below(smaller(MAX_BATCH, 1 + 300000 / (c.length * c.settings.lags)));
    c.step = c.length + c.settings.lags - 1 + below(3);
    c.samples = c.blocks * c.step;
    c.width = top <= UINT8_MAX ? 1 : top <= UINT16_MAX ? 2 : 8;
    do c.size = 1 << below(4);
    while (c.size < (c.width == 8 ? 4 : c.width));
    c.counts = malloc(c.samples * (size_t)c.size);
    bool heavy = below(2);
    /* Sparse counts have squares that sum to about a byte, where the methods for small counts end. */
    uint64_t rarity = top <= 16 && below(2) ? 1 + below(top * top) : 1;
    for (size_t i = 0; i < c.samples; i++) {
        uint64_t count = below(rarity) ? 0 : heavy && below(50) ? top : below(top + 1);
        memcpy(c.counts + i * (size_t)c.size, &count, (size_t)c.size);
    }
    return c;
}

static uint64_t digest_job(uint64_t seed, const Settings *settings, Job *job) {
    size_t rows = settings->mode == EACH ? job->count : 1;
    seed = digest(seed, job->sums, rows * settings->lags * sizeof *job->sums);
    seed = digest(digest(seed, job->clipped, rows * sizeof *job->clipped), job->overflowed, rows);
    if (settings->mode == EACH) return digest(seed, job->side_sums, rows * SIDE_SUMS * sizeof(double));
    if (settings->mode == GAPLESS)
        return digest(digest(seed, &job->head, sizeof(Powers)), &job->tail, sizeof(Powers));
    if (job->whole_dump) return digest(seed, job->side_sums, SIDE_SUMS * sizeof(double));
    double partial[SIDE_SUMS * SIDE_LANES] = {0};
    settings->kernel->add_side_sums(moments_of(job), job->count, job->length % SIDE_LANES, partial);
    return digest(seed, partial, sizeof partial);
}

static uint64_t run_case(Case c, const Kernel *kernel, Workspace *workspace) {
    static Job job;
    static double side_sums[MAX_BATCH * SIDE_SUMS];
    size_t bytes = c.samples * (size_t)c.width;
    uint8_t *samples = memset(malloc(bytes + SLACK), 0xFF, bytes + SLACK);
    uint64_t facts[3 + LIMBS] = {kernel->convert(c.counts, c.size, c.samples, samples, c.width)};
    facts[1] = kernel->common_prefix(samples, samples + c.width, bytes - (size_t)c.width);
    facts[2] = kernel->survey(samples, c.width, c.samples, facts + 3);

    c.settings.kernel = kernel;
    job = (Job){
        .count = c.blocks, .length = c.length, .width = c.width, .largest = facts[2], .side_sums = side_sums};
    job.whole_dump = c.settings.mode == SUMMED && c.blocks % 3 == 0;
    job.sums = malloc((c.settings.mode == EACH ? c.blocks : 1) * c.settings.lags * sizeof *job.sums);
    for (size_t block = 0; block < c.blocks; block++)
        job.start[block] = samples + block * c.step * (size_t)c.width;
    if (!run_job(&c.settings, &job, workspace)) abort();
    uint64_t outcome = digest_job(digest(0, facts, sizeof facts), &c.settings, &job);
    release(&job.moments);
    free(job.sums);
    free(samples);
    return outcome;
}

int main(int argc, char **argv) {
    static Workspace workspaces[8];
    size_t portable = 0;
    bool found = false;
    for (size_t index = 0; available_kernel(index); portable = index++)
        found |= argc == 2 && !strcmp(argv[1], available_kernel(index)->name);
    if (!found) {
        fprintf(stderr, "name a kernel that this processor runs\n");
        return 2;
    }
    uint64_t all = 0;
    for (int number = 0; number < CASES; number++) {
        Case c = random_case();
        uint64_t expected = run_case(c, available_kernel(portable), &workspaces[portable]);
        for (size_t index = 0; index < portable; index++) {
            if (run_case(c, available_kernel(index), &workspaces[index]) == expected) continue;
            fprintf(stderr, "%s differs in case %d: length %zu, %zu lags, %zu blocks\n",
                    available_kernel(index)->name, number, c.length, c.settings.lags, c.blocks);
            return 1;
        }
        all = mix(all + expected);
        free(c.counts);
    }
    printf("%d cases agree, digest %016" PRIx64 "\n", CASES, all);
    return 0;
}
