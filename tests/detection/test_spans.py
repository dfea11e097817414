"""Sums over spans and over a whole run."""

import pickle

import numpy as np
import pytest

from correlator import Config, Correlator, CorrelatorError, Dumps, detect
from correlator.detection import Run, Spans, Sums, diagnose, noise_band, sum_dumps
from tests.detection.streams import assert_same, correlate, poisson_dumps


def swept(stride):
    """Dumps of three bands, with gaps."""
    random = np.random.default_rng(0)
    engine = Correlator(Config(16, 16, stride, blocks_per_dump=2, bands=3, telemetry_bits=7))
    bands = np.arange(12_000) // 400 % 3
    dumps = engine.push(random.poisson(1 + bands), valid=random.random(12_000) > 0.002, bands=bands)
    return Dumps.concatenate([dumps, engine.flush()])


def in_pieces(dumps):
    return [dumps[rows] for rows in np.split(np.arange(len(dumps)), [1, 1, 2, 9, 60, 61, 130])]


@pytest.mark.parametrize("stride", [None, 16])
def test_batching_changes_no_bit_of_a_run_or_a_span(stride):
    dumps = swept(stride)
    run, spans, parts = Run(dumps.config), Spans(dumps.config, 7), []
    for piece in in_pieces(dumps):
        run = pickle.loads(pickle.dumps(run))
        run.add(piece)
        parts.append(spans.add(piece))
    assert_same(run.overall(), diagnose(dumps).detection)
    assert_same(Sums.concatenate([*parts, spans.flush()]), sum_dumps(dumps, 7))


def test_spans_keep_to_their_bands_and_lose_nothing():
    dumps = swept(None)
    sums = sum_dumps(dumps, 7)
    for band in range(3):
        ours, theirs = sums[sums.band == band], dumps[dumps.band == band]
        first = np.arange(0, len(theirs), 7)
        np.testing.assert_array_equal(ours.registers, np.add.reduceat(theirs.telemetry.decode(), first))
        np.testing.assert_array_equal(ours.start, theirs.start[first])
        assert (ours.dumps.sum(), ours.blocks.sum(), ours.stop[-1]) == (
            len(theirs),
            theirs.blocks.sum(),
            theirs.stop[-1],
        )


@pytest.mark.parametrize("stride", [None, 8])
def test_a_sum_of_dumps_is_a_longer_dump(stride):
    counts = np.random.default_rng(0).poisson(20, 10_000)
    short, long = (correlate(counts, Config(8, 32, stride, blocks_per_dump=blocks)) for blocks in (2, 24))
    for summed in (sum_dumps(short, 12), sum_dumps(sum_dumps(short, 3), 4)):
        sums = summed[: len(long)]
        np.testing.assert_array_equal(sums.registers, long.registers)
        np.testing.assert_allclose(noise_band(sums), noise_band(long), rtol=1e-9)
        np.testing.assert_allclose(detect(sums).log_p, detect(long).log_p, rtol=0.01, atol=1e-3)


def test_a_span_finds_a_wave_that_its_dumps_miss():
    dumps = poisson_dumps(0.36, 16, 200, [(0.3, 0.3)])
    assert (detect(dumps).verdict == "wave").mean() < 0.05
    assert (detect(sum_dumps(dumps, 100)).verdict == "wave").all()


def test_the_rate_is_that_of_the_samples():
    assert sum_dumps(poisson_dumps(4, 10, 50, bin_seconds=0.5), 50).rate_hz == pytest.approx([8], rel=0.02)


@pytest.mark.parametrize("span", [0, -1, 2.5, True])
def test_a_span_is_a_whole_number(span):
    with pytest.raises(CorrelatorError, match="span must be"):
        Spans(Config(8, 8), span)


def test_dumps_of_another_configuration_are_refused():
    with pytest.raises(CorrelatorError, match="were made with"):
        Run(Config(8, 8)).add(poisson_dumps(1, 1, 1))
