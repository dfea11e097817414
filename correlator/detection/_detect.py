"""The verdict on each dump."""

import dataclasses
import numbers
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from correlator._errors import CorrelatorError
from correlator.detection._arrays import Flags, Floats, Indices, pick
from correlator.detection._broadband import broadband_p_value
from correlator.detection._detection import Detection, unsearched
from correlator.detection._estimates import Estimates, estimates
from correlator.detection._grid import Frequencies, Grid, search_grid
from correlator.detection._lines import Lines, above_continuum
from correlator.detection._residuals import Residuals, in_batches
from correlator.detection._search import search_for
from correlator.detection._sums import Sums, check_dumps
from correlator.detection._tail import Law
from correlator.emulator import Dumps

# A dump that expects fewer products of two counts than this, over all its lags, is "insufficient".
LEAST_PAIRS = 10
# The continuum is fitted only where a line or a continuum has a p-value below these on white noise.
_LINE_SUSPICION = 0.015
_CONTINUUM_SUSPICION = 0.002


class Findings(NamedTuple):
    """The outcome of a search, before alpha is applied."""

    lines: Lines
    estimates: Estimates
    log_p: Floats
    broadband_p_value: Floats


def detect(
    dumps: Dumps | Sums, alpha: float = 1e-3, noise: str = "auto", *, frequency_hz: Frequencies = None
) -> Detection:
    """Test each dump for a wave, and for other dependence between its samples.

    A dump's result does not depend on the other dumps in the call, and its p-values do not depend on `alpha`.

    Args:
        dumps: What the correlator returned, or sums of that.
        alpha: The chance that a dump of noise is called a wave.
        noise: "measured" holds for any independent counts, "bernoulli" is the same for counts of 0 and 1, and
            "auto" is the same again but names the model that fits. "poisson" assumes Poisson counts, which
            gains a little sensitivity at high rates and gives false alarms if they are over-dispersed.
        frequency_hz: A known frequency, or a range (low, high) to search. None searches the whole band.
    """
    check_dumps(dumps)
    check_probability("alpha", alpha)
    grid = search_grid(dumps.config, frequency_hz)
    found = unsearched(len(dumps))
    for batch in in_batches(dumps, noise):
        found.noise[batch.rows], found.dispersion[batch.rows] = batch.noise, batch.dispersion
        usable = np.flatnonzero(sufficient(batch.residuals) & ~dumps.overflowed[batch.rows])
        if not len(usable):
            continue
        rows = batch.rows[usable]
        residuals = batch.residuals if len(usable) == len(batch.rows) else batch.residuals[usable]
        if grid is None:
            found.broadband_p_value[rows] = broadband_p_value(residuals)
        else:
            _record(found, rows, examine(residuals, grid), dumps.config.bin_seconds)
    found.verdict[found.broadband_p_value < alpha] = "broadband"
    found.verdict[found.p_value < alpha] = "wave"
    found.verdict[dumps.overflowed] = "overflow"
    return found


def detect_lag_sums(
    registers: ArrayLike,
    alpha: float = 1e-3,
    *,
    bin_seconds: float = 1.0,
    length: int | None = None,
    blocks: int | None = None,
    frequency_hz: Frequencies = None,
) -> Detection:
    """`detect` for registers without block totals. `Sums.from_registers` gives the rate and the assumptions."""
    sums = Sums.from_registers(registers, bin_seconds=bin_seconds, length=length, blocks=blocks)
    return detect(sums, alpha, frequency_hz=frequency_hz)


def check_probability(name: str, value: object) -> None:
    """Refuse a level that is not strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise CorrelatorError(f"{name} must be a number between 0 and 1, such as 0.001, not {value!r}")


def sufficient(residuals: Residuals) -> Flags:
    """Whether there are enough pairs of counts, and any variation in them."""
    k = residuals.moments
    return (k.k11 * residuals.values.shape[1] >= LEAST_PAIRS) & (k.k22 > 0)


def examine(residuals: Residuals, grid: Grid) -> Findings:
    """Search every dump against white noise, and the few that are suspect against their continuum."""
    search = search_for(grid, residuals.shape[1])
    broadband = broadband_p_value(residuals)
    errors = search.errors(residuals)
    scores = search.sums(residuals.values) / errors
    # Tails differ between frequencies, but two scores that are both rare seldom come in one dump of noise.
    point = scores.argmax(axis=1)
    frequency, score = grid.summit(scores, point)
    law = search.graphs.law_at(residuals, frequency)
    log_p = law.log_p(law.sigma(score), search.path)
    lines = Lines(frequency, score * pick(errors, point) / search.norm[point], score, log_p)

    doubtful = (log_p < np.log(0.1)) & (broadband < 0.02)
    rows = np.flatnonzero(
        (log_p < np.log(_LINE_SUSPICION))
        | (broadband < _CONTINUUM_SUSPICION)
        | (doubtful & (_CONTINUUM_SUSPICION > 0))
    )
    if len(rows):
        judged = above_continuum(search, residuals[rows], frequency[rows], Law(*(part[rows] for part in law)))
        for column, values in zip(lines, judged, strict=True):
            column[rows] = values
        rows = rows[(log_p[rows] < np.log(1e-4)) & (broadband[rows] < 0.1)]
    if len(rows):
        # A line is not held against the continuum; but nor may taking it out make noise look dependent.
        rest = without_lines(residuals[rows], lines.frequency[rows], lines.amplitude[rows])
        broadband[rows] = np.maximum(broadband[rows], _after_line(rest, log_p[rows]))
    return Findings(lines, estimates(search, residuals, lines, errors), log_p, broadband)


def _after_line(rest: Residuals, log_p: Floats) -> Floats:
    """The broadband p-value without the line. A doubtful line may be part of the continuum, and stays."""
    return np.minimum(broadband_p_value(rest), 1) * (log_p < np.log(1e-4))


def without_lines(residuals: Residuals, frequency: Floats, amplitude: Floats) -> Residuals:
    """The residuals less one line each."""
    lag = np.arange(1, residuals.values.shape[1] + 1)
    line = amplitude[:, None] * np.cos(2 * np.pi * frequency[:, None] * lag)
    return dataclasses.replace(
        residuals, values=residuals.values - line, lag_zero=residuals.lag_zero - amplitude
    )


def _record(found: Detection, rows: Indices, findings: Findings, bin_seconds: float) -> None:
    found.verdict[rows] = "noise"
    found.log_p[rows] = findings.log_p
    found.p_value[rows] = np.exp(findings.log_p)
    found.broadband_p_value[rows] = findings.broadband_p_value
    found.frequency_hz[rows] = findings.lines.frequency / bin_seconds
    found.frequency_error_hz[rows] = findings.estimates.frequency_error / bin_seconds
    found.depth[rows] = findings.estimates.depth
    found.depth_error[rows] = findings.estimates.depth_error
    found.depth_limit[rows] = findings.estimates.depth_limit
