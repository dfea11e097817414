"""What the verdicts of a run add up to, kept in flat memory."""

import dataclasses

import numpy as np

from correlator.detection import VERDICTS, Detection, Event, EventFinder, Run, Sums, detect
from correlator.detection._sums import as_sums
from correlator.emulator import Dumps
from correlator.replay._feeds import Feed
from correlator.replay._summary import TimedEvent
from correlator.results import Header
from correlator.sources._time import format_utc


class Findings:
    """The whole-run sum, the number of dumps with each verdict, and the events."""

    def __init__(self, header: Header, fdr: float) -> None:
        self.run = Run(header.config, header.alpha, header.noise, frequency_hz=header.frequency_hz)
        self.finder = EventFinder(header.config, fdr=fdr)
        self.verdicts = dict.fromkeys(VERDICTS, 0)
        self._header = header
        self._first: int | None = None

    def test(self, dumps: Dumps | Sums) -> Detection:
        """Test the next dumps, and take them in."""
        header, sums = self._header, as_sums(dumps)  # Both steps would otherwise make this conversion.
        detection = detect(sums, header.alpha, header.noise, frequency_hz=header.frequency_hz)
        self.add(sums, detection)
        return detection

    def add(self, dumps: Dumps | Sums, detection: Detection) -> None:
        """Take in dumps that have been tested."""
        if self._first is None and len(dumps):
            self._first = int(dumps.start[0])
        self.run.add(dumps)
        self.finder.add(dumps, detection)
        for verdict in self.verdicts:
            self.verdicts[verdict] += int(np.count_nonzero(detection.verdict == verdict))

    def timed(self, event: Event, feed: Feed) -> TimedEvent:
        """An event on the time axis that stored results use."""
        fields = dataclasses.asdict(event)
        sample_seconds = 0.0 if feed.lag_sums else feed.config.bin_seconds
        times_ns = feed.times_ns([self._first or 0, event.start, event.stop - 1])
        if times_ns is None and feed.lag_sums:
            return TimedEvent(**fields)
        if times_ns is None:
            return TimedEvent(
                **fields, start_seconds=event.start * sample_seconds, stop_seconds=event.stop * sample_seconds
            )
        first, start, last = times_ns.tolist()
        stop = last + round(sample_seconds * 1e9)
        utc = self._header.utc
        return TimedEvent(
            **fields,
            start_seconds=(start - first * utc) / 1e9,
            stop_seconds=(stop - first * utc) / 1e9,
            start_utc=format_utc(start) if utc else None,
            stop_utc=format_utc(stop) if utc else None,
        )
