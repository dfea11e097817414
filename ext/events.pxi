# Blocks of a stream that is given by its samples that are not zero. Empty blocks cost nothing.

cdef inline int64_t first_event_from(const Events *events, int64_t position) noexcept nogil:
    cdef int64_t index = events.first
    while index < events.count and events.positions[index] < position:
        index += 1
    return index


cdef Job *sum_sparse_block(Core *core, int64_t band, int64_t start, int64_t length) noexcept nogil:
    cdef Events *events = core.events
    cdef Job *job = core.jobs
    cdef int64_t first = first_event_from(events, start)
    events.first = first
    cdef int64_t count = first_event_from(events, start + length + core.lags - 1) - first
    job.count, job.length, job.side_sums = 1, length, core.job_side_sums
    if not run_sparse_job(&core.settings, job, core.workspaces, start, events.positions + first,
                          events.values + first, count, registers_of(core, band)):
        core.status = NO_MEMORY
    return job


cdef int64_t sum_sparse(Core *core, int64_t band, int64_t start, int64_t count) noexcept nogil:
    """Sum as many of `count` consecutive blocks as belong to the open dump, and say how many."""
    cdef Events *events = core.events
    cdef int64_t block = 0, held = core.banks[band].blocks
    cdef Job *job
    count = min(count, core.blocks_per_dump - held)
    if core.settings.mode == GAPLESS:
        extend_gapless(core, band, sum_sparse_block(core, band, start, count * core.length), start)
    else:
        while True:
            events.first = first_event_from(events, start + block * core.step)
            if events.first == events.count:
                break
            block = quotient(events.positions[events.first] - start, core.step)
            if block >= count:
                break
            job = sum_sparse_block(core, band, start + block * core.step, core.length)
            add_side_sums(core, band, job, 0, held + block)
            block += 1
        count_blocks(core, band, count, start, start + (count - 1) * core.step)
    core.jobs.count = 0
    return count
