"""The enumeration that accepts our formulas rejects those that the paper prints."""

from types import SimpleNamespace

import numpy as np
import pytest

from correlator.theory import MeanRemoved
from tests.theory.enumeration import fixed_length, lag_window, mean_removed, moments, noise_of, sequences

N, L = 7, 3


def symbols(alphabet):
    c = noise_of(alphabet)
    return SimpleNamespace(
        mu=c.mean, v=c.variance, m2=c.pseudo_variance, s4=abs(c.pseudo_variance) ** 2, k3=c.third, k4=c.fourth
    )


def exact(alphabet, define, *arguments):
    z, chances = sequences(alphabet, N)
    return moments(define(z, *arguments), chances)[1]


def agree(printed, enumerated):
    """True within rounding, False if far apart; anything between would prove nothing."""
    worst = np.abs(printed - enumerated).max()
    assert worst < 1e-9 or worst > 1e-2
    return worst < 1e-9


def printed_fixed_length(c, l, k):
    fl, fk, skew, pseudo = np.minimum(l, L), np.minimum(k, L), c.mu * np.conj(c.k3), c.mu**2 * np.conj(c.m2)
    return (
        (l == 0) * (k == 0) * (c.k4 + c.s4) * L
        + (l == 0) * (2 * skew.real * L - np.conj(skew) * fk)
        + (k == 0) * (2 * skew.real * L - skew * fl)
        + (l == k) * c.v**2 * L
        + abs(c.mu) ** 2 * c.v * (2 * L - fl - fk)
        + 2 * pseudo.real * L
        - pseudo * np.minimum(abs(l - k), L)
    )


@pytest.mark.parametrize("part", [np.s_[:, :], (range(1, 5), range(1, 5)), np.s_[0, 1:]])
@pytest.mark.parametrize(("alphabet", "holds"), [("real", True), ("complex", False)])
def test_printed_fixed_length_covariance_variance_and_zero_lag_row_fail_for_complex_noise(
    alphabet, holds, part
):
    lags = np.arange(5)
    printed = printed_fixed_length(symbols(alphabet), lags[:, None], lags[None, :])
    assert agree(printed[part], exact(alphabet, fixed_length, L, lags)[part]) == holds


@pytest.mark.parametrize(("alphabet", "holds"), [("real", True), ("complex", False)])
def test_printed_fixed_length_mean_square_error_fails_for_complex_noise(alphabet, holds):
    c, l, w = symbols(alphabet), np.arange(1, 5), 0.3
    power = abs(c.mu) ** 2
    scatter = L * c.v**2 + 2 * power * c.v * (L - np.minimum(l, L)) + 2 * L * (c.mu**2 * np.conj(c.m2)).real
    printed = (scatter + L**2 * power**2) * w**2 + power**2 * (1 - 2 * L * w)
    z, chances = sequences(alphabet, N)
    assert agree(printed, chances @ abs(w * fixed_length(z, L, l) - power) ** 2) == holds


def test_printed_short_form_for_real_noise_has_a_stray_bracket():
    c = symbols("real")
    l, k = np.tril_indices(L + 1)
    rest = (
        (l == 0) * (k == 0) * (c.k4 + c.s4) * L
        + 2 * c.mu * c.k3 * ((l == 0) * (L - k / 2) + (k == 0) * (L - l / 2))
        + (l == k) * c.v**2 * L
    )
    enumerated = exact("real", fixed_length, L, range(L + 1))[l, k]
    assert not agree(rest + 4 * c.mu**2 * c.v * (L - l) / 2, enumerated)
    assert agree(rest + 4 * c.mu**2 * c.v * (L - l / 2), enumerated)


def opposite_signs(alphabet, define):
    """|l| down the rows, |l′| along the columns, and the covariance of −|l| with |l′|."""
    size = np.arange(1, N)
    return size[:, None], size[None, :], exact(alphabet, define, [*-size, *size])[: N - 1, N - 1 :]


@pytest.mark.parametrize(("alphabet", "holds"), [("real", True), ("complex", False)])
def test_printed_lag_window_covariance_fails_for_complex_noise_at_opposite_signs(alphabet, holds):
    c = symbols(alphabet)
    l, k, enumerated = opposite_signs(alphabet, lag_window)
    printed = (
        (l == k) * c.s4 * (N - l)
        + 2 * abs(c.mu) ** 2 * c.v * (N - np.maximum(l, k))
        + 2 * (c.mu**2 * c.m2).real * (N - np.minimum(l + k, N))
    )
    assert agree(printed, enumerated) == holds


@pytest.mark.parametrize(
    ("alphabet", "sign", "holds"),
    [("real", -1, False), ("real", 1, True), ("complex", -1, False), ("complex", 1, False)],
)
def test_printed_mean_removed_covariance_fails_at_opposite_signs(alphabet, sign, holds):
    c = symbols(alphabet)
    l, k, enumerated = opposite_signs(alphabet, mean_removed)
    most, joined, product = np.maximum(l, k), np.minimum(l + k, N), sign * l * k
    printed = (
        (l == k) * c.s4 * (N - l)
        + c.k4 * (1 / N - (2 * most + 2 * joined - 3 * (l + k)) / N**2 - 3 * product / N**3)
        - c.v**2 * (1 - (2 * most - l - k) / N - product / N**2)
        - c.s4 * (1 - (2 * joined - l - k) / N - product / N**2)
    )
    assert agree(printed, enumerated) == holds


def test_printed_mean_removed_definition_lacks_the_conjugate_that_its_expectation_needs():
    z, chances = sequences("complex", N)
    e = z - z.mean(axis=1, keepdims=True)
    expected = MeanRemoved(N, 1.0).expectation(noise_of("complex"), [0])
    assert not agree(expected, chances @ (e * e).sum(axis=1))
    assert agree(expected, chances @ (e.conj() * e).sum(axis=1))
