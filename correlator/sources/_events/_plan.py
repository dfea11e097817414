"""Settling how to bin a list of events, and joining the lists of consecutive files."""

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from correlator import _units
from correlator._errors import CorrelatorError
from correlator._stream import Chunk, EventChunk
from correlator.sources._events import _observed
from correlator.sources._events._binning import Binner
from correlator.sources._events._observed import Span
from correlator.sources._log import Log, duration, duration_flag
from correlator.sources._plan import Plan, no_data, refuse_options
from correlator.sources._series import HEAD_RECORDS, Series
from correlator.sources._ticks import (
    LAST_TICK,
    Floats,
    Ticks,
    check_shift,
    moment,
    nothing_in_range,
    steps_between,
    time_range,
)

_OVERLAP = "left out {count} event{s} of files that overlap the one before, first in {first}"
_BETWEEN = "{count} gap{s} between files, {time} in all, the first before {first}"
# The default bin holds about half a count: finer bins would only shorten the lags that a block reaches.
_COUNTS_PER_BIN = 0.5
# With fewer steps of the clock than this in a bin, one step more or less shows as a line.
_COARSE = 200


def plan_events(series: Series, preferred: Fraction | None, log: Log) -> Plan:
    """Choose the bin, and hold it against the resolution of the stamps."""
    refuse_options(series, "events", "band_var", "fast_axis")
    variable, options, trial = series.variable, series.options, Log()
    head, complete = _head(_spans(series, Fraction(0), trial))
    ticks = np.concatenate([np.zeros(0, np.int64), *(span.ticks for span in head)])
    if not ticks.size:
        where = " in those --channels" if options.channels else " in its good time" if trial.tallies else ""
        raise no_data(series, trial, f"events{where}")
    seconds = sum(span.stop - span.start for span in head) * variable.tick_seconds
    rate = len(ticks) / float(max(seconds, variable.tick_seconds))
    resolution, source = _resolution(series, ticks[:HEAD_RECORDS])
    if options.exact_bin or preferred:
        base, origin = (
            options.exact_bin or preferred or Fraction(1),
            "given" if options.exact_bin else "from the settings",
        )
    else:
        base, origin = _default_bin(rate, resolution), "chosen from the event rate"
    bin_seconds = _fitted(series, base * options.rebin, resolution, source, log)
    if bin_seconds != base * options.rebin:
        origin = "the nearest whole number of steps of the clock"

    lead = _lead(ticks[:HEAD_RECORDS], head[0].start) if bin_seconds < _COARSE * resolution else 0

    def read(log: Log, max_samples: int) -> Iterator[Chunk | EventChunk]:
        spans = _spans(series, bin_seconds / variable.tick_seconds, log, lead)
        return Binner(variable, bin_seconds, max_samples, log).chunks(spans)

    share = 1.0 if complete else trial.progress
    lengths = _lengths(head)
    return Plan(
        kind="events",
        chunks=read,
        bin_seconds=bin_seconds,
        bin_origin=origin,
        samples=int(seconds / bin_seconds / Fraction(share)) if share else None,
        mean=rate * float(bin_seconds),
        stretch=int(max(lengths) * variable.tick_seconds / bin_seconds) if len(lengths) > 1 else None,
    )


def _head(spans: Iterator[Span]) -> tuple[list[Span], bool]:
    head, events = [], 0
    for span in spans:
        head.append(span)
        events += len(span.ticks)
        if events >= 8 * _observed.HELD_EVENTS:
            return head, False
    return head, True


def _lengths(spans: list[Span]) -> list[int]:
    """The length in ticks of each unbroken stretch."""
    lengths: list[int] = []
    for index, span in enumerate(spans):
        if not index or span.start != spans[index - 1].stop:
            lengths.append(0)
        lengths[-1] += span.stop - span.start
    return lengths


def _resolution(series: Series, ticks: Ticks) -> tuple[Fraction, str]:
    """The step in which the stamps are quantised, and how that is known."""
    variable = series.variable
    keyword = "TIMEDEL" if series.format == "FITS" else "as the file states"
    stated = (variable.resolution_seconds, keyword) if variable.resolution_seconds else None
    found = _quantum(steps_between(ticks)) * variable.tick_seconds
    if stated and found < 1.5 * stated[0]:
        return stated
    return max(found, variable.tick_seconds), "as their values show"


def _quantum(steps: Floats) -> Fraction:
    """The unit of which all steps are multiples, exactly or within rounding; 0 without good evidence."""
    positive = steps[(steps > 0) & (steps < 2**53)]
    if len(positive) < 32:
        return Fraction(0)
    exact = int(np.gcd.reduce(positive.astype(np.int64)))
    near = positive[positive < 50 * positive.min()]
    multiples = np.rint(near / np.mean(near[near < 1.2 * near.min()]))
    unit = Fraction(f"{near.sum() / multiples.sum():.5g}")
    if exact < unit / 2 and len(near) >= 32 and np.abs(near / float(unit) - multiples).max() < 0.05:
        found = unit
    else:
        found = Fraction(exact)
    # Strictly periodic events have a period, which is no limit of the clock.
    return found if len(np.unique(np.rint(steps / float(found)))) >= 3 else Fraction(0)


def _lead(ticks: Ticks, start: int) -> int:
    """How much earlier to begin, so that stamps scattered about their steps do not straddle an edge."""
    steps = steps_between(ticks)
    quantum = _quantum(steps)
    scattered = quantum > 1 and bool(np.any(steps % float(quantum)))
    return int(quantum / 4) if scattered and not 0.1 < (int(ticks[0]) - start) / quantum % 1 < 0.9 else 0


def _default_bin(rate: float, resolution: Fraction) -> Fraction:
    wanted = _COUNTS_PER_BIN / rate
    decade = Fraction(10) ** math.floor(math.log10(wanted))
    bin_seconds = max(size * decade for size in (1, 2, 5) if size == 1 or size * decade <= wanted)
    steps = bin_seconds / resolution
    return bin_seconds if steps >= _COARSE else max(round(steps), 1) * resolution


def _fitted(series: Series, wanted: Fraction, resolution: Fraction, source: str, log: Log) -> Fraction:
    """The bin to use: one that does not beat against the steps of a coarse clock."""
    steps = wanted / resolution
    if steps >= _COARSE or (steps > 0.5 and abs(steps - round(steps)) < 1e-3):
        return wanted
    about = f"{series.label}: the events are stamped in steps of {duration(resolution)} ({source})"
    if steps < 1:
        raise CorrelatorError(
            f"{about}, so a bin of {duration(wanted)} is finer than the time stamps and would give a false "
            f"line at {_units.show(float(1 / resolution), _units.HERTZ, 3)}; give --bin "
            f"{duration_flag(resolution)} or more"
        )
    log.warn(
        f"{about}, so bins of {duration(wanted)} would hold {math.floor(steps)} or {math.ceil(steps)} steps "
        f"in turn and give a false line; the bin is {duration(round(steps) * resolution)} instead"
    )
    return round(steps) * resolution


def _spans(series: Series, width: Fraction, log: Log, lead: int = 0) -> Iterator[Span]:
    """The observed time of all files, within the time range. `width`, the bin, and `lead` are in ticks."""
    spans = _in_range(_joined(series, width, log), series, log)
    spans = (
        dataclasses.replace(span, start=span.start - lead * (not index)) for index, span in enumerate(spans)
    )
    return _with_last_bin(spans, width) if width else spans


def _joined(series: Series, width: Fraction, log: Log) -> Iterator[Span]:
    """Consecutive files as one. Without stated good times, an ordinary pause between two is no gap."""
    variable, last, origin, shift, pace = series.variable, None, 0, 0, math.inf
    for part in series.parts(log):
        events = _observed.in_order(_observed.chosen_events(part, series, log), part, variable, log)
        fresh = last is not None
        for span in _observed.Observer(part, variable, log).spans(events):
            if fresh and last is not None and part.restarts:
                shift = check_shift(_edge_after(last.stop, origin, width) - span.start, part.path)
                part.restarts = False
            elif fresh and last is not None and (pause := span.start + shift - last.stop) > 0:
                if (
                    last.open_end
                    and part.good_times is None
                    and pause < _observed.EMPTY_END * pace < math.inf
                ):
                    span = dataclasses.replace(span, start=last.stop - shift)
                else:
                    log.tally(_BETWEEN, 1, part.path.__str__, float(pause * variable.tick_seconds))
            if shift:
                span = Span(span.start + shift, span.stop + shift, span.ticks + shift, span.open_end)
            if last is not None and span.start < last.stop:
                kept = _clipped(span, last.stop, LAST_TICK)
                log.tally(_OVERLAP, len(span.ticks) - (len(kept.ticks) if kept else 0), part.path.__str__)
                if kept is None:
                    continue
                span = kept
            if len(span.ticks) >= _observed.NEIGHBOURS // 4:
                pace = _observed.spacing(span.ticks[-_observed.NEIGHBOURS :])
            origin = origin if last else span.start
            fresh, last = False, span
            yield span
        if part.damaged:
            pace = math.inf


def _edge_after(tick: int, origin: int, width: Fraction) -> int:
    """The edge of a bin that leaves at least one whole bin free after `tick`."""
    return origin + math.floor((math.ceil((tick - origin) / width) + 1) * width) if width else tick + 1


def _clipped(span: Span, start: int, stop: int) -> Span | None:
    if span.stop < start or span.start >= stop:
        return None
    low, high = np.searchsorted(span.ticks, [start, stop])
    return Span(
        max(span.start, start), min(span.stop, stop), span.ticks[low:high], span.open_end and span.stop < stop
    )


def _in_range(spans: Iterator[Span], series: Series, log: Log) -> Iterator[Span]:
    first, start, stop, found = None, 0, 0, False
    for span in spans:
        if first is None:
            first, (start, stop) = (
                span.start,
                time_range(series.variable, series.options, span.start, series.label),
            )
        if span.start >= stop:
            break
        if (kept := _clipped(span, start, stop)) is not None:
            found = True
            yield kept
    if first is not None and not found and not log.damage:
        raise nothing_in_range(series.label, series.options, moment(series.variable, first))


def _with_last_bin(spans: Iterator[Span], width: Fraction) -> Iterator[Span]:
    """Where the file does not say when observing ended, finish the last bin if its silence can be chance."""
    first, last, events, observed = None, None, 0, 0
    for last in spans:
        first = last.start if first is None else first
        events, observed = events + len(last.ticks), observed + last.stop - last.start
        yield last
    if first is None or last is None or not last.open_end:
        return
    rest = -(last.stop - first) % width
    # Of a few events, one that falls exactly on an edge marks the end of the span.
    on_edge = (last.stop - 1 - first) % width == 0 and events < 50
    if rest and not on_edge and rest * events / observed <= max(3, math.sqrt(width * events / observed)):
        yield Span(last.stop, last.stop + math.ceil(rest), last.ticks[:0], open_end=True)
