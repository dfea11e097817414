"""The chances of clipping and overflow, against direct convolution and the engine."""

import numpy as np
import pytest
from scipy import stats

from correlator import Config, Correlator
from correlator.design import Check, Requirement, assess
from correlator.design._counter import count_law, dead_time_scatter, signal
from correlator.design._tails import square_sum_tail
from correlator.simulate import DeadTime, Simulation

STEADY = Requirement(rate_hz=1, depth=1e-6, frequency_hz=0.2)


def convolved_tail(mean, terms, limit):
    """Add one square at a time, pooling all sums from the limit on. No cancellation, so good far out."""
    below, tail = np.eye(1, limit)[0], 0.0
    counts = np.arange(int(limit**0.5) + 2)
    chances = np.append(stats.poisson.pmf(counts[:-1], mean), stats.poisson.sf(counts[-2], mean))
    for _ in range(terms):
        spread = np.zeros(limit + counts[-1] ** 2)
        for count, chance in zip(counts, chances, strict=True):
            spread[count**2 : count**2 + limit] += chance * below
        below, tail = spread[:limit], tail + spread[limit:].sum()
    return tail


@pytest.mark.parametrize(
    ("mean", "terms", "limit"),
    [
        (0.001, 500, 4),
        (0.01, 300, 32),
        (0.36, 1, 16),
        (0.36, 100, 128),
        (0.36, 800, 512),
        (5, 3, 256),
        (5, 17, 1024),
        (30, 3, 4096),
        (30, 1, 2048),
    ],
)
def test_the_tail_of_lag_zero_equals_direct_convolution(mean, terms, limit):
    found = square_sum_tail(count_law(STEADY, mean, 1.0, 0.0), terms, limit)
    assert found == pytest.approx(convolved_tail(mean, terms, limit), rel=1e-4, abs=1e-12)


def test_a_gaussian_guess_would_miss_the_tail_by_orders_of_magnitude():
    mean, terms, limit = 0.01, 300, 32
    guess = stats.norm.sf(
        limit, terms * (mean + mean**2), np.sqrt(terms * (mean + 6 * mean**2 + 4 * mean**3))
    )
    assert square_sum_tail(count_law(STEADY, mean, 1.0, 0.0), terms, limit) > 1e6 * guess


def test_a_huge_sum_has_the_normal_tail():
    mean, terms = 2.0, 10**12
    limit = terms * 6 + 3 * np.sqrt(terms * 58)  # the square of a count has mean 6 and variance 58
    assert square_sum_tail(count_law(STEADY, mean, 1.0, 0.0), terms, limit) == pytest.approx(
        0.00135, rel=1e-3
    )


def test_the_counter_clips_with_the_poisson_tail_at_the_peak_rate():
    found = assess(Config(16, 16, input_bits=3), STEADY.replace(peak_rate_hz=2))
    assert found.clip_chance == pytest.approx(stats.poisson.sf(7, 2))


@pytest.mark.parametrize(
    ("rate", "dead", "paralysable"), [(3, 0.1, False), (0.4, 1.5, False), (2, 0.2, True)]
)
def test_counts_after_dead_time_have_the_simulated_mean_and_variance(rate, dead, paralysable):
    need = STEADY.replace(dead_time_seconds=dead, paralysable=paralysable)
    counts = Simulation(rate, 1.0, dead_time=DeadTime(dead, paralysable=paralysable)).counts(300_000)
    law = signal(count_law(need, rate, 1.0, 0.0))
    assert law.mean == pytest.approx(counts.mean(), rel=0.01)
    assert law.variance * dead_time_scatter(need, rate, 1.0) == pytest.approx(counts.var(), rel=0.01)


@pytest.mark.parametrize(
    ("config", "mean"),
    [
        (Config(16, 8, blocks_per_dump=20, register_bits=3), 0.012),
        (Config(16, 8, stride=16, blocks_per_dump=12, register_bits=7), 0.4),
        (Config(16, 8, blocks_per_dump=4, input_bits=2, register_bits=8), 1.6),
        (Config(8, 24, register_bits=14), 42),  # other lags often overflow where lag 0 does not
        (Config(24, 8, blocks_per_dump=3, one_bit=True, register_bits=5), 3),
    ],
)
def test_overflow_with_a_wave_is_as_frequent_as_predicted(config, mean):
    found = assess(config, Requirement(rate_hz=mean, depth=0.3, frequency_hz=0.1937))
    time = np.arange(4000 * config.step * config.blocks_per_dump)
    counts = np.random.default_rng(1).poisson(
        mean * (1 + 0.3 * np.sinc(0.1937) * np.cos(2 * np.pi * 0.1937 * time))
    )
    overflowed = Correlator(config).push(counts).overflowed
    assert 0.01 < overflowed.mean() < 0.9
    assert stats.binomtest(int(overflowed.sum()), len(overflowed), found.overflow_chance).pvalue > 1e-3
    assert found.overflow_chance <= found.overflow_bound


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_intervals_are_clopper_and_pearsons(hits):
    assert Check("", 0.1, hits, 50).interval == pytest.approx(
        tuple(stats.binomtest(hits, 50).proportion_ci())
    )
