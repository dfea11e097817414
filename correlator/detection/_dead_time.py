"""What is left of a line in counts with a dead time of a sample or more.

Such a counter fires almost regularly. Its lags dip and then ring, which is a real peak in the spectrum and
goes on past the lags that the continuum models set free. But the ringing dies away, and a wave does not.
"""

import numpy as np

from correlator.detection._arrays import Flags, Floats, dot, ratio
from correlator.detection._residuals import Residuals

# Lags are depleted if they lack this share of their pairs, by so many standard errors, in counts whose
# dispersion is no more than this. The lags between a pulsar's pulses are low too, but its dispersion is high.
_LACKING, _ERRORS, _DISPERSION = 0.3, 2.5, 1.1
# In counts whose excess variance is below so many standard errors, it is enough that lag 1 lacks this share.
_UNDER_DISPERSED, _EMPTIED = -0.5, 0.4
# With fewer pairs in a register than this times the lags, even an empty lag barely moves a score.
_FELT = 0.02
# The ringing also raises the noise at its frequency by more than the models see.
_RINGING_NOISE = 1.25


def surviving_share(residuals: Residuals, frequency: Floats, amplitude: Floats) -> Floats:
    """The share of each line's score that dead time cannot account for. `amplitude` is in register units."""
    lags = residuals.values.shape[1]
    wave = np.cos(2 * np.pi * frequency[:, None] * np.arange(1, lags + 1))
    rest = residuals.values - amplitude[:, None] * wave
    dipped = _depleted(residuals, rest[:, :1]) | _depleted(residuals, rest[:, :3])
    # In few lags or few counts the line itself takes up the dip. But a wave would raise the counts' variance.
    first = residuals.values[:, :1]
    expected = residuals.moments.k11
    low = _depleted(residuals, first) | ((-first[:, 0] > _EMPTIED * expected) & (expected > _FELT * lags))
    dipped |= low & (residuals.excess < _UNDER_DISPERSED)
    blind = _depleted(residuals, residuals.values[:, : lags // 3 + 1], 2 * _LACKING)
    if not (dipped | blind).any():
        return np.ones(len(frequency))
    far = wave[:, lags // 2 :] - wave[:, lags // 2 :].mean(axis=1, keepdims=True)
    lasting = ratio(dot(far, residuals.values[:, lags // 2 :]), dot(far, far) * amplitude)
    # All of the score if the far lags have the whole amplitude, and none if they have two thirds of it.
    share = np.clip(3 * lasting - 2, 0, 1) / _RINGING_NOISE
    return np.where(blind, 0.0, np.where(dipped, share, 1.0))


def _depleted(residuals: Residuals, values: Floats, lacking: float = _LACKING) -> Flags:
    error = np.sqrt(residuals.white / values.shape[1])
    least = np.maximum(lacking * residuals.moments.k11, _ERRORS * error)
    return np.asarray((-values.mean(axis=1) > least) & (residuals.excess_noise < _DISPERSION))
