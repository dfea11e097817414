"""Seeded random settings and streams, against the plain-Python reference and from kernel to kernel."""

import numpy as np
import pytest

from correlator.emulator import kernels
from tests.emulator.streams import (
    HUGE_TOPS,
    TOPS,
    as_list,
    assert_matches_reference,
    assert_same_bits,
    pick,
    random_config,
    random_stream,
    run,
)
from tests.reference import Reference


@pytest.mark.parametrize("top", TOPS + HUGE_TOPS)
def test_every_kernel_matches_the_reference_however_the_stream_is_cut(top):
    rng = np.random.default_rng(top)
    for _ in range(12):
        config = random_config(rng, longest=pick(rng, [6, 40]))
        size = int(rng.integers(1, 45 * config.step + config.lags))
        stream = random_stream(rng, config, size, top)
        expected, account = run(config, *stream, kernel="portable")
        assert_matches_reference(expected, account, Reference(config, as_list(*stream)))
        for kernel in kernels():
            cuts = rng.integers(size, size=pick(rng, [0, 2, 12]))
            dumps, other = run(config, *stream, cuts=cuts, resume=rng.random() < 0.3, kernel=kernel)
            assert_same_bits(dumps, expected)
            assert other == account


@pytest.mark.parametrize("top", TOPS + HUGE_TOPS[:2])
def test_kernels_threads_and_chunking_change_no_bit_of_long_streams(top):
    rng = np.random.default_rng([1, top])
    for longest in (20, 40, 70, 150, 700):
        config = random_config(rng, longest=longest)
        size = int(rng.integers(20_000, 150_000))
        stream = random_stream(rng, config, size, top)
        expected, account = run(config, *stream, cuts=range(0, size, 9973), kernel="portable")
        for kernel in kernels():
            cuts = rng.integers(size, size=rng.integers(3))
            dumps, other = run(config, *stream, cuts=cuts, kernel=kernel, threads=pick(rng, [1, 1, 3]))
            assert_same_bits(dumps, expected)
            assert other == account
