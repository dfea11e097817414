"""An array as it lies in a file, read a batch at a time."""

import dataclasses
import math
import mmap
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from correlator.sources._protocol import DamagedFileError

STREAM_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile)
# Below this, setting up a mapping costs more than copying does.
_MIN_MAPPED_BYTES = 1 << 20
_PIECE_BYTES = 1 << 16


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stored:
    """Where and how an array is stored.

    Attributes:
        place: Names it in messages.
        open: Opens the bytes that hold it.
        plain: Whether those are a file on disk, not a decompressed stream.
        offset: Where its first value lies.
        shape: Records first.
        dtype: Of its values.
        by_column: Whether it is in Fortran order.
    """

    place: str
    open: Callable[[], IO[bytes]]
    plain: bool
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_column: bool = False

    @property
    def end(self) -> int:
        """Where its last value ends."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def batches(self, rows: int) -> Iterator[NDArray[Any]]:
        """So many records at a time. Raises DamagedFileError after the last whole record of a cut file."""
        done = 0
        try:
            with self.open() as file:
                for batch in self._by_column(file, rows) if self.by_column else self._by_row(file, rows):
                    done += len(batch)
                    yield batch
                if not self.plain:
                    file.read(1)  # Reaching the end verifies the checksum.
        except STREAM_ERRORS as error:
            raise DamagedFileError(f"{self.place}: damaged at or before record {done:,}: {error}") from error
        if done < self.shape[0]:
            raise DamagedFileError(
                f"{self.place}: is cut short after {done:,} of its {self.shape[0]:,} records"
            )

    def _by_row(self, file: IO[bytes], rows: int) -> Iterator[NDArray[Any]]:
        record = self.shape[1:]
        values = math.prod(record)
        row_bytes = values * self.dtype.itemsize
        file.seek(self.offset)
        for first in range(0, self.shape[0] if row_bytes else 0, rows):
            size = min(rows, self.shape[0] - first) * row_bytes
            data, error = (
                (_window(file, self.offset + first * row_bytes, size), None)
                if self.plain
                else _pull(file, size)
            )
            if whole := len(data) // row_bytes:
                yield np.frombuffer(data, self.dtype, whole * values).reshape(whole, *record)
            if error is not None:
                raise error
            if len(data) < size:
                return

    def _by_column(self, file: IO[bytes], rows: int) -> Iterator[NDArray[Any]]:
        if self.plain:
            yield from self._gather(file, rows)
            return
        # A record is scattered over the whole array, and a compressed stream cannot jump about.
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield from self._gather(copy, rows)

    def _gather(self, file: IO[bytes], rows: int) -> Iterator[NDArray[Any]]:
        records, columns, item = self.shape[0], math.prod(self.shape[1:]), self.dtype.itemsize
        present = min(records, (file.seek(0, os.SEEK_END) - self.offset) // item - (columns - 1) * records)
        for first in range(0, present, rows):
            batch = np.empty((columns, min(rows, present - first)), self.dtype)
            for column, values in enumerate(batch):
                file.seek(self.offset + (column * records + first) * item)
                values[:] = np.frombuffer(file.read(values.nbytes), self.dtype)
            yield np.ascontiguousarray(batch.reshape(*self.shape[:0:-1], -1).T)


def _window(file: IO[bytes], offset: int, size: int) -> memoryview:
    """Bytes of a file on disk, mapped if that pays.

    Mapping is about twice as fast as copying. Mapped pages count as resident, so each batch has a mapping
    of its own, which goes when the batch does.
    """
    if size >= _MIN_MAPPED_BYTES:
        lead = offset % mmap.ALLOCATIONGRANULARITY
        try:
            mapped = mmap.mmap(file.fileno(), lead + size, access=mmap.ACCESS_COPY, offset=offset - lead)
            return memoryview(mapped)[lead:]
        except (OSError, ValueError):
            pass  # The file is shorter than it should be, or its file system cannot map.
    file.seek(offset)
    return memoryview(bytearray(file.read(size)))


def _pull(file: IO[bytes], size: int) -> tuple[memoryview, Exception | None]:
    """Up to `size` bytes of a decompressed stream, and the error that ended them early, if any."""
    data = bytearray()
    try:
        while len(data) < size and (piece := file.read(min(size - len(data), _PIECE_BYTES))):
            data += piece
    except STREAM_ERRORS as error:
        return memoryview(data), error
    return memoryview(data), None
