"""The formulas are vectorised: a large covariance takes well under a second."""

import pytest

from correlator.theory import Cumulants, FixedLength, LagWindow, MeanRemoved

NOISE = Cumulants.from_table([0.3 + 1j, 2 - 0.4j, -0.7 + 0.2j], [0.5, 0.35, 0.15])  # complex is the slower


@pytest.mark.parametrize("kind", [FixedLength, LagWindow, MeanRemoved])
def test_covariance_of_1024_lags(benchmark, figure, kind):
    matrix = benchmark.pedantic(kind(4096).covariance, (NOISE, 1024), rounds=5)
    seconds = benchmark.stats["min"]
    figure(f"{kind.__name__}: 1,024 × 1,024 covariance", seconds, "s", "well under 1")
    assert matrix.shape == (1024, 1024)
    assert seconds < 0.5


def test_variance_of_a_million_lags(benchmark, figure):
    variance = benchmark.pedantic(MeanRemoved(1 << 21).variance, (NOISE, 1 << 20), rounds=3)
    figure("MeanRemoved: variance of 1,048,576 lags", benchmark.stats["min"], "s")
    assert variance.shape == (1 << 20,)
