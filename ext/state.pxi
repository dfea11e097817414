# Everything that an engine knows. Stream, Bank and the arrays beside them are its checkpoint.

cdef enum Status:
    OK, BAD_SAMPLE, NO_MEMORY, NO_ROOM


cdef struct Stream:
    int64_t position      # of the next sample to come
    int64_t next_start    # of the first block that is not complete
    int64_t accounted     # every sample before this position is in the account
    int64_t band          # the tag of the last sample,
    int64_t band_since    # and the position since which it has not changed
    int64_t tail_clipped  # gapless: the clipped samples among the last `lags - 1` that were summed,
    int64_t tail_stop     # and the position after them
    int64_t used, idle, lost, straddled, missing, clipped, dropped_blocks


cdef struct Bank:
    int64_t blocks, start, stop, clipped, overflowed


cdef struct Queue:
    # Blocks of one bank that wait until there are enough for a job.
    int64_t count
    uint64_t largest
    int64_t in_flight     # blocks that are framed and not yet in the bank
    const void *start[MAX_BATCH + LIST_RUN]


cdef struct Samples:
    const uint8_t *data
    int width
    int64_t start         # the stream position of the first


cdef struct Window:
    # Samples that wait for the rest of their block, and after them the samples being framed.
    uint8_t *data
    int width
    int64_t count
    size_t capacity


cdef struct Events:
    # The samples that are not zero. Those before `first` are done with.
    const int64_t *positions
    const uint64_t *values
    int64_t first, count


cdef struct Output:
    # The arrays of a `Dumps`, in the order of its fields.
    uint64_t *registers
    uint8_t *overflowed
    int64_t *start
    int64_t *stop
    int32_t *band
    int64_t *blocks
    int64_t *clipped
    double *side_sums
    double *overlap
    int64_t count
    int64_t capacity
    int64_t promised      # rows that jobs write into directly


cdef struct Core:
    Settings settings
    int64_t length, lags, step, block_samples, blocks_per_dump, bands
    uint64_t register_max
    int64_t batch         # the most blocks in a job
    int64_t tile          # the bytes of input that are surveyed or converted at once

    Stream *stream
    uint64_t *counts      # the total of all valid samples, in limbs
    Bank *banks
    uint64_t *registers   # [band][lag]
    double *side_sums     # [band][side sum][lane]; in mode EACH only the first SIDE_SUMS of a band are used
    Powers *powers        # gapless: the head and the tail of the open dump
    Window window
    uint64_t largest_waiting  # with bands: no sample that waits for the rest of its block exceeds it

    # The rest matters only during a call.
    Samples samples
    uint64_t largest      # with bands: no sample of the blocks being framed exceeds it
    int64_t unread        # without: the position of the first sample that no job has been told to read
    uintptr_t ahead       # the part of the caller's array that the next job should fetch into the cache,
    int64_t input_size    # and the bytes of one sample there
    Events *events        # if not NULL, it stands in for `samples`
    Output output
    Queue *queues
    Job *jobs
    int64_t job_count, max_jobs
    uint64_t *job_sums
    double *job_side_sums
    Workspace *workspaces
    int64_t threads
    Status status


cdef inline int64_t quotient(int64_t a, int64_t b) noexcept nogil:
    """a // b. It is needed at every change of band, and many processors are slow to divide 64 bits."""
    if a < b:
        return 0
    return a // b if a >> 32 else <uint32_t>a // <uint32_t>b
