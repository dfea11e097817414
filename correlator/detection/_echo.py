"""The echo that after-pulses at a fixed delay leave in the lags, with the echoes of that echo."""

import numpy as np

from correlator.detection._arrays import Floats, dot, pick, ratio
from correlator.detection._cosines import cosines, diagonal, series, singly_and_in_pairs
from correlator.detection._fits import SHAPE_COST, Fits, Noise, Trial, White, believed

# Each echo is at most this share of the one before, to within so many errors. A pulsar's pulses do not fade.
_MOST_RETURNED, _ERRORS = 0.6, 2.0
# A model leaves at least so many lags beside its free shapes, if it has more than one.
_SPARE_LAGS = 7
# Natural logarithms of the prior odds against each model, beside those against its delay and its heights.
_ODDS = np.array([-1.1, 4.2, 4.2, 4.2, 4.2])


def echoes(lag: Floats, delay: Floats) -> Floats:
    """A row for each delay, which binning shares between the two nearest lags."""
    return np.asarray(np.maximum(1 - np.abs(lag - delay[:, None]), 0))


def cascades(lag: Floats, delay: Floats, returned: float, first: int = 1) -> Floats:
    """The echoes from the `first` on, each a share `returned` of the one before."""
    return np.asarray(sum(returned**k * echoes(lag, (first + k) * delay) for k in range(5)))


class Echo:
    """White noise, with a free echo at the delay that most needs one, and then with its repeats free too."""

    MODELS = len(_ODDS)

    def __init__(self, white: White) -> None:
        self._white, lag = white, white.lag
        slope = singly_and_in_pairs(series(white.slope))
        self._precision = diagonal(1 / white.noise) - slope**2
        self._odds = np.log(np.append(lag, lag[1:]) * (1 / lag).sum())

    def fit(self, trial: Trial, noise: Noise) -> Fits:
        """Each model frees one shape more than the one before. The evidence is that over white noise's."""
        lag = self._white.lag
        delay, odds = self._delay(trial, noise)
        repeats = [echoes(lag, k * delay) for k in (1, 2, 3)]
        shapes = np.stack([*repeats, cascades(lag, delay, 0.5, 4), echoes(lag, np.floor(delay))], axis=1)
        x, u, seen, size = self._orthonormal(shapes, trial)
        seen *= 2 / noise.power[:, None]

        uu = np.maximum(trial.uu - (u * u).cumsum(axis=1), 1e-9 * trial.uu)
        xu = trial.xu - (x * u).cumsum(axis=1)
        explained = (x * x).cumsum(axis=1) + xu * xu / uu
        taken = np.diff(explained, axis=1, prepend=trial.xu**2 / trial.uu) / (2 * noise.lag_tail[:, None])
        gains = (taken - np.log(SHAPE_COST + np.maximum(taken, 0))) * (size > 0)
        # The more the shapes are like the line, the wider the range of amplitudes that fit.
        evidence = gains.cumsum(axis=1) - np.log(uu / trial.uu) / 2 - odds[:, None] - _ODDS
        amplitude = xu / uu
        # With next to no lags to spare, the shapes would fit any line.
        evidence[:, max(len(lag) - _SPARE_LAGS, 1) :] = -np.inf
        height = ratio(x, size)
        fading = x[:, 1:3] <= _MOST_RETURNED * np.maximum(height[:, :2], 0) * size[:, 1:3] + _ERRORS
        evidence[~fading[:, 0], 1:] = evidence[~fading[:, 1], 2:] = -np.inf
        evidence[:, 1:-1][(x <= amplitude * u)[:, 1:-1]] = evidence[size == 0] = -np.inf

        raised = (x * seen).cumsum(axis=1) - amplitude * (u * seen).cumsum(axis=1)
        level = 1 + believed(raised, (seen * seen).cumsum(axis=1))
        return Fits(evidence, amplitude * np.sqrt(uu) / np.maximum(level, 1), amplitude)

    def _delay(self, trial: Trial, noise: Noise) -> tuple[Floats, Floats]:
        """The place of the lag, or two neighbouring lags, that stand highest; and the odds against it."""
        lags = len(self._white.lag)
        left = series(self._white.weighted(trial.x - trial.xu / trial.uu * trial.u))
        excess = np.maximum(singly_and_in_pairs(left), 0)
        best = (excess * excess / (2 * noise.lag_tail[:, None] * self._precision) - self._odds).argmax(axis=1)
        # The lags themselves give the share of each of the two: weighted, they would have negative wings.
        plain = np.pad(series(trial.x - trial.xu / trial.uu * trial.u), ((0, 0), (2, 3)), mode="reflect")
        first = best % lags
        before = (best < lags) & (first > 0) & (pick(plain, first + 1) > pick(plain, first + 3))
        first = np.minimum(first - (before | (first == lags - 1)), lags - 2)
        base = (pick(plain, first + 1) + pick(plain, first + 4)) / 2
        early, late = (np.maximum(pick(plain, first + k) - np.minimum(base, 0), 0) for k in (2, 3))
        return first + 1 + ratio(late, early + late), self._odds[best]

    def _orthonormal(self, shapes: Floats, trial: Trial) -> Floats:
        """By Gram and Schmidt's method: each shape's product with x, u and the wave, and its length."""
        transformed = cosines(shapes)
        weighted = self._white.weighted(transformed)
        gram = weighted @ transformed.transpose(0, 2, 1)
        along = np.array([dot(weighted, trial.x[:, None]), dot(weighted, trial.u[:, None])])
        table = np.concatenate([gram.transpose(2, 0, 1), along, dot(shapes, trial.wave[:, None])[None]])
        size = np.zeros(gram.shape[:2])
        for k in range(self.MODELS):
            size[:, k] = np.sqrt(np.where(table[k, :, k] > 1e-9 * gram[:, 0, 0], table[k, :, k], 0))
            table[:, :, k] *= ratio(1.0, size[:, k])
            table[:, :, k + 1 :] -= table[:, :, k, None] * table[k + 1 : self.MODELS, :, k].T
        return np.concatenate([table[self.MODELS :], size[None]])
