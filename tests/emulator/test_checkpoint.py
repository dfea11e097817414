"""Saved correlators. That resuming changes no bit is among the properties in test_properties.py."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from correlator import Config, Correlator, CorrelatorError, Dumps
from correlator.emulator import _checkpoint
from correlator.emulator._engine import STREAM_FIELDS
from tests.emulator.streams import assert_same_bits

POSITIONS = np.arange(1000)
COUNTS, TAGS = POSITIONS**2 % 11, POSITIONS // 170 % 2
SETTINGS = {
    "summed": Config(length=6, lags=4, stride=10, blocks_per_dump=40, input_bits=3, bands=2),
    "short": Config(length=6, lags=4, blocks_per_dump=7, input_bits=3, bands=2),
    "gapless": Config(length=6, lags=4, stride=6, blocks_per_dump=40, input_bits=3, bands=2),
}


def halfway(name="summed"):
    engine = Correlator(SETTINGS[name])
    engine.push(COUNTS[:475], bands=TAGS[:475])
    return engine


def finish(engine):
    return Dumps.concatenate([engine.push(COUNTS[475:], bands=TAGS[475:]), engine.flush()])


@pytest.mark.parametrize("name", SETTINGS)
def test_checkpoints_of_format_1_resume_with_the_same_bits(name):
    stored = Correlator.restore((Path(__file__).parent / "checkpoints" / f"{name}-1.bin").read_bytes())
    fresh = halfway(name)
    assert (stored.config, stored.account) == (fresh.config, fresh.account)
    assert_same_bits(finish(stored), finish(fresh))


def test_a_correlator_can_be_pickled_and_copied():
    engine = halfway()
    others = pickle.loads(pickle.dumps(engine)), copy.copy(engine), copy.deepcopy(engine)
    expected = finish(engine)
    for other in others:
        assert_same_bits(finish(other), expected)


def test_every_cut_and_every_changed_byte_is_noticed():
    saved = halfway().save()
    for index in range(len(saved)):
        for damaged in (saved[:index], saved[:index] + bytes([saved[index] ^ 1]) + saved[index + 1 :]):
            with pytest.raises(CorrelatorError, match="saved correlator"):
                Correlator.restore(damaged)


def test_a_later_format_asks_for_an_upgrade():
    saved = halfway().save()
    with pytest.raises(CorrelatorError, match=r"format 2.*upgrade"):
        Correlator.restore(saved[:8] + b"\2" + saved[9:])


@pytest.mark.parametrize(("field", "value"), [("band", 2), ("next_start", 0), ("position", -1)])
def test_a_state_that_cannot_arise_is_refused(field, value):
    config, snapshot = _checkpoint.decode(halfway().save())
    snapshot.state["stream"] = snapshot.state["stream"].copy()
    snapshot.state["stream"][STREAM_FIELDS.index(field)] = value
    with pytest.raises(CorrelatorError, match="contradict"):
        Correlator.restore(_checkpoint.encode(config, snapshot))
