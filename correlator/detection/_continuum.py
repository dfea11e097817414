"""Whether a line stands above the continuum: the real dependence that is not a wave.

No one model of the continuum will do, and fitting a flexible one to every dump would cost most of the
sensitivity. So a family of models is fitted along with the line, each gives the line a p-value, and these are
averaged by how well each model explains the lags. A model is a choice from each of:

- a roughness: none; a random walk over the lags; or the smooth, bent curves that steps and slow swings in the
  rate leave. Each at several strengths.
- a number of free short lags, for dead time, after-pulses and bursts; or one free lag anywhere, for an echo.
- a noise level: that of the counts, or the scatter of the lags about the fit, as in Student's t.

All is done on the cosine transform of the lags, in which the noise and the roughness are uncorrelated.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from correlator.detection._arrays import Floats, Indices, dot, pick, ratio, times
from correlator.detection._graph import wander

# A roughness adds strength·(2/k)^power times the noise at k = 2 to the variance of cosine k.
_ROUGHNESS = ((0.0, 0), *((4.0 * 12**step, 4) for step in range(7)), (8.0, 2), (200.0, 2), (1e4, 2))
# Natural logarithms of the prior odds against each choice, beside the plainest model.
_ROUGH_ODDS = 2.5
_SCATTER_ODDS = 4.0
_ECHO_ODDS = 1.0
# A free lag that takes r from the sum of squares has the Bayes factor exp(r/2) / (_FREE_LAG_COST + r/2).
_FREE_LAG_COST = 3.0
_LEAST_FREEDOM = 3


class Noise(NamedTuple):
    """The noise of each row, whose values are in units of the error that a register has of its own.

    Attributes:
        power: What a correlation of 1 would add to a register.
        steady: The share of the counts' variance that is not due to slow changes of the rate.
        least: The share that Poisson counts would have.
    """

    power: Floats
    steady: Floats
    least: Floats


class Fits(NamedTuple):
    """One column for each model, of which the first is plain white noise.

    Attributes:
        evidence: The logarithm of the model's weight, with the line.
        score: The line's score, as a normal deviate if the noise were normal.
        amplitude: The line's amplitude.
    """

    evidence: Floats
    score: Floats
    amplitude: Floats


class Continua:
    """The family of models, for one number of lags and one ratio of the ends' noise to the white noise."""

    def __init__(self, lags: int, length: int, ends: float) -> None:
        self._lag = np.arange(1.0, lags + 1)
        k = self._lag[:-1]
        noise = 1 + ends * _wander_spectrum(lags, length)
        variance = np.array(
            [noise + strength * noise[1] * (2 / k) ** power for strength, power in _ROUGHNESS]
        )
        self._precision = 1 / variance
        self._prior = -np.log(variance / noise).sum(axis=1) / 2 - _ROUGH_ODDS * (np.arange(len(variance)) > 0)

        # The slope comes first and is always free. Then each ramp down to a knot frees one more short lag.
        ramps = np.maximum(_knots(lags)[:, None] - self._lag, 0)
        self._shapes = np.vstack([np.zeros(lags), ramps])
        scale = np.sqrt(self._precision)[:, :, None]
        basis, triangle = np.linalg.qr(scale * cosines(np.vstack([self._lag, ramps])).T)
        self._basis = np.ascontiguousarray((scale * basis).transpose(1, 0, 2))
        self._unmix = np.ascontiguousarray(np.linalg.inv(triangle).transpose(1, 0, 2))
        self._freedom = lags - 3.0 - np.arange(len(self._shapes))

    def fit(self, values: Floats, frequency: Floats, noise: Noise) -> Fits:
        """Fit every model, together with a line at each row's frequency."""
        wave = np.cos(2 * np.pi * frequency[:, None] * self._lag)
        x, u = cosines(values), cosines(wave)
        x_parts, u_parts = self._parts(x), self._parts(u)
        xx, xu = self._inner(x, x, x_parts, x_parts), self._inner(x, u, x_parts, u_parts)
        uu = np.maximum(self._inner(u, u, u_parts, u_parts), 1e-300)
        amplitude = xu / uu
        left = np.maximum(xx - amplitude * xu, 1e-12 * xx + 1e-300)

        # Bartlett: the scatter of a spectrum is in proportion to the spectrum itself.
        seen = _times_table(times(wave, self._shapes.T), self._unmix)
        raised = (x_parts * seen).cumsum(axis=2) - amplitude * (u_parts * seen).cumsum(axis=2)
        level = noise.steady[:, None, None] + 2 * raised / noise.power[:, None, None]
        score = amplitude * np.sqrt(uu)
        fixed = score / np.maximum(level, 1)

        least = noise.least[:, None, None]
        known, unknown, scatter = self._evidence(left, self._freedom, least)
        student = np.sqrt(np.maximum(self._freedom - 0.5, 1) * np.log1p(score * score / left))
        # The ends' noise falls only as the root of the level.
        level = np.maximum(level, least)
        student = np.minimum(np.copysign(student, score), score / np.maximum(level, np.sqrt(level)))
        student = np.where(scatter < 1, np.maximum(student, fixed), student)

        echo = self._echo(x, u, wave, xx[:, 0, 0], xu[:, 0, 0], uu[:, 0, 0], noise)
        tables = zip((known, fixed, amplitude), (unknown, student, amplitude), echo, strict=True)
        return Fits(*(np.hstack([table.reshape(len(x), -1) for table in three]) for three in tables))

    def whitened(self, values: Floats, noise: Noise) -> tuple[Floats, Floats]:
        """What the best model without a line leaves, times its precision; and that precision, by cosine."""
        x = cosines(values)
        parts = self._parts(x)
        left = np.maximum(self._inner(x, x, parts, parts), 1e-300)
        known, unknown, _ = self._evidence(left, self._freedom + 1, noise.least[:, None, None])
        model = np.maximum(known, unknown).reshape(len(x), -1).argmax(axis=1)
        return series(self._left(x, model)), self._precision[model // len(self._freedom)]

    def refined(self, values: Floats, frequency: Floats, model: Indices) -> Floats:
        """The frequency after one Gauss-Newton step under each row's model."""
        model = np.where(model < 2 * self._size, model % self._size, 0)
        phase = 2 * np.pi * frequency[:, None] * self._lag
        x, u, v = cosines(values), cosines(np.cos(phase)), cosines(-2 * np.pi * self._lag * np.sin(phase))
        pu, pv = self._left(u, model), self._left(v, model)
        xu, xv, uu, uv, vv = dot(x, pu), dot(x, pv), dot(u, pu), dot(u, pv), dot(v, pv)
        limit = 0.1 / len(self._lag)
        return frequency + np.clip(ratio(xv * uu - xu * uv, xu * vv - xv * uv), -limit, limit)

    @property
    def _size(self) -> int:
        return len(self._precision) * len(self._freedom)

    def _parts(self, x: Floats) -> Floats:
        """The components along the free shapes, made orthonormal: shape (rows, roughnesses, shapes)."""
        return _times_table(x, self._basis)

    def _inner(self, x: Floats, y: Floats, x_parts: Floats, y_parts: Floats) -> Floats:
        """x·P·y for the precision P of each model."""
        return times(x * y, self._precision.T)[:, :, None] - (x_parts * y_parts).cumsum(axis=2)

    def _left(self, x: Floats, model: Indices) -> Floats:
        """P·x for one model a row."""
        roughness, free = np.divmod(model, len(self._freedom))
        left: Floats = x * self._precision[roughness]
        for kind in np.unique(roughness):
            rows, basis = roughness == kind, self._basis[:, kind]
            used = np.arange(len(self._freedom)) <= free[rows, None]
            left[rows] -= times(times(x[rows], basis) * used, basis.T)
        return left

    def _evidence(self, left: Floats, freedom: Floats, least: Floats) -> tuple[Floats, Floats, Floats]:
        """The evidence if the noise level is known and if it is not, and the scatter that is then assumed."""
        scatter = np.maximum(left / np.maximum(freedom, 1), least * least)
        taken = np.maximum(-np.diff(left, axis=2, prepend=left[:, :, :1]), 0) / 2
        costs = np.log(_FREE_LAG_COST + taken)
        costs[:, :, 0] = 0
        prior = self._prior[:, None] - costs.cumsum(axis=2)
        known = prior - left / 2
        # With a free level the costs are in units of the scatter, and so are the free lags' own degrees.
        unknown = prior - (left / scatter + freedom * np.log(scatter)) / 2 - _SCATTER_ODDS
        unknown -= (freedom[0] - freedom) * np.log(scatter) / 2
        return known, np.where(freedom >= _LEAST_FREEDOM, unknown, -np.inf), scatter

    def _echo(
        self, x: Floats, u: Floats, wave: Floats, xx: Floats, xu: Floats, uu: Floats, noise: Noise
    ) -> Fits:
        """White noise with the one lag freed that fits worst."""
        plain = np.zeros(len(x), np.intp)
        px, pu = series(self._left(x, plain)), series(self._left(u, plain))
        own = self._own_precision - pu * pu / uu[:, None]
        gain = ratio(np.maximum(px - (xu / uu)[:, None] * pu, 0) ** 2, own * (own > 1e-9))
        lag = gain.argmax(axis=1)
        x_lag, u_lag, precision, gain = (
            pick(px, lag),
            pick(pu, lag),
            self._own_precision[lag],
            pick(gain, lag),
        )
        uu_rest = np.maximum(uu - u_lag * u_lag / precision, 1e-300)
        amplitude = (xu - x_lag * u_lag / precision) / uu_rest
        level = 1 + 2 * (x_lag - amplitude * u_lag) / precision * pick(wave, lag) / noise.power
        cost = _ECHO_ODDS + np.log(len(self._lag) * (_FREE_LAG_COST + gain / 2))
        evidence = (gain - xx + xu * xu / uu) / 2 - cost
        return Fits(evidence, amplitude * np.sqrt(uu_rest) / np.maximum(level, 1), amplitude)

    @functools.cached_property
    def _own_precision(self) -> Floats:
        """The diagonal of the plain model's precision, by lag."""
        lags, precision = len(self._lag), np.append(0, self._precision[0])
        ripple = fft.fft(precision, 2 * lags).real[np.arange(1, 2 * lags, 2)]
        diagonal: Floats = (precision.sum() + ripple) / lags - series(self._basis[:, 0, 0]) ** 2
        return diagonal


def cosines(values: Floats) -> Floats:
    """The orthonormal cosine transform of each row, without its mean."""
    transformed: Floats = fft.dct(values, norm="ortho")[..., 1:]
    return transformed


def series(transformed: Floats) -> Floats:
    """The inverse of `cosines`."""
    with_mean = np.concatenate([np.zeros_like(transformed[..., :1]), transformed], axis=-1)
    values: Floats = fft.idct(with_mean, norm="ortho")
    return values


def _times_table(rows: Floats, table: Floats) -> Floats:
    return times(rows, table.reshape(len(table), -1)).reshape(len(rows), *table.shape[1:])


def _knots(lags: int) -> Floats:
    """Every lag up to 12 is freed singly, and wider groups after that, over a third of the lags in all."""
    knots = np.append(np.arange(2, 13), np.rint(13 * 1.4 ** np.arange(36)))
    return knots[knots <= lags / 3 + 1]


def _wander_spectrum(lags: int, length: int) -> Floats:
    """The variance of each cosine under the covariance that `wander` gives."""
    apart = np.arange(lags)
    kernel = wander(lags, length) * np.where(apart, 2, 1)
    angle = np.pi * apart[1:] / lags
    even = fft.rfft(kernel * (1 - apart / lags), 2 * lags).real[1:lags]
    odd = fft.rfft(kernel, 2 * lags).imag[1:lags]
    spectrum: Floats = even + odd / (lags * np.sin(angle))
    return np.maximum(spectrum, 0)
