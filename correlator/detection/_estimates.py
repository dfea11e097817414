"""From a line's amplitude to the wave's depth, and the uncertainties of its depth and frequency."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from correlator.detection._arrays import Floats, Indices, ratio
from correlator.detection._cut_cycles import cut_cycles
from correlator.detection._graph import partners
from correlator.detection._lines import Lines
from correlator.detection._residuals import Residuals
from correlator.detection._search import Search

# The normal deviate of a one-sided 95 % limit.
_LIMIT_SIGMA = 1.645
# The limit does not speak for frequencies with fewer cycles than this in the lag window, unless asked to.
_LIMIT_CYCLES = 2.0


class Estimates(NamedTuple):
    """The wave behind each dump's line. The frequency's error is in cycles a sample."""

    frequency_error: Floats
    depth: Floats
    depth_error: Floats
    depth_limit: Floats


def estimates(search: Search, residuals: Residuals, lines: Lines, input_bits: int | None) -> Estimates:
    """A wave of binned depth a adds E·a²/2·cos(2πf·l) to registers whose expected value is E.

    To the errors that noise gives, a wave adds its beats with that noise.
    """
    k, lags = residuals.moments, search.grid.lags
    point, amplitude = search.grid.nearest(lines.frequency), np.maximum(lines.amplitude, 0)
    squared = ratio(2 * amplitude, k.k11)
    noise, scale, beat = _noise(search, residuals, lines, point)
    degree, imbalance = partners(lags, search.length)
    growth = ratio(beat * (degree + 4 * lags**2 * (residuals.length - search.length)), k.k11 * lags**2)
    # The depth is measured against the expected register, which shares the error of the total count.
    shared = ratio(4 * amplitude * k.k2 * residuals.length, k.k1**2 * (residuals.length + lags))
    beats = amplitude * np.maximum(growth - shared * np.minimum(ratio(beat, k.k211), 1), growth / 3)
    cut = cut_cycles(search, residuals, lines.frequency, squared, noise**2, beats)
    amplitude_error = np.sqrt(noise**2 + beats + cut)
    # Half the span of the depths one error either side, which stays finite as the amplitude falls to zero.
    spread = ratio(2 * amplitude_error, k.k11)
    depth_error = (np.sqrt(squared + spread) - np.sqrt(np.maximum(squared - spread, 0))) / 2

    # The frequency is measured along l·sin(2πf·l), whose sum of squares is lags³/6.
    # One block's cut cycle has the arcsine law, of which only half is within a standard deviation.
    cut = cut * (1 + 0.25 * np.minimum(ratio(residuals.length, k.terms), 1))
    turning = (beat * squared * imbalance * 4.5 / lags**6 + 2.25 * cut / lags**2) / (2 * np.pi) ** 2
    blur = ratio(noise, search.speed[point], np.inf) ** 2 + turning
    frequency_error = np.minimum(ratio(np.sqrt(blur), amplitude, np.inf), _widest(search, lines))

    smoothing = np.sinc(lines.frequency)
    limit = _limit(search, residuals, np.maximum(lines.score, 0), scale, growth)
    highest = np.maximum(limit, (amplitude + _LIMIT_SIGMA * amplitude_error) / smoothing**2)
    depths = np.sqrt(squared) / smoothing, depth_error / smoothing, np.sqrt(ratio(2 * highest, k.k11))
    gain = _counter_gain(ratio(k.k1, k.terms), input_bits)
    return Estimates(frequency_error, *(depth / gain for depth in depths))


def _counter_gain(mean: Floats, input_bits: int | None) -> Floats:
    """The share of a small swing in a Poisson rate that a saturating counter with this mean passes on."""
    gain, most = np.ones(len(mean)), 2.0 ** (input_bits or 64) - 1
    near = mean + 6 * np.sqrt(mean) + 6 > most
    if near.any():
        wanted = rate = np.minimum(mean[near], most - 1e-3)
        # Newton's method, which rises steadily to the rate since the mean is concave in it.
        for _ in range(12):
            slope = special.gammaincc(most, rate)
            counted = rate * special.gammaincc(most - 1, rate) + most * (1 - slope)
            rate = rate + (wanted - counted) / slope
        gain[near] = rate * special.gammaincc(most, rate) / wanted
    return gain


def _noise(
    search: Search, residuals: Residuals, lines: Lines, point: Indices
) -> tuple[Floats, Floats, Floats]:
    """The amplitude's error without the wave; the continuum's factor in it; and the κ₂·μ² that beats."""
    k = residuals.moments
    white = search.errors(residuals, point[:, None])[:, 0] / search.response[point]
    scale = np.where(lines.score > 1, np.clip(ratio(lines.amplitude, lines.score * white), 0, 1e6), 1)
    # The counts' variance holds the wave's own. The test must count that as noise; the estimates must not.
    quiet = np.clip(1 - ratio(lines.amplitude, k.k2), 1 / residuals.excess_noise, 1)
    pairs, ends = k.k22 * search.norm[point], k.k211 * search.fork[point]
    rounding = residuals.rounding * search.norm[point]
    share = ratio(quiet * (quiet * pairs + ends) + rounding, pairs + ends + rounding)
    # A continuum that was fitted below the counts' variance has left the wave's out already.
    noise = white * np.maximum(scale * np.sqrt(share), np.minimum(scale, np.sqrt(share)))
    return noise, scale, k.k211 * quiet * np.maximum(scale, 1)


def _widest(search: Search, lines: Lines) -> Floats:
    """The error of a frequency at Nyquist's, where the weights stop turning, or zero if it was given."""
    return ratio(0.4 * (search.grid.size > 1), search.grid.lags * np.sqrt(np.maximum(lines.score, 1)))


def _limit(search: Search, residuals: Residuals, score: Floats, scale: Floats, growth: Floats) -> Floats:
    """The amplitude, before binning, that would pass `score` 19 times in 20 at the worst frequency."""
    points, smoothing = _least_sensitive(search)
    noise = search.errors(residuals, points) / search.response[points] * np.maximum(scale, 1)[:, None]
    # Solve amplitude - _LIMIT_SIGMA·√(noise² + growth·amplitude) = score·noise.
    seen, half = score[:, None] * noise, _LIMIT_SIGMA**2 / 2 * growth[:, None]
    amplitude = seen + half + np.sqrt(half * (half + 2 * seen) + (_LIMIT_SIGMA * noise) ** 2)
    return np.asarray((amplitude / smoothing).max(axis=1))


@functools.lru_cache(maxsize=64)
def _least_sensitive(search: Search) -> tuple[Indices, Floats]:
    """The frequencies that are so at low and at high rates, and what binning leaves of a line there."""
    grid = search.grid
    first = min(int(np.searchsorted(grid.frequencies, _LIMIT_CYCLES / grid.lags)), grid.size - 1)
    smoothing = np.sinc(grid.frequencies) ** 2
    variances = np.stack([search.norm, search.fork]) / (search.response * smoothing) ** 2
    points = first + variances[:, first:].argmax(axis=1)
    return points, smoothing[points]
