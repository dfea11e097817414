"""The monitor over loopback TCP: its speed, its latency, its memory and its false alarms."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from correlator import Config
from correlator.simulate import Simulation

CONFIG = Config.preset("dwp").replace(blocks_per_dump=256)
DUMP = CONFIG.step * CONFIG.blocks_per_dump
NOISE = Simulation(30_000, CONFIG.bin_seconds)


@contextlib.contextmanager
def serving(send, *flags):
    """Call `send` with the connection of a monitor, from a thread. Yields the monitor's command."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as link:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                send(link)

        sender = threading.Thread(target=serve, daemon=True)
        sender.start()
        source = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        monitor = [sys.executable, "-m", "correlator", "monitor", source, "--dtype", "uint8", "--json"]
        yield [*monitor, "--preset", "dwp", "--blocks-per-dump", "256", *map(str, flags)]
        sender.join()


def flood(samples, moments):
    """Send as fast as the monitor reads. What repeats is no whole number of blocks, so dumps differ."""
    data = NOISE.counts(50_000_017).tobytes()

    def send(link):
        moments.append(time.perf_counter())
        for _ in range(-(-samples // len(data))):
            link.sendall(data)

    return send


@pytest.mark.parametrize("recorded", [False, True])
def test_sustained_rate(figure, tmp_path, recorded):
    moments, tail = [], b""
    with (
        serving(flood(2 * 10**9, moments), *["-o", tmp_path / "run.rec"] * recorded) as command,
        subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as monitor,
    ):
        while data := monitor.stdout.read(1 << 20):
            tail, ended = tail[-4096:] + data, time.perf_counter()
    summary = json.loads(tail.splitlines()[-1])
    assert summary["samples"] >= 2 * 10**9
    assert summary["dumps"] >= summary["samples"] // DUMP
    name = "monitor over TCP, with detection and JSON Lines" + ", recorded" * recorded
    figure(name, summary["samples"] / (ended - moments[0]) / 1e6, "M samples/s", ">= 200")


def test_latency_at_the_dwp_rate(figure, tmp_path):
    dumps, pieces, sent = 200, 16, []
    counts = NOISE.counts(dumps * DUMP).reshape(dumps * pieces, -1)

    def send(link):
        began = time.perf_counter()
        for index, piece in enumerate(counts, 1):
            time.sleep(max(began + index * len(piece) * CONFIG.bin_seconds - time.perf_counter(), 0))
            if index % pieces == 0:
                sent.append(time.perf_counter())
            link.sendall(piece.data)

    with (
        serving(send, "-o", tmp_path / "run.rec") as command,
        subprocess.Popen(command, stdout=subprocess.PIPE) as monitor,
    ):
        read = [time.perf_counter() for line in monitor.stdout if line.startswith(b'{"type":"dump"')]
    latency_ms = (np.array(read) - sent) * 1e3
    assert len(latency_ms) == dumps
    figure("monitor latency, recorded, median", np.median(latency_ms), "ms")
    figure("monitor latency, recorded, 99th percentile", np.quantile(latency_ms, 0.99), "ms", "< 20")


def test_memory_is_flat(figure, peak_memory):
    peaks = {}
    for power in (9, 10):
        with serving(flood(10**power, []), "--no-dumps") as command:
            peaks[power], _, output = peak_memory(command)
        assert json.loads(output.splitlines()[-1])["samples"] >= 10**power
    figure("monitor peak memory over 1e10 samples", peaks[10] / 1e6, "MB")
    figure("monitor peak memory, 1e10 over 1e9 samples", peaks[10] / peaks[9], "x", "flat")
    assert peaks[10] < 1.3 * peaks[9]


def test_false_alarms_keep_to_their_budget(figure):
    samples, per_hour = 3 * 10**8, 60

    def send(link):
        for chunk in NOISE.chunks(samples):
            link.sendall(chunk.counts.data)

    with serving(send, "--no-dumps", "--false-alarms", f"{per_hour}/hour") as command:
        summary = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
        )
    budget = per_hour * samples * CONFIG.bin_seconds / 3600
    figure("monitor alerts in an hour of noise", summary["events"], "", f"<= {budget:.0f}")
    assert summary["events"] <= budget + 3 * budget**0.5
