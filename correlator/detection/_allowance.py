"""The correction that brings a line's p-value, averaged over the continua, back to its true rate.

The average is too cautious on independent counts, where every doubt about the continuum is needless, and not
cautious enough where the dump hints at dependence that no model could fit. The coefficients were fitted to
simulated streams with random configurations. `bench/calibration.py` checks them on fresh dumps.
"""

import dataclasses

import numpy as np

from correlator.detection._arrays import Floats, ratio
from correlator.detection._broadband import broadband_p_value
from correlator.detection._fits import Noise
from correlator.detection._residuals import Residuals

# No allowance takes a p-value further than exp(this) below the one on white noise, which is calibrated.
_MOST_BELOW_WHITE = 0.45


@dataclasses.dataclass(frozen=True, eq=False)
class Circumstances:
    """What the correction depends on, for each dump.

    Attributes:
        rest: The residuals without the line.
        excess: The excess of the counts' variance with the line, in standard errors.
        noise: The noise of the residuals.
        frequency: The line's, in cycles a sample.
        plain: 1 where white noise will do, falling to 0 where there surely is a continuum.
        wide: Whether the search goes beyond the slowest waves.
    """

    rest: Residuals
    excess: Floats
    noise: Noise
    frequency: Floats
    plain: Floats
    wide: bool

    def corrected(self, log_p: Floats, white_log_p: Floats) -> Floats:
        """The logarithm of the p-value, from that of the average and that on white noise."""
        # From 0 to 1, as the test for other dependence goes from p = 0.4 to 0.0003.
        hint = np.clip(-np.log(np.maximum(broadband_p_value(self.rest), 1e-9)) - 1, 0, 7) / 7
        room = np.maximum(log_p - white_log_p + _MOST_BELOW_WHITE, 0)
        gain = np.minimum(self.plain * self._allowance(log_p, hint), room)
        log_p = np.minimum(log_p - gain + 1.8 * hint, 0)
        return np.asarray(np.minimum(log_p + self._penalty(log_p), 0))

    @property
    def _few_products(self) -> Floats:
        return np.minimum(ratio(2.0, self.noise.power, 1.0), 1)

    def _allowance(self, log_p: Floats, hint: Floats) -> Floats:
        """Doubts cost more with few lags or products, heavy tails and short blocks, and at a small p."""
        lags, length = self.rest.shape
        return np.asarray(
            0.17
            + 1.4 * min(8 / lags, 1)
            + 5.3 * self._few_products
            + 6.5 * (1 - 1 / self.noise.lag_tail)
            + 2 * np.log(max(lags / length, 1)) * np.maximum(1 - 1.75 * hint, 0)
            + 0.9 * np.clip((-log_p - 4) / 5, 0, 1)
            + 1.7 * self.rest.favour
        )

    def _penalty(self, log_p: Floats) -> Floats:
        if self.rest.alone:
            # With few products the level of the noise is guessed from the lags, and at times far too low.
            k = self.rest.moments
            guessed = self._few_products**2 * (1 + 1.7 * ratio(k.k1, k.terms * self.rest.length))
            far = np.clip(-log_p - 6.5, 0, 10) * np.minimum(13 * guessed, 0.7)
            return np.asarray(1.9 * self._few_products * self.plain + far)
        # Dead time removes variance, and raises the high frequencies.
        fast = np.clip(-np.cos(2 * np.pi * self.frequency), 0, 1)
        dead_time = (
            0.86
            * max(12 / self.rest.shape[0], 1)
            * fast
            * np.clip(-self.rest.excess / 1.5 - 1, 0, 1)
            * self.plain
        )
        return np.asarray(self._bursts(log_p) + dead_time)

    def _bursts(self, log_p: Floats) -> Floats:
        """A few bursts can be spaced like a slow wave, and by chance as clearly as one likes."""
        lags, most = self.rest.shape[0], 0.75 * np.minimum(-log_p, 40)
        cycles = self.frequency * lags
        slow = np.clip((min(max(lags / 8, 2.75), 5, lags / 4) - cycles) / 1.5, 0, 1)
        # They show as variance that the line does not explain, or as much variance whether or not it does.
        shown = np.maximum(most * np.clip(self.rest.excess / 3, 0, 1), 6 * np.clip(self.excess / 3 - 1, 0, 1))
        # In a dump that is only a few lag windows long they need not show at all.
        brief = np.minimum(ratio(6 * lags, self.rest.moments.terms) ** 2, 1) * self.wide
        slowest = np.clip((min(2.9, lags / 6) - cycles) / 0.8, 0, 1)
        return np.asarray(np.maximum(slow * shown, most * brief * slowest))
