"""The correction that brings a line's p-value, averaged over the continua, back to its true rate.

The average is too cautious on independent counts, where every doubt about the continuum is needless, and not
cautious enough where the dump hints at dependence that no model could fit. The coefficients were fitted to
some 580 simulated streams, with random configurations. `bench/calibration.py` checks them on others.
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
        noise: Their noise.
        frequency: The line's, in cycles a sample.
        plain: 1 where white noise will do, falling to 0 where there surely is a continuum.
    """

    rest: Residuals
    noise: Noise
    frequency: Floats
    plain: Floats

    def corrected(self, log_p: Floats, white_log_p: Floats) -> Floats:
        """The logarithm of the p-value, from that of the average and that on white noise."""
        hint = np.clip(-np.log(np.maximum(broadband_p_value(self.rest), 1e-9)) - 1, 0, 7) / 7
        room = np.maximum(log_p - white_log_p + _MOST_BELOW_WHITE, 0)
        gain = np.minimum(self.plain * self._allowance(log_p, hint), room)
        return np.asarray(np.minimum(log_p - gain + self._penalty(hint), 0))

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

    def _penalty(self, hint: Floats) -> Floats:
        """Bursts add variance and raise low frequencies. Dead time removes it, and raises high ones."""
        if self.rest.alone:
            return 1.8 * hint + 1.9 * self._few_products * self.plain
        excess, cycles = self.rest.excess, self.frequency * self.rest.shape[0]
        bursts = np.clip(2.75 - cycles, 0, 1) * np.clip(excess / 3 - 1, 0, 1)
        dead_time = np.clip(-np.cos(2 * np.pi * self.frequency), 0, 1) * np.clip(-excess / 2 - 1, 0, 1)
        return np.asarray(1.8 * hint + 6 * bursts + 0.86 * dead_time * self.plain)
