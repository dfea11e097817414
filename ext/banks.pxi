# The banks of registers: finished jobs go in, in stream order, and dumps come out.

cdef inline uint64_t *registers_of(Core *core, int64_t band) noexcept nogil:
    return core.registers + band * core.lags


cdef inline double *side_sums_of(Core *core, int64_t band) noexcept nogil:
    return core.side_sums + band * SIDE_SUMS * SIDE_LANES


cdef inline int width_shift(Core *core) noexcept nogil:
    return 3 if core.samples.width == 8 else core.samples.width - 1


cdef inline int64_t position_of(Core *core, const void *block) noexcept nogil:
    return core.samples.start + ((<const uint8_t *>block - core.samples.data) >> width_shift(core))


cdef inline const uint8_t *sample_address(Core *core, int64_t position) noexcept nogil:
    return core.samples.data + (position - core.samples.start) * core.samples.width


cdef inline bint has_room(Core *core, int64_t rows) noexcept nogil:
    """The output is sized beforehand. Should that ever go wrong, fail rather than write beyond it."""
    if rows > core.output.capacity:
        core.status = NO_ROOM
    return rows <= core.output.capacity


cdef inline void label_dump(Output *output, int64_t band, const Bank *bank) noexcept nogil:
    cdef int64_t row = output.count
    output.overflowed[row] = bank.overflowed != 0
    output.start[row] = bank.start
    output.stop[row] = bank.stop
    output.band[row] = band
    output.blocks[row] = bank.blocks
    output.clipped[row] = bank.clipped
    output.count += 1


cdef void read_side_sums(Core *core, int64_t band, double *row) noexcept nogil:
    cdef double *partial = side_sums_of(core, band)
    if core.settings.mode == GAPLESS:
        center_exactly(&core.powers[1], core.lags - 1, core.output.overlap + 4 * core.output.count)
        merge_powers(&core.powers[0], &core.powers[1])
        side_sums_of_block(&core.settings, core.powers, core.banks[band].stop - core.banks[band].start, row)
        memset(core.powers, 0, 2 * sizeof(Powers))
    elif core.settings.mode == EACH:
        memcpy(row, partial, SIDE_SUMS * sizeof(double))
        memset(partial, 0, SIDE_SUMS * sizeof(double))
    else:
        sum_side_lanes(partial, row)
        memset(partial, 0, SIDE_SUMS * SIDE_LANES * sizeof(double))


cdef void read_out(Core *core, int64_t band) noexcept nogil:
    """Make a dump of a bank, if it holds any blocks, and clear it."""
    cdef Bank *bank = &core.banks[band]
    if not bank.blocks or not has_room(core, core.output.count + 1):
        return
    cdef uint64_t *row = core.output.registers + core.output.count * core.lags
    memcpy(row, registers_of(core, band), core.lags * sizeof(uint64_t))
    memset(registers_of(core, band), 0, core.lags * sizeof(uint64_t))
    bank.overflowed |= fit_registers(&core.settings, row, core.register_max)
    read_side_sums(core, band, core.output.side_sums + core.output.count * SIDE_SUMS)
    label_dump(&core.output, band, bank)
    memset(bank, 0, sizeof(Bank))


cdef void count_blocks(Core *core, int64_t band, int64_t blocks, int64_t first, int64_t last) noexcept nogil:
    """Note that a bank has summed blocks, of which the first and the last start at these positions."""
    cdef Bank *bank = &core.banks[band]
    if not bank.blocks:
        bank.start = first
    bank.stop = last + core.block_samples
    bank.blocks += blocks
    if bank.blocks == core.blocks_per_dump:
        read_out(core, band)


cdef inline void add_side_sums(Core *core, int64_t band, Job *job, int64_t row, int64_t index) noexcept nogil:
    """Add the side sums and flags in one row of a job, whose first block is number `index` of its dump."""
    cdef double *partial = side_sums_of(core, band)
    cdef int k
    if core.settings.mode == EACH:
        for k in range(SIDE_SUMS):
            partial[k] += job.side_sums[row * SIDE_SUMS + k]
    else:
        core.settings.kernel.add_side_sums(moments_of(job), job.count, index % SIDE_LANES, partial)
    core.banks[band].overflowed |= job.overflowed[row]
    core.banks[band].clipped += job.clipped[row]
    core.stream.clipped += job.clipped[row]


cdef void extend_gapless(Core *core, int64_t band, Job *job, int64_t start) noexcept nogil:
    """Lengthen a gapless dump by a job's block, which may begin with the tail of the one before."""
    cdef Bank *bank = &core.banks[band]
    cdef Stream *stream = core.stream
    cdef int64_t newly_clipped = job.clipped[0] - (stream.tail_clipped if start < stream.tail_stop else 0)
    stream.clipped += newly_clipped
    stream.tail_clipped = job.tail_clipped
    stream.tail_stop = start + job.length + core.lags - 1
    bank.clipped += newly_clipped if bank.blocks else job.clipped[0]
    bank.overflowed |= job.overflowed[0]
    merge_powers(&core.powers[0], &job.head)
    core.powers[1] = job.tail
    count_blocks(core, band, job.length // core.length, start, start + job.length - core.length)


cdef inline bint writes_dumps(Core *core) noexcept nogil:
    """Whether every block is a dump, so that jobs write their sums straight to the output."""
    return core.settings.mode == EACH and core.blocks_per_dump == 1


cdef void label_rows(Core *core, Job *job) noexcept nogil:
    """As `label_dump` for every block of a job, but an array at a time, which is faster."""
    cdef Output output = core.output
    cdef int64_t row, first = output.count, rows = job.count, samples = core.block_samples, clipped = 0
    cdef uint64_t origin = position_of(core, job.start[0])
    cdef uintptr_t base = <uintptr_t>job.start[0]
    cdef int shift = width_shift(core)
    for row in range(rows):
        output.start[first + row] = origin + ((<uintptr_t>job.start[row] - base) >> shift)
    for row in range(first, first + rows):
        output.stop[row] = output.start[row] + samples
    for row in range(first, first + rows):
        output.blocks[row] = 1
    for row in range(rows):
        clipped += job.clipped[row]
    memcpy(output.clipped + first, job.clipped, rows * sizeof(int64_t))
    memcpy(output.band + first, job.band, rows * sizeof(int32_t))
    memcpy(output.overflowed + first, job.overflowed, rows)
    for row in range(rows if job.largest_sum > core.register_max else 0):
        if fit_registers(&core.settings, job.sums + row * core.lags, core.register_max):
            output.overflowed[first + row] = True
    core.stream.clipped += clipped
    core.output.count += rows


cdef void bank_row(Core *core, Job *job, int64_t row, int64_t blocks) noexcept nogil:
    cdef int64_t band = job.band[row], start = position_of(core, job.start[row])
    if add_sums(&core.settings, registers_of(core, band), job.sums + row * core.lags):
        core.banks[band].overflowed = True
    if core.settings.mode == GAPLESS:
        extend_gapless(core, band, job, start)
    else:
        add_side_sums(core, band, job, row, core.banks[band].blocks)
        count_blocks(core, band, blocks, start, position_of(core, job.start[row + blocks - 1]))


cdef void dump_rows(Core *core, Job *job, int64_t first, int64_t rows) noexcept nogil:
    """Sum rows of a job straight to the output. They are a whole dump, and their sum fits 64 bits."""
    cdef int64_t row, blocks = core.blocks_per_dump, index = core.output.count
    cdef uint64_t *registers = core.output.registers + index * core.lags
    cdef Bank bank = Bank(blocks, position_of(core, job.start[first]), 0, 0, job.overflowed[first])
    if not has_room(core, index + 1):
        return
    for row in range(first, first + rows):
        bank.clipped += job.clipped[row]
    bank.stop = position_of(core, job.start[first + blocks - 1]) + core.block_samples
    core.settings.kernel.sum_rows(job.sums + first * core.lags, job.side_sums + first * SIDE_SUMS, rows,
                                  core.lags, registers, core.output.side_sums + index * SIDE_SUMS)
    if job.largest_sum * rows > core.register_max:
        bank.overflowed |= fit_registers(&core.settings, registers, core.register_max)
    core.stream.clipped += bank.clipped
    label_dump(&core.output, job.band[first], &bank)


cdef inline bint rows_make_dump(Core *core, Job *job, int64_t first) noexcept nogil:
    """Whether the next rows of a job in mode EACH suit `dump_rows`."""
    cdef int64_t row, stop = first + core.blocks_per_dump, band = job.band[first]
    if core.banks[band].blocks or stop > <int64_t>job.count or job.largest_sum > UINT64_MAX // SHORT_DUMP:
        return False
    for row in range(first, stop):
        if job.band[row] != band:
            return False
    return True


cdef void bank_job(Core *core, Job *job) noexcept nogil:
    cdef size_t row = 0
    if job.unread:
        merge_limbs(core.counts, job.counts)
    if writes_dumps(core):
        label_rows(core, job)
    elif core.settings.mode == EACH:
        while row < job.count:
            if rows_make_dump(core, job, row):
                dump_rows(core, job, row, core.blocks_per_dump)
                row += core.blocks_per_dump
            else:
                bank_row(core, job, row, 1)
                row += 1
    else:
        core.queues[job.band[0]].in_flight -= job.count * (job.length // core.length)
        if job.whole_dump:
            dump_rows(core, job, 0, 1)
        else:
            bank_row(core, job, 0, job.count)
