"""The engine, doing all of its work, against the fastest peer and the processor's limits, shape by shape.

All figures are ratios of best times, taken in turns in one process, with results checked equal. They are
processor times of one thread, but for the test of two threads, which takes wall time.
"""

import ctypes
import functools
import itertools
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bench import peers
from correlator import Config, Correlator, Dumps
from correlator.emulator import kernels

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 5
RACE_SECONDS = 5  # On a shared host, five rounds can all fall within one busy spell.
FINALISTS = 3
RATE = 0.36  # counts a bin, as in DWP at 30,000 counts a second
BAND_SAMPLES = 325  # its sensor changes energy every 3.9 ms
SHORT = Config(length=32, lags=32, blocks_per_dump=256)
LONG = Config(length=4096, lags=256, blocks_per_dump=16)


@dataclass(frozen=True)
class Shape:
    name: str
    config: Config
    target: str
    dtype: str = "uint8"
    largest: int | None = None  # counts are spread evenly up to this; None: Poisson at RATE
    samples: int = 1 << 25

    def stream(self):
        """Counts, and band tags or None."""
        rng, size = np.random.default_rng(0), (1 << 20) + 1
        pattern = (
            rng.poisson(RATE, size) if self.largest is None else rng.integers(self.largest + 1, size=size)
        )
        steps = np.arange(self.config.bands, dtype=np.uint8).repeat(BAND_SAMPLES)
        tags = np.resize(steps, self.samples) if self.config.bands > 1 else None
        return np.resize(pattern.astype(self.dtype), self.samples), tags


SHAPES = [
    Shape("L 32, 32 lags, stride 63", SHORT, "6× with VNNI"),
    Shape("L 32, 32 lags, stride 64", SHORT.replace(stride=64), "6× with VNNI"),
    *(Shape(f"L 32, 32 lags, {kind}", SHORT, "3×", kind) for kind in ("uint16", "int32", "int64")),
    Shape("L 32, 32 lags, values to 255", SHORT, "", largest=255),
    Shape("L 16, 16 lags", SHORT.replace(length=16, lags=16), "3×"),
    Shape("L 30, 32 lags", SHORT.replace(length=30), "3×"),
    Shape("L 32, 32 lags, one block a dump", SHORT.replace(blocks_per_dump=1), "3×", samples=1 << 22),
    Shape("L 32, 32 lags, 15 bands", SHORT.replace(bands=15), "3×"),
    Shape("L 4,096, 256 lags", LONG, "4×", samples=1 << 23),
    Shape("L 4,096, 256 lags, values to 4,095", LONG, "2×", "uint16", 4095, 1 << 23),
    Shape("L 4,096, 256 lags, one bit", LONG, "15×", largest=1, samples=1 << 23),
    Shape("L 65,536, 4,096 lags", Config(length=65536, lags=4096), "1×", samples=1 << 22),
]


def seconds(call, clock=time.thread_time):
    began = clock()
    call()
    return clock() - began


def best_seconds(*calls, clock=time.thread_time, at_least=RACE_SECONDS):
    """The least time of each call. They take turns, so that a busy moment slows them alike."""
    rounds, stop = [], time.perf_counter() + at_least
    while len(rounds) < ROUNDS or time.perf_counter() < stop:
        rounds.append([seconds(call, clock) for call in calls])
    return np.min(rounds, axis=0)


def push(config, counts, tags=None, **options):
    return Correlator(config, **options).push(counts, bands=tags)


def bind(peer, config, counts, tags):
    return functools.partial(peer, counts, config, **({} if tags is None else {"tags": tags}))


def rank_peers(config, counts, tags, family):
    """The names of the peers that get the start of the stream right, fastest first."""
    size = max(peers.BATCH_SAMPLES + config.step, 2 * config.bands * config.blocks_per_dump * config.step)
    counts, tags = counts[:size], None if tags is None else tags[:size]
    expected, times = push(config, counts, tags).registers, {}
    for name, peer in peers.candidates(config).items():
        call = bind(peer, config, counts, tags)
        if name.startswith(family) and np.array_equal(call(), expected):
            times[name] = seconds(call)
            if times[name] < 3 * min(times.values()):
                times[name] = best_seconds(call, at_least=0)[0]
    return sorted(times, key=times.get)


def race(shape, counts, tags, family=""):
    """The engine's seconds, and the name and seconds of the fastest peer that gets the whole stream right."""
    ours = functools.partial(push, shape.config, counts, tags)
    expected, candidates = ours().registers, peers.candidates(shape.config)
    with threadpool_limits(1):
        ranked = rank_peers(shape.config, counts, tags, family)
        calls = ((name, bind(candidates[name], shape.config, counts, tags)) for name in ranked)
        right = ((name, call) for name, call in calls if np.array_equal(expected, call()))
        # The ranking rests on short runs, which a busy moment can upset.
        finalists = dict(itertools.islice(right, FINALISTS))
        assert finalists, "no peer agrees with the engine"
        our_seconds, *times = best_seconds(ours, *finalists.values())
    their_seconds, name = min(zip(times, finalists, strict=True))
    return our_seconds, name, their_seconds


class Limits:
    """The rates of bench/limits.c, compiled for the kernel in use."""

    def __init__(self, kernel, folder):
        source, library = ROOT / "ext" / "kernels" / f"{kernel}.c", folder / "limits.so"
        flags = ["-O2", "-w", "-shared", "-fPIC", f'-DKERNEL_FILE="{source}"']
        subprocess.run(
            [os.environ.get("CC", "cc"), *flags, ROOT / "bench" / "limits.c", "-o", library], check=True
        )
        self.library = ctypes.CDLL(str(library))
        memory = np.ones(1 << 29, np.uint8)
        self.bytes_per_second = max(
            self.rate(
                "read_bytes", ctypes.c_void_p(memory.ctypes.data), *map(ctypes.c_long, (memory.size, *way))
            )
            for way in itertools.product((1, 4), (False, True))
        )

    def call(self, name, *arguments):
        function = getattr(self.library, name)
        function.restype = ctypes.c_double
        return functools.partial(function, *arguments)

    def rate(self, name, *arguments):
        call = self.call(name, *arguments)
        return call() / best_seconds(call, at_least=1)[0]

    def products_per_second(self, largest):
        if 1 < largest <= 15:  # A product of words then holds four products of samples.
            return 4 * self.products_per_second(4095)
        kind = "bit" if largest <= 1 else "byte" if largest <= 127 else "word"
        return self.rate(f"{kind}_products", ctypes.c_long(1 << 20))


@pytest.fixture(scope="module")
def limits(tmp_path_factory):
    kernel = Correlator(SHORT).kernel
    if kernel == "portable":
        pytest.skip("the limits are those of a vector kernel")
    return Limits(kernel, tmp_path_factory.mktemp("limits"))


def test_limits(limits, figure):
    blas = ", ".join(sorted({pool["architecture"] for pool in threadpool_info() if "architecture" in pool}))
    figure("engine: kernel; BLAS kernels", f"{Correlator(SHORT).kernel}; {blas}")
    figure("engine: limit, reading memory", limits.bytes_per_second / 1e9, "GB/s")
    for kind, largest in {"bits": 1, "packed small counts": 15, "bytes": 127, "words": 4095}.items():
        figure(f"engine: limit, multiply-adds of {kind}", limits.products_per_second(largest) / 1e9, "G/s")


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
def test_against_the_fastest_peer(shape, limits, benchmark, figure):
    counts, tags = shape.stream()
    dumps = benchmark.pedantic(push, (shape.config, counts, tags), rounds=2)
    ours, peer, theirs = race(shape, counts, tags)
    arrays = [counts, dumps.registers, dumps.side_sums, *([] if tags is None else [tags])]
    products = int(dumps.blocks.sum()) * shape.config.length * shape.config.lags
    least, limit = max(
        (sum(array.nbytes for array in arrays) / limits.bytes_per_second, "memory"),
        (products / limits.products_per_second(counts.max()), "multiply-add"),
    )
    measured = f"{theirs / ours:.1f}× {peer}; {len(counts) / ours / 1e9:.2f} G samples/s"
    figure(
        f"engine: {shape.name}", f"{measured}; {least / ours:.0%} of the {limit} limit", target=shape.target
    )


def test_against_gram_matrices(figure):
    ours, peer, theirs = race(SHAPES[0], *SHAPES[0].stream(), family="Gram")
    figure("engine: L 32, 32 lags, against NumPy", f"{theirs / ours:.1f}× {peer}", target="4×")


def test_with_everything_held_to_avx2(figure):
    """The libraries choose their instructions as they load, so this race has a process of its own."""
    if "avx2" not in kernels():
        pytest.skip("this processor has no AVX2")
    held = {"CORRELATOR_KERNEL": "avx2", "OPENBLAS_CORETYPE": "Haswell", "NUMBA_CPU_NAME": "haswell"}
    command = [sys.executable, "-m", "bench.test_engine"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | held | {"NUMBA_CPU_FEATURES": ""}, capture_output=True, check=True
    )
    for shape, (ours, peer, theirs) in zip(SHAPES[:2], json.loads(done.stdout), strict=True):
        measured = f"{theirs / ours:.1f}× {peer}; {shape.samples / ours / 1e9:.2f} G samples/s"
        figure(f"engine: {shape.name}, all held to AVX2", measured, target="2×")


def test_events_cost_by_their_number(figure):
    rng = np.random.default_rng(0)

    def job(count, samples):
        # The dumps are 16 in every case, since each costs its registers whatever it holds.
        config = Config(length=4096, lags=1024, stride=4096, blocks_per_dump=samples // 4096 // 16)
        events = np.sort(rng.integers(samples, size=count))
        return config, events, lambda: Correlator(config).push_events(events, samples)

    config, events, few = job(1 << 16, 1000 << 16)
    counts = np.bincount(events, minlength=1000 << 16).astype(np.uint8)
    np.testing.assert_array_equal(few().registers, push(config, counts).registers)
    calls = few, job(1 << 16, 10**6 << 16)[2], job(10 << 16, 10_000 << 16)[2], lambda: push(config, counts)
    base, sparser, longer, dense = best_seconds(*calls)
    figure("engine: events at 0.001 a bin, 1,024 lags", base / len(events) * 1e9, "ns an event")
    figure("engine: the same events in 1,000 times the bins", sparser / base, "× the time", "1× or less")
    figure("engine: 10 times the events and bins", longer / base, "× the time", "about 10×")
    figure("engine: the same events, given as samples", dense / base, "× the time")


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[-4], SHAPES[-1]], ids=lambda shape: shape.name)
def test_two_threads(shape, limits, figure):
    counts = np.tile(shape.stream()[0], 2)
    one, two = (functools.partial(push, shape.config, counts, threads=threads) for threads in (1, 2))
    first, second = one(), two()
    assert (
        first.registers.tobytes() + first.side_sums.tobytes()
        == second.registers.tobytes() + second.side_sums.tobytes()
    )
    # Two "cores" may be two threads of one core, which share its multipliers.
    peak = limits.call("byte_products", ctypes.c_long(1 << 22))
    with ThreadPoolExecutor(2) as pool:
        calls = one, two, peak, lambda: list(pool.map(lambda call: call(), [peak, peak]))
        times = best_seconds(*calls, clock=time.perf_counter)
    measured = f"{times[0] / times[1]:.2f}×; bare multiply-adds gain {2 * times[2] / times[3]:.2f}×"
    figure(f"engine: two threads, {shape.name}", measured, target="1.7×")


def test_small_chunks(figure):
    counts, _ = SHAPES[0].stream()
    chunks = list(counts.reshape(-1, 4096))

    def in_chunks():
        engine = Correlator(SHORT)
        return [engine.push(chunk) for chunk in chunks]

    np.testing.assert_array_equal(Dumps.concatenate(in_chunks()).registers, push(SHORT, counts).registers)
    bulk, small = best_seconds(lambda: push(SHORT, counts), in_chunks)
    figure("engine: chunks of 4,096 samples", bulk / small, "of the bulk rate", "0.25")


def test_time_grows_linearly(figure):
    counts = np.tile(SHAPES[0].stream()[0], 16)
    part, whole = best_seconds(lambda: push(SHORT, counts[: len(counts) // 8]), lambda: push(SHORT, counts))
    figure("engine: 8 times the samples", whole / part, "× the time", "about 8×")


if __name__ == "__main__":
    print(json.dumps([race(shape, *shape.stream()) for shape in SHAPES[:2]]))
