"""Counters, registers, the one-bit rule and telemetry, at their edges."""

import numpy as np
import pytest

from correlator import Config, Correlator, CorrelatorError
from correlator.emulator import Telemetry, kernels
from tests.emulator.streams import run


@pytest.fixture(params=kernels())
def kernel(request):
    return request.param


def test_products_of_bytes_do_not_wrap(kernel):
    dumps = Correlator(Config(length=4, lags=1), kernel=kernel).push(np.full(4, 200, np.uint8))
    assert dumps.registers.tolist() == [[160_000]]


@pytest.mark.parametrize(
    ("count", "length"), [(255, 66_052), (127, 5_000_000), (4095, 66_052), (65535, 66_052)]
)
def test_sums_beyond_32_bits_are_exact(kernel, count, length):
    counts = np.full(length + 2, count, np.min_scalar_type(count))
    dumps = Correlator(Config(length=length, lags=3), kernel=kernel).push(counts)
    assert dumps.registers.tolist() == [[length * count**2] * 3]
    assert not dumps.overflowed.any()


def squares_that_sum_to(total):
    roots = []
    while total:
        roots.append(int(np.sqrt(float(total))))
        while roots[-1] ** 2 > total:
            roots[-1] -= 1
        total -= roots[-1] ** 2
    return roots


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize("blocks", [1, 4, 16])
def test_a_full_register_is_not_flagged_and_one_more_is(kernel, overflow, blocks):
    for bits in range(1, 65):
        full = squares_that_sum_to(2**bits - 1)
        counts = np.zeros((2, 16), np.uint64)
        counts[:, : len(full)], counts[1, -1] = full, 1
        config = Config(16 // blocks, 1, blocks_per_dump=blocks, register_bits=bits, overflow=overflow)
        dumps = Correlator(config, kernel=kernel).push(counts.ravel())
        assert dumps.overflowed.tolist() == [False, True]
        assert dumps.registers[:, 0].tolist() == [2**bits - 1, 2**bits - 1 if overflow == "saturate" else 0]


def test_registers_saturate_one_by_one(kernel):
    config = Config(length=2, lags=2, register_bits=4)
    assert Correlator(config, kernel=kernel).push([5, 1, 1]).registers.tolist() == [[15, 6]]


@pytest.mark.parametrize("bits", range(1, 33))
def test_the_counter_saturates_and_says_how_often(kernel, bits):
    top = 2**bits - 1
    config = Config(length=1, lags=1, input_bits=bits)
    dumps, account = run(config, np.array([top, top + 1, 2**64 - 1], np.uint64), kernel=kernel)
    assert dumps.registers[:, 0].tolist() == [top**2] * 3
    assert (dumps.clipped.tolist(), account.clipped) == ([0, 1, 1], 2)
    assert account.counts == 2 * top + 2**64


@pytest.mark.parametrize(
    ("counts", "bits"),
    [
        ([1, 2, 3, 2], [0, 1, 1, 1]),  # at the average is one
        ([2, 2, 3, 2], [0, 0, 1, 0]),
        ([1, 0, 2, 0], [1, 0, 1, 0]),  # under one count a sample, every count is one
        ([0, 0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_one_bit_samples_compare_with_their_blocks_average(kernel, counts, bits):
    dumps = Correlator(Config(length=2, lags=3, one_bit=True), kernel=kernel).push(counts)
    assert dumps.registers.tolist() == [np.correlate(bits, bits[:2]).tolist()]


@pytest.mark.parametrize("offset", [10**3, 10**9, 2**64 - 5])
def test_moments_lose_no_digits_to_a_large_mean(kernel, offset):
    config, counts = Config(length=9, lags=4), np.array([0, 1, 4, 2, 0, 0, 3, 1, 1, 0, 2, 0], np.uint64)
    small, large = (Correlator(config, kernel=kernel).push(counts + np.uint64(x)) for x in (0, offset))
    for name in ("s2", "s3", "s4"):
        assert large.side_sum(name) == pytest.approx(small.side_sum(name), rel=1e-13)


def test_telemetry_shifts_a_dump_by_the_least_that_fits():
    registers = np.array([[1023, 5], [1024, 5], [2**64 - 1, 2**54]], np.uint64)
    telemetry = Telemetry.encode(registers, 10)
    assert telemetry.shift.tolist() == [0, 1, 54]
    assert telemetry.words.tolist() == [[1023, 5], [512, 2], [1023, 1]]
    with pytest.raises(CorrelatorError, match="1 to 64 bits"):
        Telemetry.encode(registers, 0)


def test_decoded_telemetry_is_unbiased_with_the_stated_variance():
    registers = np.arange(4096, 8192, dtype=np.uint64)[None]
    telemetry = Telemetry.encode(registers, 10)
    errors = telemetry.decode() - registers
    assert (errors.mean(), errors.var()) == (0, telemetry.rounding_variance[0])


def test_the_svalbard_preset_sends_ten_bit_words():
    dumps = Correlator(Config.preset("svalbard")).push(np.full(96, 10))
    assert dumps.registers.tolist() == [[4800] * 16]
    assert (dumps.telemetry.words.tolist(), dumps.telemetry.shift.tolist()) == ([[600] * 16], [3])


def test_the_dwp_preset_dumps_once_a_spin():
    config = Config.preset("dwp")
    dumps = Correlator(config).push(np.zeros(1_000_000, np.uint8))
    assert np.diff(dumps.start) * config.bin_seconds == pytest.approx([4, 4], abs=1e-3)
