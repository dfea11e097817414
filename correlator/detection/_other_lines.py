"""The lines that keep a line company: its harmonics, or a second wave."""

import numpy as np

from correlator.detection._arrays import Floats, along, dot
from correlator.detection._search import Search

_MOST_OTHER_LINES = 8


def other_lines(search: Search, values: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """The sum of the other lines that are worth fitting, and the logarithm of the odds against them all."""
    lags, main = search.grid.lags, search.weights(frequency)
    left = values - along(values, main)
    others, cost = np.zeros_like(left), np.zeros(len(left))
    best_others, best_cost, best_merit = others, cost, np.full(len(left), -np.inf)
    for count in range(1, min(lags // 4, _MOST_OTHER_LINES) + 1):
        curves = search.sums(left) / np.sqrt(search.norm)
        place, height = search.grid.summit(curves)
        line = along(left, search.weights(place))
        others, left = others + line, left - line
        left -= along(left, main)
        misfit = dot(left, left)
        scatter = np.maximum(misfit / (lags - 3 - 2 * count), 1)
        # A line has a frequency and an amplitude to choose, each the more finely the stronger it is.
        cost = cost + np.log(lags * (1 + height * height / scatter))
        merit = -((lags - 3) * np.log(scatter) + misfit / scatter) / 2 - cost
        better = merit > best_merit
        best_others, best_cost = (
            np.where(better[:, None], others, best_others),
            np.where(better, cost, best_cost),
        )
        best_merit = np.maximum(merit, best_merit)
    return best_others, best_cost
