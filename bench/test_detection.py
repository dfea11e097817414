"""Detection is vectorised over dumps, and quick enough for one dump at a time."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from correlator import Config, Correlator, detect
from correlator.simulate import Simulation, Wave


def dumps_of(config, dumps, waves=()):
    counts = Simulation(0.36, 1.0, waves=waves).counts(dumps * config.blocks_per_dump * config.step)
    return Correlator(config).push(counts)


def timed(benchmark, dumps, rounds):
    with threadpool_limits(1):
        found = benchmark.pedantic(detect, (dumps,), rounds=rounds, warmup_rounds=1)
    return found, benchmark.stats["min"]


def test_100_000_dumps_of_noise(benchmark, figure):
    found, seconds = timed(benchmark, dumps_of(Config(32, 32, blocks_per_dump=16), 100_000), rounds=5)
    figure("detect: 100,000 dumps of 32 lags, noise", seconds, "s", "under 1")
    assert 50 < np.sum(found.verdict == "wave") < 150
    assert seconds < 1


def test_10_000_dumps_that_all_hold_a_wave(benchmark, figure):
    found, seconds = timed(
        benchmark, dumps_of(Config(32, 32, blocks_per_dump=64), 10_000, [Wave(0.2, 0.8)]), 3
    )
    figure("detect: 10,000 dumps of 32 lags, each with a wave", seconds, "s")
    assert np.mean(found.verdict == "wave") > 0.99


@pytest.mark.parametrize(("length", "lags", "blocks"), [(32, 32, 64), (4096, 1024, 1), (4096, 4096, 1)])
def test_one_dump_with_a_wave(benchmark, figure, length, lags, blocks):
    dump = dumps_of(Config(length, lags, blocks_per_dump=blocks), 1, [Wave(0.2, 0.8)])
    found, seconds = timed(benchmark, dump, rounds=20)
    figure(f"detect: one dump of {lags:,} lags, with a wave", 1e3 * seconds, "ms")
    assert found.verdict == ["wave"]
