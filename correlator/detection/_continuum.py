"""Models of the continuum: the real dependence that is not a wave.

No one model will do, and fitting a flexible one to every dump would cost most of the sensitivity. So a family
of them is fitted along with the line, and each is weighed by how well it explains the lags. The main models
are a choice from each of:

- a roughness: none; the smooth, bent curves that steps and slow swings in the rate leave; or a random walk.
- a number of free short lags, for dead time, after-pulses and bursts.
- a noise level: that of the counts, or the scatter of the lags about the fit, as in Student's t.

The others add one free shape to white noise: one or two lags, for an echo; a parabola; or a kink, for a step.
"""

from typing import NamedTuple

import numpy as np

from correlator.detection._arrays import Flags, Floats, Indices, dot, groups, pick, ratio, times
from correlator.detection._cosines import cosines, diagonal, series, singly_and_in_pairs, wander_spectrum
from correlator.detection._graph import wandered

# A roughness adds strength·(2/k)^power times the noise at k = 2 to the variance of cosine k.
_ROUGHNESS = ((0.0, 0), *((8.0 * 20**step, 4) for step in range(6)), (30.0, 2), (3e3, 2))
# The next stronger of each smooth roughness.
_ROUGHER = np.array([0, 2, 3, 4, 5, 6, 6, 7, 8])
_KINKS = np.linspace(0.2, 0.8, 7)
TRENDS = 1 + len(_KINKS)
# Natural logarithms of the prior odds against each choice, beside plain white noise.
_ROUGH_ODDS = 2.5
_SCATTER_ODDS = 4.0
_TREND_ODDS = np.array([2.0, *[4.0] * len(_KINKS)])
# A free shape that takes r from the sum of squares has the Bayes factor exp(r/2) / (_SHAPE_COST + r/2).
_SHAPE_COST = 3.0
# No trend is a cosine of so many cycles to within this share of its sum of squares.
_DOMINANT = ((0.95, 0.005), (1.2, 0.01), (1.5, 0.04), (1.8, 0.1))
_LEAST_FREEDOM = 3
# The spectrum's level is taken to vary so much between dumps, and to be known to so many standard errors.
_LEVEL_VARIANCE = 0.3
_LEVEL_ERRORS = 3.0


class Noise(NamedTuple):
    """The noise of each row, whose values are in units of the error that a register has of its own.

    Attributes:
        ends: The ratio of the ends' noise to the white noise.
        power: What a correlation of 1 would add to a register.
        steady: The share of the counts' variance that is not due to slow changes of the rate.
        least: The share that Poisson counts would have.
        lag_tail: The variance of one lag's square over that for normal noise. The evidence is divided by it.
        line_tail: The same for a cosine over the lags.
    """

    ends: Floats
    power: Floats
    steady: Floats
    least: Floats
    lag_tail: Floats
    line_tail: Floats


class Fits(NamedTuple):
    """One column for each model. The first is plain white noise, and the last `TRENDS` are the trends.

    Attributes:
        evidence: The logarithm of the model's weight, with the line.
        score: The line's score, as a normal deviate if the noise were normal.
        amplitude: The line's amplitude.
    """

    evidence: Floats
    score: Floats
    amplitude: Floats

    def raised(self, evidence: Floats) -> "Fits":
        """The same, with more evidence."""
        return self._replace(evidence=self.evidence + evidence)


class _Products(NamedTuple):
    """x·P·x, x·P·u and u·P·u, for the lags x, the line's shape u and a model's precision P."""

    xx: Floats
    xu: Floats
    uu: Floats


class Continua:
    """The family of models, for one number of lags and one ratio of the ends' noise to the white noise."""

    def __init__(self, lags: int, length: int, ends: float) -> None:
        self._length = length
        self._lag = lag = np.arange(1.0, lags + 1)
        noise = 1 + ends * wander_spectrum(lags, length)
        added = np.array([strength * (2 / lag[:-1]) ** power for strength, power in _ROUGHNESS]) * noise[1]
        self._precision = 1 / (noise + added)
        self._prior = -np.log1p(added / noise).sum(axis=1) / 2 - _ROUGH_ODDS * added.any(axis=1)

        # The slope comes first and is always free. Then each ramp down to a knot frees one more short lag.
        ramps = np.maximum(_knots(lags)[:, None] - lag, 0)
        self._shapes = np.vstack([np.zeros(lags), ramps]).T.copy()
        scale = np.sqrt(self._precision)[:, :, None]
        basis, triangle = np.linalg.qr(scale * cosines(np.vstack([lag, ramps])).T)
        self._basis = np.ascontiguousarray((scale * basis).transpose(1, 0, 2))
        self._unmix = np.ascontiguousarray(np.linalg.inv(triangle).transpose(1, 0, 2))
        self._freedom = lags - 3 - np.arange(len(ramps) + 1, dtype=np.float64)
        self._size = len(_ROUGHNESS) * len(self._freedom)

        slope = singly_and_in_pairs(series(self._basis[:, 0, 0]))
        self._own_precision = diagonal(self._precision[0]) - slope**2
        self._echo_odds = np.log(np.append(lag, lag[1:]) * (1 / lag).sum())
        trends = cosines(np.vstack([lag**2, np.abs(lag - 0.5 - lags * _KINKS[:, None])]))
        weighted = self._plain(trends)
        self._trends = (weighted / np.sqrt(dot(weighted, trends))[:, None]).T.copy()

    def fit(self, values: Floats, frequency: Floats, noise: Noise) -> tuple[Fits, Flags]:
        """Fit every model, with a line at each row's frequency. Also say where the line is dominant."""
        wave = np.cos(2 * np.pi * frequency[:, None] * self._lag)
        x, u = cosines(values), cosines(wave)
        known, unknown, plain = self._main_fits(x, u, wave, noise)
        # A strong wave leaves a little beside its line, which a roughness would fit, taking the line with it.
        cycles, share = frequency * len(self._lag), 1 - ratio(plain.xu**2, plain.uu * plain.xx)[:, 0]
        dominant = np.any([(cycles > least) & (share < most) for least, most in _DOMINANT], axis=0)
        known.evidence[dominant, 1:] = unknown.evidence[dominant, 1:] = -np.inf
        weights = series(self._plain(u))
        echo = self._echo(x, weights, wave, plain, noise)
        trends = _with_shape(plain, times(x, self._trends), times(u, self._trends), noise.line_tail)
        base = known.evidence[:, 0, :1]
        echo, trends = echo.raised(base), trends.raised(base - _TREND_ODDS)
        tables = zip(known, unknown, echo, trends, strict=True)
        fits = Fits(*(np.hstack([part.reshape(len(x), -1) for part in parts]) for parts in tables))
        # The tables are for a rounded share of the ends' noise. The plain score's variance is made exact.
        variance = dot(weights, weights + noise.ends[:, None] * wandered(weights, self._length))
        return fits._replace(score=fits.score * np.sqrt(plain.uu / variance[:, None])), dominant

    def more_generous(self, model: Indices) -> Indices:
        """The model one step rougher, if it is a smooth one, and with twice the free lags."""
        level, (roughness, free) = model // self._size, np.divmod(model % self._size, len(self._freedom))
        usable = np.where(level, max((self._freedom >= _LEAST_FREEDOM).sum(), 1), len(self._freedom)) - 1
        wider = _ROUGHER[roughness] * len(self._freedom) + np.minimum(2 * free + 2 * (free > 0), usable)
        return np.where(level < 2, level * self._size + wider, model)

    def whitened(self, values: Floats, noise: Noise) -> tuple[Floats, Floats]:
        """What the best model without a line leaves, times its precision; and that precision, by cosine."""
        x = cosines(values)
        left = np.maximum(self._inner(x * x, _times_table(x, self._basis) ** 2), 1e-100)
        known, unknown, _ = self._evidence(left, self._freedom + 1, noise)
        model = np.maximum(known, unknown).reshape(len(x), -1).argmax(axis=1)
        return series(self._weighted(x, model)), self._precision[model // len(self._freedom)]

    def refined(self, values: Floats, frequency: Floats, model: Indices) -> Floats:
        """The frequency after one Gauss-Newton step under each row's model."""
        model = np.where(model < 2 * self._size, model % self._size, 0)
        phase = 2 * np.pi * frequency[:, None] * self._lag
        x, u, v = cosines(values), cosines(np.cos(phase)), cosines(-2 * np.pi * self._lag * np.sin(phase))
        pu, pv = self._weighted(u, model), self._weighted(v, model)
        xu, xv, uu, uv, vv = dot(x, pu), dot(x, pv), dot(u, pu), dot(u, pv), dot(v, pv)
        limit = 0.1 / len(self._lag)
        step: Floats = np.clip(ratio(xv * uu - xu * uv, xu * vv - xv * uv), -limit, limit)
        return frequency + step

    def _main_fits(self, x: Floats, u: Floats, wave: Floats, noise: Noise) -> tuple[Fits, Fits, _Products]:
        """By roughness and free lags, the fits at the counts' noise level and at a free one."""
        x_parts, u_parts = _times_table(x, self._basis), _times_table(u, self._basis)
        xx, xu = self._inner(x * x, x_parts * x_parts), self._inner(x * u, x_parts * u_parts)
        uu = np.maximum(self._inner(u * u, u_parts * u_parts), 1e-100)
        amplitude = xu / uu
        left = np.maximum(xx - amplitude * xu, 1e-12 * xx[:, :1, :1] + 1e-100)
        known, unknown, scatter = self._evidence(left, self._freedom, noise)

        # The scatter of a spectrum is in proportion to the spectrum itself, which the short lags raise.
        seen = _times_table(times(wave, self._shapes), self._unmix) * (2 / noise.power[:, None, None])
        raised = _running(x_parts * seen) - amplitude * _running(u_parts * seen)
        variance = _running(seen * seen)
        level = noise.steady[:, None, None] + _believed(raised, variance)
        score = amplitude * np.sqrt(uu)
        fixed = score / np.maximum(level, 1)
        student = np.sqrt(np.maximum(self._freedom - 0.5, 1) * np.log1p(score * score / left))
        # A level below 1 is taken at its upper limit, and the ends' noise falls only as its root.
        lowered = np.sqrt(np.clip(level + _LEVEL_ERRORS * np.sqrt(variance), noise.least[:, None, None], 1))
        student = np.minimum(student, score / np.where(level < 1, lowered, level))
        student = np.where(scatter < 1, np.maximum(student, fixed), student)
        plain = _Products(xx[:, 0, :1], xu[:, 0, :1], uu[:, 0, :1])
        return Fits(known, fixed, amplitude), Fits(unknown, student, amplitude), plain

    def _inner(self, products: Floats, parts: Floats) -> Floats:
        """x·P·y from x·y by cosine and by free shape, with shape (rows, roughnesses, free lags)."""
        return times(products, self._precision.T)[:, :, None] - _running(parts)

    def _plain(self, x: Floats) -> Floats:
        """P·x for white noise."""
        slope = self._basis[:, 0, 0]
        return np.asarray(x * self._precision[0] - dot(x, slope)[:, None] * slope)

    def _weighted(self, x: Floats, model: Indices) -> Floats:
        """P·x for one model a row."""
        roughness, free = np.divmod(model, len(self._freedom))
        weighted: Floats = x * self._precision[roughness]
        for kind, rows in groups(roughness):
            basis = np.ascontiguousarray(self._basis[:, kind])
            used = np.arange(len(self._freedom)) <= free[rows, None]
            weighted[rows] -= times(times(x[rows], basis) * used, basis.T)
        return weighted

    def _evidence(self, left: Floats, freedom: Floats, noise: Noise) -> tuple[Floats, Floats, Floats]:
        """The evidence if the noise level is known and if it is not, and the scatter that is then assumed."""
        least, lag_tail, line_tail = (part[:, None, None] for part in noise[3:])
        taken = np.maximum(np.diff(left, axis=2, prepend=left[:, :, :1]) / (-2 * lag_tail), 0)
        gains = taken - np.log(_SHAPE_COST + taken)
        gains[:, :, 0] = 0
        known = self._prior[:, None] - left[:, :, :1] / (2 * line_tail) + _running(gains)

        scatter = np.maximum(left / np.maximum(freedom, 1), least * least)
        taken = taken / scatter[:, :, -1:]
        costs = _running(np.log(_SHAPE_COST + taken)) - np.log(_SHAPE_COST)
        misfit = left / scatter + freedom[0] * np.log(scatter)
        unknown = self._prior[:, None] - costs - misfit / (2 * line_tail) - _SCATTER_ODDS
        return known, np.where(freedom >= _LEAST_FREEDOM, unknown, -np.inf), scatter

    def _echo(self, x: Floats, weights: Floats, wave: Floats, plain: _Products, noise: Noise) -> Fits:
        """White noise with the lag, or two neighbouring lags, freed that most need it."""
        unit = np.sqrt(self._own_precision)
        x_lags, u_lags = singly_and_in_pairs(np.array([series(self._plain(x)), weights])) / unit
        excess = np.maximum(x_lags - plain.xu / plain.uu * u_lags, 0)
        lag = (excess * excess / (2 * noise.lag_tail[:, None]) - self._echo_odds).argmax(axis=1)
        x_lag, u_lag = pick(x_lags, lag)[:, None], pick(u_lags, lag)[:, None]
        evidence, score, amplitude = _with_shape(plain, x_lag, u_lag, noise.lag_tail)
        seen = (2 * pick(singly_and_in_pairs(wave), lag) / unit[lag] / noise.power)[:, None]
        level = 1 + _believed((x_lag - amplitude * u_lag) * seen, seen * seen)
        return Fits(evidence - self._echo_odds[lag, None], score / np.maximum(level, 1), amplitude)


def _with_shape(plain: _Products, x_along: Floats, u_along: Floats, tail: Floats) -> Fits:
    """The fit with one more free shape, from the components along it. Its evidence is relative."""
    uu = np.maximum(plain.uu - u_along * u_along, 1e-9 * plain.uu)
    amplitude = (plain.xu - x_along * u_along) / uu
    taken = (x_along - plain.xu / plain.uu * u_along) ** 2 * plain.uu / uu / (2 * tail[:, None])
    # The more the shape is like the line, the wider the range of amplitudes that fit.
    evidence = taken - np.log((_SHAPE_COST + taken) * np.sqrt(uu / plain.uu))
    return Fits(evidence, amplitude * np.sqrt(uu), amplitude)


def _believed(raised: Floats, variance: Floats) -> Floats:
    """A measured rise of the spectrum, shrunk as far as it is both uncertain and insignificant."""
    prior = np.maximum(raised * raised - _LEVEL_ERRORS**2 * variance, _LEVEL_VARIANCE)
    return np.asarray(raised * prior / (prior + variance))


def _times_table(rows: Floats, table: Floats) -> Floats:
    return times(rows, table.reshape(len(table), -1)).reshape(len(rows), *table.shape[1:])


def _running(parts: Floats) -> Floats:
    return parts.cumsum(axis=2)


def _knots(lags: int) -> Floats:
    """Every lag up to 12 is freed singly, and wider groups after that, over a third of the lags in all."""
    knots = np.append(np.arange(2.0, 13), np.rint(13 * 1.4 ** np.arange(36)))
    return np.asarray(knots[knots <= lags / 3 + 1], np.float64)
