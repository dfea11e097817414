"""The records between --start and --stop."""

import dataclasses
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from correlator.sources._log import Log
from correlator.sources._protocol import NO_TIME, Records
from correlator.sources._selection import take
from correlator.sources._series import Series
from correlator.sources._ticks import moment, nothing_in_range, time_range


def in_range(
    batches: Iterator[Records], series: Series, record_seconds: Fraction, log: Log
) -> Iterator[Records]:
    """Records whose stamps lie in the range. Without a clock, each lasts `record_seconds`."""
    options, variable = series.options, series.variable
    if options.start is None and options.stop is None:
        yield from batches
        return
    if not variable.timed:
        variable = dataclasses.replace(variable, tick_seconds=record_seconds)
    first, start, stop, position, found = None, 0, 0, 0, False
    for batch in batches:
        size = len(batch.values)
        position += batch.lost_before + size
        if batch.ticks is None:
            if first is None:
                first, (start, stop) = 0, time_range(variable, options, 0, series.label)
            low, high = (min(max(end - position + size, 0), size) for end in (start, stop))
            over = position >= stop
        elif (known := batch.ticks[batch.ticks != NO_TIME]).size:
            if first is None:
                first, (start, stop) = (
                    int(known[0]),
                    time_range(variable, options, int(known[0]), series.label),
                )
            inside = (batch.ticks >= start) & (batch.ticks < stop)
            low, high = (
                (int(np.argmax(inside)), size - int(np.argmax(inside[::-1]))) if inside.any() else (0, 0)
            )
            over = len(known) > 1 and known.min() >= stop
        else:
            low, high, over = 0, size * found, False
        if low < high:
            found = True
            yield take(batch, slice(low, high))
        if over:
            break
    if first is not None and not found and not log.damage:
        raise nothing_in_range(series.label, options, moment(variable, first))
