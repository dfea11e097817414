"""Delimited text as batches of arrays. Text tables and the Cluster Exchange Format share this."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from correlator._errors import CorrelatorError
from correlator.sources._protocol import DamagedFileError, Warn
from correlator.sources._text import _dates, _numbers, _scan
from correlator.sources._text._cells import Cells
from correlator.sources._text._lines import MAX_LINE_BYTES, Block, count_bytes
from correlator.sources._text._table import Batch, Request

_BATCH_CELLS = 1 << 18
_ROWS_TO_COMPARE = 8


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How text is cut into cells.

    Attributes:
        separator: One character; " " for runs of blanks; "" if a row is one cell.
        end: The character that ends a row.
        remarks: The characters that begin a comment row.
    """

    separator: str
    end: str = "\n"
    remarks: str = ""

    @functools.cached_property
    def roles(self) -> bytes:
        """What each byte does."""
        roles = bytearray([_scan.PLAIN] * 256)
        for characters, role in (
            (self.remarks, _scan.REMARK),
            (" \t\n\v\f", _scan.BLANK),
            (self.separator.strip(" "), _scan.SEPARATOR),
            (self.end, _scan.END),
        ):
            for code in characters.encode():
                roles[code] = role
        return bytes(roles)

    def cells(self, text: bytes, at: int, most: int) -> tuple[list[str], int]:
        """The first cells of the row that begins at a byte, and where the next row begins."""
        cells, following = _scan.row_cells(text, at, self.roles, self.separator == " ", most)
        return [cell.decode(errors="replace").replace('""', '"') for cell in cells], following


@dataclasses.dataclass(frozen=True)
class Grid:
    """Where the rows of a file are, and what they must be like.

    Attributes:
        path: The file, for messages.
        dialect: How to cut it.
        width: The cells in a row. Any further ones must be empty.
        least: A row may leave out the cells after so many.
        strict: Whether empty cells at the end of a row count as left out.
    """

    path: Path
    dialect: Dialect
    width: int
    least: int
    strict: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of a block: the kind and start of each, and the wanted cells of those that hold data."""

    grid: Grid
    block: Block
    kinds: NDArray[np.uint8]
    starts: NDArray[np.int32]
    spans: NDArray[np.int32]
    last: bool

    def line(self, row: int) -> int:
        """The number of the line on which a row's first cell stands."""
        text = self.block.text[self.starts[row] : self.starts[row + 1] - 1]
        blanks = len(text) - len(text.lstrip())
        return self.block.line + self.block.text.count(b"\n", 0, self.starts[row] + blanks)

    def cells(self, row: int) -> list[str]:
        """The cells of a row, and some of any that it has too many."""
        return self.grid.dialect.cells(self.block.text, int(self.starts[row]), 2 * self.grid.width + 100)[0]


# Given rows, and those among them that are misshapen or unreadable, names the rows to pass over.
Screen = Callable[[Rows, NDArray[np.intp]], Iterable[int]]


def read_batches(
    grid: Grid, blocks: Iterable[Block], requests: Sequence[Request], warn: Warn, screen: Screen | None = None
) -> Iterator[Batch]:
    """Convert the requested columns, up to the first row that can be neither read nor passed over."""
    fields = np.unique(np.concatenate([request.column.fields for request in requests]))
    slots = [np.searchsorted(fields, request.column.fields) for request in requests]
    for rows in _split(grid, blocks, fields):
        cells = [Cells(rows.block.text, _spans(rows, slot)) for slot in slots]
        arrays, faults = zip(*map(_convert, cells, requests), strict=True)
        data = np.flatnonzero(rows.kinds == _scan.DATA) if rows.kinds.any() else np.arange(len(rows.kinds))
        suspect = rows.kinds == _scan.ODD
        for fault in faults:
            if fault is not None:
                suspect[data[fault.any(axis=1)]] = True
        passed = np.fromiter(screen(rows, np.flatnonzero(suspect)) if screen else (), np.intp)
        suspect[passed] = False
        stop = int(suspect.argmax()) if suspect.any() else None
        if stop is not None or len(passed):
            keep = ~np.isin(data, passed) & (data < (len(suspect) if stop is None else stop))
            arrays, good = tuple(array[keep] for array in arrays), data[keep]
        else:
            good = data
            _check_last_cell(rows, warn)
        if len(good):
            yield Batch(arrays, functools.partial(_place, rows, good), rows.block.progress, rows.last)
        if stop is not None:
            if rows.kinds[stop] == _scan.ODD:
                raise _misshapen(rows, stop)
            index = np.searchsorted(data, stop)
            for request, fault in zip(requests, faults, strict=True):
                if fault is not None and fault[index].any():
                    raise _unreadable(rows, stop, request, int(fault[index].argmax()))


def _split(grid: Grid, blocks: Iterable[Block], fields: NDArray[np.integer[Any]]) -> Iterator[Rows]:
    slots = np.full(grid.width, -1, np.int32)
    slots[fields] = np.arange(len(fields))
    dialect, rest = grid.dialect, Block(b"", 1)
    for block in blocks:
        if rest.text:
            block = dataclasses.replace(block, text=rest.text + block.text, line=rest.line)
        at, more = 0, True
        most = min(count_bytes(block.text, dialect.end.encode()), _BATCH_CELLS // len(fields)) + 1
        while more:
            kinds, starts, spans = _scan.split_rows(
                block.text,
                at,
                dialect.roles,
                dialect.separator == " ",
                block.last,
                slots,
                grid.least,
                grid.strict,
                most,
            )
            at = int(starts[-1])
            more = len(kinds) == most and at < len(block.text)
            if len(kinds):
                yield Rows(grid, block, kinds, starts, spans, block.last and not more)
        unfinished = block.text[at:].lstrip(b" \n")
        rest = block.from_offset(len(block.text) - len(unfinished)) if unfinished else Block(b"", 1)
        if len(rest.text) > MAX_LINE_BYTES:
            raise DamagedFileError(
                f"{grid.path}: the record on line {rest.line:,} is longer than the limit of "
                f"{MAX_LINE_BYTES >> 20} MiB; check that records end in {dialect.end!r}"
            )
    if rest.text.strip():
        raise DamagedFileError(
            f"{grid.path}: the record on line {rest.line:,} is cut short: no {dialect.end!r} ends it; "
            "fetch the file again"
        )


def _spans(rows: Rows, slots: NDArray[np.intp]) -> NDArray[np.int32]:
    return rows.spans[:, slots[0]] if len(slots) == 1 else rows.spans.take(slots, axis=1).reshape(-1, 2)


def _convert(cells: Cells, request: Request) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """The values of a request, and which of its cells are unreadable, with one row of those for each row."""
    column, count = request.column, len(request.column.fields)
    values: NDArray[Any]
    if request.how in ("values", "timing"):
        values, faults = _numbers.read_values(cells, column.style)
        return values.reshape(-1, *column.shape), None if faults is None else faults.reshape(-1, count)
    if request.how == "fixed":
        values, faults = _numbers.read_fixed(cells, column.style, request.decimals)
    elif request.how == "ranges":
        values, faults = _dates.read_dates(cells.before(b"/"), None)
    elif request.how == "dates":
        values, faults = _dates.read_dates(cells.joined(count), request.order)
    else:
        values, faults = _dates.read_times(cells.joined(count))
    return values, None if faults is None else faults[:, None]


def _place(rows: Rows, good: NDArray[np.intp], index: int) -> str:
    return f"line {rows.line(int(good[min(index, len(good) - 1)])):,}"


def _may_be_cut(rows: Rows, row: int) -> bool:
    return rows.last and not rows.block.ended and row == len(rows.kinds) - 1


def _check_last_cell(rows: Rows, warn: Warn) -> None:
    """A number that is cut is still a number. All that tells is a missing line end, and that it is short."""
    row = len(rows.kinds) - 1
    if not _may_be_cut(rows, row) or rows.kinds[row] != _scan.DATA or len(rows.spans) <= _ROWS_TO_COMPARE:
        return
    starts, stops = rows.spans[:, -1].T
    sizes = stops - starts
    if stops[-1] == len(rows.block.text) - 1 and sizes[-1] < sizes[:-1].min():
        warn(
            f"{rows.grid.path}: line {rows.line(row):,} has no line end, and its last value is shorter than "
            "those above it, so the file may be cut there; it is read as it stands"
        )


def _remedy(rows: Rows, row: int, usual: str) -> str:
    return "the file is cut short there" if _may_be_cut(rows, row) else usual


def _misshapen(rows: Rows, row: int) -> DamagedFileError:
    cells, grid = rows.cells(row), rows.grid
    remedy = "mend or remove that line"
    if len(cells) > grid.width and grid.dialect.separator == ",":
        remedy += ", and quote any number that has a comma in it"
    shown = (grid.dialect.separator or " ").join(cells[:20])
    return DamagedFileError(
        f"{grid.path}: line {rows.line(row):,} has {'more' if len(cells) > grid.width else len(cells)} "
        f"{'field' if len(cells) == 1 else 'fields'}{' than the' if len(cells) > grid.width else ', not the'} "
        f"{grid.width} of a record ({shown[:60]!r}); {_remedy(rows, row, remedy)}"
    )


def _unreadable(rows: Rows, row: int, request: Request, element: int) -> CorrelatorError:
    column, cells = request.column, rows.cells(row) + [""] * rows.grid.width
    place = f"{rows.grid.path}: line {rows.line(row):,}, column {column.name!r}"
    if request.how in ("dates", "ranges", "times"):
        cell = " ".join(cells[field] for field in column.fields)
        order = f" in the order {request.order}" if request.order else ""
        remedy = _remedy(rows, row, "write it like those above it, or as 2024-01-31T12:00:00")
        return DamagedFileError(f"{place}: cannot read {cell[:60]!r} as a time{order}; {remedy}")
    cell = cells[column.fields[element]]
    if _numbers.is_ambiguous(cell.removesuffix(column.style.unit)):
        return CorrelatorError(
            f"{place}: {cell!r} is ambiguous: its mark may be a decimal mark or a thousands separator; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    if _numbers.is_number(cell):
        return DamagedFileError(
            f"{place}: {cell[:60]!r} has another decimal mark than the rest of the file; write all numbers alike"
        )
    remedy = _remedy(rows, row, "mend it, or write NaN to make it a gap")
    return DamagedFileError(f"{place}: cannot read {cell[:60]!r} as a number; {remedy}")
