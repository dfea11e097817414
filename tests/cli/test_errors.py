"""`correlator errors` reports what `correlator.theory` computes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from correlator.plots._errors import plot_covariance, plot_error_size
from correlator.theory import Cumulants, FixedLength, LagWindow, MeanRemoved

COUNTS = Cumulants.poisson(0.36)


@pytest.mark.parametrize(
    ("flags", "estimator", "noise"),
    [
        ("", FixedLength(32), COUNTS),
        ("--length 4 --lags 3 --weight 1,2,3", FixedLength(4, [1, 2, 3]), COUNTS),
        ("--stride 32 --blocks-per-dump 5 --weight 1", FixedLength(160, 1.0), COUNTS),
        ("--preset svalbard --mean 250", FixedLength(16, blocks=3), Cumulants.clipped_poisson(250, 8)),
        ("--estimator lag-window --samples 9 --weight 1/N", LagWindow(9, 1 / 9), COUNTS),
        ("--estimator mean-removed --negative-lags --weight hann", MeanRemoved(63, "hann"), COUNTS),
        ("--noise bernoulli --mean 0.1", FixedLength(32), Cumulants.bernoulli(0.1)),
        ("--noise binomial --mean 1 --trials 4", FixedLength(32), Cumulants.binomial(4, 0.25)),
        (
            "--noise negative-binomial --mean 3 --variance 6",
            FixedLength(32),
            Cumulants.negative_binomial(3, 0.5),
        ),
        ("--noise gaussian --variance 2", FixedLength(32), Cumulants.gaussian(0, 2)),
        ("--noise complex-gaussian --mean 1+2j", FixedLength(32), Cumulants.complex_gaussian(1 + 2j)),
        ("--noise cumulants --mean 1 --third 1 --fourth 1", FixedLength(32), Cumulants.poisson(1)),
        (
            "--noise table --table 1j:0.75,2:0.25",
            FixedLength(32),
            Cumulants.from_table([1j, 2], [0.75, 0.25]),
        ),
    ],
)
def test_json_holds_the_theory_for_the_flags(cli, flags, estimator, noise):
    found = cli("errors", *flags.split(), "--json").json
    covariance = np.array(found["covariance"]) + 1j * np.array(found.get("covariance_imag", 0))
    assert_allclose(covariance, estimator.covariance(noise, found["lags"]), atol=1e-12)
    for name in ("expectation", "bias", "variance", "mse"):
        assert_allclose(found[name], getattr(estimator, name)(noise, found["lags"]), atol=1e-12)


def test_the_table_has_a_row_for_each_lag(cli):
    rows = cli("errors", "--length", 4, "--lags", 3, "--mean", 1, "--weight", 1).out.splitlines()[3:]
    assert [row.split()[5] for row in rows] == ["44", "18", "16"]  # 11·L, then 5·L − 2·lag


@pytest.mark.parametrize(
    "flags", ["", "--lags 1", "--lags 200 --estimator mean-removed --negative-lags --mean 0"]
)
def test_the_picture_is_written(cli, tmp_path, flags):
    assert cli("errors", *flags.split(), "--plot", tmp_path / "errors.png").status == 0
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_the_pictures_show_the_numbers_of_the_table():
    size, matrix = Figure().subplots(2)
    plot_error_size(size, FixedLength(4), COUNTS, 6)
    plot_covariance(matrix, FixedLength(4), COUNTS, 6)
    assert_allclose(size.lines[0].get_ydata() ** 2, FixedLength(4).variance(COUNTS, range(1, 6)))
    assert_allclose(matrix.collections[0].get_array(), FixedLength(4).covariance(COUNTS, 6))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--estimator welch", "not one of fixed-length"),
        ("--noise pink", "not one of poisson"),
        ("--variance 2", "--variance does not describe poisson"),
        ("--noise binomial", "needs --trials"),
        ("--noise bernoulli --mean 2", "from 0 to 1"),
        ("--noise negative-binomial --variance 0.1", "--mean < --variance"),
        ("--noise cumulants --fourth -3", "impossible noise"),
        ("--noise table --table 0,1", "--table: cannot read"),
        ("--mean lots", "--mean: cannot read"),
        ("--mean nan", "finite"),
        ("--lags 0", "--lags must be"),
        ("--negative-lags", "no negative lags"),
        ("--estimator lag-window --samples 8 --lags 9", "out of range"),
        ("--lags 5000 --json", "at most 2,048"),
        ("--plot errors.txt", "must end in"),
    ],
)
def test_a_wrong_call_names_its_cause(cli, flags, cause):
    outcome = cli("errors", *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
