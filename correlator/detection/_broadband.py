"""The test for dependence of any kind: short-lag correlation, a trend, a raised level, or one lag that stands out."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from correlator.detection._arrays import Floats, ratio, times
from correlator.detection._graph import Graph
from correlator.detection._residuals import Residuals
from correlator.detection._tail import Law

# A lag less the mean of its four neighbours, and the share of the false alarms that this test may have.
_SPIKE = np.array([-0.25, -0.25, 1, -0.25, -0.25])
_SPIKE_SHARE = 0.25
# A raised level is taken at its word from so many standard errors on.
_LEVEL_ERRORS = 1.5


class Dependence(NamedTuple):
    """The p-value of the test, and the factor by which a raised level of all lags raises their variance."""

    p_value: Floats
    inflation: Floats


def dependence(residuals: Residuals) -> Dependence:
    """Test a few contrasts, one for each octave of correlation time, and pay for them as Bonferroni does."""
    values, lags = residuals.values, residuals.values.shape[1]
    weights, graph = _contrasts(*residuals.shape)
    variance, law = graph.law(residuals.moments, residuals.length, residuals.rounding)
    variance[:, 0] += (lags * residuals.offset) ** 2
    sums = times(values, weights)
    spikes = max(lags - 4, 0)
    if spikes:
        near = values[:, :-4] + values[:, 1:-3] + values[:, 3:-1] + values[:, 4:]
        sums[:, -1] = np.maximum((values[:, 2:-2] - near / 4).max(axis=1), 0)
    if residuals.alone:
        sums[:, 0] = 0
    score = ratio(sums, np.sqrt(variance))
    sigma = Law(np.copysign(1, score) * law.skewness, law.kurtosis, law.stiffness).sigma(np.abs(score))

    smooth = weights.shape[1] - bool(spikes)
    expected = 2 * max(smooth - residuals.alone, 1) * special.ndtr(-sigma[:, :smooth].max(axis=1))
    if spikes:
        alone = spikes * special.ndtr(-sigma[:, -1])
        expected = np.minimum(expected / (1 - _SPIKE_SHARE), alone / _SPIKE_SHARE)
    p_value = -np.expm1(-expected) if smooth > 1 else np.minimum(expected, 1)

    # A product of Poisson counts has the variance of its mean, so a rate that is high where most products are
    # formed adds noise. The small excesses that noise itself gives are left alone.
    trust = 1 - (_LEVEL_ERRORS / np.maximum(score[:, 0], _LEVEL_ERRORS)) ** 2
    return Dependence(p_value, 1 + trust * ratio(sums[:, 0] / lags, residuals.moments.k11))


@functools.lru_cache(maxsize=64)
def _contrasts(lags: int, length: int) -> tuple[Floats, Graph]:
    """The sum of all lags; triangles of 1, 2, 4, … lags against the lags nearby; and a sample of `_SPIKE`."""
    lag = np.arange(lags)
    rows = [np.ones(lags)]
    for width in 1 << np.arange((lags - 1).bit_length()):
        triangle, nearby = np.maximum(1 - lag / width, 0), lag < 8 * width
        rows.append(triangle - nearby * triangle.sum() / nearby.sum())
    if lags >= len(_SPIKE):
        rows.append(np.pad(_SPIKE, (0, lags - len(_SPIKE))))
    weights = np.array(rows)
    return weights.T.copy(), Graph(weights, length)
