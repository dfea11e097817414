"""Reading a source to its end, and a format that lives in memory, for the layer above the reader protocol."""

import dataclasses
import itertools
from fractions import Fraction
from unittest import mock

import numpy as np

from correlator.sources import ReadOptions, open_counts
from correlator.sources._protocol import DamagedFileError, Events, Records, Variable

SECOND = 10**9


@dataclasses.dataclass
class Read:
    """All that a source gave."""

    source: object
    chunks: list

    def _valid(self, pick):
        parts = [pick(c) if getattr(c, "valid", None) is None else pick(c)[c.valid] for c in self.chunks]
        return np.concatenate(parts).tolist() if parts else []

    @property
    def counts(self):
        return self._valid(lambda chunk: chunk.counts)

    @property
    def positions(self):
        return self._valid(lambda chunk: chunk.start + np.arange(chunk.samples))

    @property
    def bands(self):
        return self._valid(lambda chunk: chunk.bands)

    @property
    def warnings(self):
        """The warnings as one text, without the paths, which hold the name of the test."""
        text = "\n".join(self.source.warnings)
        return text.replace(f"{self.source.paths[0].parent}/", "")


def read(paths, preferred=None, **options):
    with open_counts(paths, ReadOptions(**options), preferred_bin_seconds=preferred) as source:
        chunks = list(source.chunks())
    ends = [(c.start, c.start + c.samples) for c in chunks if source.kind != "lag-sums"]
    assert all(a[1] <= b[0] for a, b in itertools.pairwise(ends)), "positions went back"
    return Read(source, chunks)


@dataclasses.dataclass
class Stored:
    """A file of one variable, handed out in batches of a given size."""

    values: object = None
    ticks: object = None
    batch: int = 1000
    bands: object = None
    channels: object = None
    good: object = None
    damaged: bool = False
    traits: dict = dataclasses.field(default_factory=dict)

    def variables(self):
        if self.values is None:
            return [Variable(name="x", kind="events", timed=True, **self.traits)]
        shape = np.shape(self.values)
        return [
            Variable(name="x", shape=shape[1:], records=shape[0], timed=self.ticks is not None, **self.traits)
        ]

    def read(self, name):
        size = len(self.ticks if self.values is None else self.values)
        for first in range(0, size, self.batch):
            values, ticks, bands, channels = (
                None if array is None else np.asarray(array)[first : first + self.batch]
                for array in (self.values, self.ticks, self.bands, self.channels)
            )
            progress = min((first + self.batch) / size, 1)
            if values is None:
                yield Events(ticks=ticks, channels=channels, progress=progress)
            else:
                yield Records(values=values, ticks=ticks, bands=bands, progress=progress)
        if self.damaged:
            raise DamagedFileError("cut short")

    def good_times(self, name):
        return None if self.good is None else np.array(self.good)

    def close(self):
        pass


def read_stored(folder, *files, preferred=None, **options):
    paths = {folder / f"file{index}": stored for index, stored in enumerate(files)}
    for path in paths:
        path.write_bytes(b"x")
    with mock.patch("correlator.sources._series.open_reader", lambda path, *_: ("memory", paths[path])):
        return read(list(paths), preferred, **options)


def seconds(times):
    """Nanosecond ticks from times in seconds."""
    return np.rint(np.asarray(times) * SECOND).astype(np.int64)


def poisson(mean, size, seed=0):
    return np.random.default_rng(seed).poisson(mean, size)


def arrivals(rate_hz, span_seconds, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.integers(0, int(span_seconds * SECOND), rng.poisson(rate_hz * span_seconds)))


MICROSECOND = {"tick_seconds": Fraction(1, 10**6)}
