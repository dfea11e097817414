"""The monitor: a link, the intake, the detector, the alerts and the record, joined."""

import contextlib
import dataclasses
import functools
import math
import os
import threading
import time
from collections.abc import Generator
from typing import Self

import numpy as np

from correlator._address import Address, cause
from correlator._config import Config
from correlator._errors import CorrelatorError
from correlator.detection import Detection, Run, Sums, detect
from correlator.emulator import Correlator, Dumps
from correlator.monitor import _demo
from correlator.monitor._alerts import Alert, Alerts
from correlator.monitor._follow import GrowingFile
from correlator.monitor._framers import Break
from correlator.monitor._health import Health, Message
from correlator.monitor._inbox import Data, Inbox, Item
from correlator.monitor._intake import Intake
from correlator.monitor._links import POLL_SECONDS, Link, Pipe, Reading, Serial, Tcp, Udp
from correlator.monitor._options import MonitorOptions
from correlator.monitor._recording import Recording, header_of
from correlator.monitor._update import Update, utc_text

JSON_VERSION = 1
# A batch is bounded in bytes and in registers, and with it the memory and the time to answer a signal.
_BATCH_BYTES, _BATCH_REGISTERS = 1 << 23, 1 << 16
_STRAGGLER_SECONDS = 0.5
_SILENCE_SECONDS = 5.0
_CHECKPOINT_SECONDS = 10.0


class Monitor:
    """Correlates and tests a live stream, with the results that `replay` gives for the same samples.

    Use it in a `with` block and go through `updates()`. Leaving the block early records what was read.

    Args:
        source: "-", tcp://HOST:PORT, udp://HOST:PORT, a serial port, or a file. None is the built-in demo.
        config: The correlator's settings.
        options: All else.
    """

    def __init__(
        self, source: str | os.PathLike[str] | None, config: Config, *, options: MonitorOptions | None = None
    ) -> None:
        options = options or MonitorOptions()
        address = _demo.Demo.address if source is None else Address.parse(os.fspath(source))
        if source is None:
            options = dataclasses.replace(options, read=_demo.READ_OPTIONS)
        self._config, self._options = config, options
        self._is_file = address.kind == "file"
        self._health = Health()
        self._intake = Intake(config, options, self._health, clock=options.clock and not self._is_file)
        self._detect = functools.partial(
            detect, alpha=options.alpha, noise=options.noise, frequency_hz=options.frequency_hz
        )
        self._run = Run(config, options.alpha, options.noise, frequency_hz=options.frequency_hz)
        self._alerts = Alerts(
            config,
            self._detect,
            false_alarms_hz=options.false_alarms_per_day / 86400,
            longest_span=options.longest_span,
            alpha=options.alpha,
        )
        self._dumps = self._waves = 0
        self._quiet_seconds, self._silent = 0.0, False
        self._started = self._finished = False
        self._stored_at = time.monotonic()
        self._warm_up()
        dump_samples = config.step * config.blocks_per_dump
        self._batch_bytes = min(max(_BATCH_REGISTERS // config.lags, 1) * dump_samples, _BATCH_BYTES)
        self._reading = Reading(min(self._batch_bytes, 1 << 20), options.reconnect)
        with contextlib.ExitStack() as stack:
            self._link = _demo.Demo(config) if source is None else _open_link(address, options)
            stack.callback(self._link.close)
            self._recording = self._open_record(stack)
            self._resources = stack.pop_all()
        reliable = self._link.reliable
        self._inbox = Inbox(self._batch_bytes if reliable else options.queue_bytes, reliable=reliable)

    @property
    def source(self) -> str:
        """The source, with the port that is in use."""
        return str(self._link.address)

    @property
    def backlog_bytes(self) -> int:
        """What has been read but not yet correlated."""
        return self._inbox.backlog_bytes

    def stop(self) -> None:
        """Ask `updates` to finish what was read, and end. Safe in a signal handler or another thread."""
        self._reading.stopped = True

    def updates(self) -> Generator[Update, None, None]:
        """Read until the sender closes or `stop` is called. The last update has the partly filled dumps."""
        if self._started:
            raise CorrelatorError("a monitor runs once; make a new one")
        self._started = True
        reader = threading.Thread(target=self._read, name="correlator-link", daemon=True)
        reader.start()
        self._resources.callback(reader.join, 5.0)
        until = time.monotonic() + (
            math.inf if self._options.duration_seconds is None else self._options.duration_seconds
        )
        yield self._update([self._start_notice(), *map(self._event_notice, self._alerts.active)])
        try:
            yield from self._serve(until)
        except Exception:
            # To go on after a failed write would leave a hole in the record.
            self._finished = True
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop()
        try:
            if kind is None and self._started and not self._finished:
                for _update in self._serve(math.inf):
                    pass
        finally:
            self._inbox.close()
            self._resources.close()

    def _serve(self, until: float) -> Generator[Update, None, None]:
        while (items := self._inbox.take(self._batch_bytes, POLL_SECONDS)) is not None:
            self._take(items)
            yield self._update()
            if self._recording:
                self._recording.sync_if_due()
            if time.monotonic() >= until:
                self.stop()
        yield self._finish()
        if self._inbox.error:
            raise self._inbox.error

    def _read(self) -> None:
        try:
            for item in self._link.items(self._reading):
                self._inbox.put(item)
        except OSError as error:
            self._inbox.close(CorrelatorError(f"{self.source}: cannot be read: {cause(error)}"))
        except Exception as error:
            self._inbox.close(error)
        self._inbox.close()

    def _take(self, items: list[Item]) -> None:
        if any(isinstance(item, Data) for item in items):
            if self._silent:
                self._health.count("resumed", f"data has come after about {self._quiet_seconds:.0f} s")
            self._quiet_seconds, self._silent = 0.0, False
        try:
            for item in items:
                self._intake.take(item)
        except CorrelatorError as error:
            raise CorrelatorError(f"{self.source}: {error}") from error
        if not items:
            self._wait()

    def _wait(self) -> None:
        """Empty polls are counted, not clock time: a monitor that was itself held up has heard no silence."""
        self._quiet_seconds += POLL_SECONDS
        if self._quiet_seconds >= _STRAGGLER_SECONDS:
            self._intake.push(self._intake.framer.idle())
        unit_seconds = self._intake.framer.unit_samples * self._config.bin_seconds
        limit = self._options.silence_seconds or max(_SILENCE_SECONDS, 3 * unit_seconds * self._options.clock)
        if self._quiet_seconds >= limit and not self._silent:
            self._silent = True
            self._health.count("silences", f"nothing has arrived for {limit:g} s")
            # A file keeps its bytes however late they come, and a replay of it would see no gap.
            if not self._is_file:
                self._intake.push([Break()])

    def _finish(self) -> Update:
        self._finished = True
        # What a growing file has left unfinished stays in the checkpoint, for the next run to complete.
        if not (self._is_file and self._reading.stopped):
            clean = not (self._reading.stopped or self._inbox.error)
            self._intake.push(self._intake.framer.end(clean=clean))
        self._intake.flush()
        update = self._update(final=True)
        if self._recording:
            self._recording.finish(resumable=self._reading.stopped or self._is_file)
        return update

    def _update(self, first: list[Message] | None = None, *, final: bool = False) -> Update:
        """Test the dumps that the intake has gathered, and record all that is new."""
        dumps, first_index, events = self._intake.dumps(), self._dumps, []
        detection = self._detect(dumps) if len(dumps) else None
        if detection is not None:
            events = self._learn(dumps, detection)
            self._health.count(
                "clipped_samples", "the input counter cut samples down", int(dumps.clipped.sum())
            )
            self._health.count("overflows", "registers overflowed", int(dumps.overflowed.sum()))
        if final:
            events += [dataclasses.replace(alert, state="closed") for alert in self._alerts.active]
        totals = self._totals(final)
        notices = [*(first or []), *self._health.events(final=final), *map(self._event_notice, events)]
        if final:
            notices.append({"type": "summary", **totals, "overall": self._run.overall().row(0)})
        for notice in notices:
            notice["time"] = utc_text(np.array([time.time_ns()]))[0]
        update = Update(
            first_index=first_index,
            dumps=dumps,
            detection=detection,
            unix_ns=self._intake.unix_ns(dumps.start) if len(dumps) else None,
            notices=notices,
            open_events=list(map(self._event_notice, self._alerts.active))
            if len(dumps) and not final
            else [],
            recent_gaps=list(self._intake.gaps),
            totals=totals,
            arrived=self._intake.arrived,
        )
        overdue = not self._silent and time.monotonic() - self._stored_at >= _CHECKPOINT_SECONDS
        if self._recording and (len(dumps) or notices or overdue):
            self._recording.append(update, self._intake.save())
            self._stored_at = time.monotonic()
        return update

    def _learn(self, dumps: Dumps | Sums, detection: Detection) -> list[Alert]:
        self._dumps += len(dumps)
        self._waves += int(np.count_nonzero(detection.verdict == "wave"))
        self._run.add(dumps)
        return self._alerts.add(dumps, detection)

    def _totals(self, final: bool) -> dict[str, int]:
        account = self._intake.engine.account
        return {
            "samples": account.valid,
            "counts": account.counts,
            "dumps": self._dumps,
            "waves": self._waves,
            "events": self._alerts.opened,
            "open_events": 0 if final else len(self._alerts.active),
            "missing_samples": account.missing,
            **self._health.totals,
        }

    def _start_notice(self) -> Message:
        if self._link.address.kind == "udp" and self._intake.framing != "ccsds":
            self._health.caveat(
                "udp",
                "raw UDP cannot show loss: without a sequence counter, datagrams that the network loses, "
                "repeats or reorders go unseen; send CCSDS packets, or use TCP",
            )
        blocks = np.array(self._alerts.spans) * self._config.blocks_per_dump
        return {
            "type": "start",
            "version": JSON_VERSION,
            "source": self.source,
            "config": self._config.to_dict(),
            "first_index": self._dumps,
            "spans": self._alerts.spans,
            "levels": self._alerts.level(blocks).tolist(),
        }

    def _event_notice(self, alert: Alert) -> Message:
        times = self._intake.unix_ns(np.array([alert.start, alert.stop]))
        start_time, stop_time = (None, None) if times is None else utc_text(times)
        return {"type": "event", **alert.to_dict(), "start_time": start_time, "stop_time": stop_time}

    def _warm_up(self) -> None:
        """Refuse wrong detection options now, and spare the first dump the detector's set-up."""
        config = self._config
        dumps = Dumps.empty(config)
        if config.block_samples <= 1 << 20:
            engine = Correlator(config, kernel=self._options.kernel)
            counts = np.random.default_rng(0).poisson(2.0, config.block_samples)
            dumps = Dumps.concatenate([engine.push(counts), engine.flush()])
        self._detect(dumps)

    def _open_record(self, stack: contextlib.ExitStack) -> Recording | None:
        options = self._options
        if options.output is None:
            return None
        header = header_of(self._config, options, self._link.address, self._intake.framing)
        recording = Recording(options.output, header, overwrite=options.overwrite)
        stack.enter_context(recording.record)
        if checkpoint := recording.record.checkpoint:
            self._intake.restore(checkpoint)
            for batch in recording.record.batches():
                self._learn(batch.dumps, batch.detection)
            self._health.count("continued", f"continuing {recording.path} at dump {self._dumps:,}")
            if isinstance(self._link, GrowingFile):
                self._link.cursor = self._intake.cursor
            else:
                self._intake.interrupt()
        return recording


def _open_link(address: Address, options: MonitorOptions) -> Link:
    if options.listen and not address.networked:
        raise CorrelatorError(f"{address}: --listen is for tcp://HOST:PORT")
    if address.kind == "tcp":
        return Tcp(address, listen=options.listen)
    if address.kind == "udp":
        return Udp(address)
    if address.kind == "serial":
        return Serial(address, baud=options.baud, wait=options.reconnect)
    if address.kind == "file":
        return GrowingFile(address, wait=options.reconnect, follow=options.follow)
    return Pipe(address)
