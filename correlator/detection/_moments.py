"""What the counts contribute to the cumulants of a weighted sum of lags.

Each cumulant is a sum of products: a property of the weights (`_graph`) times a property of the counts, kept
here. The counts' factors add over blocks, and so over dumps, whatever the rate of each block was. Their names
follow the product of cumulants that they are on independent noise: `k211` stands for κ₂·κ₁·κ₁.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from correlator.detection._arrays import Floats, groups, ratio, times
from correlator.detection._polykays import Parts, polykay
from correlator.emulator import SIDE_SUMS


class Moments(NamedTuple):
    """The counts' factors, one array each. Those marked × are multiplied by the block's length.

    That factor lets blocks of unlike length be added: these terms grow with the length, while the others
    come from a block's two ends.
    """

    terms: Floats  # × The products in a register.
    reach: Floats  # × The length again: over `terms`, the length of the block that a typical product is in.
    k11: Floats  # × The expected register.
    k2: Floats  # × The expected excess of lag 0 over it.
    k1: Floats  # ×
    k22: Floats  # ×
    k211: Floats
    common: Floats  # The variance that conditioning takes from all lags alike.
    k33: Floats  # ×
    k222: Floats  # ×
    k321: Floats
    k2211: Floats
    k3111: Floats
    k44: Floats  # ×
    k422: Floats
    k332: Floats  # ×
    k2222: Floats  # ×
    k22211: Floats
    k3221: Floats
    fixed_pairs: Floats  # The fourth cumulant lost because a block's number of pairs is fixed,
    fixed_power: Floats  # and because its variance is.
    stiffness: Floats  # Over k22², the relative variance that fixing them takes from the scale of the sum.
    k4: Floats  # × For the error bar of lag 0 only.


_POLYKAYS: tuple[Parts, ...] = (
    *((1,), (2,), (3,), (4,), (1, 1), (2, 1), (2, 2), (2, 1, 1)),
    *((3, 3), (2, 2, 2), (3, 2, 1), (2, 2, 1, 1), (3, 1, 1, 1), (4, 2)),
)
# The last so many need the last two monomials, which the engine does not keep.
_SIXTH_ORDER = 6
_MONOMIALS: dict[Parts, str] = {
    **{(1,): "n", (1, 1): "n^2", (2,): "s2", (1, 1, 2): "n^2*s2", (2, 2): "s2^2", (1, 3): "n*s3", (4,): "s4"},
    **{(3,): "s3", (1, 2): "n*s2"},
    **{(2, 2, 2): "s2^3", (3, 3): "s3^2", (1, 2, 3): "n*s2*s3", (1, 1, 2, 2): "n^2*s2^2"},
    **{(1, 1, 1, 3): "n^3*s3", (2, 4): "s2*s4", (1, 1, 4): "n^2*s4", (1, 5): "n*s3*s4/s2", (6,): "s4^2/s2"},
}
# Column k turns the sums of n, n², … n⁶ into the sum of n(n-1)…(n-k).
_FALLING = np.array([np.pad(np.poly(np.arange(k))[-2::-1], (0, 6 - k)) for k in range(1, 7)]).T
# A variance this small beside the terms that it was made from is their rounding error.
_ROUNDING = 1e-12


def both_models(side_sums: Floats, length: Floats, blocks: NDArray[np.int64], lags: int) -> Floats:
    """A row for each dump: its moments given the block totals, then those given the blocks' values."""
    shape = length, length + (lags - 1), length * blocks
    return np.array([*given_totals(side_sums, *shape), *given_values(side_sums, *shape)]).T


def given_totals(side_sums: Floats, length: Floats, samples: Floats, terms: Floats) -> Moments:
    """The moments of Poisson counts, given each block's total: the counts fall on the samples at random."""
    falling = np.maximum(times(side_sums[:, :6], _FALLING).T, 0, order="C")
    f1, f2, f3, f4, f5 = (falling[k] / samples ** (k + 1) for k in range(5))
    return poisson_moments((f1, f2, f3, f4, f5), length, samples, terms)


def poisson_moments(powers: tuple[Floats, ...], length: Floats, samples: Floats, terms: Floats) -> Moments:
    """The moments of Poisson counts from the sums over blocks of the first five powers of the mean."""
    f1, f2, f3, f4, f5 = powers
    share = length / samples
    return Moments(
        terms=terms, reach=terms * length,
        k11=f2 * length, k2=f1 * length, k1=f1 * length, k22=f2 * length, k211=f3,
        common=2 * f2 * share**2,
        k33=f2 * length, k222=f3 * length, k321=f3, k2211=f4, k3111=f4,
        k44=f2 * length, k422=f3, k332=f3 * length, k2222=f4 * length, k22211=f5, k3221=f4,
        fixed_pairs=6 * f2 * share**2, fixed_power=np.zeros_like(f2), stiffness=f3 * length * share / 2,
        k4=f1 * length,
    )  # fmt: skip


def given_values(side_sums: Floats, length: Floats, samples: Floats, terms: Floats) -> Moments:
    """The moments of any independent counts, given each block's values: their order is random."""
    sums = dict(zip(SIDE_SUMS, np.ascontiguousarray(side_sums.T), strict=True))
    completed, unsure = _completed(sums, samples)
    polykays, slack = np.empty((len(_POLYKAYS), len(samples))), np.empty((_SIXTH_ORDER, len(samples)))
    for size, rows in groups(samples):
        matrix = _polykay_matrix(size)
        polykays[:, rows] = times(completed[rows], matrix).T
        slack[:, rows] = times(unsure[rows], np.abs(matrix[-2:, -_SIXTH_ORDER:])).T
    (k1, k2, k3, k4, k11, k21, k22, k211), sixth = polykays[:-_SIXTH_ORDER], polykays[-_SIXTH_ORDER:]
    k22 = np.where(k22 > _ROUNDING * sums["s2^2"] / samples**2, k22, 0.0)
    k211 = np.where(k211 > _ROUNDING * sums["s2^2"] / samples**3, k211, 0.0)
    k11 = np.where(k11 > _ROUNDING * sums["n^2"] / samples**2, k11, 0.0)
    likely = _factored(k2, k3, k4, k21, k22, k211)
    k33, k222, k321, k2211, k3111, k42 = sixth + np.clip(likely - sixth, -slack, slack)
    k222 = np.maximum(k222, 0)

    # The fourth cumulant needs sums of the eighth order, which are not kept. They are extrapolated from
    # the second, fourth and sixth, in a way that is exact for equal blocks and for Poisson block totals.
    step = ratio(k222, k22)
    largest = np.cbrt(sums["s2^3"]) / samples
    k2222 = k222 * np.clip(2 * step - ratio(k22, k2), 0, largest)
    k44 = ratio(np.minimum(k42**2, 3 * k33**2), k22)
    k422 = k42 * step
    share = length / samples
    return Moments(
        terms=terms, reach=terms * length,
        k11=k11 * length, k2=k2 * length, k1=k1 * length, k22=k22 * length, k211=k211,
        common=2 * k22 * share * ratio(length, samples - 1),
        k33=k33 * length, k222=k222 * length, k321=k321, k2211=k2211, k3111=k3111,
        k44=k44 * length, k422=k422, k332=k33 * step * length, k2222=k2222 * length,
        k22211=k2211 * step, k3221=k321 * step,
        fixed_pairs=6 * k44 * share**2, fixed_power=24 * k2222 * length * share,
        stiffness=np.maximum(2 * k2222 + k422 / 2, 0) * length * share,
        k4=k4 * length,
    )  # fmt: skip


def _completed(sums: dict[str, Floats], samples: Floats) -> tuple[Floats, Floats]:
    """The side sums that the polykays need, with estimates of n·s5 and s6; and how far off those may be.

    Projecting the cubed samples on a straight line gives both exactly for a block of two distinct values, as
    sparse and one-bit blocks are. `curved` is zero for those, and measures what the projection leaves out.
    """
    curved = np.maximum(sums["s2*s4"] - sums["s3^2"] - sums["s2^3"] / samples, 0)
    reach = 4 * ratio(sums["s3"], sums["s2"]) ** 2 + ratio(sums["s4"], sums["s2"])
    left_out = curved * np.minimum(reach * ratio(sums["s2"], sums["s2^2"]), 1.8)
    completed = sums | {
        "s4^2/s2": sums["s4^2/s2"] + sums["s3^2"] / samples + left_out,
        "n*s3*s4/s2": sums["n*s3*s4/s2"] + sums["n*s2*s3"] / samples,
    }
    # How much is left out is a guess, which can be wrong by all of `curved` if one sample dwarfs the rest.
    unsure = curved * np.minimum(2 * ratio(sums["s2*s4"], sums["s2^3"]), 1) ** 2
    total = np.sqrt(ratio(sums["n^2*s4"], sums["s2*s4"]))
    return np.array([completed[name] for name in _MONOMIALS.values()]).T, np.array([total * unsure, unsure]).T


def _factored(k2: Floats, k3: Floats, k4: Floats, k21: Floats, k22: Floats, k211: Floats) -> Floats:
    """The polykays of the sixth order, roughly, as products of exact ones.

    Where one sample dwarfs the rest, each is a power of that sample times cumulants of the others. These
    products keep that form, while the polykays are small differences of sums that were only estimated.
    """
    largest, variance, mean = ratio(k3, k2), ratio(k22, k2), np.sqrt(ratio(k211, k2))
    k33 = k22 * largest * np.minimum(ratio(k22, k21), largest)
    return np.array([k33, k22 * variance, k3 * variance * mean, k211 * variance, k3 * mean**3, k4 * variance])


@functools.lru_cache(maxsize=4096)
def _polykay_matrix(samples: int) -> Floats:
    polynomials = [polykay(parts, samples) for parts in _POLYKAYS]
    return np.array([[polynomial.get(term, 0.0) for polynomial in polynomials] for term in _MONOMIALS])
