"""Predicted power against the real engine and detector, on streams that NumPy alone makes."""

import dataclasses

import numpy as np
import pytest

from correlator import Config, Correlator, detect
from correlator.design import Requirement, assess, design

TRIALS = 1000  # a standard error of 0.016 at most, against the 0.05 allowed


def measured_power(config, need, frequency_hz, trials=TRIALS):
    """A steady wave, of a new phase in each trial, for the requirement's time."""
    rng, seconds = np.random.default_rng(7), config.bin_seconds
    turns = frequency_hz * seconds * np.arange(round(need.time_seconds / seconds))
    swing = need.depth * np.sinc(frequency_hz * seconds) * np.exp(2j * np.pi * turns)
    phases = np.exp(2j * np.pi * rng.random(trials))
    parts = [
        Correlator(config).push(rng.poisson(need.rate_hz * seconds * (1 + (swing * p).real))) for p in phases
    ]
    verdicts = detect(parts[0].concatenate(parts), need.alpha or 1e-3).verdict.reshape(trials, -1)
    return np.mean((verdicts == "wave").any(axis=1))


@pytest.mark.parametrize(
    "stated",
    [
        {"rate": 2000, "depth": 0.85, "frequency": "10kHz", "time": "150ms"},
        {"rate": 30000, "depth": 0.4, "frequency": "10kHz", "time": "60ms", "power": 0.6},
        {"rate": 2e6, "depth": 0.06, "frequency": "3kHz:12kHz", "time": "40ms", "alpha": 1e-5},
        {"rate": 1e6, "depth": 0.12, "frequency": "10kHz", "time": "100ms", "max_multiply_adds": "120k"},
    ],
    ids=["sparse", "middling", "bright range", "idling"],
)
def test_a_design_has_the_power_that_it_claims(stated):
    need = Requirement.parse(**stated)
    found = design(need)
    measured = measured_power(found.config, need, found.best.worst_frequency_hz)
    assert found.meets
    assert found.power == pytest.approx(measured, abs=0.05)
    assert measured > need.power - 0.02


@pytest.mark.parametrize(
    ("config", "mean", "cycles", "dumps"),
    [
        (Config(32, 32, blocks_per_dump=32), 1.0, 0.2103, 1),
        (Config(32, 32, blocks_per_dump=16), 5.0, 0.2103, 3),
        (Config(32, 32, blocks_per_dump=32, input_bits=1), 1.0, 0.2103, 1),
        (Config(32, 32, blocks_per_dump=32, one_bit=True), 8.0, 0.2103, 1),
        (Config(50, 24, stride=50, blocks_per_dump=40, telemetry_bits=7), 2.0, 0.2103, 1),
        (Config(50, 24, stride=50, blocks_per_dump=40), 2.0, 0.71, 1),
        (Config(50, 24, stride=50, blocks_per_dump=40), 2.0, 0.075, 1),
        (Config(32, 32, stride=64, blocks_per_dump=24), 5.0, 13 / 64, 1),
    ],
    ids=[
        "blocks",
        "three dumps",
        "clipped",
        "one-bit",
        "rounded",
        "aliased",
        "few cycles",
        "locked to the blocks",
    ],
)
def test_the_least_depth_is_found_with_the_wanted_power(config, mean, cycles, dumps):
    seconds = dumps * config.blocks_per_dump * config.step + config.lags
    need = Requirement(rate_hz=mean, depth=0.3, frequency_hz=cycles, time_seconds=seconds, power=0.75)
    found = assess(config, need)
    assert found.schedule.dumps == dumps
    assert measured_power(config, need.replace(depth=found.least_depth), cycles) == pytest.approx(
        0.75, abs=0.05
    )


@pytest.mark.parametrize(
    "stated",
    [
        {"dead_time": "3us", "coherence": "2ms", "narrow_search": True, "bands": 6, "time": "240ms"},
        {"bands": 6, "dwell": "20ms", "time": "480ms", "registers_alone": True},
        {"bands": 6, "time": "300ms"},
    ],
    ids=["dead time and decay", "sweep", "one visit"],
)
def test_verification_measures_what_was_predicted(stated):
    need = Requirement.parse(**{"rate": 6e4, "depth": 0.35, "frequency": "10kHz", "time": "40ms"} | stated)
    power, false_waves, overflow, clipping = design(need).best.verify(600)
    assert power.trials == false_waves.trials == 600
    assert power.measured == pytest.approx(power.predicted, abs=0.05)
    assert false_waves.hits <= 4
    assert overflow.hits == 0
    assert clipping.hits == pytest.approx(
        clipping.predicted * clipping.trials, abs=4 * (clipping.hits + 1) ** 0.5
    )


def test_verification_depends_on_the_seed_and_not_on_the_workers():
    found = assess(
        Config(16, 16, blocks_per_dump=40, input_bits=2), Requirement(rate_hz=2, depth=0.4, frequency_hz=0.3)
    )
    assert found.verify(21, workers=2) == found.verify(21) != found.verify(21, seed=1)


def test_power_over_a_range_is_the_worst_in_it():
    config = Config(64, 32, stride=64, blocks_per_dump=60)
    need = Requirement(rate_hz=2, depth=0.2, frequency_hz=(0.11, 0.45))
    each = [assess(config, need.replace(frequency_hz=hz)).power for hz in np.linspace(0.11, 0.45, 10)]
    assert 0.1 < min(each) < max(each) - 0.3
    assert assess(config, need).power == pytest.approx(min(each), abs=0.02)


def test_a_dump_that_overflows_sees_nothing():
    need = Requirement(rate_hz=5, depth=0.5, frequency_hz=0.21)
    assert assess(Config(32, 32, blocks_per_dump=64), need).power > 0.99
    assert assess(Config(32, 32, blocks_per_dump=64, register_bits=12), need).power == 0


@pytest.mark.parametrize("stride", [None, 32])
def test_side_sums_in_single_precision_leave_the_p_values_as_they_are(stride):
    dumps = Correlator(Config(32, 32, stride, 64)).push(np.random.default_rng(2).poisson(20, 400_000))
    sent = dataclasses.replace(dumps, side_sums=dumps.side_sums.astype(np.float32).astype(np.float64))
    np.testing.assert_allclose(detect(sent).p_value, detect(dumps).p_value, rtol=0.02)
