"""Each kind of stream against the law that it should follow."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from correlator import CorrelatorError
from correlator.simulate import (
    AfterPulses,
    Bursts,
    DeadTime,
    Drift,
    Gap,
    Levels,
    Ramp,
    Simulation,
    Step,
    Sweep,
    Wave,
)
from correlator.simulate._counter import counted

# One mean below a count a bin and one above, for the two ways of drawing.
MEANS = [0.2, 4.0]


def assert_follows(counts, law):
    top = int(law.isf(20 / len(counts)))
    seen = np.bincount(np.minimum(counts, top), minlength=top + 1)
    expected = np.append(law.pmf(np.arange(top)), law.sf(top - 1)) * len(counts)
    assert stats.chisquare(seen, expected).pvalue > 1e-4


def autocovariance(counts, lag):
    centred = counts - counts.mean()
    return centred[:-lag] @ centred[lag:] / len(counts)


@pytest.mark.parametrize("mean", [0.003, *MEANS])
def test_plain_counts_are_independent_poisson(mean):
    counts = Simulation(mean * 1000, 1e-3).counts(400_000)
    assert_follows(counts, stats.poisson(mean))
    assert abs(autocovariance(counts, 1)) < 4 * mean / math.sqrt(len(counts))


@pytest.mark.parametrize("mean", MEANS)
def test_over_dispersed_counts_are_negative_binomial(mean):
    assert_follows(Simulation(mean, 1, dispersion=3).counts(300_000), stats.nbinom(mean / 2, 1 / 3))


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("clip", [1, 2])
def test_clipping_cuts_down_the_same_counts(mean, clip):
    free = Simulation(mean, 1)
    assert np.array_equal(free.replace(clip=clip).counts(50_000), np.minimum(free.counts(50_000), clip))


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("frequency", [0.125, 0.375, 0.875])
def test_each_bin_integrates_the_true_rate(mean, frequency):
    simulation = Simulation(mean, 1, waves=[Wave(frequency, 0.8, phase=1.0)])
    exact = [
        integrate.quad(lambda t: mean * (1 + 0.8 * math.cos(math.tau * frequency * t + 1)), i, i + 1)[0]
        for i in range(8)
    ]
    assert simulation.expected(8) == pytest.approx(exact)
    assert simulation.expected(8, start=8 * 10**14) == pytest.approx(exact)
    folded = simulation.counts(320_000).reshape(-1, 8).mean(axis=0)
    assert np.all(np.abs(folded - exact) < 4.5 * np.sqrt(np.array(exact) / 40_000))


def test_coherence_time_is_the_decay_of_the_autocorrelation():
    swing = Simulation(1, 1, waves=[Wave(0.1, 1, coherence_seconds=50)]).expected(1_000_000)
    for lag in (10, 50, 100):
        assert autocovariance(swing, lag) / swing.var() == pytest.approx(math.exp(-lag / 50), abs=0.02)


def test_a_wave_keeps_to_its_time_and_band():
    wave = Wave(0.13, 0.5, start_seconds=100, stop_seconds=200, band=1)
    simulation = Simulation(1, 1, waves=[wave], sweep=Sweep(2, 10))
    positions = np.arange(300)
    assert np.array_equal(simulation.chunk(300).bands, positions // 10 % 2)
    on = (positions >= 100) & (positions < 200) & (positions // 10 % 2 == 1)
    assert np.array_equal(simulation.expected(300) != 1, on)


def test_levels_change_on_block_edges_and_keep_the_mean():
    levels = (
        Simulation(1 / 12e-6, 12e-6, variations=[Levels(64 * 12e-6, 10)]).expected(640_000).reshape(-1, 64)
    )
    assert np.all(levels == levels[:, :1])
    assert levels.max() / levels.min() == pytest.approx(10, rel=0.01)
    assert levels.mean() == pytest.approx(1, abs=0.03)


def test_shapes_of_ramps_steps_drift_and_bursts():
    def shape(variation, samples):
        return Simulation(1, 1, variations=[variation]).expected(samples)

    assert shape(Ramp(4, 3), 8) == pytest.approx([0.625, 0.875, 1.125, 1.375] * 2)
    assert shape(Step(2, 5), 5).tolist() == [1, 1, 5, 5, 5]
    assert shape(Step(2, 5, every_seconds=3), 6).tolist() == [1, 1, 5] * 2
    drift = shape(Drift(1000, 4), 300_000)
    assert 3 < drift.max() / drift.min() <= 4
    assert np.abs(np.diff(drift)).max() < 3e-3
    assert np.mean(shape(Bursts(0.01, 10, 7), 500_000) == 7) == pytest.approx(1 - math.exp(-0.1), rel=0.06)


@pytest.mark.parametrize("mean", [0.01, 4.0])
def test_counts_follow_the_expected_rate_through_every_variation(mean):
    simulation = Simulation(
        mean,
        1,
        variations=[Levels(64, 3), Ramp(50, 2), Bursts(0.01, 10, 3), Drift(900, 2)],
        sweep=Sweep(2, 100, factors=[1, 2]),
    )
    expected, counts = simulation.expected(400_000), simulation.counts(400_000)
    tenths = np.argsort(expected).reshape(10, -1)
    seen, due = counts[tenths].sum(axis=1), expected[tenths].sum(axis=1)
    assert np.all(np.abs(seen - due) < 4 * np.sqrt(due))


@pytest.mark.parametrize("load", [0.2, 3.0])
def test_dead_time_loses_what_the_textbook_formulas_say(load):
    def rate(paralysable):
        simulation = Simulation(load / 2.5, 1, dead_time=DeadTime(2.5, paralysable=paralysable))
        events = simulation.events(600_000).events
        assert np.diff(events).min() == 2, "no pair is closer than the dead time, across pages too"
        return len(events) / 600_000 * 2.5

    assert rate(paralysable=False) == pytest.approx(load / (1 + load), rel=0.02)
    assert rate(paralysable=True) == pytest.approx(load * math.exp(-load), rel=0.02)


@pytest.mark.parametrize("dead", [0.1, 1.0, 30.0])
def test_the_non_paralysable_counter_matches_a_plain_loop(dead):
    times = np.random.default_rng(1).exponential(size=5000).cumsum()
    seen = [times[0]]
    for time in times[1:]:
        if time >= seen[-1] + dead:
            seen.append(time)
    assert counted(times, dead, paralysable=False).tolist() == seen


def test_after_pulses_add_an_exponential_tail():
    counts = Simulation(0.1, 1, after_pulses=AfterPulses(0.5, 3)).counts(2_000_000)
    assert counts.mean() == pytest.approx(0.15, rel=0.01)
    for lag in (1, 3):
        tail = 0.05 * math.exp(-lag / 3) * 3 * (2 * math.cosh(1 / 3) - 2)
        assert autocovariance(counts, lag) == pytest.approx(tail, abs=5e-4)


def test_after_pulses_at_a_fixed_delay_are_shared_between_two_lags():
    counts = Simulation(0.1, 1, after_pulses=AfterPulses(0.5, 0, delay_seconds=4.25)).counts(2_000_000)
    echo = [autocovariance(counts, lag) for lag in (3, 4, 5, 6)]
    assert echo == pytest.approx([0, 0.05 * 0.75, 0.05 * 0.25, 0], abs=5e-4)


def test_gaps_are_marked_and_change_no_other_sample():
    whole = Simulation(3, 0.1)
    chunk = whole.replace(gaps=[Gap(0.3, 0.2), Gap(1, 0.1, every_seconds=0.7)]).chunk(25)
    assert np.flatnonzero(~chunk.valid).tolist() == [3, 4, 10, 17, 24]
    assert np.array_equal(chunk.counts, whole.counts(25))


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("faults", [{}, {"dead_time": DeadTime(0.4), "after_pulses": AfterPulses(0.2, 3)}])
def test_a_sample_depends_on_its_position_alone(mean, faults):
    simulation = Simulation(
        mean,
        1,
        waves=[Wave(0.21, 0.5, coherence_seconds=7)],
        variations=[Bursts(0.01, 5, 1.2), Drift(100, 1.5)],
        dispersion=1.5,
        seed=7,
        **faults,
    )
    start, samples = 10**12, int(50_000 / min(mean, 1))
    whole = simulation.counts(samples, start)
    pieces = simulation.replace().chunks(samples, start=start, chunk_samples=9973)
    assert np.array_equal(np.concatenate([piece.counts for piece in pieces]), whole)
    assert np.array_equal(simulation.replace().counts(999, start + samples - 999), whole[-999:])
    assert np.array_equal(simulation.events(samples, start).counts, whole)
    assert not np.array_equal(simulation.replace(seed=8).counts(999, start), whole[:999])


def test_a_sparse_stream_needs_no_memory_for_its_zeros():
    assert len(Simulation(1e-5, 1).events(10**9).events) == pytest.approx(10_000, abs=400)


def test_no_rate_gives_no_counts():
    assert not Simulation(0, 1, waves=[Wave(0.1, 1)], dead_time=DeadTime(1)).counts(100).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Simulation(-1, 1), "rate_hz"),
        (lambda: Simulation(1, math.nan), "bin_seconds"),
        (lambda: Simulation(1e12, 1), "32 bits"),
        (lambda: Simulation(1, 1, dispersion=0.5), "dispersion"),
        (lambda: Simulation(1, 1, seed=-1), "seed"),
        (lambda: Simulation(1, 1, waves=Wave(1, 1)), "list"),
        (lambda: Simulation(1, 1, dead_time=1e-6), "DeadTime"),
        (lambda: Simulation(1, 1, waves=[Wave(0.1, 0.6), Wave(0.2, 0.6)]), "add to 1.2"),
        (lambda: Simulation(1, 1, waves=[Wave(0.1, 0.6, band=1)]), "band 1"),
        (lambda: Simulation(1, 1, variations=[Ramp(0.5, 2)]), "one bin"),
        (lambda: Simulation(1e6, 1, dead_time=DeadTime(10)), "too many pulses"),
        (lambda: Simulation(1, 1).counts(1e6), "whole number"),
        (lambda: Wave(1, 1.5), "depth"),
    ],
)
def test_impossible_settings_are_refused_by_name(make, message):
    with pytest.raises(CorrelatorError, match=message):
        make()
