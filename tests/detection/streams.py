"""Seeded dumps for the detector's tests, made with NumPy alone. Frequencies are in cycles a sample."""

import dataclasses

import numpy as np

from correlator import Config, Correlator


def correlate(counts, config):
    return Correlator(config).push(np.ravel(counts))


def rates(mean, blocks, dumps, waves=(), *, samples=63, seed=0):
    """The mean of each sample, by block. A wave is (frequency, depth before binning), with random phases."""
    random = np.random.default_rng([seed, 1])
    level = np.ones((dumps * blocks, samples))
    for frequency, depth in waves:
        phase = frequency * np.arange(samples) + random.random((dumps * blocks, 1))
        level += depth * np.sinc(frequency) * np.cos(2 * np.pi * phase)
    return mean * level


def poisson_dumps(mean, blocks, dumps, waves=(), *, length=32, lags=32, seed=0, **settings):
    config = Config(length, lags, blocks_per_dump=blocks, **settings)
    level = rates(mean, blocks, dumps, waves, samples=config.block_samples, seed=seed)
    return correlate(np.random.default_rng(seed).poisson(level), config)


def assert_same(first, second):
    """Two dataclasses of arrays agree in every bit."""
    for field in dataclasses.fields(first):
        np.testing.assert_array_equal(getattr(first, field.name), getattr(second, field.name), field.name)
