"""Tail probabilities, each with its inverse.

A *score* is a weighted sum of lags in units of its standard deviation. Its *sigma* is the value at which a
normal law has the same tail. The p-value of a search follows from the highest sigma in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from correlator.detection._arrays import Floats

# Below this score the saddlepoint formula loses its digits, and no decision depends on it.
_CENTRE = 0.5
_LEAST_CURVATURE = 1e-7
_HIGHEST_SCORE = 1e30


class Law(NamedTuple):
    """The law of a score.

    It is built from the exponential family whose variance is 1 + g·x + c·x² at mean x, which holds the normal,
    Poisson, gamma and hyperbolic secant laws: the limits of many blocks, few counts, few blocks and short
    blocks. g and c are set by the skewness and the kurtosis. Conditioning on each block's counts then fixes a
    scale that would otherwise vary, by a relative variance of `stiffness`. That thins the far tail, as it turns
    a periodogram's exponential law into a beta law.
    """

    skewness: Floats
    kurtosis: Floats
    stiffness: Floats

    def sigma(self, score: ArrayLike) -> Floats:
        """The normal deviate that is as rare as `score`."""
        e = np.minimum(self.stiffness, 0.1)
        # A short tail on this side is not relied on: the family would end it at a hard limit.
        g = np.maximum(self.skewness, 0) * (1 + 1.5 * e)
        c = np.maximum(((self.kurtosis + 3) * (1 + 4 * e) - 3 - g * g) / 2, _LEAST_CURVATURE)
        outer = np.clip(score, _CENTRE, _HIGHEST_SCORE)
        x = outer / np.sqrt(1 + e)

        growth = x * (g + c * x)
        tilt = _tilt(x, g, c)
        root = np.sqrt(2 * x * tilt - (np.log1p(growth) - g * tilt) / c)
        free = root + np.log(tilt * np.sqrt(1 + growth) / root) / root  # Barndorff-Nielsen's r*

        u = x * tilt
        thinning = e * np.maximum(u * u - u - x * x / (1 + growth), 0)
        # The series of the beta law's logarithm, cut off so that a true wave never meets its pole.
        thinning *= 1 + np.minimum(2 / 3 * e * u, 0.5)
        thinning = np.minimum(thinning, root * root)
        sigma: Floats = free + np.sqrt(root * root + thinning) - root + np.minimum(score - outer, 0)
        return sigma

    def score(self, sigma: ArrayLike) -> Floats:
        """The inverse of `sigma`."""
        return solve(self.sigma, np.broadcast_arrays(sigma, *self)[0])


def _tilt(x: Floats, g: Floats, c: Floats) -> Floats:
    """The saddlepoint: the integral of 1 / (1 + g·s + c·s²) from 0 to x."""
    discriminant = g * g - 4 * c
    reach = x / (2 + g * x)
    angle = np.maximum(np.sqrt(np.abs(discriminant)) * reach, 1e-150)
    turned = np.where(discriminant < 0, np.arctan(angle), np.arctanh(np.minimum(angle, 1 - 1e-16)))
    tilt: Floats = 2 * reach * turned / angle
    return tilt


class Trials(NamedTuple):
    """The price of a search, by Rice's count of the peaks that rise above a level.

    Attributes:
        path: The length of the curve that the unit weights trace as the frequency sweeps the band. It is a
            property of the band, so a finer grid costs nothing more. It is zero for a known frequency.
        skewness: That of a typical frequency, with the kurtosis: peaks in a long tail are blunter.
    """

    path: float
    skewness: Floats
    kurtosis: Floats

    def log_p(self, sigma: ArrayLike) -> Floats:
        """The logarithm of the chance that noise reaches `sigma` somewhere in the band."""
        local: Floats = np.asarray(special.log_ndtr(np.negative(sigma)))
        if not self.path:
            return local
        y = np.maximum(sigma, 0)
        tail = np.maximum(self.skewness, 0) * y / 6 + np.maximum(self.kurtosis, 0) * y * y / 12
        peaks = self.path * np.sqrt((y * y * (1 + tail) / (1 + 2 * tail) + 0.64) / (2 * np.pi))
        # One of the band's ends may be above the level, or else a Poisson number of peaks rise above it.
        near = np.maximum(local, -40.0)
        chance = np.exp(near)
        log_p: Floats = np.log(chance - (1 - chance) * np.expm1(-peaks * chance)) + (local - near)
        return np.minimum(log_p, 0)

    def sigma(self, log_p: float) -> Floats:
        """The inverse of `log_p`."""
        return solve(lambda sigma: -self.log_p(sigma), np.full(self.skewness.shape, -log_p))


def solve(rising: Callable[[Floats], Floats], target: Floats) -> Floats:
    """Where a rising function meets `target`, by bisection on a scale that spans ±10⁸."""
    middle, reach = np.zeros(target.shape), 20.0
    for _ in range(44):
        reach /= 2
        middle += np.where(rising(np.sinh(middle)) < target, reach, -reach)
    return np.asarray(np.sinh(middle))
