"""Printing for people and for programs."""

import json
import math
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def plain(text: object) -> str:
    """Text that a terminal shows as it is: control and direction characters are spelled out."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in str(text)
    )


def say(text: object = "") -> None:
    """Print a line of the result."""
    print(plain(text))


def warn(text: object) -> None:
    """Print a warning on standard error."""
    print(f"warning: {plain(text)}", file=sys.stderr)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str = "") -> None:
    """Print aligned columns; `align` has '<' or '>' for each. No cell is cut short or read as markup."""
    lines = [[plain(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = align.ljust(len(header), "<")
    for line in lines:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True))
        print("  ".join(cells).rstrip())


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """One line of strict JSON. NumPy values become plain ones, and NaN and infinities become null."""
    return json.dumps(_strict(value), allow_nan=False)
