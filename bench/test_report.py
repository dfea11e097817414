"""Storing and drawing a million dumps."""

import dataclasses
import json
import sys
import time

import numpy as np

from correlator import Config, Correlator, detect
from correlator.results import Header, ResultWriter
from correlator.simulate import Simulation, Wave

CONFIG = Config(32, 32, stride=64, blocks_per_dump=16, bin_seconds=12e-6)
DUMP_SAMPLES = 64 * 16
BATCH = 50_000


def store(path, batches):
    """Store one batch of noise again and again, with one dump of a wave in all. Returns the seconds taken."""
    noise = np.random.default_rng(0).poisson(1.0, BATCH * DUMP_SAMPLES).astype(np.uint8)
    wave = Simulation(1 / 12e-6, 12e-6, waves=[Wave(17_500, 0.9)]).counts(DUMP_SAMPLES)
    pool = Correlator(CONFIG).push(np.concatenate([noise, wave]))
    found = detect(pool)
    began = time.perf_counter()
    with ResultWriter(path, Header(CONFIG, fdr=0.001, utc=True)) as writer:
        for batch in range(batches):
            rows = np.arange(BATCH)
            rows[1234] = BATCH if batch == batches // 2 else 1234
            start = (batch * BATCH + np.arange(BATCH)) * DUMP_SAMPLES
            dumps = dataclasses.replace(pool[rows], start=start, stop=start + DUMP_SAMPLES - 1)
            writer.append(dumps, found[rows], 10**17 + start * 12_000)
        writer.finish()
    return time.perf_counter() - began


def test_a_million_dumps(tmp_path, figure, peak_memory):
    measured = {}
    for batches in (2, 20):
        path = tmp_path / f"{batches}.nc"
        storing = store(path, batches)
        command = [
            sys.executable,
            "-m",
            "correlator",
            "report",
            path,
            "-o",
            path.with_suffix(".png"),
            "--json",
        ]
        peak, seconds, printed = peak_memory(command)
        assert [event["first_dump"] for event in json.loads(printed)["events"]] == [
            batches // 2 * BATCH + 1234
        ]
        measured[batches] = peak, path.stat().st_size
        path.unlink()
    figure("storing a million dumps of 32 lags", storing, "s")
    figure("size of a stored dump of 32 lags", measured[20][1] / 1e6, "bytes")
    figure("report on a million dumps, as PNG", seconds, "s")
    figure("report's peak memory, a million dumps", measured[20][0] / 1e6, "MB")
    figure("report's peak memory, a million dumps against 100,000", measured[20][0] / measured[2][0], "×")
