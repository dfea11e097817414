"""What the weights contribute to the cumulants of a weighted sum of lags.

Over one block, Σ w[l]·register[l] is Σ A[i, j]·z[i]·z[j] over the edges of a graph that joins sample i < L to
sample i + l with weight w[l]. Its r-th cumulant is a sum over the ways in which r edges can touch: each figure
below, times the moment of the counts that has a κ_d for each vertex of degree d.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from correlator.detection._arrays import Floats, ratio
from correlator.detection._moments import Moments
from correlator.detection._tail import Law


class Figures(NamedTuple):
    """Sums over the graph, one entry for each set of weights. d = Σ_j A[i, j] less its mean; q = Σ_j A[i, j]²."""

    total: Floats  # Σ A over edges
    double: Floats  # Σ A²
    triple: Floats  # Σ A³
    quadruple: Floats  # Σ A⁴
    triangle: Floats  # tr A³
    heavy_triangle: Floats  # Σ A[i, j]²·(A²)[i, j]
    square: Floats  # tr A⁴
    fork: Floats  # Σ d²
    heavy_fork: Floats  # Σ d·q
    path: Floats  # d·A·d
    star: Floats  # Σ d³
    double_fork: Floats  # Σ q², less its mean
    long_path: Floats  # |A·d|²
    heavy_path: Floats  # q·A·d


def standard_length(length: Floats, lags: int) -> Floats:
    """Past four windows of `lags` lags a block's ends no longer meet, and every figure is linear in its length."""
    return np.minimum(length, 4 * lags)


def wander(lags: int, length: int) -> Floats:
    """The covariance that a block's ends give to lags 0, 1, … apart, over κ₂·μ², and up to a constant.

    From one lag to the next a register loses a sample at one end and gains one at the other: a random walk.
    """
    return np.maximum(min(length, lags) - np.arange(lags, dtype=np.float64), 0)


class Graph:
    """The graphs of some sets of weights, for blocks of one length, or of any length past the standard one."""

    def __init__(self, weights: Floats, length: int) -> None:
        """`weights` has shape (sets, lags after lag 0), and `length` is what `standard_length` gives."""
        self._length = length
        self._lags = weights.shape[1]
        self._figures = np.array(_figures(weights, length))
        self._slopes = np.array(_cycles(weights, length + 1)) - self._figures[:_CYCLES]
        self._vertex_sum = 2 * self._figures[:2] / length

    def figures(self, length: Floats) -> Figures:
        """The figures for blocks of these lengths: each of shape (lengths, sets), or (sets,) if all alike."""
        if (length == length[0]).all():
            return self._extended(length[0])
        return self._extended(length[:, None])

    def _extended(self, length: Floats) -> Figures:
        extra = length - self._length
        cycles = [figure + extra * slope for figure, slope in zip(self._figures, self._slopes, strict=False)]
        figures = Figures(*cycles, *self._figures[_CYCLES:])
        # The mean over the vertices, which two figures leave out, moves with the length.
        moved = self._lags**2 * (1 / (self._length + self._lags) - 1 / (length + self._lags))
        return figures._replace(
            fork=figures.fork + moved * self._vertex_sum[0] ** 2,
            double_fork=figures.double_fork + moved * self._vertex_sum[1] ** 2,
        )

    def law(self, moments: Moments, length: Floats, rounding: Floats) -> tuple[Floats, Law]:
        """The variance and the law of each weighted sum, with shape (dumps, sets).

        The variance is exact. So is the skewness, for weights that add up to zero. `rounding` is a variance
        that each register has of its own.
        """
        g = self.figures(length)
        k = Moments(*(moment[:, None] for moment in moments))
        per = 1 / length[:, None]
        double = g.double * per
        pairs, ends = k.k22 * double, k.k211 * g.fork
        variance = pairs + ends - k.common * (g.total * per) ** 2 + rounding[:, None] * double
        third = (
            (k.k33 * g.triple + k.k222 * g.triangle) * per
            + 3 * (k.k321 * g.heavy_fork + k.k2211 * g.path)
            + k.k3111 * g.star
        )
        # Scaling the counts' deviations scales the pairs' share twice, and the ends' share once.
        scaled = (double * (1 + ratio(ends, 2 * pairs))) ** 2
        fourth = (
            (k.k44 * g.quadruple + 6 * k.k332 * g.heavy_triangle + 3 * k.k2222 * g.square) * per
            + 3 * k.k422 * g.double_fork
            + 12 * (k.k22211 * g.long_path + k.k3221 * g.heavy_path)
            - k.fixed_pairs * double**2
            - k.fixed_power * scaled
        )
        inverse = ratio(1.0, variance)
        squared = inverse * inverse
        return np.maximum(variance, 0), Law(
            third * inverse * np.sqrt(inverse), fourth * squared, k.stiffness * scaled * squared
        )


_CYCLES = 7


def _figures(weights: Floats, length: int) -> Figures:
    ones = np.ones(length + weights.shape[1])
    d = _neighbour_sums(weights, ones, length)
    q = _neighbour_sums(weights**2, ones, length)
    d -= d.mean(axis=1, keepdims=True)
    onward = _neighbour_sums(weights, d, length)
    spread = q - q.mean(axis=1, keepdims=True)
    ends = (d * d, d * q, d * onward, d**3, spread**2, onward**2, q * onward)
    return Figures(*_cycles(weights, length), *(terms.sum(axis=1) for terms in ends))


def _neighbour_sums(weights: Floats, values: Floats, length: int) -> Floats:
    """A·values."""
    samples = values.shape[-1]
    size = fft.next_fast_len(samples + 1, real=True)
    kernel = fft.rfft(np.pad(weights, ((0, 0), (1, 0))), size)
    sums: Floats = fft.irfft(kernel * fft.rfft(values[..., :length], size), size)[:, :samples]
    sums[:, :length] += fft.irfft(kernel.conj() * fft.rfft(values, size), size)[:, :length]
    return sums


def _cycles(weights: Floats, length: int) -> tuple[Floats, ...]:
    """The figures without loose ends. A figure counts wherever the lower end of its every edge is below L."""
    lags = weights.shape[1]
    size = fft.next_fast_len(2 * lags + 2, real=True)
    w = np.pad(weights, ((0, 0), (1, size - lags - 1)))
    lag = np.arange(size)
    room = np.maximum(length - lag, 0)
    plain, heavy = fft.rfft(w), fft.rfft(w * w)
    # Over l: w[l]·w[l + s], the same with either factor squared, and w[l]·w[s - l].
    apart = fft.irfft(plain * plain.conj(), size) * (lag <= lags)
    heavy_apart = fft.irfft(2 * (plain * heavy.conj()).real, size)
    joined = fft.irfft(plain * plain, size)

    # Four-cycles that go up-up-up-down, up-up-down-down and up-down-up-down. In the second kind the two
    # middle vertices are taken as evenly spread, which is exact for long blocks and saves a factor of `lags`.
    first = np.maximum(lag - lags, 1)
    ways = np.maximum(np.minimum(lag - 1, lags) - first + 1, 1).astype(float)
    inside = np.clip(length - first, 0, ways)
    both = inside * (inside + 1) * (2 * inside + 1) / (6 * ways**2) + np.maximum(length - first - ways, 0)
    square = 8 * joined * apart * room + 4 * joined**2 * both + np.where(lag, 4, 2) * apart**2 * room
    return (
        *(length * (weights**power).sum(axis=1) for power in (1, 2, 3, 4)),
        6 * (room * w * apart).sum(axis=1),
        2 * (room * w * (w * apart + heavy_apart)).sum(axis=1),
        square.sum(axis=1),
    )
