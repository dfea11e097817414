"""The strongest line of each dump, judged against its continuum."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from correlator.detection._arrays import Floats, Indices, batches, dot, groups, pick, ratio
from correlator.detection._continuum import Continua, Noise
from correlator.detection._residuals import Residuals
from correlator.detection._search import Search

# The natural logarithm of the most by which a model that fits worse than the best one may raise a p-value.
# Without a limit some flexible model would always cast doubt, and no p-value could be small.
_DOUBT = 2.0
# With fewer cycles than this in the lag window, a smooth trend can look just like a line, and all doubts count.
_TREND_CYCLES = 2.5
_TREND_DOUBT = 14.0
# Other lines are looked for in dumps with at least this score on white noise, but less than a sure sigma.
_CROWDED_SCORE = 5.0
_SURE_SIGMA = 9.0
_MOST_OTHER_LINES = 8
# Tables for more lags than this are too large to keep many of.
_CACHED_LAGS = 512


class Lines(NamedTuple):
    """One line for each dump.

    Attributes:
        frequency: In cycles a sample.
        amplitude: In register units.
        score: The amplitude over the error that it would have without the line.
        sigma: The normal deviate that is as rare, at a known frequency.
    """

    frequency: Floats
    amplitude: Floats
    score: Floats
    sigma: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class _Suspects:
    """Dumps with one family of continua. `values` and `errors` are in units of a register's own error."""

    search: Search
    continua: Continua
    values: Floats
    errors: Floats
    noise: Noise
    residuals: Residuals

    def __getitem__(self, rows: Indices) -> "_Suspects":
        if len(rows) == len(self.values):
            return self
        arrays = self.values[rows], self.errors[rows], Noise(*(part[rows] for part in self.noise))
        return _Suspects(self.search, self.continua, *arrays, self.residuals[rows])

    @functools.cached_property
    def scores(self) -> Floats:
        return self.search.sums(self.values) / self.errors


def above_continuum(search: Search, residuals: Residuals, start: Floats) -> Lines:
    """The strongest lines, given the frequencies at which white noise fails worst."""
    unit = np.sqrt(residuals.white * residuals.level)
    noise = Noise(residuals.moments.k2 / unit, _steady_share(residuals), 1 / residuals.excess_noise)
    values = search.detrended(residuals.values) / unit[:, None]
    errors = search.errors(residuals) / unit[:, None]
    lags, length = residuals.shape
    # Dumps share the tables of the nearest half octave of the ends' noise.
    levels = np.rint(2 * np.log2(np.maximum(residuals.moments.k211 / residuals.white, 1 / (16 * lags**2))))
    found = np.empty((len(Lines._fields), len(values)))
    for level, alike in groups(levels):
        continua = (_many_continua if lags <= _CACHED_LAGS else _few_continua)(lags, length, 2 ** (level / 2))
        suspects = _Suspects(search, continua, values, errors, noise, residuals)
        for rows in batches(alike, 256 + lags):
            found[:, rows] = _strongest(suspects[rows], start[rows])
    lines = Lines(*found)
    return lines._replace(amplitude=lines.amplitude * unit)


_many_continua = functools.lru_cache(maxsize=128)(Continua)
_few_continua = functools.lru_cache(maxsize=4)(Continua)


def _steady_share(residuals: Residuals) -> Floats:
    """How much of lag 0's excess is left over the straight line through the far lags, with a margin."""
    lags = residuals.values.shape[1]
    far = np.arange(lags // 3 + 1.0, lags + 1)
    weights = np.linalg.pinv(np.vander(far, 2))[1]
    k = residuals.moments
    excess = residuals.lag_zero - dot(residuals.values[:, lags // 3 :], weights)
    variance = residuals.white * (2 + weights @ weights) + k.k4 + 2 * k.k211 * min(lags, residuals.shape[1])
    # In a dump with a trend the counts' variance overstates the noise, by about the share sought.
    margin = 4 * ratio(np.sqrt(np.maximum(variance, 0)), k.k2)
    return np.clip(ratio(excess, k.k2, 1.0) + margin, 0, 1)


def _strongest(suspects: _Suspects, start: Floats) -> Floats:
    """Try the peak on white noise and the peak above the continuum, and then the company of other lines."""
    found = _judged(suspects, start)
    grid = suspects.search.grid
    if grid.size > 1:
        other = _peak_above_continuum(suspects)
        rows = np.flatnonzero(np.abs(other - start) * grid.lags > 0.2)
        if len(rows):
            second = _judged(suspects[rows], other[rows])
            better = second[_SIGMA] > found[_SIGMA, rows]
            found[:, rows[better]] = second[:, better]
    white = grid.height(suspects.scores, found[_FREQUENCY])
    rows = np.flatnonzero((white > _CROWDED_SCORE) & (found[_SIGMA] < _SURE_SIGMA) & (found[_MODEL] > 0))
    if len(rows) and grid.lags >= 8:
        found[:, rows] = _among_other_lines(suspects[rows], found[:, rows])
    return found[:_EVIDENCE]


_FREQUENCY, _AMPLITUDE, _SCORE, _SIGMA, _EVIDENCE, _MODEL = range(6)


def _judged(suspects: _Suspects, frequency: Floats) -> Floats:
    """As `_weighed`, at the frequency that fits best where the line is strong enough for that to matter."""
    found = _weighed(suspects, frequency)
    grid = suspects.search.grid
    rows = np.flatnonzero(found[_SCORE] > 4)
    if grid.size > 1 and len(rows):
        model = found[_MODEL, rows].astype(np.intp)
        moved = suspects.continua.refined(suspects.values[rows], frequency[rows], model).clip(
            grid.low, grid.high
        )
        found[_FREQUENCY, rows] = moved
        rows = rows[np.abs(moved - frequency[rows]) * grid.lags * found[_SCORE, rows] > 0.15]
        if len(rows):
            found[:, rows] = _weighed(suspects[rows], found[_FREQUENCY, rows])
    return found


def _weighed(suspects: _Suspects, frequency: Floats) -> Floats:
    """Average a line's p-value over the models. The rows are those of `Lines`, the evidence and the best model."""
    search = suspects.search
    evidence, scores, amplitudes = suspects.continua.fit(suspects.values, frequency, suspects.noise)
    # On white noise the law is exact for the search's own weights, so they stand for that model.
    scores[:, 0] = search.grid.height(suspects.scores, frequency)
    model = evidence.argmax(axis=1)
    score, best = pick(scores, model), pick(evidence, model)
    sigma = search.law_at(suspects.residuals, frequency).sigma(score)

    # Near the best model's score, score = sigma + bend·sigma² stands in for the law.
    positive = np.maximum(sigma, 1)[:, None]
    bend = np.maximum(score[:, None] - positive, 0) / positive**2
    scores = np.maximum(scores, 0)
    others = 2 * scores / (1 + np.sqrt(1 + 4 * bend * scores))
    doubt = np.where(frequency * search.grid.lags < _TREND_CYCLES, _TREND_DOUBT, _DOUBT)[:, None]
    raised = np.minimum((pick(others, model)[:, None] ** 2 - others**2) / 2, doubt)
    weights = np.maximum(evidence - best[:, None], -60)
    total = np.exp(weights).sum(axis=1)
    factor = np.exp(weights + np.maximum(raised, -60)).sum(axis=1) / total
    sigma = np.where(sigma > 1, np.sqrt(np.maximum(sigma**2 - 2 * np.log(factor), 1)), sigma)
    return np.stack([frequency, pick(amplitudes, model), score, sigma, best + np.log(total), model])


def _peak_above_continuum(suspects: _Suspects) -> Floats:
    search = suspects.search
    left, precision = suspects.continua.whitened(suspects.values, suspects.noise)
    cosine = np.clip(np.rint(2 * search.grid.frequencies * search.grid.lags) - 1, 0, search.grid.lags - 2)
    curves = search.sums(left) / np.sqrt(precision.take(cosine.astype(np.intp), axis=1) * search.norm)
    return search.grid.summit(curves, curves.argmax(axis=1))[0]


def _among_other_lines(suspects: _Suspects, found: Floats) -> Floats:
    """Harmonics and second waves look like scatter. Take them out, if lines explain the lags best."""
    others, cost = _other_lines(suspects, found[_FREQUENCY])
    cleaned = _judged(dataclasses.replace(suspects, values=suspects.values - others), found[_FREQUENCY])
    gain = cleaned[_EVIDENCE] - cost - found[_EVIDENCE]
    reach = np.sqrt(np.maximum(found[_SIGMA], 0) ** 2 + 2 * np.maximum(gain, 0))
    cleaned[_SIGMA] = np.minimum(cleaned[_SIGMA], reach)
    return np.where((gain > 0) & (cleaned[_SIGMA] > found[_SIGMA]), cleaned, found)


def _other_lines(suspects: _Suspects, frequency: Floats) -> tuple[Floats, Floats]:
    """The sum of the other lines that are worth fitting, and the logarithm of the odds against them all."""
    search = suspects.search.whole_band()
    lags = search.grid.lags
    main = search.weights(frequency)
    left = suspects.values - ratio(dot(suspects.values, main), dot(main, main))[:, None] * main
    others, cost = np.zeros_like(left), np.zeros(len(left))
    best_others, best_cost, best_merit = others, cost, np.full(len(left), -np.inf)
    for count in range(1, min(lags // 4, _MOST_OTHER_LINES) + 1):
        curves = search.sums(left) / np.sqrt(search.norm)
        place, height = search.grid.summit(curves, curves.argmax(axis=1))
        wave = search.weights(place)
        line = ratio(dot(left, wave), dot(wave, wave))[:, None] * wave
        others, left = others + line, left - line
        left -= ratio(dot(left, main), dot(main, main))[:, None] * main
        scatter = np.maximum(dot(left, left) / (lags - 3 - 2 * count), 1)
        # A line has a frequency and an amplitude to choose, each the more finely the stronger it is.
        cost = cost + np.log(lags * (1 + height * height / scatter))
        merit = -(lags - 3) * np.log(scatter) / 2 - dot(left, left) / scatter / 2 - cost
        better = merit > best_merit
        best_others, best_cost = (
            np.where(better[:, None], others, best_others),
            np.where(better, cost, best_cost),
        )
        best_merit = np.maximum(merit, best_merit)
    return best_others, best_cost
