"""The choice of kernel, and the methods that only large shapes reach."""

import numpy as np
import pytest

from correlator import Config, Correlator, CorrelatorError
from correlator.emulator import kernels
from tests.emulator.streams import assert_same_bits, random_counts, run

CONFIG = Config(length=4, lags=2)
VECTOR_KERNELS = kernels()[:-1]


def test_the_best_kernel_is_the_default_and_the_portable_one_is_always_there(monkeypatch):
    monkeypatch.delenv("CORRELATOR_KERNEL", raising=False)
    assert (Correlator(CONFIG).kernel, kernels()[-1]) == (kernels()[0], "portable")


def test_the_environment_forces_a_kernel_unless_the_call_does(monkeypatch):
    monkeypatch.setenv("CORRELATOR_KERNEL", "portable")
    assert Correlator(CONFIG).kernel == "portable"
    assert Correlator(CONFIG, kernel=kernels()[0]).kernel == kernels()[0]


def test_an_unknown_kernel_is_an_error_and_never_a_fallback(monkeypatch):
    with pytest.raises(CorrelatorError, match=r"kernel is 'sse9'.*portable"):
        Correlator(CONFIG, kernel="sse9")
    monkeypatch.setenv("CORRELATOR_KERNEL", "sse9")
    with pytest.raises(CorrelatorError, match="CORRELATOR_KERNEL is 'sse9'"):
        Correlator(CONFIG)


@pytest.mark.parametrize("top", [1, 6, 127, 255, 4095, 32767, 65535, 2**22 - 1, 2**22])
@pytest.mark.parametrize(
    ("length", "lags", "blocks"),
    [
        (4096, 256, 17),
        (4097, 257, 2),
        (4093, 258, 1),
        (100_003, 7, 1),
        (5, 3000, 16),
        (9000, 1025, 1),
        (500, 64, 200),
    ],
)
def test_long_blocks_agree_with_the_portable_kernel(length, lags, blocks, top):
    config = Config(length, lags, blocks_per_dump=blocks)
    rng = np.random.default_rng([length, top])
    counts = np.concatenate(
        [random_counts(rng, blocks * config.step, top).astype(np.uint32) for _ in range(2)]
    )
    expected, _ = run(config, counts, kernel="portable")
    for kernel in VECTOR_KERNELS:
        assert_same_bits(run(config, counts, kernel=kernel)[0], expected)


@pytest.mark.parametrize("top", [1, 2, 6, 7, 15, 16, 42, 43, 64, 127, 128])
@pytest.mark.parametrize("side", [16, 32])
def test_the_flown_shapes_agree_with_the_portable_kernel(side, top):
    rng = np.random.default_rng([side, top])
    for blocks, stride in ((256, None), (300, 2 * side), (3, 2 * side), (1, None)):
        config = Config(side, side, stride, blocks)
        counts = np.concatenate([random_counts(rng, 20_000, top).astype(np.uint8) for _ in range(3)])
        expected, _ = run(config, counts, kernel="portable")
        for kernel in VECTOR_KERNELS:
            assert_same_bits(run(config, counts, kernel=kernel)[0], expected)


def assert_sums_are_the_definition(config, counts):
    """For one dump. Every kernel must also give the portable one's side sums."""
    blocks = counts.astype(np.int64).reshape(config.blocks_per_dump, -1)
    sums = sum(np.correlate(block, block[: config.length]) for block in blocks)
    expected, _ = run(config, counts, kernel="portable")
    assert expected.registers.tolist() == [sums.tolist()]
    for kernel in VECTOR_KERNELS:
        assert_same_bits(run(config, counts, kernel=kernel)[0], expected)


@pytest.mark.parametrize("rate", [0.01, 0.4, 0.8, 1.1, 1.6])
@pytest.mark.parametrize(
    ("length", "lags", "blocks"),
    [
        (32, 32, 256),
        (31, 17, 250),
        (7, 50, 99),
        (66, 33, 64),
        (4096, 256, 16),
        (9001, 47, 2),
        (2111, 300, 17),
    ],
)
def test_small_counts_with_bursts_are_summed_exactly(length, lags, blocks, rate):
    config = Config(length, lags, blocks_per_dump=blocks)
    rng = np.random.default_rng([length, int(100 * rate)])
    for bursts in (0, 3):
        counts = rng.poisson(rate, blocks * config.step).astype(np.uint8)
        for start in rng.integers(len(counts), size=bursts):
            counts[start : start + rng.integers(1, 40)] += np.uint8(rng.integers(2, 14))
        assert_sums_are_the_definition(config, counts)


@pytest.mark.parametrize("burst", [(15, 5, 2, 1), (15, 5, 2, 1, 1), (8, 8, 8, 8), (6,) * 7, (6,) * 8, (16,)])
@pytest.mark.parametrize(("length", "lags", "blocks"), [(32, 32, 128), (4096, 64, 2)])
def test_sums_at_the_edge_of_a_byte_do_not_carry(length, lags, blocks, burst):
    config = Config(length, lags, blocks_per_dump=blocks)
    for start in range(3000, 3070, 3):
        counts = np.zeros(blocks * config.step, np.uint8)
        for copy in (start, start + 29, start + 1008):
            counts[copy : copy + len(burst)] = burst
        assert_sums_are_the_definition(config, counts)


@pytest.mark.parametrize("density", [0.5, 0.75, 1])
@pytest.mark.parametrize(
    ("length", "lags", "blocks"),
    [(4096, 256, 30), (4095, 255, 1), (70_001, 200, 1), (754, 513, 16), (3, 256, 99)],
)
def test_bits_are_summed_exactly(length, lags, blocks, density):
    config = Config(length, lags, blocks_per_dump=blocks)
    bits = np.random.default_rng(length).random(blocks * config.step) < density
    assert_sums_are_the_definition(config, bits.astype(np.uint8))


@pytest.mark.parametrize("period", [64, 128])
@pytest.mark.parametrize("run", [3, 4])
def test_regular_runs_of_ones_do_not_carry(period, run):
    """Runs that lie a vector of nibbles apart are summed in one nibble, which four runs of four overfill."""
    config = Config(length=2048, lags=256, blocks_per_dump=16)
    for phase in range(8):
        block = (np.arange(config.step) - phase) % period < run
        assert_sums_are_the_definition(config, np.tile(block, 16).astype(np.uint8))


@pytest.mark.parametrize("samples", [29, 63, 64])
def test_small_counts_keep_the_largest_moments(samples):
    """Blocks of every share of sixes among zeros, which gives the extremes of s3 and s4."""
    config = Config(length=samples - 15, lags=16, blocks_per_dump=samples + 1)
    assert_sums_are_the_definition(config, 6 * np.tri(samples + 1, samples, -1, np.uint8).ravel())


@pytest.mark.parametrize("kernel", VECTOR_KERNELS)
@pytest.mark.parametrize("top", [1, 255, 4095, 8191, 8193])
def test_transforms_are_exact_for_the_heaviest_input(kernel, top):
    """At 4,096 lags, 8,192 is the largest sample that the error bound admits."""
    config = Config(length=16384 if top > 8192 else 65536, lags=4096)
    counts = np.full(config.step, top, np.uint16)
    holes = np.random.default_rng(top).choice(len(counts), 40, replace=False)
    counts[holes] = 0
    present = np.ones(len(counts), np.int64)
    present[holes] = 0
    lags, head_holes = np.arange(config.lags), holes[holes < config.length]
    running = np.concatenate([[0], np.cumsum(present)])
    pairs = running[lags + config.length] - running[lags] - present[head_holes[:, None] + lags].sum(axis=0)
    assert Correlator(config, kernel=kernel).push(counts).registers.tolist() == [(pairs * top**2).tolist()]


@pytest.mark.parametrize("blocks", [1, 3, 256])
@pytest.mark.parametrize("stride", [None, 200])
@pytest.mark.parametrize("bands", [1, 3])
def test_threads_change_no_bit(blocks, stride, bands):
    config = Config(length=200, lags=100, stride=stride, blocks_per_dump=blocks, input_bits=2, bands=bands)
    rng = np.random.default_rng(blocks)
    counts, tags = rng.integers(5, size=1_500_000, dtype=np.uint8), np.repeat(np.uint8([0, 2, 1]), 500_000)
    (expected, account), (dumps, other) = (run(config, counts, tags=tags % bands, threads=n) for n in (1, 4))
    assert_same_bits(dumps, expected)
    assert other == account
