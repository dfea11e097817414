"""Randomness that is a function of the stream position, so that any part of a stream can be made alone."""

import dataclasses
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
Floats = NDArray[np.float64]

_POINTS_PER_CELL = 4096


@dataclasses.dataclass(frozen=True)
class Dice:
    """One independent source of randomness, with the clock of its stream."""

    bin_seconds: float
    seed: int
    key: tuple[int, ...] = ()

    def child(self, *key: int) -> Self:
        """Dice that are independent of these."""
        return dataclasses.replace(self, key=self.key + key)

    def samples(self, seconds: float) -> float:
        """A duration in samples. What is whole but for rounding becomes whole, so edges meet blocks."""
        samples = min(seconds / self.bin_seconds, 2.0**62)
        return float(round(samples)) if math.isclose(samples, round(samples), rel_tol=1e-12) else samples

    def generator(self, number: int) -> np.random.Generator:
        """The generator of one page or cell."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*self.key, number)))

    def uniform(self, numbers: Positions) -> Floats:
        """For each number, always the same value in [0, 1): that output of SplitMix64."""
        offset = np.random.SeedSequence(self.seed, spawn_key=self.key).generate_state(1, np.uint64)
        bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + offset
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return np.asarray(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53, np.float64)

    def latest_points(self, positions: Positions, spacing_seconds: float) -> tuple[Positions, Positions]:
        """The points of a Poisson process around some rising positions, and the latest point of each.

        The first point lies before the stream, so every position has one.
        """
        spacing = self.samples(spacing_seconds)
        cell = min(math.ceil(spacing * _POINTS_PER_CELL), 1 << 61)
        parts = [np.array([-(1 << 62)])]
        # Cells are numbered from 1, and the one before the first position supplies its past.
        for number in range(int(positions[0]) // cell, int(positions[-1]) // cell + 2):
            random = self.generator(number)
            parts.append(
                np.sort(random.integers(cell, size=random.poisson(cell / spacing))) + (number - 1) * cell
            )
        points = np.concatenate(parts)
        latest = np.searchsorted(points, positions, side="right") - 1
        return points[latest[0] : latest[-1] + 1], latest - latest[0]
