"""Every formula equals the exact average over all sequences of a small alphabet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from correlator.theory import FixedLength, LagWindow, MeanRemoved
from tests.theory.enumeration import (
    ALPHABETS,
    fixed_length,
    lag_window,
    mean_removed,
    moments,
    noise_of,
    sequences,
)

pytestmark = pytest.mark.parametrize("alphabet", ALPHABETS)
WINDOWED = pytest.mark.parametrize(("kind", "define"), [(LagWindow, lag_window), (MeanRemoved, mean_removed)])
UNEVEN = np.array([0.7, -1.3, 0.2, 2.0, 0.0, 0.9, 1.1])


def check(estimator, alphabet, lags, z, chances, estimates):
    noise = noise_of(alphabet)
    values, p = map(np.array, ALPHABETS[alphabet])
    values = values - p @ values if isinstance(estimator, MeanRemoved) else values
    truth = np.where(lags == 0, p @ abs(values) ** 2, abs(p @ values) ** 2)
    mean, covariance = moments(estimates, chances)
    close = {"rtol": 1e-10, "atol": 1e-10}
    assert_allclose(estimator.estimate(z, lags), estimates, **close)
    assert_allclose(estimator.expectation(noise, lags), mean, **close)
    assert_allclose(estimator.bias(noise, lags), mean - truth, **close)
    assert_allclose(estimator.covariance(noise, lags), covariance, **close)
    assert_allclose(estimator.variance(noise, lags), covariance.diagonal(), **close)
    assert_allclose(estimator.mse(noise, lags), chances @ abs(estimates - truth) ** 2, **close)


@pytest.mark.parametrize("length", range(1, 8))
def test_fixed_length_at_lags_below_and_beyond_its_length(alphabet, length):
    z, chances = sequences(alphabet, 7)
    lags = np.arange(8 - length)[::-1]
    sums = fixed_length(z, length, lags)
    for weight, w in [(1.0, 1), (None, 1 / length), (UNEVEN, UNEVEN[lags])]:
        check(FixedLength(length, weight), alphabet, lags, z, chances, w * sums)


@WINDOWED
@pytest.mark.parametrize("n", [1, 2, 3, 6, 7])
def test_windowed_estimators_at_lags_of_either_sign(alphabet, kind, define, n):
    z, chances = sequences(alphabet, n)
    lags = np.arange(1 - n, n)
    sums, size = define(z, lags), abs(lags)
    hann = np.cos(np.pi * size / n / 2) ** 2 / (n - size)
    for weight, w in [(1, 1), (None, 1 / (n - size)), ("1/N", 1 / n), (UNEVEN, UNEVEN[size]), ("hann", hann)]:
        check(kind(n, weight), alphabet, lags, z, chances, w * sums)


@pytest.mark.parametrize(("length", "stride", "blocks"), [(1, None, 2), (1, 4, 2), (2, 2, 2), (1, 1, 5)])
def test_fixed_length_blocks_add_whether_apart_or_gapless(alphabet, length, stride, blocks):
    z, chances = sequences(alphabet, 7)
    lags = np.arange(3)
    sums = sum(fixed_length(z[:, b * (stride or length + 2) :], length, lags) for b in range(blocks))
    estimator = FixedLength(length, blocks=blocks, stride=stride)
    check(estimator, alphabet, lags, z, chances, sums / (length * blocks))


@WINDOWED
def test_windowed_blocks_add(alphabet, kind, define):
    z, chances = sequences(alphabet, 6)
    lags = np.arange(-2, 3)
    sums = define(z[:, :3], lags) + define(z[:, 3:], lags)
    check(kind(3, blocks=2), alphabet, lags, z, chances, sums / (2 * (3 - abs(lags))))


@pytest.mark.parametrize("kind", [FixedLength, LagWindow, MeanRemoved])
@pytest.mark.parametrize("weight", [None, "biased", 0.5e-8])
def test_long_blocks_reach_the_large_sample_limits(alphabet, kind, weight):
    noise, estimator = noise_of(alphabet), kind(10**8, weight)
    lags = np.arange(0 if kind is FixedLength else -4, 5)
    for name in ("covariance", "variance", "mse"):
        exact, limit = (getattr(estimator, prefix + name)(noise, lags) for prefix in ("", "asymptotic_"))
        assert_allclose(limit, exact, rtol=1e-5, atol=1e-13)
    assert_allclose(estimator.asymptotic_bias(noise, lags), estimator.bias(noise, lags), atol=1e-7)
