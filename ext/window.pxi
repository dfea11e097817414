# The window holds samples in the fewest bytes that fit them: 1, 2 or 8.

cdef inline int width_for(uint64_t bits) noexcept nogil:
    return 1 if bits <= 0xFF else 2 if bits <= 0xFFFF else 8


cdef bint reshape_window(Core *core, int width, int64_t room) noexcept nogil:
    """Give the window this width and room for so many more samples. False if memory runs out."""
    cdef Window *window = &core.window
    cdef size_t capacity = (window.count + room) * width + SLACK
    if width == window.width and capacity <= window.capacity:
        return True
    capacity += capacity // 2
    cdef uint8_t *data = <uint8_t *>malloc(capacity)
    if not data:
        core.status = NO_MEMORY
        return False
    core.settings.kernel.convert(window.data, window.width, window.count, data, width)
    free(window.data)
    window.data, window.width, window.capacity = data, width, capacity
    return True


cdef bint append(Core *core, const uint8_t *counts, int size, bint is_signed, int64_t count) noexcept nogil:
    """Add integers of `size` bytes to the window. False if one is negative or memory runs out."""
    cdef Window *window = &core.window
    cdef int width = window.width
    cdef uint64_t bits
    while reshape_window(core, width, count):
        bits = core.settings.kernel.convert(counts, size, count, window.data + window.count * width, width)
        if is_signed and bits >> (8 * size - 1):
            core.status = BAD_SAMPLE
            return False
        if width_for(bits) <= width:
            window.count += count
            return True
        width = width_for(bits)
    return False


cdef void keep_last(Core *core, int64_t count) noexcept nogil:
    """Drop all but the last samples, and narrow the window if the large ones have gone."""
    cdef Window *window = &core.window
    cdef uint64_t total[LIMBS]
    if count == window.count:
        return
    memmove(window.data, window.data + (window.count - count) * window.width, count * window.width)
    window.count = count
    if not count:
        window.width = 1
    elif window.width > 1:
        memset(total, 0, sizeof(total))
        core.largest_waiting = core.settings.kernel.survey(window.data, window.width, count, total)
        reshape_window(core, width_for(core.largest_waiting), 0)
