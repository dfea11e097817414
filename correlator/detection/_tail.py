"""Tail probabilities, each with its inverse.

A *score* is a weighted sum of lags in units of its standard deviation. Its *sigma* is the value at which a
normal law has the same tail. The p-value of a search follows from the highest sigma in it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from correlator.detection._arrays import Floats

# Below this score the saddlepoint formula loses its digits, and no decision depends on it.
_CENTRE = 0.5
_LEAST_CURVATURE = 1e-8
_MOST_STIFFNESS = 0.1
_HIGHEST_SCORE = 1e30


class Law(NamedTuple):
    """The law of a score.

    It is built from the exponential family whose variance is 1 + g·x + c·x² at mean x, which holds the
    normal, Poisson, gamma and hyperbolic secant laws: the limits of many blocks, few counts, few blocks and
    short blocks. g and c are set by the skewness and the kurtosis. Conditioning on each block's counts then
    fixes a scale that would otherwise vary, by a relative variance of `stiffness`. That thins the far tail,
    as it turns a periodogram's exponential law into a beta law.
    """

    skewness: Floats
    kurtosis: Floats
    stiffness: Floats

    def sigma(self, score: ArrayLike) -> Floats:
        """The normal deviate that is as rare as `score`."""
        e, g, c = self._shape()
        outer = np.clip(score, _CENTRE, _HIGHEST_SCORE)
        x = outer / np.sqrt(1 + e)

        growth = x * (g + c * x)
        tilt = _tilt(x, g, c)
        root = np.sqrt(2 * x * tilt - (np.log1p(growth) - g * tilt) / c)
        # Barndorff-Nielsen's r*, whose correction runs away if nearly all of the law is at its centre.
        free = root + np.minimum(np.log(tilt * np.sqrt(1 + growth) / root) / root, root)

        u = x * tilt
        thinning = e * np.maximum(u * u - u - x * x / (1 + growth), 0)
        # The growth of the beta law's logarithm, cut off so that a true wave never meets its pole.
        thinning *= 1 + np.minimum(e * u, 1.5)
        thinning = np.minimum(thinning, 2 * root * root)
        sigma: Floats = free + np.sqrt(root * root + thinning) - root + np.minimum(score - outer, 0)
        return sigma

    def log_p(self, sigma: Floats, path: float) -> Floats:
        """The logarithm of the chance that noise reaches `sigma` anywhere in a band, by Rice's formula.

        `path` is the length of the curve that the unit weights trace as the frequency sweeps the band. It is
        a property of the band, so a finer grid costs nothing more; for a known frequency it is zero.
        """
        local: Floats = special.log_ndtr(-sigma)
        if not path:
            return local
        # Peaks in an exponential tail are blunter than normal ones, by up to a factor of √2.
        y = np.maximum(sigma, 0)
        tail = np.maximum(self.skewness, 0) * y / 6 + np.maximum(self.kurtosis, 0) * y * y / 12
        peaks = path * np.sqrt((y * y * (1 + tail) / (1 + 2 * tail) + 2 / np.pi) / (2 * np.pi))
        # One of the band's ends may be above the level, or else a Poisson number of peaks rise above it.
        near = np.maximum(local, -40.0)
        chance = np.exp(near)
        log_p: Floats = np.log(chance - (1 - chance) * np.expm1(-peaks * chance)) + (local - near)
        return np.minimum(log_p, 0)

    def threshold(self, log_p: Floats | float, path: float) -> Floats:
        """The score whose sigma has this `log_p`, by bisection on a scale that spans ±10⁸."""
        middle, reach = np.zeros(self.skewness.shape), 20.0
        for _ in range(44):
            reach /= 2
            middle += np.where(self.log_p(self.sigma(np.sinh(middle)), path) > log_p, reach, -reach)
        return np.asarray(np.sinh(middle))

    def _shape(self) -> tuple[Floats, Floats, Floats]:
        """The stiffness, and the g and c of the law that has the wanted moments once that is applied."""
        # The family's short tails end at a hard limit, which is not relied on. A kurtosis that is too low
        # for it is put down to more stiffness, and only half of a negative skewness is used.
        least = (self.skewness**2 - self.kurtosis) / (
            4 * np.maximum(self.kurtosis + 3 - 0.75 * self.skewness**2, 1)
        )
        e = np.minimum(np.maximum(self.stiffness, least), _MOST_STIFFNESS)
        g = self.skewness * (1 + 1.5 * e)
        c = ((self.kurtosis + 3) * (1 + 4 * e) - 3 - g * g) / 2
        short = np.clip(g / 2, -0.3, 0)
        return e, np.maximum(g, short), np.maximum(c, short * short + _LEAST_CURVATURE * (1 + g * g))


def _tilt(x: Floats, g: Floats, c: Floats) -> Floats:
    """The saddlepoint: the integral of 1 / (1 + g·s + c·s²) from 0 to x."""
    discriminant = g * g - 4 * c
    root = np.sqrt(np.maximum(np.abs(discriminant), 1e-200))
    # The logarithm's form has no difference of large numbers, however far out x is.
    real = np.log1p(root * x / (1 + 2 * c * x / (np.abs(g) + root)))
    return np.asarray(np.where(discriminant > 0, real, 2 * np.arctan2(root * x, 2 + g * x)) / root)
