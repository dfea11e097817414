"""The correction that brings a line's p-value, averaged over the continua, back to its true rate.

The average is too cautious on independent counts, where every doubt about the continuum is needless, and not
cautious enough where the dump hints at dependence that no model could fit. The coefficients were fitted to
simulated streams with random configurations. `bench/calibration.py` checks them on fresh dumps.
"""

import dataclasses
import functools

import numpy as np

from correlator.detection._arrays import Floats, dot, ratio
from correlator.detection._broadband import broadband_p_value
from correlator.detection._fits import Noise
from correlator.detection._residuals import Residuals

# No allowance takes a p-value further than exp(this) below the one on white noise, which is calibrated.
_MOST_BELOW_WHITE = 0.45


def dead_time_doubt(frequency: Floats, excess: Floats, lags: int) -> Floats:
    """What is added to log p because dead time removes variance, and raises the high frequencies."""
    fast = np.clip(-np.cos(2 * np.pi * frequency), 0, 1)
    return np.asarray(0.86 * max(12 / lags, 1) * fast * np.clip(-excess / 1.5 - 1, 0, 1))


def slowness(frequency: Floats, lags: int) -> Floats:
    """From 0 to 1, how readily a few bursts could make a line at this frequency."""
    return np.asarray(np.clip((min(max(lags / 8, 2.75), 5, lags / 4) - frequency * lags) / 1.5, 0, 1))


def burst_doubt(log_p: Floats, slow: Floats, excess: Floats) -> Floats:
    """What is added to log p for an excess of variance that a slow line does not explain."""
    return np.asarray(_burst_limit(log_p) * slow * np.clip(excess / 3, 0, 1))


def _burst_limit(log_p: Floats) -> Floats:
    return 0.75 * np.minimum(-log_p, 40)


@dataclasses.dataclass(frozen=True, eq=False)
class Circumstances:
    """What the correction depends on, for each dump.

    Attributes:
        residuals: With the line in them.
        noise: Their noise.
        frequency: The line's, in cycles a sample.
        amplitude: The line's, in register units.
        plain: 1 where white noise will do, falling to 0 where there surely is a continuum.
        wide: Whether the search goes beyond the slowest waves.
    """

    residuals: Residuals
    noise: Noise
    frequency: Floats
    amplitude: Floats
    plain: Floats
    wide: bool

    def corrected(self, log_p: Floats, white_log_p: Floats) -> Floats:
        """The logarithm of the p-value, from that of the average and that on white noise."""
        room = np.maximum(log_p - white_log_p + _MOST_BELOW_WHITE, 0)
        log_p = log_p - np.minimum(self.plain * self._allowance(log_p), room)
        log_p = np.minimum(log_p + 1.8 * self._hint, 0) * (1 - self._step)
        if self.residuals.alone:
            doubt = self._guessed_level(log_p)
        else:
            doubt = self.plain * dead_time_doubt(self.frequency, self._rest.excess, self._lags)
        return np.asarray(np.minimum(log_p + doubt + self._bursts(log_p), 0))

    @functools.cached_property
    def broadband(self) -> Floats:
        """The p-value of the test for dependence besides the line."""
        return broadband_p_value(self._rest)

    @property
    def _lags(self) -> int:
        return int(self.residuals.values.shape[1])

    @functools.cached_property
    def _rest(self) -> Residuals:
        return self.residuals.without(self.frequency, self.amplitude)

    @functools.cached_property
    def _hint(self) -> Floats:
        """From 0 to 1, as `broadband` goes from 0.4 to 0.0003."""
        return np.asarray(np.clip(-np.log(np.maximum(self.broadband, 1e-9)) - 1, 0, 7) / 7)

    @property
    def _few_products(self) -> Floats:
        return np.minimum(ratio(2.0, self.noise.power, 1.0), 1)

    @property
    def _step(self) -> Floats:
        """From 0 to 1. A step in short blocks leaves one in the lags, which is a slope and a slow swing."""
        centred = np.arange(self._lags, dtype=np.float64) - (self._lags - 1) / 2
        rise = np.abs(dot(self._rest.values, centred)) * self._lags / (centred @ centred)
        slow = np.clip((2 - self.frequency * self._lags) / 0.25, 0, 1)
        return np.asarray(slow * self._hint * np.clip(ratio(rise, self.amplitude) - 1, 0, 1))

    def _allowance(self, log_p: Floats) -> Floats:
        """Doubts cost more with few lags or products, heavy tails and short blocks, and at a small p."""
        lags, length = self.residuals.shape
        return np.asarray(
            0.17
            + 1.4 * min(8 / lags, 1)
            + 5.3 * self._few_products
            + 6.5 * (1 - 1 / self.noise.lag_tail)
            + 2 * np.log(max(lags / length, 1)) * np.maximum(1 - 1.75 * self._hint, 0)
            + 0.9 * np.clip((-log_p - 4) / 5, 0, 1)
            + 1.7 * self.residuals.favour
        )

    def _guessed_level(self, log_p: Floats) -> Floats:
        """From registers alone and few products, the level of the noise is at times guessed far too low."""
        k = self.residuals.moments
        guessed = self._few_products**2 * (1 + 1.7 * ratio(k.k1, k.terms * self.residuals.length))
        far = np.clip(-log_p - 6.5, 0, 10) * np.minimum(13 * guessed, 0.7)
        return np.asarray(1.9 * self._few_products * self.plain + far)

    def _bursts(self, log_p: Floats) -> Floats:
        """A few bursts can be spaced like a slow wave, and by chance as clearly as one likes."""
        lags = self._lags
        # They show as variance that the line does not explain, or as much variance whether or not it does.
        slow = slowness(self.frequency, lags)
        shown = 6 * slow * np.clip(self.residuals.excess / 3 - 1, 0, 1)
        # In a dump that is only a few lag windows long they need not show at all.
        brief = np.minimum(ratio(6 * lags, self.residuals.moments.terms) ** 2, 1) * self.wide
        slowest = np.clip((min(2.9, lags / 6) - self.frequency * lags) / 0.8, 0, 1)
        hidden = _burst_limit(log_p) * brief * slowest
        return np.asarray(np.max([burst_doubt(log_p, slow, self._rest.excess), shown, hidden], axis=0))
