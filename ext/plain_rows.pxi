# Clean rows in one pass: short unquoted numbers, and time stamps that end in seconds. Part of scan.pyx.

cpdef enum:
    # What to make of a field. From 0 up: an integer, which is the number times that power of ten.
    SKIP = -1
    FLOAT = -2
    STAMP = -3

cdef enum:
    MOST_DIGITS = 18  # so many never overflow

cdef int64_t[19] POWERS = [10**n for n in range(19)]

ctypedef const uint8_t* Text

cdef struct Minutes:
    # Where each stamp that begins another minute has that minute, and in which row: (start, stop, row).
    int32_t* found
    Py_ssize_t count
    Text last
    Py_ssize_t size


cdef inline Text add_digits(Text at, uint64_t* digits) noexcept nogil:
    while <uint8_t>(at[0] - ZERO) < 10:
        digits[0] = digits[0] * 10 + (at[0] - ZERO)
        at += 1
    return at


cdef inline Text plain_number(Text at, int mark, int how, int64_t* value) noexcept nogil:
    """Read [-] digits [mark digits], and give its end. NULL if it is something else, or is not exact."""
    cdef uint64_t digits = 0
    cdef Py_ssize_t whole, decimals = 0
    cdef bint negative = at[0] == c"-"
    cdef double real
    cdef Text start = at + negative
    at = add_digits(start, &digits)
    whole = at - start
    if at[0] == mark:
        at = add_digits(at + 1, &digits)
        decimals = at - start - whole - 1
    if how == FLOAT:
        if whole == 0 or whole + decimals > 15:
            return NULL
        # Both are exact as doubles, so their quotient is correctly rounded.
        real = <double><int64_t>digits / <double>POWERS[decimals]
        real = -real if negative else real
        memcpy(value, &real, sizeof(real))
        return at
    if whole == 0 or decimals > how or whole + how > MOST_DIGITS + 1:
        return NULL
    digits *= POWERS[how - decimals]
    value[0] = -<int64_t>digits if negative else <int64_t>digits
    return at if digits <= <uint64_t>INT64_MAX else NULL


cdef inline Text plain_stamp(
    Text at, Text base, Text end, Text roles, Minutes* minutes, Py_ssize_t row, int64_t* nanoseconds
) noexcept nogil:
    """Read the seconds of a stamp, and note what stands before them if that has changed. Gives its end."""
    cdef Text colon = at
    if minutes.count == 0 or end - at <= minutes.size or memcmp(at, minutes.last, minutes.size):
        while roles[colon[0]] < SEPARATOR and colon[0] != c":":
            colon += 1
        if colon[0] != c":" or end - colon < 4 or colon[3] != c":":
            return NULL
        minutes.last, minutes.size = at, colon + 4 - at
        minutes.found[3 * minutes.count] = at - base
        minutes.found[3 * minutes.count + 1] = colon + 3 - base
        minutes.found[3 * minutes.count + 2] = row
        minutes.count += 1
    cdef uint64_t digits = 0
    cdef Py_ssize_t decimals = 0
    cdef Text seconds = at + minutes.size
    at = add_digits(seconds, &digits)
    if at - seconds != 2 or digits >= 60:
        return NULL
    if at[0] == c"." or (at[0] == c"," and roles[at[0]] == PLAIN):
        at = add_digits(at + 1, &digits)
        decimals = at - seconds - 3
    if decimals > 9:
        return NULL
    nanoseconds[0] = digits * POWERS[9 - decimals]
    return at + (at[0] == c"Z")


cdef Py_ssize_t bare_counts(Text base, int64_t* values, int32_t* starts, Py_ssize_t most_rows) noexcept nogil:
    """Read lines of digits alone, and give their number. Such short rows need a loop of their own."""
    cdef Text at = base, end
    cdef Py_ssize_t row
    cdef uint64_t digits
    for row in range(most_rows):
        digits = 0
        end = add_digits(at, &digits)
        if <size_t>(end - at - 1) >= MOST_DIGITS or end[0] != c"\n":
            return row
        at = end + 1
        values[row], starts[row + 1] = digits, at - base
    return most_rows


cdef inline Text plain_row(
    Text at, Cursor c, const int32_t* field, Py_ssize_t width, Minutes* minutes, Py_ssize_t row, int64_t* out
) noexcept nogil:
    """Read a row, and give the start of the next. NULL if it is not clean."""
    cdef Text role = c.roles, end = c.text + c.size, after
    cdef uint8_t stops = BLANK if c.by_blanks else SEPARATOR
    cdef Py_ssize_t k
    for k in range(width):
        while role[at[0]] == BLANK:
            at += 1
        if field[0] == STAMP:
            at = plain_stamp(at, c.text, end, role, minutes, row, out + field[2] + row * field[3])
        elif field[0] != SKIP:
            at = plain_number(at, field[1], field[0], out + field[2] + row * field[3])
        elif role[at[0]] != PLAIN or at[0] == QUOTE:
            return NULL
        else:
            while role[at[0]] < stops:
                at += 1
        if at == NULL:
            return NULL
        after = at
        while role[at[0]] == BLANK:
            at += 1
        if role[at[0]] == (END if k == width - 1 else SEPARATOR) and at < end:
            at += 1
        elif not (c.by_blanks and at > after and k < width - 1):
            return NULL
        field += 4
    return at


cdef Py_ssize_t checked_stamps(fields, Py_ssize_t most_rows, Py_ssize_t room) except -1:
    """The number of stamps among the fields, once it is sure that no value falls outside its array."""
    how, _, first, step = np.asarray(fields, np.int64).T
    stamps = np.count_nonzero(how == STAMP)
    if not len(how) or stamps > 1 or how.max() > MOST_DIGITS or how.min() < STAMP:
        raise ValueError("needs fields, with at most one stamp and 18 decimals")
    if min(first.min(), step.min()) < 0 or (first + step * (most_rows - 1)).max() >= room:
        raise ValueError("the fields do not fit the values")
    return stamps


def plain_rows(
    bytes text not None,
    bytes roles not None,
    bint by_blanks,
    const int32_t[:, ::1] fields not None,
    int64_t[::1] values not None,
    Py_ssize_t most_rows,
):
    """Read rows from the start of the text, up to `most_rows` or the first that is not clean.

    Row k of `fields` is (how, mark, first, step) for field k, whose value in row r goes to
    `values[first + r * step]`. A FLOAT is stored as its bits, and a STAMP as the nanoseconds of its minute.
    Returns where each row begins and the last one ends, and the changes of minute.
    """
    cdef Cursor c = cursor(text, 0, roles, by_blanks, False)
    cdef Py_ssize_t width = fields.shape[0], rows = 0, stamps = checked_stamps(fields, most_rows, len(values))
    start_array = np.empty(most_rows + 1, np.int32)
    minute_array = np.empty((most_rows * stamps + 1, 3), np.int32)
    cdef int32_t[::1] starts = start_array
    cdef int32_t[:, ::1] found = minute_array
    cdef Minutes minutes = Minutes(&found[0, 0], 0, NULL, 0)
    cdef Text at
    starts[0] = 0
    with nogil:
        if width == 1 and fields[0, 0] == 0 and fields[0, 3] == 1 and c.roles[c"\n"] == END:
            rows = bare_counts(c.text, &values[fields[0, 2]], &starts[0], most_rows)
        at = c.text + starts[rows]
        while rows < most_rows:
            at = plain_row(at, c, &fields[0, 0], width, &minutes, rows, &values[0])
            if at == NULL:
                break
            rows += 1
            starts[rows] = at - c.text
    return start_array[:rows + 1], minute_array[:minutes.count]
