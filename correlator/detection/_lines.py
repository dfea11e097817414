"""The strongest line of each dump, judged against its continuum.

Each model of the continuum gives the line a p-value, and these are averaged by the models' weights.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np

from correlator.detection._allowance import Circumstances
from correlator.detection._arrays import Flags, Floats, Indices, batches, dot, groups, pick, ratio
from correlator.detection._continuum import Continua
from correlator.detection._dead_time import surviving_share
from correlator.detection._fits import Fits, Noise
from correlator.detection._graph import wandered
from correlator.detection._other_lines import other_lines
from correlator.detection._residuals import Residuals
from correlator.detection._search import Search
from correlator.detection._tail import Law

# A model's *doubt* is the logarithm of the factor by which its p-value exceeds the best model's. It counts up
# to a limit: without one some flexible model would always cast doubt, and no p-value could be small.
_MOST_DOUBT = 4.0
# With fewer cycles than this in the lag window a trend can look just like a line.
_TREND_CYCLES = 2.5
# A model is ruled out if the logarithm of its weight is so far below the best.
_RULED_OUT = 14.0
# A wave has at least so many cycles, unless the search is narrowed to it; and in a continuum so many.
_LEAST_CYCLES = 0.95
_BUMP_CYCLES = 1.75
# From this index of dispersion on, the counts may hold bursts that the lags do not show.
_BURSTY = 3.0
# A continuum is strong from once to twice this evidence on.
_STRONG_EVIDENCE = 2.0
# Weights are kept above exp(-this), so that they never underflow.
_NEGLIGIBLE = 60.0
# Other lines are looked for beside one with this score on white noise, unless it has this sigma already.
_CROWDED_SCORE = 5.0
_SURE_SIGMA = 9.0
# Tables for more lags than this are too large to keep many of.
_CACHED_LAGS = 512


class Lines(NamedTuple):
    """One line for each dump.

    Attributes:
        frequency: In cycles a sample.
        amplitude: In register units.
        score: The amplitude over the error that it would have without the line.
        log_p: The logarithm of its p-value in the whole search.
    """

    frequency: Floats
    amplitude: Floats
    score: Floats
    log_p: Floats


class _Judged(NamedTuple):
    """Lines, as in `Lines`.

    Attributes:
        sigma: The normal deviate that is as rare as the line, with all doubts counted.
        evidence: That for all the models together.
        model: The best one.
        skewness: That of the score's law, with the kurtosis.
        crowded: Whether the line is strong, and white noise does not explain what it leaves.
        strong: 0 where white noise will do, and 1 where there surely is a continuum.
    """

    frequency: Floats
    amplitude: Floats
    score: Floats
    sigma: Floats
    evidence: Floats
    model: Indices
    skewness: Floats
    kurtosis: Floats
    crowded: Flags
    strong: Floats

    def update(self, rows: Indices, other: Self, where: Flags | slice = slice(None)) -> None:
        """Put the other lines, `where` they are chosen, in the place of these rows."""
        for ours, theirs in zip(self, other, strict=True):
            ours[rows[where]] = theirs[where]


@dataclasses.dataclass(frozen=True, eq=False)
class _Suspects:
    """Dumps with one family of continua. `values` are in units of a register's own error."""

    search: Search
    continua: Continua
    values: Floats
    noise: Noise
    residuals: Residuals

    def __getitem__(self, rows: Indices) -> Self:
        if len(rows) == len(self.values):
            return self
        noise = Noise(*(part[rows] for part in self.noise))
        return dataclasses.replace(
            self, values=self.values[rows], noise=noise, residuals=self.residuals[rows]
        )


def above_continuum(search: Search, residuals: Residuals, white: Lines, law: Law) -> tuple[Lines, Floats]:
    """The strongest lines, given those on white noise and their law; and the rest's broadband p-value."""
    start, strong = white.frequency, white.score > _CROWDED_SCORE
    k, lags = residuals.moments, search.grid.lags
    wide = search.grid.high * lags > 2 * _TREND_CYCLES
    unit = np.sqrt(residuals.white * residuals.level)
    lag_tail = 1 + ratio(k.k44, 2 * residuals.white**2)
    noise = Noise(
        ends=k.k211 / residuals.white,
        power=k.k2 / unit,
        steady=_steady_share(residuals),
        least=1 / residuals.excess_noise,
        lag_tail=lag_tail,
        # A short block has few independent stretches of spectrum, which rise and fall as wholes.
        line_tail=np.maximum(1 + law.kurtosis / 2 * max(lags / search.length, 1), lag_tail),
    )
    values = search.detrended(residuals.values) / unit[:, None]
    found, broadband = np.empty((len(Lines._fields), len(values))), np.empty(len(values))
    # Dumps share the tables of the nearest half octave of the ends' noise.
    for step, alike in groups(np.rint(2 * np.log2(np.maximum(noise.ends, 1 / lags**2)))):
        tables = _many_continua if lags <= _CACHED_LAGS else _few_continua
        suspects = _Suspects(search, tables(lags, search.length, 2 ** (step / 2)), values, noise, residuals)
        for rows in batches(alike, 128 + lags):
            some = suspects[rows]
            best = _strongest(some, _fitted(some, start[rows], np.flatnonzero(strong[rows])))
            amplitude = best.amplitude * unit[rows]
            sigma = best.sigma * surviving_share(some.residuals, best.frequency, amplitude)
            log_p = Law(best.skewness, best.kurtosis, 0 * sigma).log_p(sigma, search.path)
            around = Circumstances(
                some.residuals, some.noise, best.frequency, amplitude, 1 - best.strong, wide
            )
            log_p = around.corrected(log_p, white.log_p[rows])
            found[:, rows] = best.frequency, amplitude, best.score, log_p
            broadband[rows] = around.broadband
    return Lines(*found), broadband


_many_continua = functools.lru_cache(maxsize=128)(Continua)
_few_continua = functools.lru_cache(maxsize=4)(Continua)


def _steady_share(residuals: Residuals) -> Floats:
    """How much of lag 0's excess is left over the straight line through the far lags, with a margin."""
    k, (lags, length) = residuals.moments, residuals.shape
    far = np.arange(lags // 3 + 1.0, lags + 1)
    centred = far - far.mean()
    weights = 1 / len(far) - far.mean() * centred / (centred @ centred)
    excess = residuals.lag_zero - dot(residuals.values[:, lags // 3 :], weights)
    variance = residuals.white * (2 + weights @ weights) + k.k4 + 2 * k.k211 * min(lags, length)
    return np.clip(ratio(excess + 4 * np.sqrt(np.maximum(variance, 0)), k.k2, 1.0), 0, 1)


def _fitted(suspects: _Suspects, frequency: Floats, rows: Indices) -> Floats:
    """Move some peaks to where a line fits best. The highest score is a little off, towards less noise."""
    grid, plain = suspects.search.grid, np.zeros(len(rows), np.intp)
    for _ in range(2 if grid.size > 1 and len(rows) else 0):
        moved = suspects.continua.refined(suspects.values[rows], frequency[rows], plain)
        frequency[rows] = moved.clip(grid.low, grid.high)
    return frequency


def _strongest(suspects: _Suspects, start: Floats) -> _Judged:
    """Try the peak on white noise; if there is a continuum, also the peak above it, and other lines."""
    found = _judged(suspects, start)
    grid, rows = suspects.search.grid, np.flatnonzero((found.model > 0) | (found.sigma <= 1))
    if not len(rows):
        return found
    if grid.size > 1:
        other = _peak_above_continuum(suspects[rows])
        moved = np.abs(other - start[rows]) * grid.lags > 0.2
        if moved.any():
            second = _judged(suspects[rows[moved]], other[moved])
            found.update(rows[moved], second, second.sigma > found.sigma[rows[moved]])
    rows = rows[(found.sigma[rows] < _SURE_SIGMA) & found.crowded[rows]]
    # A few slow cosines can make up any trend.
    rows = rows[found.frequency[rows] * grid.lags >= _BUMP_CYCLES]
    if len(rows) and grid.lags >= 8:
        _among_other_lines(suspects[rows], found, rows)
    return found


def _judged(suspects: _Suspects, frequency: Floats) -> _Judged:
    """As `_weighed`, at the frequency that fits best where the line is strong enough for that to matter."""
    found = _weighed(suspects, frequency)
    grid, rows = suspects.search.grid, np.flatnonzero((found.sigma > 3.5) & (found.model > 0))
    if grid.size > 1 and len(rows):
        moved = suspects.continua.refined(suspects.values[rows], frequency[rows], found.model[rows])
        found.frequency[rows] = moved.clip(grid.low, grid.high)
        rows = rows[np.abs(moved - frequency[rows]) * grid.lags * found.score[rows] > 0.2]
        if len(rows):
            found.update(rows, _weighed(suspects[rows], found.frequency[rows]))
    return found


def _weighed(suspects: _Suspects, frequency: Floats) -> _Judged:
    """Average a line's p-value over the models."""
    grid = suspects.search.grid
    fits, dominant = suspects.continua.fit(suspects.values, frequency, suspects.noise)
    fits.score[:, 0] = _white_score(suspects, frequency)
    # Single shapes are too rigid to be the best model of anything. They only cast doubt.
    model = fits.evidence[:, : suspects.continua.fitted].argmax(axis=1)
    best, score, amplitude = (pick(table, model) for table in fits)
    law = suspects.search.graphs.law_at(suspects.residuals, frequency)
    sigma = law.sigma(score)
    weights = np.clip(fits.evidence - best[:, None], -_NEGLIGIBLE, 0)
    total = np.log(np.exp(weights).sum(axis=1))
    strong = np.clip(-weights[:, 0] / _STRONG_EVIDENCE - 1, 0, 1)

    cycles, doubts = frequency * grid.lags, _doubts(fits, model, sigma)
    suspicious = (strong == 1) | (suspects.residuals.excess_noise >= _BURSTY)
    doubt = (
        _total_doubt(weights, doubts, suspicious & (cycles < _TREND_CYCLES), suspects.continua.flexible)
        - total
    )
    # A strong continuum is never just as a model has it, and a line can pass for the difference.
    generous = np.minimum(pick(doubts, suspects.continua.more_generous(model)), sigma**2 / 4)
    doubt = np.maximum(doubt, strong * generous)

    # No test tells a single swing from a trend, or a swing and a half from a bump in an uneven continuum.
    swing = (cycles < _LEAST_CYCLES) & (grid.high * grid.lags > _TREND_CYCLES)
    bump = (cycles < _BUMP_CYCLES) & (strong > 0) & ~dominant
    squared = np.where(swing | bump, 1, np.maximum(sigma**2 - 2 * doubt, 1))
    sigma = np.where(sigma > 1, np.sqrt(squared), sigma)
    crowded = (strong > 0) & (fits.score[:, 0] > _CROWDED_SCORE)
    return _Judged(frequency.copy(), amplitude, score, sigma, best + total, model, *law[:2], crowded, strong)


def _total_doubt(weights: Floats, doubts: Floats, mimicked: Flags, flexible: slice) -> Floats:
    """The logarithm of Σ weight·exp(doubt).

    The models of one shape count in full unless they are ruled out. The `flexible` ones do so only
    where they may have `mimicked` the line.
    """
    in_full = weights > -_RULED_OUT
    in_full[~mimicked, flexible] = False
    terms = weights + np.where(in_full, doubts, np.minimum(doubts, _MOST_DOUBT))
    top = terms.max(axis=1)
    return np.asarray(top + np.log(np.exp(np.maximum(terms - top[:, None], -_NEGLIGIBLE)).sum(axis=1)))


def _white_score(suspects: _Suspects, frequency: Floats) -> Floats:
    """The search's own score stands for white noise, since the law is that of its weights."""
    weights = suspects.search.weights(frequency)
    noise = weights + suspects.noise.ends[:, None] * wandered(weights, suspects.search.length)
    return ratio(dot(weights, suspects.values), np.sqrt(dot(weights, noise)))


def _doubts(fits: Fits, model: Indices, sigma: Floats) -> Floats:
    """Each model's doubt. Near the best model's score, score = sigma + bend·sigma² stands in for the law."""
    sigma = np.maximum(sigma, 1)
    bend = np.maximum(pick(fits.score, model) - sigma, 0) / sigma**2
    scores = np.maximum(fits.score, 0)
    halved = 2 * (scores / (1 + np.sqrt(1 + 4 * bend[:, None] * scores))) ** 2
    return np.asarray(pick(halved, model)[:, None] - halved)


def _peak_above_continuum(suspects: _Suspects) -> Floats:
    search, grid = suspects.search.plain(), suspects.search.grid
    left, precision = suspects.continua.whitened(suspects.values, suspects.noise)
    cosine = np.clip(np.rint(2 * grid.frequencies * grid.lags) - 1, 0, grid.lags - 2).astype(np.intp)
    curves = search.sums(left) / np.sqrt(precision.take(cosine, axis=1) * search.norm)
    return grid.summit(curves)[0]


def _among_other_lines(suspects: _Suspects, found: _Judged, rows: Indices) -> None:
    """Harmonics and second waves look like scatter. Take them out, where lines explain the lags best."""
    frequency, sigma = found.frequency[rows], found.sigma[rows]
    others, cost = other_lines(suspects.search.plain(whole_band=True), suspects.values, frequency)
    cleaned = _judged(dataclasses.replace(suspects, values=suspects.values - others), frequency)
    gain = cleaned.evidence - cost - found.evidence[rows]
    reach = np.sqrt(np.maximum(sigma, 0) ** 2 + 2 * np.maximum(gain, 0))
    cleaned = cleaned._replace(sigma=np.minimum(cleaned.sigma, reach))
    found.update(rows, cleaned, (gain > 0) & (cleaned.sigma > sigma))
