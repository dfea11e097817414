/* A job is a batch of blocks and what they sum to. Jobs share nothing, so any thread may run any of them. */
#ifndef JOBS_H
#define JOBS_H

#include "kernels/kernel.h"

#define MAX_THREADS 256

typedef enum {
    SUMMED,  /* blocks of one dump, summed together */
    EACH,    /* dumps too short to fill a vector: blocks of many dumps, each with its own row of sums */
    GAPLESS, /* consecutive blocks of one dump, as one longer block */
} Mode;

typedef struct {
    const Kernel *kernel;
    Mode mode;
    size_t lags;
    uint64_t ceiling; /* of the input counter */
    bool one_bit, saturate;
} Settings;

typedef struct {
    const void *start[MAX_BATCH + LIST_RUN];
    int32_t band[MAX_BATCH];
    size_t count, length;
    int width;
    uint64_t largest; /* no sample exceeds it */
    uintptr_t ahead, ahead_bytes;
    bool whole_dump; /* SUMMED */

    /* If not NULL, the job finds `largest` itself, and adds up in `counts` the samples that nobody has read
     * yet. They reach to the end of its last block. */
    const void *unread;
    size_t unread_count;
    uint64_t counts[LIMBS];

    /* A row for each block in mode EACH, otherwise one for all. Sums wrap or saturate at 64 bits. */
    uint64_t *sums;
    int64_t clipped[MAX_BATCH];
    bool overflowed[MAX_BATCH];
    uint64_t largest_sum; /* no lag sum exceeds it */

    Buffer moments;       /* SUMMED, for part of a dump: `moments_of` */
    double *side_sums;    /* EACH, and a whole dump */
    Powers head, tail;    /* GAPLESS: of the first `length` samples, and of the last `lags - 1` */
    int64_t tail_clipped; /* GAPLESS */
} Job;

/* The memory of one thread. */
typedef struct {
    Buffer clipped, converted, moments;
    const void *start[MAX_BATCH];
    Scratch scratch;
} Workspace;

void release_workspace(Workspace *workspace);

/* They are in the job only if they are needed after it has run. NULL if memory runs out. */
static inline Moments *moments_of(Job *job) { return reserve(&job->moments, sizeof(Moments)); }

/* These return false if memory runs out. */
bool run_job(const Settings *settings, Job *job, Workspace *workspace);
bool run_jobs(const Settings *settings, Job *jobs, size_t count, Workspace *workspaces, size_t threads);

/* Run a job of one block that begins at `start` and is zero but for `count` samples. Its lag sums are added
 * to `sums`, so that the cost does not grow with the lags. */
bool run_sparse_job(const Settings *settings, Job *job, Workspace *workspace, int64_t start,
                    const int64_t *positions, const uint64_t *values, size_t count, uint64_t *sums);

/* The side sums of one block, from its power sums. */
void side_sums_of_block(const Settings *settings, const Powers *powers, uint64_t samples, double *row);

/* These return whether a sum did not fit. */
bool add_sums(const Settings *settings, uint64_t *sums, const uint64_t *more);
bool fit_registers(const Settings *settings, uint64_t *sums, uint64_t register_max);

#endif
