"""Where a text table begins, and which of the lines above it name its columns and their units."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from correlator._errors import CorrelatorError
from correlator.sources._protocol import Warn
from correlator.sources._text import _names
from correlator.sources._text._rows import Dialect
from correlator.sources._text._separator import MAX_COLUMNS, Content, content, usual_width

_ROWS_TO_JUDGE = 100
_MOST_HEADING_ROWS = 4


@dataclasses.dataclass(frozen=True)
class Row:
    """A row near the top of a file that is not blank. A comment's text and cells lack its marker."""

    line: int
    text: str
    cells: list[str]
    comment: bool = False

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((len(self.cells) - back for back, cell in enumerate(reversed(self.cells)) if cell), 0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Heading:
    """What stands above the data.

    Attributes:
        names: One for each column, empty where there is none.
        units: Likewise, or fewer.
        above: All rows before the first of data.
        notes: The text of those that give neither names nor units.
    """

    names: list[str]
    units: list[str]
    above: Sequence[Row]
    notes: str = ""


def find_heading(rows: Sequence[Row], dialect: Dialect, path: Path, warn: Warn) -> Heading | None:
    """Part the first rows of a file into heading and data. None if there is no data among them."""
    body = [
        row
        for row in rows
        if not row.comment and any(content(c) in ("number", "quantity", "date") for c in row.cells[:50])
    ]
    if not body:
        return None
    width = usual_width([row.cells for row in body[: 3 * _ROWS_TO_JUDGE]])
    body = [row for row in body if len(row.cells) == width][: 3 * _ROWS_TO_JUDGE]
    kinds = [_usual_content([row.cells[field] for row in body[-_ROWS_TO_JUDGE:]]) for field in range(width)]
    first = _first_data_row(rows, kinds)
    if first is None:
        return None
    shape = _Shape(dialect, kinds, body, max(len(row.cells) for row in rows[first:] if not row.comment))
    block = _heading_rows(rows[:first], shape)
    if not block:
        _refuse_misfit(rows[: first + 1], shape, path)
    at = max(reversed(block), key=lambda index: _merit(block[index]), default=None)
    below = [index for index in block if at is not None and index > at]
    start = _skip_blank_values(rows, first) if at is None else max(block) + 1
    notes = [row for index, row in enumerate(rows[:start]) if index != at and index not in below]
    for row in notes:
        if not row.comment and _may_be_data(row, kinds):
            warn(
                f"{path}: line {row.line:,} ({row.text[:40]!r}) is not like the rows below it, and is taken as a title"
            )
            break
    return Heading(
        names=[""] * width if at is None else block[at],
        units=[cell.strip("()[] ") for cell in block[below[0]]] if below else [],
        above=rows[:start],
        notes="\n".join(row.text for row in notes),
    )


@dataclasses.dataclass(frozen=True)
class _Shape:
    """What the rows of data are like: what each field holds, some rows, and the most cells that one has."""

    dialect: Dialect
    kinds: Sequence[Content]
    body: Sequence[Row]
    widest: int


def _usual_content(cells: Sequence[str]) -> Content:
    kinds = Counter(kind for kind in map(content, reversed(cells)) if kind != "missing")
    return kinds.most_common(1)[0][0] if kinds else "missing"


def _matches(row: Row, kinds: Sequence[Content]) -> tuple[int, int]:
    """In the fields that hold values: how many cells of a row are such values, and how many something else."""
    pairs = [(content(cell), kind) for cell, kind in zip(row.cells, kinds, strict=False) if kind != "text"]
    alike = sum(
        found == kind != "missing" or (found, kind) == ("number", "quantity") for found, kind in pairs
    )
    return alike, sum(found != "missing" for found, _ in pairs) - alike


def _first_data_row(rows: Sequence[Row], kinds: Sequence[Content]) -> int | None:
    def is_data(row: Row) -> bool:
        if row.comment or len(row.cells) < len(kinds) or (row.filled > len(kinds) and kinds == ["number"]):
            return False
        alike, unlike = _matches(row, kinds)
        return alike > 0 and unlike == 0

    first = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        return None
    if (
        _numbers_columns(rows[first].cells)
        and any(map(is_data, rows[first + 1 :]))
        and not _numbers_columns(rows[first + 1].cells)
    ):
        return first + 1
    # Numbers may stand above the names, as the count of rows does in some formats.
    if not any(_names_counts(row) for row in rows[:first]):
        for index in range(first + 1, min(first + _MOST_HEADING_ROWS, len(rows) - 1)):
            if (
                len(rows[index].cells) == len(kinds)
                and not rows[index].comment
                and _names_counts(rows[index])
            ):
                return next((later for later in range(index + 1, len(rows)) if is_data(rows[later])), first)
    return first


def _names_counts(row: Row) -> bool:
    plain = all(content(cell) in ("text", "missing") for cell in row.cells)
    return plain and any(_names.says(cell, _names.COUNTS | _names.TIME) for cell in row.cells)


def _numbers_columns(cells: Sequence[str]) -> bool:
    """Whether a row is the heading that pandas gives to columns without names."""
    numbers = cells[1:] if cells[0] == "" else cells
    return (cells[0] == "" or len(cells) >= 4) and list(numbers) == [str(n) for n in range(len(numbers))]


def _is_heading(cells: Sequence[str], kinds: Sequence[Content], *, numbered: bool) -> bool:
    """Whether cells are words where the data has values. With `numbered`, some may be numbers: time,0,1,2."""
    found = [content(cell) for cell, kind in zip(cells, kinds, strict=False) if kind != "text"]
    words = sum(
        a in ("text", "quantity") and a != b
        for a, b in zip(found, (k for k in kinds if k != "text"), strict=False)
    )
    values = len(found) - found.count("missing") - words
    if not values:
        return words > 0
    if _numbers_columns(cells):
        return True
    units = all(map(_names.is_units, cells)) and all(c == "1" for c in cells if content(c) == "number")
    named = found[0] == "text" and (_names.is_time(cells[0]) or _names.says(cells[0], _names.INDEX))
    return (words > 0 and units) or (numbered and named and len(set(cells)) == len(cells))


def _heading_rows(rows: Sequence[Row], shape: _Shape) -> dict[int, list[str]]:
    """The last run of rows that could name the columns, each with a cell for every column.

    A comment counts only if no other row does.
    """
    for comments in (False, True):
        block: dict[int, list[str]] = {}
        for index in reversed(range(len(rows))):
            row = rows[index]
            if row.comment != comments:
                continue
            cells = _aligned(row, shape)
            if cells and _is_heading(cells, shape.kinds, numbered=True):
                if comments and block and not all(map(_names.is_units, block[min(block)])):
                    break
                block[index] = cells
            elif block or (comments and not _is_prose(row)):
                break
            if len(block) == _MOST_HEADING_ROWS:
                break
        if block and max(sum(map(bool, cells)) for cells in block.values()) * 2 >= sum(
            kind != "missing" for kind in shape.kinds
        ):
            return dict(sorted(block.items()))
    return {}


def _is_prose(row: Row) -> bool:
    return bool(re.search(r"[^\W\d]", row.text))


def _aligned(row: Row, shape: _Shape) -> list[str] | None:
    """The cells of a heading row, one for each column, if they can be made to fit."""
    width, separator = len(shape.kinds), shape.dialect.separator
    if not separator:
        # Among comments, only something like a name is one.
        bare = _names.split_units(row.text)[0]
        return None if row.comment and not re.fullmatch(r"[\w/]+", bare) else row.cells
    ways = [row.cells]
    if separator == " ":
        ways += [re.findall(r"\S+(?:\s+[(\[][^)\]]{0,40}[)\]])?", row.text), re.split(r"\s{2,}|\t", row.text)]
    elif row.comment:
        ways.append(row.text.split())
    used = max(field + 1 for field, kind in enumerate(shape.kinds) if kind != "missing")
    for cells in ways:
        filled = dataclasses.replace(row, cells=cells).filled
        if (
            separator == " "
            and cells[1:]
            and cells[0][0] not in "(["
            and any(c[0] in "([" for c in cells if c)
        ):
            continue
        if len(cells) >= used and filled <= max(width, 0 if row.comment else shape.widest):
            return cells[: max(width, filled)] + [""] * (width - len(cells))
    for cells in ways:
        if len(cells) == width - 1 and (gap := _unnamed_field(shape)) is not None:
            return [*cells[:gap], "", *cells[gap:]]
    return None


def _unnamed_field(shape: _Shape) -> int | None:
    """The field that a heading may lack: the time after a date, or row numbers as R writes them."""
    for field in range(1, len(shape.kinds)):
        if shape.dialect.separator == " " and shape.kinds[field - 1] == shape.kinds[field] == "date":
            return field
    firsts = [row.cells[0] for row in shape.body[:5]]
    return 0 if len(firsts) > 1 and firsts == [str(n + 1) for n in range(len(firsts))] else None


def _merit(cells: Sequence[str]) -> float:
    """How much a row looks like the names, beside rows of titles, groups and units."""
    names = set(filter(None, cells))
    telling = sum(_names.is_time(name) or _names.says(name, _names.COUNTS) for name in names)
    units = sum(map(_names.is_units, names))
    prose = sum(len(name.split()) > 3 for name in names)
    bracketed = sum(name[0] in "([" for name in names)
    return len(names) + telling - 0.75 * units - prose - bracketed


def _skip_blank_values(rows: Sequence[Row], first: int) -> int:
    """Without a heading, the data begins with any rows of missing values before the first number."""
    while (
        first and not rows[first - 1].comment and all(content(c) == "missing" for c in rows[first - 1].cells)
    ):
        first -= 1
    return first


def _may_be_data(row: Row, kinds: Sequence[Content]) -> bool:
    alike, _ = _matches(row, kinds)
    return alike > 0 and (content(row.cells[0]) == kinds[0] or bool(re.match(r"\d", row.cells[0])))


def _refuse_misfit(rows: Sequence[Row], shape: _Shape, path: Path) -> None:
    """Names that do not fit the data mean that the rows are not cut as their writer meant."""
    *above, data = [row for row in rows if not row.comment]
    if not above or shape.dialect.separator in ("", " "):
        return
    row = above[-1]
    if 1 < row.filled <= MAX_COLUMNS and row.line + 1 == data.line and _names_counts(row):
        raise CorrelatorError(
            f"{path}: line {row.line:,} names {row.filled} columns, but line {data.line:,} has {len(data.cells)} "
            f"fields ({data.text[:60]!r}); give every column a name, and quote numbers that have a decimal comma "
            "or a thousands separator"
        )
