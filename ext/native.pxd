# The C layer, as Cython sees it. The headers say what each name means.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t, uintptr_t


cdef extern from "jobs.h" nogil:
    ctypedef bint flag "bool"

    enum:
        LIMBS, LIST_RUN, MAX_BATCH, MAX_THREADS, SIDE_LANES, SIDE_SUMS, SLACK

    ctypedef struct Powers:
        pass

    ctypedef struct Moments:
        pass

    ctypedef struct Buffer:
        pass

    ctypedef struct Workspace:
        pass

    ctypedef struct Kernel:
        const char *name
        void (*list_blocks)(const void *, size_t, size_t, const void **) noexcept nogil
        uint64_t (*convert)(const void *, int, size_t, void *, int) noexcept nogil
        size_t (*common_prefix)(const uint8_t *, const uint8_t *, size_t) noexcept nogil
        uint64_t (*survey)(const void *, int, size_t, uint64_t *) noexcept nogil
        void (*add_side_sums)(const Moments *, size_t, size_t, double *) noexcept nogil
        void (*sum_rows)(const uint64_t *, const double *, size_t, size_t, uint64_t *,
                         double *) noexcept nogil

    ctypedef enum Mode:
        SUMMED, EACH, GAPLESS

    ctypedef struct Settings:
        const Kernel *kernel
        Mode mode
        size_t lags
        uint64_t ceiling
        flag one_bit, saturate

    ctypedef struct Job:
        const void *start[MAX_BATCH + LIST_RUN]
        int32_t band[MAX_BATCH]
        size_t count, length
        int width
        uint64_t largest
        uintptr_t ahead, ahead_bytes
        flag whole_dump
        const void *unread
        size_t unread_count
        uint64_t counts[LIMBS]
        uint64_t *sums
        int64_t clipped[MAX_BATCH]
        flag overflowed[MAX_BATCH]
        uint64_t largest_sum
        Buffer moments
        double *side_sums
        Powers head, tail
        int64_t tail_clipped

    const Kernel *available_kernel(size_t)
    void *reserve(Buffer *, size_t)
    void release(Buffer *)
    void merge_limbs(uint64_t *, const uint64_t *)
    void merge_powers(Powers *, const Powers *)
    void center_exactly(const Powers *, uint64_t, double *)
    void release_workspace(Workspace *)
    Moments *moments_of(Job *)
    flag run_jobs(const Settings *, Job *, size_t, Workspace *, size_t)
    flag run_sparse_job(const Settings *, Job *, Workspace *, int64_t, const int64_t *, const uint64_t *,
                        size_t, uint64_t *)
    void sum_side_lanes(const double *, double *)
    void side_sums_of_block(const Settings *, const Powers *, uint64_t, double *)
    flag add_sums(const Settings *, uint64_t *, const uint64_t *)
    flag fit_registers(const Settings *, uint64_t *, uint64_t)
