"""The Cluster Exchange Format, CEF-2: a header of `KEY = value` lines, then comma-separated records."""

import re
from pathlib import Path

from correlator.sources._options import ReadOptions
from correlator.sources._protocol import Reader, Warn
from correlator.sources._text._lines import head_text

_KEYWORD = re.compile(
    r"(?im)^[ \t]*(?:(?:FILE_FORMAT_VERSION|START_META|START_VARIABLE|END_OF_RECORD_MARKER|DATA_UNTIL)"
    r"[ \t]*=|INCLUDE[ \t]*=|FILE_NAME[ \t]*=.*\.ce[fh])"
)


def recognise(head: bytes) -> bool:
    """Whether the file begins with the format's keywords, or with nothing but its comments."""
    text = (head_text(head) or "").replace("\r", "\n")
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    return bool(_KEYWORD.search(text)) or (len(text) > 2000 and all(line[0] == "!" for line in lines or " "))


def open_file(path: Path, options: ReadOptions, warn: Warn) -> Reader:
    """Open a CEF file, or a header alone."""
    from correlator.sources._cef._reader import CefReader

    return CefReader(path, options, warn)
