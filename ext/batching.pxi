# Blocks are gathered into jobs, so that kernels see many at once and threads can share them.

cdef inline Job *open_job(Core *core) noexcept nogil:
    return &core.jobs[core.job_count]


cdef inline int64_t rows_per_job(Core *core) noexcept nogil:
    return core.batch if core.settings.mode == EACH else 1


cdef void run_and_bank(Core *core) noexcept nogil:
    cdef int64_t index
    if not core.job_count:
        return
    if not run_jobs(&core.settings, core.jobs, core.job_count, core.workspaces, core.threads):
        core.status = NO_MEMORY
    for index in range(core.job_count):
        if core.status == OK:
            bank_job(core, &core.jobs[index])
        core.jobs[index].count = 0
    core.job_count = 0


cdef inline bint jobs_survey(Core *core) noexcept nogil:
    """Whether jobs do the first reading of their samples. With bands, their blocks lie too far apart."""
    return core.bands == 1


cdef inline void assign_unread(Core *core, Job *job) noexcept nogil:
    cdef int64_t stop = position_of(core, job.start[job.count - 1]) + job.length + core.lags - 1
    job.unread, job.unread_count = sample_address(core, core.unread), stop - core.unread
    core.unread = stop
    if core.samples.data != core.window.data:
        core.ahead = <uintptr_t>sample_address(core, stop)


cdef void submit(Core *core, int64_t length) noexcept nogil:
    """Close the open job."""
    cdef Job *job = open_job(core)
    cdef int64_t row = core.job_count * rows_per_job(core)
    job.length = length
    job.width = core.samples.width
    job.whole_dump = core.settings.mode == SUMMED and <int64_t>job.count == core.blocks_per_dump
    if jobs_survey(core):
        assign_unread(core, job)
    job.ahead = core.ahead
    job.ahead_bytes = job.count * max(length, min(core.step, 2 * core.block_samples)) * core.input_size
    core.ahead += job.ahead_bytes
    if writes_dumps(core) and has_room(core, core.output.promised + job.count):
        job.sums = core.output.registers + core.output.promised * core.lags
        job.side_sums = core.output.side_sums + core.output.promised * SIDE_SUMS
        core.output.promised += job.count
    else:
        job.sums = core.job_sums + row * core.lags
        job.side_sums = core.job_side_sums + row * SIDE_SUMS
    core.job_count += 1
    if core.job_count == core.max_jobs:
        run_and_bank(core)


cdef void submit_queue(Core *core, int64_t band) noexcept nogil:
    cdef Queue *queue = &core.queues[band]
    cdef Job *job = open_job(core)
    memcpy(job.start, queue.start, queue.count * sizeof(void *))
    job.band[0] = band
    job.count = queue.count
    job.largest = queue.largest
    queue.count = queue.largest = 0
    submit(core, core.length)


cdef inline void list_blocks(Core *core, const void **to, int64_t start, int64_t count) noexcept nogil:
    core.settings.kernel.list_blocks(sample_address(core, start), core.step * core.samples.width, count, to)


cdef void submit_run(Core *core, int64_t band, int64_t start, int64_t count, int64_t length) noexcept nogil:
    """Make a job of consecutive blocks."""
    cdef Job *job = open_job(core)
    list_blocks(core, job.start, start, count)
    job.band[0] = band
    job.count, job.largest = count, core.largest
    submit(core, length)


cdef inline int64_t room_in_dump(Core *core, int64_t band) noexcept nogil:
    cdef int64_t framed = core.banks[band].blocks + core.queues[band].in_flight
    return core.blocks_per_dump - (framed - quotient(framed, core.blocks_per_dump) * core.blocks_per_dump)


cdef int64_t gather_summed(Core *core, int64_t band, int64_t start, int64_t count) noexcept nogil:
    cdef Queue *queue = &core.queues[band]
    cdef int64_t room = min(room_in_dump(core, band), core.batch - queue.count)
    count = min(count, room)
    queue.in_flight += count
    if count == room and not queue.count:
        submit_run(core, band, start, count, core.length)
        return count
    list_blocks(core, &queue.start[queue.count], start, count)
    queue.largest = max(queue.largest, core.largest)
    queue.count += count
    if count == room:
        submit_queue(core, band)
    return count


cdef int64_t gather_each(Core *core, int64_t band, int64_t start, int64_t count) noexcept nogil:
    cdef Job *job = open_job(core)
    cdef int64_t index, held = job.count
    count = min(count, core.batch - held)
    list_blocks(core, &job.start[held], start, count)
    for index in range(held, held + count):
        job.band[index] = band
    job.largest = max(job.largest, core.largest) if held else core.largest
    job.count += count
    if held + count == core.batch:
        submit(core, core.length)
    return count


cdef int64_t gather_gapless(Core *core, int64_t band, int64_t start, int64_t count) noexcept nogil:
    count = min(count, room_in_dump(core, band), core.batch)
    core.queues[band].in_flight += count
    submit_run(core, band, start, 1, count * core.length)
    return count


cdef inline int64_t gather(Core *core, int64_t band, int64_t start, int64_t count) noexcept nogil:
    """Take some of `count` consecutive blocks, and say how many."""
    if core.settings.mode == SUMMED:
        return gather_summed(core, band, start, count)
    if core.settings.mode == EACH:
        return gather_each(core, band, start, count)
    return gather_gapless(core, band, start, count)


cdef void finish_jobs(Core *core) noexcept nogil:
    """Bank every block that has been framed, so that its samples are no longer needed."""
    cdef int64_t band
    if core.settings.mode == SUMMED:
        for band in range(core.bands):
            if core.queues[band].count:
                submit_queue(core, band)
    elif open_job(core).count:
        submit(core, core.length)
    run_and_bank(core)
