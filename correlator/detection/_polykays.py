"""Tukey's polykays: unbiased estimates of products of cumulants, written in the side sums.

A lag sum's cumulants on independent noise are sums of products of the noise's cumulants. Put each product's
polykay in its place, and the first three become exact for a block whose values are put in random order.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator

Parts = tuple[int, ...]
# A polynomial in a block's n (written 1) and central sums s_k (written k). (1, 1, 2) is n²·s2.
Polynomial = dict[Parts, float]


@functools.lru_cache(maxsize=256)
def polykay(parts: Parts, samples: int) -> Polynomial:
    """The estimate of κ_a·κ_b·… for `parts` (a, b, …), in a block of so many samples."""
    if 1 not in parts:
        return _without_means(parts, samples)
    # Taking the mean out as a factor keeps the large terms, which would cancel, from ever being formed:
    # k_X·k_1 = k_(X,1) + (the k's made by adding 1 to one part of X) / N.
    rest = _sorted(parts)[1:]
    total = {(1, *term): factor / samples for term, factor in polykay(rest, samples).items()}
    for part, times in Counter(rest).items():
        place = rest.index(part)
        for term, factor in polykay((*rest[:place], part + 1, *rest[place + 1 :]), samples).items():
            total[term] = total.get(term, 0.0) - times * factor / samples
    return total


def _without_means(parts: Parts, samples: int) -> Polynomial:
    total: Polynomial = {}
    for (term, distinct), factor in _expansion(_sorted(parts)).items():
        if distinct <= samples:
            total[term] = total.get(term, 0.0) + factor / math.perm(samples, distinct)
    return total


@functools.cache
def _expansion(parts: Parts) -> dict[tuple[Parts, int], int]:
    """The integer factor of each product of central sums, by the number of distinct samples averaged over."""
    moments: Counter[Parts] = Counter({(): 1})
    for part in parts:
        grown: Counter[Parts] = Counter()
        for groups in _partitions((1,) * part):
            sign = (-1) ** (len(groups) - 1) * math.factorial(len(groups) - 1)
            for powers, factor in moments.items():
                grown[_sorted((*powers, *map(len, groups)))] += sign * factor
        moments = grown
    terms: Counter[tuple[Parts, int]] = Counter()
    for powers, factor in moments.items():
        for groups in _partitions(powers):
            sums = _sorted(tuple(map(sum, groups)))
            if 1 not in sums:  # The first central sum is zero.
                sign = math.prod(
                    (-1) ** (len(group) - 1) * math.factorial(len(group) - 1) for group in groups
                )
                terms[sums, len(powers)] += sign * factor
    return dict(terms)


def _partitions(items: Parts) -> Iterator[tuple[Parts, ...]]:
    if not items:
        yield ()
        return
    for groups in _partitions(items[1:]):
        yield ((items[0],), *groups)
        for place, group in enumerate(groups):
            yield (*groups[:place], (items[0], *group), *groups[place + 1 :])


def _sorted(parts: Parts) -> Parts:
    return tuple(sorted(parts))
