"""The noise models against SciPy's distributions, and the refusal of impossible ones."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from correlator import CorrelatorError
from correlator.theory import Cumulants
from tests.theory.enumeration import ALPHABETS, noise_of, sequences


def of_law(law):
    mean, variance, skew, kurtosis = law.stats("mvsk")
    return mean, variance, variance, skew * variance**1.5, kurtosis * variance**2


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (Cumulants.poisson(0.36), stats.poisson(0.36)),
        (Cumulants.bernoulli(0.2), stats.bernoulli(0.2)),
        (Cumulants.binomial(7, 0.6), stats.binom(7, 0.6)),
        (Cumulants.negative_binomial(2.5, 0.3), stats.nbinom(2.5, 0.3)),
        (Cumulants.gaussian(3, 4), stats.norm(3, 2)),
        (Cumulants.from_table(range(1, 7), [1 / 6] * 6), stats.randint(1, 7)),
    ],
)
def test_named_noise_has_the_cumulants_of_its_law(noise, law):
    assert noise.is_real
    assert_allclose(dataclasses.astuple(noise), of_law(law), atol=1e-12)


@pytest.mark.parametrize(
    ("mean", "bits"), [(0.36, 1), (2, 2), (5, 3), (5, 8), (250, 8), (1000, 10), (1e-6, 1)]
)
def test_clipped_poisson_piles_its_tail_on_the_top_count(mean, bits):
    counts = np.arange(3000)
    chances, clipped = stats.poisson.pmf(counts, mean), np.minimum(counts, 2**bits - 1)
    centre = chances @ clipped
    m2, m3, m4 = (chances @ (clipped - centre) ** k for k in (2, 3, 4))
    found = dataclasses.astuple(Cumulants.clipped_poisson(mean, bits))
    assert_allclose(found, (centre, m2, m2, m3, m4 - 3 * m2**2), rtol=1e-7)


def test_a_counter_that_is_always_full_has_no_scatter():
    assert Cumulants.clipped_poisson(1e6, 4) == Cumulants(15, 0)
    assert Cumulants.from_table([255] * 7, [1 / 7] * 7) == Cumulants(255, 0)


@pytest.mark.parametrize(
    "noise", [Cumulants.complex_gaussian(1j, 2), Cumulants.complex_gaussian(0, 2, 1 + 1j)]
)
def test_complex_gaussian_cumulants_match_its_samples(noise):
    m2 = complex(noise.pseudo_variance)
    parts = np.array([[2 + m2.real, m2.imag], [m2.imag, 2 - m2.real]]) / 2
    z = noise.mean + np.random.default_rng(1).multivariate_normal([0, 0], parts, 400_000) @ [1, 1j]
    assert not noise.is_real
    assert_allclose(dataclasses.astuple(Cumulants.from_samples(z)), dataclasses.astuple(noise), atol=0.15)


@pytest.mark.parametrize("alphabet", ALPHABETS)
def test_estimates_from_samples_are_unbiased(alphabet):
    z, chances = sequences(alphabet, 5)
    estimates = np.array([dataclasses.astuple(Cumulants.from_samples(row)) for row in z])
    assert_allclose(chances @ estimates, dataclasses.astuple(noise_of(alphabet)), atol=1e-11)


def test_estimates_from_narrow_integers_equal_scipys_k_statistics():
    z = np.random.default_rng(2).integers(0, 256, 50, dtype=np.uint8)
    expected = [stats.kstat(z.astype(float), order) for order in (1, 2, 2, 3, 4)]
    assert_allclose(dataclasses.astuple(Cumulants.from_samples(z)), expected, rtol=1e-9)


@pytest.mark.parametrize("p", [0, 1e-300, 1e-12, 0.3, 0.5, 1 - 1e-12, 1])
def test_noise_on_the_edge_of_the_possible_is_accepted(p):
    assert Cumulants.bernoulli(p).mean == p
    assert Cumulants.from_table([1j, 2], [1 - p, p]).variance == pytest.approx(5 * p * (1 - p))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cumulants(0, -1), "variance must be at least 0"),
        (lambda: Cumulants(0, 1j), "variance must be real"),
        (lambda: Cumulants(np.nan, 1), "finite"),
        (lambda: Cumulants("1", 1), "finite number"),
        (lambda: Cumulants(1e200, 1), "rescale"),
        (lambda: Cumulants(1j, 1), "needs its pseudo_variance"),
        (lambda: Cumulants(0, 1, 1.01j), "exceeds variance"),
        (lambda: Cumulants(0, 0, 0, 1), "must be 0 too"),
        (lambda: Cumulants(0, 1, 1, 0, -2.01), "impossible"),
        (lambda: Cumulants(0, 1, 0, 0, -1.01), "impossible"),
        (lambda: Cumulants(0, 1, 1, 2, 1.99), "impossible"),
        (lambda: Cumulants(0, 1, 1, 0.1j, 5), "impossible"),
        (lambda: Cumulants.poisson(-1), "mean must be at least 0"),
        (lambda: Cumulants.bernoulli(1.1), "from 0 to 1"),
        (lambda: Cumulants.binomial(2.5, 0.1), "whole number"),
        (lambda: Cumulants.negative_binomial(2, 0), "p must be"),
        (lambda: Cumulants.clipped_poisson(1, 0), "bits"),
        (lambda: Cumulants.from_table([0, 1], [0.5, 0.6]), "add up to 1"),
        (lambda: Cumulants.from_table([0, 1], [1]), "one length"),
        (lambda: Cumulants.from_samples([1, 2, 3]), "at least 4"),
        (lambda: Cumulants.from_samples(np.ma.masked_equal([1, 2, 3, 4, 9], 9)), "masked"),
    ],
)
def test_impossible_noise_is_refused_with_its_cause(make, cause):
    with pytest.raises(CorrelatorError, match=cause):
        make()
