"""Continua of one known shape and a free height: echoes, bursts and trends.

Such dependence can be too faint to be picked out, and still lift a peak of noise. So all the shapes are
weighed, not only the one that fits best.
"""

import numpy as np

from correlator.detection._arrays import Floats, dot, times
from correlator.detection._cosines import cosines
from correlator.detection._echo import cascades
from correlator.detection._fits import SHAPE_COST, Fits, Noise, Trial, White, believed

_LONGEST_DELAY = 32
_KINKS = np.linspace(0.2, 0.8, 7)[:, None]
# The last shapes are trends, which may have either sign: a parabola, and the kinks that steps leave.
TRENDS = 1 + len(_KINKS)
# Natural logarithms of the prior odds against each kind, beside plain white noise.
_ODDS = {"echo": 2.9, "cascade": 1.5, "burst": 1.5, "parabola": 4.0, "kink": 4.0}


def _kinds(lag: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The shapes of each kind, and their shares of its weight."""
    lags = len(lag)
    delay = np.arange(1, min(lags, _LONGEST_DELAY) + 0.1, 0.5)
    repeated = delay[delay <= max(lags / 3, 2)]
    width = 1.4 ** np.arange(3, np.log(lags) / np.log(1.4))[:, None]
    return {
        "echo": (cascades(lag, delay, 0.0), 1 / delay),
        "cascade": (cascades(lag, repeated, 0.45), 1 / repeated),
        "burst": (np.maximum(1 - lag / width, 0), np.ones(len(width))),
        "parabola": (lag[None] ** 2, np.ones(1)),
        "kink": (np.abs(lag - 0.5 - lags * _KINKS), np.ones(len(_KINKS))),
    }


class Shapes:
    """White noise with each shape in turn."""

    def __init__(self, white: White) -> None:
        kinds = _kinds(white.lag)
        self._prior = np.concatenate(
            [np.log(share / share.sum()) - _ODDS[name] for name, (_, share) in kinds.items()]
        )
        shapes = np.vstack([shapes for shapes, _ in kinds.values()])
        weighted = white.weighted(cosines(shapes))
        size = np.sqrt(dot(weighted, cosines(shapes)))[:, None]
        shapes[-TRENDS:] = 0  # A trend does not raise the noise at a line.
        self._least = np.where(np.arange(len(shapes)) < len(shapes) - TRENDS, 0, -np.inf)
        self._weighted, self._shapes = (weighted / size).T.copy(), (shapes / size).T.copy()

    def fit(self, trial: Trial, noise: Noise) -> Fits:
        """The evidence is that over white noise's."""
        x, u = times(trial.x, self._weighted), times(trial.u, self._weighted)
        share = np.maximum(1 - u * u / trial.uu, 1e-9)
        height = (x - trial.xu / trial.uu * u) / share
        height, alone = np.maximum(height, self._least), np.maximum(x, self._least)
        taken = height * height * share / 2
        amplitude = (trial.xu - height * u) / trial.uu
        # What the line adds to the fit of the shape alone.
        squared = np.maximum(trial.xu**2 / trial.uu + 2 * taken - alone * alone, 0) * (amplitude > 0)
        seen = times(trial.wave, self._shapes) * (2 / noise.power[:, None])
        level = np.maximum(1 + believed(height * seen, seen * seen), 1)
        taken[:, :-TRENDS] /= noise.lag_tail[:, None]
        taken[:, -TRENDS:] /= noise.line_tail[:, None]
        # The more the shape is like the line, the wider the range of amplitudes that fit.
        evidence = self._prior + taken - np.log((SHAPE_COST + taken) * np.sqrt(share))
        return Fits(evidence, np.sqrt(squared) / level, amplitude)
