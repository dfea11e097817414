"""Files of counts, in every format, as one kind of stream."""

from correlator._stream import Chunk, EventChunk, LagSumChunk
from correlator.sources._options import ReadOptions
from correlator.sources._source import Source, open_counts

__all__ = ["Chunk", "EventChunk", "LagSumChunk", "ReadOptions", "Source", "open_counts"]
