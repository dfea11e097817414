"""Event lists give the bits of the samples that they stand for."""

from itertools import pairwise

import numpy as np
import pytest

from correlator import Config, Correlator, CorrelatorError, Dumps
from correlator.emulator import _correlator, kernels
from tests.emulator.streams import assert_same_bits, pick, random_config, run


@pytest.mark.parametrize("by_pairs", [True, False])
@pytest.mark.parametrize("rate", [0.001, 0.03, 1, 300])
def test_events_and_samples_may_take_turns_in_one_stream(monkeypatch, rate, by_pairs):
    monkeypatch.setattr(_correlator, "_pairs_are_cheaper", lambda *_: by_pairs)
    monkeypatch.setattr(_correlator, "PIECE_SAMPLES", 700)
    rng = np.random.default_rng(int(1000 * rate))
    for _ in range(40):
        config, counts = random_config(rng), rng.poisson(rate, 3000)
        valid, tags = np.ones(3000, bool), np.zeros(3000, int)
        engine, parts = Correlator(config, kernel=pick(rng, kernels())), []
        for start, stop in pairwise([0, *sorted(rng.integers(3000, size=12)), 3000]):
            way, piece = rng.integers(8), counts[start:stop]
            if way == 0 and stop > start:
                valid[start:stop] = False
                parts.append(engine.gap(stop - start))
            elif way <= 2:
                tags[start:stop] = rng.integers(config.bands)
                parts.append(engine.push(piece, bands=tags[start:stop]))
            else:
                parts.append(engine.push_events(np.repeat(np.arange(len(piece)), piece), len(piece)))
            if rng.random() < 0.2:
                engine = Correlator.restore(engine.save())
        expected, account = run(config, counts, valid, tags, kernel="portable")
        assert_same_bits(Dumps.concatenate([*parts, engine.flush()]), expected)
        assert engine.account == account


@pytest.mark.parametrize("stride", [None, 2**31])
def test_a_stream_too_long_to_write_out_costs_only_its_events(stride):
    engine = Correlator(Config(length=2**31, lags=1024, stride=stride, blocks_per_dump=2**48))
    engine.push_events([5, 5, 12, 10**15, 10**15 + 1023], 10**15 + 2000)
    engine.push_events([], 10**17)
    registers = engine.flush().registers[0]
    assert {int(lag): registers[lag] for lag in np.flatnonzero(registers)} == {0: 7, 7: 2, 1023: 1}


@pytest.mark.parametrize(
    ("events", "samples", "message"),
    [
        ([1, 10], 10, "event 1 is at 10"),
        ([-1], 10, "event 0 is at -1"),
        ([0.5], 10, "event 0 is at 0.5"),
        ([0], 0, "event 0 is at 0"),
        ([3, 4, 2], 10, "event 2 is at sample 2, before"),
        ([1], 2.5, "whole number"),
        (np.ma.array([1, 2], mask=[0, 1]), 5, "masked"),
    ],
)
def test_bad_events_are_named(events, samples, message):
    engine = Correlator(Config(length=4, lags=2))
    with pytest.raises(CorrelatorError, match=message):
        engine.push_events(events, samples)
    assert engine.position == 0
