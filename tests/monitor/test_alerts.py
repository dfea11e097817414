"""Alerts open and close once a wave, and noise opens no more of them than was asked."""

import functools

import numpy as np
import pytest
from scipy import stats

from correlator import Config, Correlator, detect
from correlator.monitor._alerts import Alerts
from correlator.simulate import Levels, Simulation, Sweep, Wave

CONFIG = Config(length=16, lags=16, blocks_per_dump=16)
DUMP = CONFIG.step * CONFIG.blocks_per_dump


def alerts_on(simulation, dumps, *, per_dump=1e-5, config=CONFIG, batch=1 << 30, longest_span=512):
    made = Correlator(config).feed(simulation.chunk(dumps * DUMP))
    test = functools.partial(detect, alpha=0.01)
    alerts = Alerts(config, test, false_alarms_hz=per_dump / DUMP, longest_span=longest_span, alpha=0.01)
    found = test(made)
    starts = range(0, len(made), batch)
    return [change for at in starts for change in alerts.add(made[at : at + batch], found[at : at + batch])]


def wave(frequency, depth, first, last, **more):
    return Wave(frequency, depth, start_seconds=first * DUMP, stop_seconds=last * DUMP, **more)


@pytest.mark.parametrize("noise", [{}, {"dispersion": 2, "variations": [Levels(CONFIG.step, 10)]}])
def test_noise_opens_alerts_at_no_more_than_the_set_rate(noise):
    changes = alerts_on(Simulation(0.5, 1, **noise), 30_000, per_dump=2e-3, longest_span=8)
    opened = sum(change.state == "open" for change in changes)
    assert 60 / 4 <= opened <= stats.poisson(60).isf(1e-3)


def test_a_strong_wave_is_one_alert_that_closes_promptly_and_stays_closed():
    opening, closing = alerts_on(Simulation(2, 1, waves=[wave(0.21, 0.9, 10, 50)]), 1100)
    assert (opening.state, opening.start, opening.stop) == ("open", 10 * DUMP, 11 * DUMP)
    assert (closing.state, closing.stop, closing.dumps, closing.span) == ("closed", 50 * DUMP, 40, 1)
    assert closing.frequency_hz == pytest.approx(0.21, abs=0.005)


@pytest.mark.parametrize(("depth", "span"), [(0.35, 8), (0.2, 64), (0.115, 512)])
def test_a_weak_lasting_wave_is_one_alert_from_a_longer_span(depth, span):
    simulation = Simulation(2, 1, waves=[wave(0.21, depth, 0, 1600)])
    changes = alerts_on(simulation, 1600)
    assert [change.state for change in changes] == ["open"]
    assert changes[0].span <= span
    assert changes[0].frequency_hz == pytest.approx(0.21, abs=0.02)


def test_bands_and_frequencies_have_alerts_of_their_own_however_dumps_are_batched():
    waves = [
        wave(0.21, 0.9, 10, 30, band=0),
        wave(0.37, 0.9, 30, 50, band=0),
        wave(0.21, 0.35, 0, 200, band=1),
    ]
    simulation = Simulation(2, 1, waves=waves, sweep=Sweep(2, CONFIG.step))
    whole = alerts_on(simulation, 300, config=CONFIG.replace(bands=2))
    closed = [(change.band, np.round(change.frequency_hz, 1)) for change in whole if change.state == "closed"]
    assert closed == [(0, 0.2), (0, 0.4), (1, 0.2)]
    assert len(whole) == 6
    for batch in (3, 50):
        assert alerts_on(simulation, 300, config=CONFIG.replace(bands=2), batch=batch) == whole
