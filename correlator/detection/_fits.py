"""What all models of the continuum share: the noise that they are fitted in, and what a fit gives."""

from typing import NamedTuple

import numpy as np

from correlator.detection._arrays import Floats, dot
from correlator.detection._cosines import cosines, wander_spectrum

# A free shape that takes r from the sum of squares has the Bayes factor exp(r/2) / (SHAPE_COST + r/2).
SHAPE_COST = 3.0
# The spectrum's level is taken to vary so much between dumps, and to be known to so many standard errors.
_LEVEL_VARIANCE = 0.3
LEVEL_ERRORS = 3.0


class Noise(NamedTuple):
    """The noise of each row, whose values are in units of the error that a register has of its own.

    Attributes:
        ends: The ratio of the ends' noise to the white noise.
        power: What a correlation of 1 would add to a register.
        steady: The share of the counts' variance that is not due to slow changes of the rate.
        least: The share that Poisson counts would have.
        lag_tail: The variance of one lag's square over that for normal noise. The evidence is divided by it.
        line_tail: The same for a cosine over the lags.
    """

    ends: Floats
    power: Floats
    steady: Floats
    least: Floats
    lag_tail: Floats
    line_tail: Floats


class Fits(NamedTuple):
    """A row for each dump, and a column for each model.

    Attributes:
        evidence: The logarithm of the model's weight, with the line.
        score: The line's score, as a normal deviate if the noise were normal.
        amplitude: The line's amplitude.
    """

    evidence: Floats
    score: Floats
    amplitude: Floats

    def raised(self, evidence: Floats) -> "Fits":
        """The same, with more evidence."""
        return self._replace(evidence=self.evidence + evidence)


class White:
    """The precision P of lags that hold only counting noise and a straight line. It acts on their cosines."""

    def __init__(self, lags: int, length: int, ends: float) -> None:
        self.lag = np.arange(1.0, lags + 1)
        self.noise = 1 + ends * wander_spectrum(lags, length)
        slope = cosines(self.lag[None])[0]
        self.slope = slope / self.noise / np.sqrt(slope @ (slope / self.noise))

    def weighted(self, x: Floats) -> Floats:
        """P·x."""
        return np.asarray(x / self.noise - dot(x, self.slope)[..., None] * self.slope)


class Trial(NamedTuple):
    """The lags x and a line's shape u, a row for each dump.

    Attributes:
        wave: The line's shape by lag.
        x: The lags' cosines.
        u: The shape's.
        xu: x·P·u for white noise, as a column.
        uu: u·P·u.
    """

    wave: Floats
    x: Floats
    u: Floats
    xu: Floats
    uu: Floats


def believed(raised: Floats, variance: Floats) -> Floats:
    """A measured rise of the spectrum, shrunk as far as it is both uncertain and insignificant."""
    prior = np.maximum(raised * raised - LEVEL_ERRORS**2 * variance, _LEVEL_VARIANCE)
    return np.asarray(raised * prior / (prior + variance))
