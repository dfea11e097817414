# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inner loops of the text readers: cutting rows into cells, and reading decimals exactly.

These read any text. plain_rows.pxi does the same in one pass where the text is clean.
"""

from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np

cpdef enum:
    # What a byte does. A REMARK is plain, except that it begins a comment at the start of a row.
    PLAIN = 0
    REMARK = 1
    BLANK = 2
    SEPARATOR = 3
    END = 4

cpdef enum:
    # What a row is. An ODD one has too few cells or too many.
    DATA = 0
    EMPTY = 1
    COMMENT = 2
    ODD = 3

cpdef enum:
    # What a cell is, as a number.
    EXACT = 0
    ROUNDED = 1
    TOO_LARGE = 2
    NOT_PLAIN = 3

cdef enum:
    QUOTE = 34
    ZERO = 48
    QUOTED_BYTES = 65536  # a quote that is not closed within so many bytes is a plain character

cdef struct Cursor:
    const uint8_t* text
    const uint8_t* roles
    Py_ssize_t size
    bint by_blanks  # runs of blanks separate the cells
    bint last  # no more text will come
    Py_ssize_t at
    Py_ssize_t start  # the cell that was read last
    Py_ssize_t stop
    bint quoted

cdef enum Ending:
    MORE_CELLS
    ROW_ENDS
    TEXT_ENDS


cdef inline Py_ssize_t past_blanks(const Cursor* c, Py_ssize_t at) noexcept nogil:
    while c.roles[c.text[at]] == BLANK:
        at += 1
    return at


cdef Py_ssize_t closing_quote(const Cursor* c, Py_ssize_t opening) noexcept nogil:
    """Where a quoted cell closes; the size of the text if it may yet close; -1 if it is no quoted cell."""
    cdef Py_ssize_t at = opening + 1, after
    while at < c.size and at - opening < QUOTED_BYTES:
        if c.text[at] != QUOTE:
            at += 1
        elif at + 1 < c.size and c.text[at + 1] == QUOTE:
            at += 2
        else:
            after = past_blanks(c, at + 1)
            if after == c.size or c.roles[c.text[after]] >= SEPARATOR or (c.by_blanks and after > at + 1):
                return at
            return -1
    return c.size if at >= c.size and not c.last else -1


cdef inline Ending next_cell(Cursor* c) noexcept nogil:
    """Read one cell, without its quotes and outer blanks, and step over what ends it."""
    cdef Py_ssize_t at = past_blanks(c, c.at), closing = -1
    cdef uint8_t role, stops = BLANK if c.by_blanks else SEPARATOR
    if c.text[at] == QUOTE:
        closing = closing_quote(c, at)
    c.quoted = closing >= 0
    if c.quoted:
        c.start, c.stop, at = past_blanks(c, at + 1), closing, min(closing + 1, c.size)
    else:
        c.start = at
        while c.roles[c.text[at]] < stops:
            at += 1
        c.stop = at
    while c.stop > c.start and c.roles[c.text[c.stop - 1]] == BLANK:
        c.stop -= 1
    at = past_blanks(c, at)
    if at >= c.size:
        return TEXT_ENDS
    role = c.roles[c.text[at]]
    c.at = at + (role >= SEPARATOR)
    return ROW_ENDS if role == END else MORE_CELLS


cdef Cursor cursor(bytes text, Py_ssize_t at, bytes roles, bint by_blanks, bint last) except *:
    # Every bytes object ends in a zero. As an END it stops all loops, which need no other check of bounds.
    if len(roles) != 256 or roles[0] != END or not 0 <= at <= len(text) < 2**31:
        raise ValueError("needs 256 roles, the first END, and a position within less than 2 GiB of text")
    return Cursor(text, roles, len(text), by_blanks, last, at, at, at, False)


def row_cells(bytes text not None, Py_ssize_t at, bytes roles not None, bint by_blanks, Py_ssize_t most):
    """The first `most` cells of the row that begins at `at`, and where the next row begins."""
    cdef Cursor c = cursor(text, at, roles, by_blanks, True)
    cdef Ending ending = MORE_CELLS
    cells = []
    while ending == MORE_CELLS:
        ending = next_cell(&c)
        if len(cells) < most:
            cells.append(text[c.start:c.stop])
    return cells, c.at if ending == ROW_ENDS else c.size


cdef inline int next_row(
    Cursor* c, const int32_t* slots, Py_ssize_t width, Py_ssize_t least, bint strict, int32_t* spans
) noexcept nogil:
    """Step over a row and give its kind, or -1 if the text ends first."""
    cdef Py_ssize_t cells = 0, filled = 0, k
    cdef Ending ending = MORE_CELLS
    c.at = past_blanks(c, c.at)
    if c.roles[c.text[c.at]] == REMARK:
        while c.roles[c.text[c.at]] != END:
            c.at += 1
        c.at += 1
        return COMMENT if c.at <= c.size else -1
    while ending == MORE_CELLS:
        ending = next_cell(c)
        if cells < width and slots[cells] >= 0:
            spans[2 * slots[cells]] = c.start
            spans[2 * slots[cells] + 1] = c.stop
        cells += 1
        # A lone "" is how a CSV writer tells a missing value from a blank line.
        if c.stop > c.start or (c.quoted and (strict or width == cells == 1)):
            filled = cells
    if ending == TEXT_ENDS:
        return -1
    if filled == 0:
        return EMPTY
    if (filled if strict else cells) < least or filled > width:
        return ODD
    for k in range(cells, width):
        if slots[k] >= 0:
            spans[2 * slots[k]] = spans[2 * slots[k] + 1] = c.stop
    return DATA


def split_rows(
    bytes text not None,
    Py_ssize_t at,
    bytes roles not None,
    bint by_blanks,
    bint last,
    const int32_t[::1] slots not None,
    Py_ssize_t least,
    bint strict,
    Py_ssize_t most_rows,
):
    """Cut up to `most_rows` whole rows, from `at` on.

    A DATA row has at least `least` cells, and none with content beyond `len(slots)`; if `strict`, empty
    cells at its end do not count. Its cell k is kept in slot `slots[k]`, unless that is negative. Returns the
    kind of each row, where each begins and the last one ends, and the spans of the kept cells, of shape
    (DATA rows, slots, 2).
    """
    cdef Cursor c = cursor(text, at, roles, by_blanks, last)
    cdef Py_ssize_t rows = 0, kept = 0
    cdef int kind
    kind_array, start_array = np.empty(most_rows, np.uint8), np.empty(most_rows + 1, np.int32)
    span_array = np.empty((most_rows, np.max(slots) + 1, 2), np.int32)
    cdef uint8_t[::1] kinds = kind_array
    cdef int32_t[::1] starts = start_array
    cdef int32_t[:, :, ::1] spans = span_array
    starts[0] = at
    with nogil:
        while rows < most_rows:
            kind = next_row(&c, &slots[0], slots.shape[0], least, strict, &spans[kept, 0, 0])
            if kind < 0:
                break
            kinds[rows] = kind
            kept += kind == DATA
            rows += 1
            starts[rows] = c.at
    return kind_array[:rows], start_array[:rows + 1], span_array[:kept]


cdef inline uint8_t decimal(
    const uint8_t* at, const uint8_t* stop, int mark, int64_t shift, int64_t* value
) noexcept nogil:
    """Read [sign] digits [mark digits] [exponent], times 10**shift, to the nearest integer."""
    cdef uint64_t digits = 0, power = 1, room = <uint64_t>INT64_MAX // 10
    cdef int64_t exponent = 0
    cdef int dropped = -1  # the first digit for which there was no room
    cdef bint negative = False, seen = False, marked = False, lost = False, down = False
    value[0] = 0
    if at < stop and (at[0] == c"-" or at[0] == c"+"):
        negative = at[0] == c"-"
        at += 1
    while at < stop:
        if <uint8_t>(at[0] - ZERO) < 10:
            seen = True
            if digits <= room:
                digits = digits * 10 + (at[0] - ZERO)
                shift -= marked
            else:
                if dropped < 0:
                    dropped = at[0] - ZERO
                lost |= at[0] != ZERO
                shift += not marked
        elif at[0] == mark and not marked:
            marked = True
        else:
            break
        at += 1
    if seen and at + 1 < stop and at[0] | 32 == c"e":
        at += 1
        if at + 1 < stop and (at[0] == c"-" or at[0] == c"+"):
            down = at[0] == c"-"
            at += 1
        while at < stop and <uint8_t>(at[0] - ZERO) < 10 and exponent < 1000:
            exponent = exponent * 10 + (at[0] - ZERO)
            at += 1
        shift += -exponent if down else exponent
    if not seen or at < stop:
        return NOT_PLAIN
    if shift == 0 and dropped >= 5:
        digits += 1
    while shift > 0 and digits:
        if digits > room:
            return TOO_LARGE
        digits *= 10
        shift -= 1
    if shift < -19:
        lost, digits = lost or digits != 0, 0
    elif shift < 0:
        while shift < 0:
            power *= 10
            shift += 1
        lost |= digits % power != 0
        digits = (digits + power // 2) // power
    if digits > <uint64_t>INT64_MAX:
        return TOO_LARGE
    value[0] = -<int64_t>digits if negative else <int64_t>digits
    return ROUNDED if lost else EXACT


cdef inline bint within(int32_t start, int32_t stop, Py_ssize_t size) noexcept nogil:
    return 0 <= start <= stop <= size


def fixed_point(bytes text not None, const int32_t[:, :] spans not None, int mark, int decimals):
    """Each cell times 10**decimals, as int64, and how well that went. `mark` is the decimal mark, or -1."""
    cdef const uint8_t* base = text
    cdef Py_ssize_t i, size = len(text), count = spans.shape[0]
    cdef int32_t start, stop
    value_array, state_array = np.empty(count, np.int64), np.zeros(count, np.uint8)
    cdef int64_t[::1] values = value_array
    cdef uint8_t[::1] states = state_array
    with nogil:
        for i in range(count):
            start, stop = spans[i, 0], spans[i, 1]
            if not within(start, stop, size):
                start = stop = 0
            states[i] = decimal(base + start, base + stop, mark, decimals, &values[i])
    return value_array, state_array


def gather(bytes text not None, const int32_t[:, :] spans not None):
    """The cells end to end, as Arrow keeps strings: their offsets, and their bytes."""
    cdef const uint8_t* base = text
    cdef Py_ssize_t i, size = len(text), count = spans.shape[0]
    offset_array = np.zeros(count + 1, np.int64)
    cdef int64_t[::1] offsets = offset_array
    for i in range(count):
        if not within(spans[i, 0], spans[i, 1], size):
            raise ValueError("a cell lies outside the text")
        offsets[i + 1] = offsets[i] + spans[i, 1] - spans[i, 0]
    byte_array = np.empty(offsets[count] + 1, np.uint8)
    cdef uint8_t[::1] packed = byte_array
    with nogil:
        for i in range(count):
            memcpy(&packed[offsets[i]], base + spans[i, 0], offsets[i + 1] - offsets[i])
    return offset_array, byte_array[:offsets[count]]


include "plain_rows.pxi"
