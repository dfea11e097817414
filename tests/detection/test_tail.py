"""The tail law against laws that are known, and the threshold against the p-value."""

import numpy as np
import pytest
from scipy import stats

from correlator.detection import p_value, threshold
from correlator.detection._tail import Law
from tests.detection.streams import poisson_dumps

CHANCES = np.array([1e-2, 1e-4, 1e-6, 1e-8])


@pytest.mark.parametrize(
    ("known", "stiffness", "tolerance"),
    [
        (stats.norm(), 0, 0.01),
        (stats.gamma(1), 0, 0.05),
        (stats.gamma(40), 0, 0.01),
        (stats.hypsecant(), 0, 0.25),
        (stats.beta(1, 199), 1 / 200, 0.2),
    ],
    ids=["normal", "exponential", "gamma", "hyperbolic secant", "a periodogram over its mean"],
)
def test_the_law_has_the_tails_of_its_limits(known, stiffness, tolerance):
    mean, variance, skewness, kurtosis = known.stats("mvsk")
    sigma = Law(skewness, kurtosis, np.array(stiffness)).sigma(
        (known.isf(CHANCES) - mean) / np.sqrt(variance)
    )
    np.testing.assert_allclose(stats.norm.sf(sigma), CHANCES, rtol=tolerance)


def test_a_higher_score_is_always_rarer():
    skewness, kurtosis, stiffness = np.meshgrid(
        [-2, -0.2, 0, 0.3, 2, 30], [-2, 0, 0.5, 8, 2000], [0, 0.02, 1]
    )
    law = Law(*(part.reshape(-1, 1) for part in (skewness, kurtosis + skewness**2, stiffness)))
    log_p = law.log_p(law.sigma(np.geomspace(2, 1e9, 400)), 50.0)
    assert np.isfinite(log_p).all()
    assert (np.diff(log_p) <= 0).all()


@pytest.mark.parametrize("frequency_hz", [None, 0.2, (0.1, 0.3)])
@pytest.mark.parametrize("alpha", [0.05, 1e-3, 1e-12])
def test_the_threshold_is_the_inverse_of_the_p_value(alpha, frequency_hz):
    dumps = poisson_dumps(0.5, 2, 3)
    scores = threshold(dumps, alpha, frequency_hz=frequency_hz)
    np.testing.assert_allclose(p_value(dumps, scores, frequency_hz=frequency_hz), alpha, rtol=1e-6)
