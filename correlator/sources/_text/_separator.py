"""What separates the cells of a text table, as its first rows show."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from correlator.sources._text import _dates, _names, _numbers
from correlator.sources._text._cells import is_missing
from correlator.sources._text._rows import Dialect

MAX_COLUMNS = 20_000
Content = Literal["missing", "number", "quantity", "date", "text"]

_SEPARATORS = ("\t", ";", "|", ",", " ")  # in a tie, the first wins
_LINES_TO_JUDGE = 100
_BYTES_TO_JUDGE = 1 << 16
_BEGINS_AS_DATA = re.compile(rb"""[\s"|]*[-+.]?\d""")
_GROUPED = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+")


@functools.lru_cache(maxsize=4096)
def content(cell: str) -> Content:
    """What kind of thing a cell holds. A quantity is a number with a unit beside it."""
    if is_missing(cell):
        return "missing"
    if _numbers.is_number(cell):
        return "number"
    if _dates.form_of(cell):
        return "date"
    return "quantity" if _numbers.unit_in(cell) else "text"


def find_separator(lines: Sequence[bytes], *, decimal_given: bool) -> str:
    """The separator, given lines that are neither blank nor comments: " " for blanks, "" for a bare column."""
    numbered = [line for line in lines if re.search(rb"\d", line)]
    leading = [line for line in numbered if _BEGINS_AS_DATA.match(line)]
    data = (leading if 2 * len(leading) >= len(numbered) else numbered)[:_LINES_TO_JUDGE]
    if not data:
        return ""
    data = data[: max(_BYTES_TO_JUDGE // max(map(len, data)), 2)]
    rows = {separator: _cut(data, separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda separator: _fit(rows[separator]))
    if usual_width(rows[best]) == 1 or 2 * _fit(rows[best]) < _fit(_cut(data, ""), least_width=1):
        return ""
    heading = lines[: lines.index(data[0])][-1:]
    return (
        ""
        if best in ", " and _is_one_value(data, rows[best], _cut(heading, best), best, decimal_given)
        else best
    )


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The most common number of cells; in a tie, that of the earlier row."""
    return Counter(map(len, rows)).most_common(1)[0][0]


def _cut(lines: Sequence[bytes], separator: str) -> list[list[str]]:
    dialect = Dialect(separator)
    return [dialect.cells(line + b"\n", 0, MAX_COLUMNS + 1)[0] for line in lines]


def _fit(rows: Sequence[Sequence[str]], least_width: int = 2) -> float:
    """The share of all digits that lie in cells which are values. Rows of an unusual width count half."""
    width = usual_width(rows)
    if width < least_width:
        return -1.0
    in_values, in_all = 0.0, 0
    for row in rows:
        for cell in row[:200]:
            digits = sum(map(str.isdigit, cell[:100]))
            in_all += digits
            if content(cell) != "text":
                in_values += digits * (1 if len(row) == width else 0.5)
    return in_values / max(in_all, 1)


def _is_one_value(
    lines: Sequence[bytes],
    rows: Sequence[Sequence[str]],
    heading: Sequence[Sequence[str]],
    separator: str,
    decimal_given: bool,
) -> bool:
    """Whether lines such as "12,5", "1 234" or "3 ms" are one value each, although they can be cut in two."""
    texts = [line.decode(errors="replace").strip() for line in lines]
    kinds = Counter(map(content, texts))
    if kinds["text"] > 0.1 * len(texts) or (heading and len(heading[0]) > 1 and separator == ","):
        return False
    if separator == " " and kinds["number"] < 0.5 * len(texts):
        return True
    name = " ".join(heading[0]) if heading else ""
    if heading and len(heading[0]) == usual_width(rows) and not _names.split_units(name)[1]:
        return False
    if _names.is_time(name) or (decimal_given and separator == ","):
        return True
    if len({row[0] for row in rows}) == len(rows):
        return False  # the first cell is a time or an index
    ragged = sum(len(row) != usual_width(rows) for row in rows) >= max(2, 0.05 * len(rows))
    padded = any(re.fullmatch(r"0\d+", cell) for row in rows for cell in row[1:])
    grouped = all(_GROUPED.fullmatch(text) for text in texts)
    return ragged or padded or _names.says(name, _names.COUNTS) or (grouped and bool(heading))
