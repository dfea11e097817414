# Framing: which samples make blocks, and what becomes of the others.

cdef struct Integers:
    const uint8_t *data   # NULL if there are none
    int size
    bint is_signed


cdef inline Integers skip_integers(Integers integers, int64_t count) noexcept nogil:
    if integers.data:
        integers.data += count * integers.size
    return integers


cdef inline int64_t read_tag(Integers tags) noexcept nogil:
    """The first of the tags. One that is negative or too large for 63 bits comes out negative."""
    if tags.size == 1:
        return (<const int8_t *>tags.data)[0] if tags.is_signed else tags.data[0]
    if tags.size == 2:
        return (<const int16_t *>tags.data)[0]
    return (<const int32_t *>tags.data)[0] if tags.size == 4 else (<const int64_t *>tags.data)[0]


cdef inline int64_t run_length(Core *core, Integers values, int64_t count) noexcept nogil:
    """How many of `count` values equal the first, before one differs."""
    cdef size_t equal = core.settings.kernel.common_prefix(
        values.data, values.data + values.size, (count - 1) * values.size)
    return 1 + (equal >> (3 if values.size == 8 else values.size >> 1))


cdef inline int64_t waiting(Core *core) noexcept nogil:
    """The samples that have come since the next block began."""
    return max(0, core.stream.position - core.stream.next_start)


cdef inline int64_t blocks_before(Core *core, int64_t stop) noexcept nogil:
    cdef int64_t spare = stop - core.stream.next_start - core.block_samples
    return 0 if spare < 0 else 1 + quotient(spare, core.step)


cdef int64_t next_tile(Core *core, int64_t count, int size) noexcept nogil:
    """How many of the next samples to take at once. Where it can, a tile ends on a full vector of blocks."""
    cdef int64_t take = max(core.tile // size, min(4 * core.block_samples, core.tile))
    if take >= count:
        return count
    cdef int64_t blocks = blocks_before(core, core.stream.position + take)
    if blocks < 2 * SHORT_DUMP:
        return take
    cdef int64_t held = core.banks[core.stream.band].blocks + core.queues[core.stream.band].in_flight
    blocks -= (blocks + held) % (MAX_BATCH if blocks >= MAX_BATCH else SHORT_DUMP)
    return core.stream.next_start + (blocks - 1) * core.step + core.block_samples - core.stream.position


cdef inline void pass_blocks(Core *core, int64_t count, int64_t extent, int64_t *counter) noexcept nogil:
    """Move past blocks, adding the first `extent` samples of each to a counter, but none of them twice."""
    cdef Stream *stream = core.stream
    cdef int64_t stop = stream.next_start + (count - 1) * core.step + extent
    cdef int64_t idle = max(0, stream.next_start - stream.accounted)
    idle += (count - 1) * max(0, core.step - extent)
    if stop > stream.accounted:
        stream.idle += idle
        counter[0] += stop - stream.accounted - idle
        stream.accounted = stop
    stream.next_start += count * core.step


cdef void advance(Core *core, int64_t stop) noexcept nogil:
    """Take in the samples before position `stop`. They are valid, and all of the current band."""
    cdef Stream *stream = core.stream
    cdef int64_t taken, count = blocks_before(core, stop)
    if count and stream.next_start < stream.band_since:
        taken = min(count, 1 + quotient(stream.band_since - stream.next_start - 1, core.step))
        # The samples that a dropped gapless block shares with later ones may yet be used.
        pass_blocks(core, taken, min(core.step, core.block_samples), &stream.straddled)
        stream.dropped_blocks += taken
        count -= taken
    while count and core.status == OK:
        if core.events:
            taken = sum_sparse(core, stream.band, stream.next_start, count)
        else:
            taken = gather(core, stream.band, stream.next_start, count)
        pass_blocks(core, taken, core.block_samples, &stream.used)
        count -= taken
    stream.position = stop
    taken = max(0, min(stop, stream.next_start) - stream.accounted)
    if core.settings.mode != GAPLESS:
        stream.idle += taken
        stream.accounted += taken


cdef inline void end_gapless_dump(Core *core) noexcept nogil:
    if core.settings.mode == GAPLESS:
        finish_jobs(core)
        read_out(core, core.stream.band)


cdef inline void enter_band(Core *core, int64_t band) noexcept nogil:
    if band != core.stream.band:
        end_gapless_dump(core)
        core.stream.band = band
        core.stream.band_since = core.stream.position


cdef void take_gap(Core *core, int64_t missing) noexcept nogil:
    cdef Stream *stream = core.stream
    end_gapless_dump(core)
    stream.lost += stream.position - stream.accounted
    stream.missing += missing
    stream.position += missing
    stream.next_start = stream.accounted = stream.band_since = stream.position
    keep_last(core, 0)


cdef void advance_by_bands(Core *core, Integers tags, int64_t count) noexcept nogil:
    cdef int64_t band, run
    while count and core.status == OK:
        band = read_tag(tags) if tags.data else 0
        if not 0 <= band < core.bands:
            core.status = BAD_SAMPLE
            break
        run = run_length(core, tags, count) if tags.data else count
        enter_band(core, band)
        advance(core, core.stream.position + run)
        tags = skip_integers(tags, run)
        count -= run


cdef void survey_and_advance(Core *core, Integers tags, int64_t count) noexcept nogil:
    cdef int64_t take
    cdef uint64_t largest
    cdef const uint8_t *first
    cdef bint in_place = core.samples.data != core.window.data
    while count and core.status == OK:
        take = next_tile(core, count, 1) if in_place else count
        first = sample_address(core, core.stream.position)
        if in_place:
            core.ahead = <uintptr_t>(first + take)
        largest = core.settings.kernel.survey(first, core.samples.width, take, core.counts)
        core.largest = max(largest, core.largest_waiting if waiting(core) else 0)
        advance_by_bands(core, tags, take)
        core.largest_waiting = largest if waiting(core) <= take else core.largest
        tags = skip_integers(tags, take)
        count -= take


cdef void frame(Core *core, Samples samples, Integers tags, int64_t count) noexcept nogil:
    """Sum the blocks that the next `count` samples complete. `samples` reaches back to the first of them."""
    core.samples, core.unread = samples, core.stream.position
    if jobs_survey(core):
        advance_by_bands(core, tags, count)
    else:
        survey_and_advance(core, tags, count)
    finish_jobs(core)
    if jobs_survey(core) and core.unread < core.stream.position:
        core.settings.kernel.survey(
            sample_address(core, core.unread), samples.width, core.stream.position - core.unread, core.counts)


cdef void frame_in_window(Core *core, Integers counts, Integers tags, int64_t count) noexcept nogil:
    cdef int64_t start = core.stream.position - core.window.count
    core.ahead = <uintptr_t>(counts.data + count * counts.size)
    if append(core, counts.data, counts.size, counts.is_signed, count):
        frame(core, Samples(core.window.data, core.window.width, start), tags, count)
        keep_last(core, min(waiting(core), core.window.count))


cdef void frame_in_place(Core *core, const uint8_t *counts, Integers tags, int64_t count) noexcept nogil:
    cdef int64_t start = core.stream.position
    frame(core, Samples(counts - core.window.count, 1, start - core.window.count), tags, count)
    keep_last(core, 0)
    if core.status == OK:
        append(core, counts + count - waiting(core), 1, False, waiting(core))


cdef void take_valid(Core *core, Integers counts, Integers tags, int64_t count) noexcept nogil:
    """Take in valid samples. Unsigned bytes are summed where they lie, but for those near either end."""
    cdef bint in_place = counts.size == 1 and not counts.is_signed and count > SMALL_CHUNK
    cdef int64_t take, done = 0
    core.input_size = counts.size
    while done < count and core.status == OK:
        take = count - done - SLACK
        if in_place and core.window.count <= done and blocks_before(core, core.stream.position + take):
            frame_in_place(core, counts.data + done, skip_integers(tags, done), take)
        else:
            take = next_tile(core, count - done, counts.size)
            if in_place and core.window.count > done:
                take = min(take, core.block_samples - 1 - done)
            frame_in_window(core, skip_integers(counts, done), skip_integers(tags, done), take)
        done += take


cdef void take_samples(Core *core, Integers counts, Integers tags, Integers valid,
                       int64_t count) noexcept nogil:
    cdef int64_t run, done = 0
    while done < count and core.status == OK:
        run = run_length(core, skip_integers(valid, done), count - done) if valid.data else count
        if valid.data and not valid.data[done]:
            take_gap(core, run)
        else:
            take_valid(core, skip_integers(counts, done), skip_integers(tags, done), run)
        done += run


cdef void take_events(Core *core, Events *events, uint64_t total, int64_t count) noexcept nogil:
    if count:
        core.settings.kernel.survey(&total, 8, 1, core.counts)
        core.events = events
        enter_band(core, 0)
        advance(core, core.stream.position + count)
        core.events = NULL
