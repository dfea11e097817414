"""The estimators' definitions as plain loops, and their exact moments over every possible sequence."""

import itertools

import numpy as np

from correlator.theory import Cumulants

# Lopsided on purpose: all five cumulants are far from zero, and the complex ones have unrelated phases.
ALPHABETS = {
    "real": ([0.0, 1.0, 3.5], [0.5, 0.35, 0.15]),
    "complex": ([0.3 + 1j, 2 - 0.4j, -0.7 + 0.2j], [0.5, 0.35, 0.15]),
    "one-bit": ([0.0, 1.0], [0.8, 0.2]),
    "circular": ([1 + 2j + 1j**k for k in range(4)], [0.25] * 4),
}


def noise_of(alphabet):
    return Cumulants.from_table(*ALPHABETS[alphabet])


def sequences(alphabet, samples):
    """Every sequence, one a row, and its probability."""
    values, chances = map(np.array, ALPHABETS[alphabet])
    picks = np.array(list(itertools.product(range(len(values)), repeat=samples)))
    return values[picks], chances[picks].prod(axis=1)


def fixed_length(z, length, lags):
    return np.stack([sum(z[:, k].conj() * z[:, k + l] for k in range(length)) for l in lags], axis=1)


def lag_window(z, lags):
    n = z.shape[1]
    sums = {l: sum(z[:, k].conj() * z[:, k + l] for k in range(n - l)) for l in range(n)}
    return np.stack([sums[l] if l >= 0 else sums[-l].conj() for l in lags], axis=1)


def mean_removed(z, lags):
    return lag_window(z - z.mean(axis=1, keepdims=True), lags)


def moments(estimates, chances):
    """The expectation, and the covariance with its first argument conjugated."""
    mean = chances @ estimates
    scatter = estimates - mean
    return mean, (scatter.conj().T * chances) @ scatter
