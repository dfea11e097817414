"""Models of the continuum: the real dependence that is not a wave.

No one model will do, and fitting a flexible one to every dump would cost most of the sensitivity. So a family
of them is fitted along with the line, and each is weighed by how well it explains the lags. The main models
are a choice from each of:

- a roughness: none; the smooth, bent curves that steps and slow swings in the rate leave; or a random walk.
- a number of free short lags, for dead time, after-pulses and bursts.
- a noise level: that of the counts, or the scatter of the lags about the fit, as in Student's t.

The others add to white noise an echo that is fitted in full (`_echo`), or one shape (`_shapes`).
"""

import numpy as np

from correlator.detection._arrays import Flags, Floats, Indices, dot, groups, ratio, times
from correlator.detection._cosines import cosines, series
from correlator.detection._echo import Echo
from correlator.detection._fits import LEVEL_ERRORS, SHAPE_COST, Fits, Noise, Trial, White, believed
from correlator.detection._graph import wandered
from correlator.detection._shapes import TRENDS, Shapes

# A roughness adds strength·(2/k)^power times the noise at k = 2 to the variance of cosine k.
_ROUGHNESS = ((0.0, 0), *((8.0 * 20**step, 4) for step in range(6)), (30.0, 2), (3e3, 2))
# The next stronger of each smooth roughness.
_ROUGHER = np.array([0, 2, 3, 4, 5, 6, 6, 7, 8])
# Natural logarithms of the prior odds against each choice, beside plain white noise.
_ROUGH_ODDS = np.array([0, 3.6, *[2.3] * 5, 2.6, 2.6])
_FREE_ODDS = (0, -0.6, 1.3, 2.7)  # for none, one, two and more short lags
_SCATTER_ODDS = 6.0
# No trend is a cosine of so many cycles to within this share of its sum of squares.
_DOMINANT = ((0.95, 0.005), (1.2, 0.01), (1.5, 0.04), (1.8, 0.1))
_LEAST_FREEDOM = 3


class Continua:
    """The family of models, for one number of lags and one ratio of the ends' noise to the white noise."""

    def __init__(self, lags: int, length: int, ends: float) -> None:
        self._length = length
        self._white = white = White(lags, length, ends)
        self._lag, lag, noise = white.lag, white.lag, white.noise
        added = np.array([strength * (2 / lag[:-1]) ** power for strength, power in _ROUGHNESS]) * noise[1]
        self._precision = 1 / (noise + added)
        rough = -np.log1p(added / noise).sum(axis=1) / 2 - _ROUGH_ODDS

        # The slope comes first and is always free. Then each ramp down to a knot frees one more short lag.
        ramps = np.maximum(_knots(lags)[:, None] - lag, 0)
        self._shapes = np.vstack([np.zeros(lags), ramps]).T.copy()
        scale = np.sqrt(self._precision)[:, :, None]
        basis, triangle = np.linalg.qr(scale * cosines(np.vstack([lag, ramps])).T)
        self._basis = np.ascontiguousarray((scale * basis).transpose(1, 0, 2))
        self._unmix = np.ascontiguousarray(np.linalg.inv(triangle).transpose(1, 0, 2))
        self._freedom = lags - 3 - np.arange(len(ramps) + 1, dtype=np.float64)
        self._prior = rough[:, None] - np.take(_FREE_ODDS, np.arange(len(ramps) + 1), mode="clip")
        self._size = len(_ROUGHNESS) * len(self._freedom)

        self._echo, self._one_shape = Echo(white), Shapes(white)
        self.fitted = 2 * self._size + Echo.MODELS
        # In very few lags any one shape fits so much that only the trends are rigid.
        self.flexible = slice(2 * self._size if self._freedom[0] > _LEAST_FREEDOM else -TRENDS)

    def fit(self, values: Floats, frequency: Floats, noise: Noise) -> tuple[Fits, Flags]:
        """Fit every model, with a line at each row's frequency. Also say where the line is dominant."""
        wave = np.cos(2 * np.pi * frequency[:, None] * self._lag)
        x, u = cosines(values), cosines(wave)
        known, unknown, whole, plain = self._main_fits(x, u, wave, noise)
        # A strong wave leaves a little beside its line, which a roughness would fit, taking the line with it.
        cycles, share = frequency * len(self._lag), 1 - ratio(plain.xu**2, plain.uu * whole)[:, 0]
        dominant = np.any([(cycles > least) & (share < most) for least, most in _DOMINANT], axis=0)
        known.evidence[dominant, 1:] = unknown.evidence[dominant, 1:] = -np.inf
        weights = series(self._white.weighted(u))
        others = (
            models.fit(plain, noise).raised(known.evidence[:, 0, :1])
            for models in (self._echo, self._one_shape)
        )
        tables = zip(known, unknown, *others, strict=True)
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

    def _main_fits(
        self, x: Floats, u: Floats, wave: Floats, noise: Noise
    ) -> tuple[Fits, Fits, Floats, Trial]:
        """The fits at the counts' noise level and at a free one; and x·P·x and the trial in white noise."""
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
        level = noise.steady[:, None, None] + believed(raised, variance)
        score = amplitude * np.sqrt(uu)
        fixed = score / np.maximum(level, 1)
        student = np.sqrt(np.maximum(self._freedom - 0.5, 1) * np.log1p(score * score / left))
        # A level below 1 is taken at its upper limit, and the ends' noise falls only as its root.
        lowered = np.sqrt(np.clip(level + LEVEL_ERRORS * np.sqrt(variance), noise.least[:, None, None], 1))
        student = np.minimum(student, score / np.where(level < 1, lowered, level))
        student = np.where(scatter < 1, np.maximum(student, fixed), student)
        plain = Trial(wave, x, u, xu[:, 0, :1], uu[:, 0, :1])
        return Fits(known, fixed, amplitude), Fits(unknown, student, amplitude), xx[:, 0, :1], plain

    def _inner(self, products: Floats, parts: Floats) -> Floats:
        """x·P·y from x·y by cosine and by free shape, with shape (rows, roughnesses, free lags)."""
        return times(products, self._precision.T)[:, :, None] - _running(parts)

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
        gains = taken - np.log(SHAPE_COST + taken)
        gains[:, :, 0] = 0
        known = self._prior - left[:, :, :1] / (2 * line_tail) + _running(gains)

        scatter = np.maximum(left / np.maximum(freedom, 1), least * least)
        taken = taken / scatter[:, :, -1:]
        costs = _running(np.log(SHAPE_COST + taken)) - np.log(SHAPE_COST)
        misfit = left / scatter + freedom[0] * np.log(scatter)
        unknown = self._prior - costs - misfit / (2 * line_tail) - _SCATTER_ODDS
        return known, np.where(freedom >= _LEAST_FREEDOM, unknown, -np.inf), scatter


def _times_table(rows: Floats, table: Floats) -> Floats:
    return times(rows, table.reshape(len(table), -1)).reshape(len(rows), *table.shape[1:])


def _running(parts: Floats) -> Floats:
    return parts.cumsum(axis=2)


def _knots(lags: int) -> Floats:
    """Every lag up to 16 is freed singly, and wider groups after that: half of few lags, a third of many."""
    knots = np.append(np.arange(2.0, 17), np.rint(17 * 1.4 ** np.arange(36)))
    return np.asarray(knots[knots <= max(lags / 3, min(lags / 2, 16)) + 1], np.float64)
