"""The part that each column of a table plays: clock, index, counts, events or lag sums."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from correlator._errors import CorrelatorError
from correlator._units import SECONDS
from correlator.sources._options import ReadOptions
from correlator.sources._protocol import Warn
from correlator.sources._text import _names
from correlator.sources._text._cells import is_missing
from correlator.sources._text._clock import Clock, calendar_clock, spelled_clocks, with_date_order
from correlator.sources._text._numeric_clock import numeric_clock
from correlator.sources._text._table import Column, Table, combine, find_column, require_column

_NUMBERED = re.compile(r"(.*?)[\W_]*(\d{1,9})[\])]?(?:_?[nuµm]?s)?")
_ROWS_TO_JUDGE = 8
# Below this, numbers that step by one count rows; above it, they count seconds since some date.
_LARGEST_FIRST_INDEX = 10**8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roles:
    """What a table's columns are.

    Attributes:
        clock: Its times.
        events: Whether the times are offered as a list of events.
        index: Without a clock, a column that numbers the rows.
        channel: A column that gives each event's channel.
        samples: The columns that may be counts or lag sums.
        arrays: Numbered columns taken together.
    """

    clock: Clock | None
    events: bool
    index: Column | None
    channel: Column | None
    samples: list[Column]
    arrays: list[Column]


def find_roles(table: Table, options: ReadOptions, warn: Warn) -> Roles:
    """Tell the columns apart by their names and first values."""
    clock = _find_clock(table, options)
    if clock:
        clock = with_date_order(clock, table, options, warn)
        if clock.doubt:
            warn(f"{table.path}: {clock.doubt}")
    timing = set(clock.column.fields if clock else ())
    numeric = [c for c in table.columns if c.numbers is not None and c.fields[0] not in timing]
    indexes = [column for column in numeric if _is_index(column, table)] if len(numeric) > 1 or clock else []
    rest = [c for c in numeric if c not in indexes and not (_names.is_time(c.name) and _rises(c))]
    rest = [column for column in rest if not _supports(column)] or rest
    events = clock is not None and _lists_events(clock, rest, table, options)
    if events and (options.kind == "events" or all(_details_events(column) for column in rest)):
        rest = []
    arrays = list(_arrays(rest, table, options, warn))
    whole = [a for a in arrays if options.kind == "lag-sums" or options.channels or _is_lags(a)]
    parts = {field for array in whole for field in array.fields}
    channels = [c for c in numeric if _names.says(c.name, _names.CHANNEL) or not (c.named or numeric[1:])]
    if clock is None and len(rest) == 1 and len(rest[0].known) >= 32 and _climbs(rest[0]):
        warn(
            f"{table.path}: the values of {rest[0].name!r} only rise, as times or running totals do; "
            "for arrival times give --kind events and --time-unit"
        )
    return Roles(
        clock=clock,
        events=events,
        index=next((c for c in indexes if _steps_by_one(c)), None)
        if not (clock or options.time_var)
        else None,
        channel=next((c for c in channels if not c.shape and not np.any(c.known % 1)), None),
        samples=[column for column in rest if column.fields[0] not in parts] + whole,
        arrays=arrays,
    )


def _find_clock(table: Table, options: ReadOptions) -> Clock | None:
    if options.time_var and options.time_var.casefold() == "none":
        return None
    if options.time_var or (options.kind == "events" and options.var):
        flag = "--time-var" if options.time_var else "--var"
        return _named_clock(table, options.time_var or options.var or "", flag, options)
    scalars = [column for column in table.columns if not column.shape]
    clocks = spelled_clocks(scalars)
    taken = {field for clock in clocks for field in clock.column.fields}
    if calendar := calendar_clock(scalars, in_order=False):
        return calendar
    numeric = [c for c in scalars if c.numbers is not None and c.fields[0] not in taken]
    times = [column for column in numeric if _is_named_clock(column)]
    if not clocks and not times:
        _refuse_unreadable_times(table)
        others = [column for column in numeric if not _is_index(column, table)]
        times = [c for c in others[:1] if _is_unnamed_clock(c, alone=len(numeric) == 1)]
        times = times or (others or numeric)[: options.kind == "events" or bool(options.time_unit)]
    # Of several clocks, the first that tells its rows apart as well as any.
    best = max([clock.column for clock in clocks] + times, key=_distinct_share, default=None)
    if best is not None and best in times:
        return numeric_clock(best, table, options)
    return next((clock for clock in clocks if clock.column is best), None)


def _named_clock(table: Table, name: str, flag: str, options: ReadOptions) -> Clock:
    names = [name] if find_column(table, name) else name.split(",")
    columns = [require_column(table, each, flag) for each in names]
    clocks = spelled_clocks(columns)
    if len(columns) == 1:
        # The column may be one half of a stamp.
        whole = spelled_clocks([column for column in table.columns if not column.shape])
        clocks = [clock for clock in whole if columns[0].fields[0] in clock.column.fields] or clocks
    if clock := (clocks[0] if clocks else calendar_clock(columns, in_order=True)):
        return clock
    if len(columns) == 1 and columns[0].numbers is not None and not columns[0].shape:
        return numeric_clock(columns[0], table, options)
    raise _not_times(table, columns[0])


def _refuse_unreadable_times(table: Table) -> None:
    """Reading on without the clock would hide every gap."""
    for column in table.columns:
        cells = [cell for cell in column.texts if not is_missing(cell)]
        if column.numbers is None and len(set(cells)) > 1 and all(re.search(r"\d", cell) for cell in cells):
            dated = all(re.search(r"\d:\d\d", cell) for cell in cells)
            if _names.is_time(column.name) or (dated and not column.named):
                raise _not_times(table, column)


def _not_times(table: Table, column: Column) -> CorrelatorError:
    example = next((cell for cell in column.texts if not is_missing(cell)), "")
    return CorrelatorError(
        f"{table.path}: cannot read the times in column {column.name!r}, such as {example[:60]!r}; write them "
        "as 2024-01-31T12:00:00 or as seconds, or take the rows as evenly spaced with --time-var none and --bin"
    )


def _distinct_share(column: Column) -> float:
    cells = list(column.texts) or column.known.tolist()
    return round(len(set(cells)) / max(len(cells), 1) + 0.04, 1)


def _rises(column: Column) -> bool:
    """Whether nearly every value is the largest so far."""
    values = column.known
    if column.shape or len(values) < 2:
        return False
    return bool(values[-1] > values[0] and np.mean(values == np.maximum.accumulate(values)) >= 0.9)


def _climbs(column: Column) -> bool:
    """Whether the values rise, and in most rows: counts that are nearly all zero do not."""
    return _rises(column) and bool(np.mean(np.diff(column.known) > 0) >= 0.5)


def _steps_by_one(column: Column) -> bool:
    values = column.known
    if column.shape or len(values) < 3 or np.any(values % 1) or values[0] >= _LARGEST_FIRST_INDEX:
        return False
    return bool(np.mean(np.diff(values) == 1) >= 0.75)


def _is_index(column: Column, table: Table) -> bool:
    if _names.says(column.name, _names.COUNTS) or _names.is_time(column.name):
        return False
    if column.named and _names.says(column.name, _names.INDEX) and not _names.time_units_in(column.units):
        return _steps_by_one(column) or (_climbs(column) and not np.any(column.known % 1))
    # The one column without a name is the index of a data frame, which may start again.
    of_frame = not column.named and table.columns[-1].named
    return column is table.columns[0] and _steps_by_one(column) and (_rises(column) or of_frame)


def _is_named_clock(column: Column) -> bool:
    if not _names.is_time(column.name) or not len(column.known):
        return column.units in SECONDS and _climbs(column) and not _names.says(column.name, _names.DURATION)
    words = _names.words(column.bare_name)
    # "T" may be a temperature, and "acquisition time" a duration, unless they rise.
    plain = words[0] in ("time", "times", "timestamp") or column.bare_name.startswith(("t_", "t "))
    constant = len(column.known) > 1 and np.ptp(column.known) == 0 and len(words) > 1
    return _rises(column) or (not constant and (plain or column.bare_name == "t" or "arrival" in words))


def _is_unnamed_clock(column: Column, *, alone: bool) -> bool:
    if _names.says(column.name, _names.COUNTS) or not _climbs(column):
        return False
    if np.any(column.known % 1):
        return len(column.known) >= 3
    return not alone and len(column.known) >= _ROWS_TO_JUDGE and (not column.named or _is_regular(column))


def _is_regular(column: Column) -> bool:
    """Whether most steps are alike, as those between arrivals are not."""
    steps = np.diff(column.known)
    return len(steps) < _ROWS_TO_JUDGE or bool(
        np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.5
    )


def _supports(column: Column) -> bool:
    timing = _names.says(column.name, _names.TIME) and _names.says(column.name, _names.DURATION)
    supports = timing or _names.says(column.name, _names.SUPPORT)
    return supports and not column.shape and not _names.says(column.name, _names.COUNTS)


def _details_events(column: Column) -> bool:
    return _names.says(column.name, _names.EVENT_DETAIL) and not _names.says(column.name, _names.COUNTS)


def _lists_events(clock: Clock, rest: Sequence[Column], table: Table, options: ReadOptions) -> bool:
    if options.kind is not None:
        return options.kind == "events"
    if options.var and (asked := find_column(table, options.var)):
        return asked.fields[0] in clock.column.fields
    if not rest:
        return True
    if any(_names.says(column.name, _names.COUNTS) or column.shape for column in rest):
        return False
    return _names.says(clock.name, _names.EVENTS) or not _is_regular(_as_numbers(clock, table))


def _as_numbers(clock: Clock, table: Table) -> Column:
    """The first stamps of a clock, as a column of numbers."""
    if clock.request.how == "fixed" or clock.parts:
        return dataclasses.replace(clock.column, numbers=None) if clock.parts else clock.column
    try:
        ticks = next(table.batches([clock.request])).arrays[0][:1000]
    except (StopIteration, CorrelatorError):
        return clock.column
    return dataclasses.replace(clock.column, numbers=ticks.astype(np.float64))


def _is_lags(array: Column) -> bool:
    return _names.says(array.name, _names.LAGS) and array.shape[0] >= 4


def _arrays(columns: Sequence[Column], table: Table, options: ReadOptions, warn: Warn) -> Iterator[Column]:
    """Columns such as lag0, lag1, … as one, in the order of their numbers."""
    groups: defaultdict[str, dict[int, Column]] = defaultdict(dict)
    scalars = [column for column in columns if not column.shape]
    band = options.band_var and find_column(table, options.band_var)
    scalars = [column for column in scalars if column is not band]
    for column in scalars:
        if match := _NUMBERED.fullmatch(column.bare_name[:100]):
            groups[match[1] if match[1] and column.named else "columns"][int(match[2])] = column
    found = {stem: [group[n] for n in sorted(group)] for stem, group in groups.items() if len(group) > 1}
    if not found and len(scalars) > 1 and (options.kind == "lag-sums" or options.channels):
        found = {"columns": scalars}
    for stem, members in found.items():
        array = combine(members, f"{stem}[]" if find_column(table, stem) else stem)
        numbers = sorted(groups[stem])
        lags = _is_lags(array) or options.kind == "lag-sums"
        if lags and numbers and members[0].named and options.var in (None, array.name):
            _check_lag_numbers(numbers, array, table, warn)
        yield array


def _check_lag_numbers(numbers: Sequence[int], array: Column, table: Table, warn: Warn) -> None:
    """A missing column would shift every lag after it."""
    if len(set(np.diff(numbers))) > 1:
        raise CorrelatorError(
            f"{table.path}: {array.description} are not numbered evenly, so some lags are missing; "
            "lag sums need one column for every lag from 0"
        )
    if numbers[0]:
        warn(f"{table.path}: {array.description} do not begin at 0; the first is taken as lag 0")
