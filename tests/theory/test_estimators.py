"""The estimators against statsmodels, SciPy's windows and the emulator, and their refusals."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import get_window
from statsmodels.tsa.stattools import acovf

from correlator import Config, Correlator, CorrelatorError
from correlator.theory import Cumulants, FixedLength, LagWindow, MeanRemoved

NOISE = Cumulants.poisson(0.36)


@pytest.mark.parametrize(("kind", "demean"), [(LagWindow, False), (MeanRemoved, True)])
@pytest.mark.parametrize(("weight", "adjusted"), [(None, True), ("biased", False)])
def test_windowed_estimates_equal_statsmodels(kind, demean, weight, adjusted):
    z = np.random.default_rng(3).poisson(2, 200)
    expected = acovf(z, adjusted=adjusted, demean=demean, fft=False)
    assert_allclose(kind(200, weight).estimate(z, 200), expected, atol=1e-10)


def test_fixed_length_estimate_equals_statsmodels_on_the_same_products():
    z = np.random.default_rng(4).poisson(2, 60)
    expected = [acovf(z[: 40 + l], adjusted=True, demean=False, fft=False)[l] for l in range(21)]
    assert_allclose(FixedLength(40).estimate(z, range(21)), expected)


def test_narrow_integer_samples_do_not_wrap():
    assert FixedLength(4, 1.0).estimate(np.full(4, 200, np.uint8), [0]) == 160_000


@pytest.mark.parametrize("name", ["rectangular", "bartlett", "hann", "hamming", "blackman"])
def test_lag_windows_equal_scipys_and_end_at_their_width(name):
    expected = np.append(get_window(name, 21, fftbins=False)[10:], [0, 0])
    assert_allclose(FixedLength(50, name, window_width=10).weights(13), expected / 50, atol=1e-15)


def test_parzen_window_equals_scipys():
    expected = get_window("parzen", 21, fftbins=False)[10:]  # SciPy's ends half a sample further out
    assert_allclose(FixedLength(1, "parzen", window_width=21).weights(range(0, 21, 2)), expected)


@pytest.mark.parametrize(
    ("config", "mean"),
    [
        (Config(8, 12, blocks_per_dump=3), 0.36),
        (Config(8, 6, stride=8, blocks_per_dump=4), 5.0),
        (Config(12, 5, stride=20, blocks_per_dump=2, input_bits=2), 2.0),
    ],
)
def test_the_emulators_registers_scatter_as_predicted(config, mean):
    counts = np.random.default_rng(5).poisson(mean, 40_000 * config.step * config.blocks_per_dump)
    registers = Correlator(config).push(counts).registers.astype(float)
    estimator, noise = (
        FixedLength.from_config(config),
        Cumulants.clipped_poisson(mean, config.input_bits or 32),
    )
    clipped = np.minimum(counts, 2 ** (config.input_bits or 32) - 1)
    assert_array_equal(estimator.estimate(clipped, config.lags), registers[0])

    scatter = registers[::2] - estimator.expectation(noise, config.lags)  # gapless neighbours share samples
    products = scatter[:, :, None] * scatter[:, None, :]
    for values, expected in [(scatter, 0), (products, estimator.covariance(noise, config.lags))]:
        z = (values.mean(axis=0) - expected) / values.std(axis=0) * np.sqrt(len(values))
        assert np.abs(z).max() < 4.5


def test_real_noise_gives_real_results():
    assert FixedLength(4).covariance(NOISE, 6).dtype == np.float64


def test_a_variance_never_builds_the_matrix():
    tracemalloc.start()
    for estimator in (FixedLength(5000), LagWindow(5000), MeanRemoved(5000)):
        estimator.mse(NOISE, 4000)
        estimator.asymptotic_mse(NOISE, 4000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 8 * 50


def test_huge_lags_and_sums_do_not_wrap():
    variance = LagWindow(2**40, 1.0, blocks=2**40).variance(Cumulants.gaussian(), np.array([2**39]))
    assert variance == 2.0**79


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FixedLength(0), "length must be a whole number"),
        (lambda: LagWindow(4.5), "n must be a whole number"),
        (lambda: FixedLength(4, blocks=0), "blocks"),
        (lambda: FixedLength(4, "kaiser"), "unknown weight"),
        (lambda: FixedLength(4, np.inf), "finite"),
        (lambda: FixedLength(4, [[1.0]]), "one value for each lag"),
        (lambda: FixedLength(4, window_width=3), "needs a lag window"),
        (lambda: FixedLength(4, [1, 2]).variance(NOISE, [2]), "lag 2 has no weight"),
        (lambda: FixedLength(4).variance(NOISE, [-1]), "no negative lags"),
        (lambda: FixedLength(4, blocks=2, stride=5).variance(NOISE, [2]), "share samples"),
        (lambda: LagWindow(4).covariance(NOISE, [0, 4]), "lag 4 is out of range"),
        (lambda: MeanRemoved(4).bias(NOISE, [-4]), "lag -4 is out of range"),
        (lambda: LagWindow(4).mse(NOISE, [0.5]), "whole numbers"),
        (lambda: LagWindow(4).variance(0.36, [0]), "must be Cumulants"),
        (lambda: FixedLength(4).estimate([1] * 5, [2]), "need 6 samples, not 5"),
        (lambda: LagWindow(4).estimate([1] * 5, [2]), "for 4 samples, not 5"),
        (lambda: LagWindow(2).estimate([1, np.nan], [0]), "NaN"),
        (lambda: FixedLength.from_config(Config(4, 4, one_bit=True)), "not white noise"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cause(call, cause):
    with pytest.raises(CorrelatorError, match=cause):
        call()
