"""FITS, the Flexible Image Transport System."""

from pathlib import Path

from correlator.sources._fits._reader import FitsReader
from correlator.sources._options import ReadOptions
from correlator.sources._protocol import Reader, Warn


def recognise(head: bytes) -> bool:
    """Whether these are the first bytes of a FITS file."""
    return head.startswith(b"SIMPLE  =")


def open_file(path: Path, options: ReadOptions, warn: Warn) -> Reader:
    """Open a FITS file."""
    return FitsReader(path, options, warn)
