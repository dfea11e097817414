"""The whole command, from a file to a verdict, against the lag sums alone by the fastest peers."""

import json
import sys
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bench import peers
from correlator import Config, Correlator

COMMAND = [sys.executable, "-m", "correlator"]
CONFIG = Config(32, 32, stride=64, blocks_per_dump=256)
FLAGS = ["--length", 32, "--lags", 32, "--stride", 64, "--blocks-per-dump", 256, "--json"]
PIECE = 1 << 26
ROUNDS = 3
PEERS = ("Numba uint16", "Gram float32 1")  # The two that lead at this shape in test_engine.py.


def write_counts(path, samples):
    """Shuffling one piece of Poisson counts makes each of the others, for speed."""
    random = np.random.default_rng(0)
    piece = random.poisson(0.36, PIECE).astype(np.uint8)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": (samples,)}
        )
        for _ in range(samples // PIECE):
            piece = random.permutation(piece.view(np.uint64)).view(np.uint8)
            file.write(piece)


def peer_seconds(path, name):
    counts, peer = np.load(path, mmap_mode="r").view(np.ndarray), peers.candidates(CONFIG)[name]
    with threadpool_limits(1):
        assert np.array_equal(peer(counts[:PIECE], CONFIG), Correlator(CONFIG).push(counts[:PIECE]).registers)
        began = time.perf_counter()
        peer(counts, CONFIG)
        return time.perf_counter() - began


@pytest.fixture
def path(tmp_path):
    yield tmp_path / "counts.npy"
    (tmp_path / "counts.npy").unlink()


def test_replay_of_4_gib(path, figure, peak_memory):
    seconds = {}
    for gib in (1, 4):
        write_counts(path, gib << 30)
        runs = [peak_memory([*COMMAND, "replay", path, *FLAGS]) for _ in range(ROUNDS)]
        peaks, times, outputs = zip(*runs, strict=True)
        assert json.loads(outputs[0])["dumps"] == (gib << 30) // (64 * 256)
        seconds[gib] = min(times)
    figure("replay of 4 GiB, with detection", seconds[4], "s")
    for name in PEERS:
        peer = min(peer_seconds(path, name) for _ in range(2))
        figure(f"  over the time of {name} for the sums alone", seconds[4] / peer, "×", "< 1")
    figure("  over the time for 1 GiB", seconds[4] / seconds[1], "×", "≤ 4")
    figure("  peak memory", max(peaks) / 1e6, "MB", "< 400")


def test_help(figure, peak_memory):
    figure("correlator --help", min(peak_memory([*COMMAND, "--help"])[1] for _ in range(10)), "s", "< 0.3")
