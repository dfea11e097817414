"""The quick-look shows the result's own numbers, in the right place, and hides nothing."""

import dataclasses

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

from correlator import Correlator, CorrelatorError, Dumps
from correlator.detection import Sums, lag_scores, spectra, sum_dumps
from correlator.plots import (
    plot_event,
    plot_frequency_time,
    plot_lag_time,
    plot_rate,
    plot_significance,
    quicklook,
)
from correlator.results import open_result
from tests.results.made import CONFIG, DUMP_SAMPLES, WAVE_HZ, make_dumps, write_result

DUMP_SECONDS = DUMP_SAMPLES * 12e-6


@pytest.fixture
def stored(tmp_path):
    results = []

    def store(dumps, **settings):
        results.append(open_result(write_result(tmp_path / f"{len(results)}.nc", dumps, **settings)))
        return results[-1]

    yield store
    for result in results:
        result.close()


def axes():
    return Figure().subplots()


def column(image, x):
    left, right, *_ = image.get_extent()
    pixels = image.get_array().filled(np.nan)
    return pixels[:, int((x - left) / (right - left) * pixels.shape[1])]


def marks(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata()


def test_the_panels_show_each_dumps_scores_at_its_time_in_utc(stored):
    dumps = make_dumps()
    result, ax = stored(dumps), axes()
    lags, lines = plot_lag_time(axes(), result), plot_frequency_time(ax, result)
    start = dates.date2num(np.datetime64("2003-02-15T10:00:00"))
    for row in (0, 22, 59):
        x = start + (row + 0.5) * DUMP_SECONDS / 86400
        np.testing.assert_allclose(column(lags, x), lag_scores(dumps)[row, 1:])
        np.testing.assert_allclose(column(lines, x), np.maximum(spectra(dumps)[1][row], 0))
    x, khz = marks(ax, "dump with a wave").T
    np.testing.assert_allclose((x - start) * 86400 / DUMP_SECONDS, np.arange(20, 26) + 0.5, atol=0.01)
    np.testing.assert_allclose(khz, WAVE_HZ / 1e3, atol=0.3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("UTC, 2003-02-15", "frequency (kHz)")
    assert lags.get_extent()[2:] == pytest.approx([6, 378])


def test_a_lone_detection_among_many_dumps_is_marked_and_seen(stored, monkeypatch):
    monkeypatch.setattr("correlator.plots._overview._MOST_PARTS", 2)
    few = make_dumps(dumps=2000, wave=(0, 1))
    rows = np.random.default_rng(0).integers(1, 2000, 40_000)
    rows[31_234] = 0
    start = np.arange(len(rows)) * DUMP_SAMPLES
    dumps = dataclasses.replace(few[rows], start=start, stop=start + DUMP_SAMPLES - 1)
    result, ax, other = stored(dumps, start_ns=None, fdr=1e-4), axes(), axes()
    image = plot_frequency_time(ax, result)
    ((seconds, khz),) = marks(ax, "event")
    assert seconds / DUMP_SECONDS == pytest.approx(31_234.5, abs=0.01)
    assert khz == pytest.approx(WAVE_HZ / 1e3, abs=0.3)
    assert column(image, 31_234 * DUMP_SECONDS).max() == pytest.approx(spectra(few[0])[1].max())
    plot_significance(other, result)
    assert marks(other, "wave")[:, 1].max() == pytest.approx(-result.events[0].log_p / np.log(10))
    np.testing.assert_allclose(column(image, 0), np.maximum(spectra(sum_dumps(dumps[:50], 50))[1][0], 0))


def test_a_gap_is_blank_even_where_a_dump_spans_it(stored):
    engine, counts = Correlator(CONFIG), np.random.default_rng(0).poisson(3, int(20.5 * DUMP_SAMPLES))
    parts = [engine.push(counts), engine.gap(30 * DUMP_SAMPLES), engine.push(counts)]
    result, ax = stored(Dumps.concatenate(parts), start_ns=None), axes()
    image = plot_lag_time(axes(), result)
    plot_rate(ax, result)
    seconds, rate = marks(ax, "band 0").T
    assert np.isnan(rate[(seconds > 22 * DUMP_SECONDS) & (seconds < 50 * DUMP_SECONDS)]).all()
    np.testing.assert_allclose(rate[~np.isnan(rate)], 3 / 12e-6, rtol=0.08)
    assert [np.isnan(column(image, row * DUMP_SECONDS)).all() for row in (10, 35, 60)] == [False, True, False]


def test_bands_have_panels_of_their_own_on_one_axis(stored):
    result = stored(make_dumps(CONFIG.replace(bands=2)))
    figure = quicklook(result)
    assert len({ax.get_xlim() for ax in figure.axes}) == 1
    assert [ax.get_ylabel() for ax in figure.axes[2:]] == [
        f"band {band}\n{label}" for band in (0, 1) for label in ("lag (µs)", "frequency (kHz)")
    ]
    for band, cause in ((None, "say which"), (2, "its bands are 0, 1")):
        with pytest.raises(CorrelatorError, match=cause):
            plot_lag_time(axes(), result, band=band)


def test_a_window_draws_only_its_part(stored):
    result, ax = stored(make_dumps(), start_ns=None), axes()
    plot_frequency_time(ax, result, seconds=(0.4, None))
    assert ax.get_xlim() == pytest.approx((0.4, 60 * DUMP_SECONDS), abs=1e-4)
    assert len(marks(ax, "event")) == len(marks(ax, "dump with a wave")) == 0
    for seconds in ((5, None), (0.3, 0.2)):
        with pytest.raises(CorrelatorError, match="nothing to draw"):
            plot_rate(ax, result, seconds=seconds)


def test_an_event_is_drawn_from_the_sum_of_its_dumps(stored):
    dumps = make_dumps()
    result, (lags, spectrum) = stored(dumps), Figure().subplots(2)
    diagnosis = plot_event(lags, spectrum, result, result.events[0])
    np.testing.assert_array_equal(diagnosis.value, dumps.registers[20:26].sum(axis=0))
    np.testing.assert_array_equal(marks(spectrum, "spectrum")[:, 1], diagnosis.spectrum)


@pytest.mark.parametrize(
    "kind",
    [
        "empty",
        "one dump",
        "one lag",
        "many lags",
        "gapless",
        "overflow",
        "zeros",
        "one frequency",
        "lag sums",
    ],
)
def test_every_kind_of_result_can_be_drawn(stored, kind):
    changes = {
        "one lag": {"lags": 1},
        "many lags": {"lags": 300, "stride": None},
        "gapless": {"stride": 32},
        "overflow": {"register_bits": 4},
    }
    dumps = make_dumps(CONFIG.replace(**changes.get(kind, {})), {"empty": 0, "one dump": 1}.get(kind, 24))
    settings = {"frequency_hz": float(WAVE_HZ)} if kind == "one frequency" else {}
    if kind == "zeros":
        dumps = Correlator(CONFIG).push(np.zeros(9 * DUMP_SAMPLES, int))
    if kind == "lag sums":
        dumps, settings = Sums.from_registers(dumps.registers), {"lag_sums": {}, "start_ns": None}
    figure = quicklook(stored(dumps, **settings))
    pixels = figure.axes[-1].images[-1].get_array()
    searched = kind not in ("empty", "one lag", "overflow", "zeros")
    assert pixels.count() == pixels.size * searched
