"""The test for dependence of any kind: short-lag correlation, a trend, a raised level, or one lag that stands out."""

import functools

import numpy as np
from scipy import special

from correlator.detection._arrays import Floats, ratio, times
from correlator.detection._graph import Graph
from correlator.detection._residuals import Residuals

# A lag less the mean of its four neighbours, and the share of the false alarms that this test may have.
_SPIKE = np.array([-0.25, -0.25, 1, -0.25, -0.25])
_SPIKE_SHARE = 0.25


def broadband_p_value(residuals: Residuals) -> Floats:
    """Test a few contrasts, one for each octave of correlation time, and pay for them as Bonferroni does."""
    values, lags = residuals.values, residuals.values.shape[1]
    weights, graph = _contrasts(*residuals.shape)
    noise = residuals.moments, residuals.length, residuals.rounding
    variance = graph.variance(*noise)
    variance[:, 0] += (lags * residuals.offset) ** 2
    sums = times(values, weights)
    sums[:, 0] *= not residuals.alone
    spikes = max(lags - 4, 0)
    if spikes:
        near = values[:, :-4] + values[:, 1:-3] + values[:, 3:-1] + values[:, 4:]
        sums[:, -1] = np.maximum((values[:, 2:-2] - near / 4).max(axis=1), 0)
    scores = ratio(sums, np.sqrt(variance))

    smooth = weights.shape[1] - bool(spikes)
    chosen = np.full((len(values), 2), weights.shape[1] - 1)
    chosen[:, 0] = np.abs(scores[:, :smooth]).argmax(axis=1)
    score, law = np.take_along_axis(scores, chosen, axis=1), graph[chosen].law(*noise)
    chance = special.ndtr(-law._replace(skewness=np.copysign(1, score) * law.skewness).sigma(np.abs(score)))
    expected = 2 * max(smooth - residuals.alone, 1) * chance[:, 0]
    if spikes:
        expected = np.minimum(expected / (1 - _SPIKE_SHARE), spikes * chance[:, 1] / _SPIKE_SHARE)
    return np.asarray(-np.expm1(-expected) if smooth > 1 else np.minimum(expected, 1))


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
    return weights.T.copy(), Graph.of(weights, length)
