"""Other ways to get the same lag sums, each in the best form that we could find.

A peer takes the counts and the configuration, and returns the registers of the complete dumps. None of them
computes side sums, flags or an account. Work is done in batches that stay in the cache. The narrow types
are not exact for all counts; the benchmark checks each result, and leaves out a peer that is wrong.
"""

import functools

import numba
import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from statsmodels.tsa.stattools import acovf

BATCH_SAMPLES = 1 << 16


def frame(counts, config):
    """A view of shape (dumps, blocks, samples)."""
    blocks = sliding_window_view(counts, config.block_samples)[:: config.step]
    dumps = len(blocks) // config.blocks_per_dump
    return blocks[: dumps * config.blocks_per_dump].reshape(dumps, config.blocks_per_dump, -1)


def by_batches(sum_dumps):
    """Make a peer of a function that sums a few dumps."""

    @functools.wraps(sum_dumps)
    def peer(counts, config, **options):
        dumps = frame(counts, config)
        registers = np.empty((len(dumps), config.lags), np.uint64)
        batch = max(1, BATCH_SAMPLES // dumps[0].size)
        for first in range(0, len(dumps), batch):
            registers[first : first + batch] = sum_dumps(dumps[first : first + batch], config, **options)
        return registers

    return peer


def diagonal_sums(matrices, lags):
    """Σ_i M[i, i + lag] for each matrix."""
    outer, row, column = matrices.strides
    skewed = as_strided(matrices, (*matrices.shape[:2], lags), (outer, row + column, column))
    return np.ones(matrices.shape[1], matrices.dtype) @ skewed


@by_batches
def gram(dumps, config, *, dtype, multiple=1):
    """The Gram matrix of a dump's blocks, through BLAS, with its diagonals summed.

    Padding the blocks to a `multiple` of samples makes the cast slower and may make the product faster.
    """
    samples = config.block_samples
    z = np.empty((*dumps.shape[:2], samples + -samples % multiple), dtype)
    z[:, :, :samples], z[:, :, samples:] = dumps, 0
    return diagonal_sums((z.transpose(0, 2, 1) @ z[:, :, : config.length]).transpose(0, 2, 1), config.lags)


@by_batches
def folded_gram(dumps, config, *, dtype, width):
    """For long blocks: fold them into rows of `width`, and multiply the rows by those that follow."""
    reach = -(-(config.lags - 1) // width)
    rows = -(-config.length // width) + reach
    z = np.zeros((*dumps.shape[:2], rows * width), dtype)
    z[:, :, : config.block_samples] = dumps
    heads = z.copy()
    heads[:, :, config.length :] = 0
    z, heads = z.reshape(len(dumps), -1, width), heads.reshape(len(dumps), -1, width)
    count = z.shape[1] - reach
    heads = heads[:, :count].transpose(0, 2, 1)
    matrices = np.empty((len(dumps), width, (reach + 1) * width), dtype)
    for shift in range(reach + 1):
        np.matmul(heads, z[:, shift : shift + count], out=matrices[:, :, shift * width : (shift + 1) * width])
    return diagonal_sums(matrices, config.lags)


@by_batches
def windows(dumps, config, *, dtype):
    """For dumps of one block: each block's windows against its head."""
    z = dumps.astype(dtype)
    return np.einsum("dbi,dbli->dl", z[:, :, : config.length], sliding_window_view(z, config.length, axis=2))


@by_batches
def fft(dumps, config, *, dtype):
    """Batched real transforms of whole blocks, with one inverse a dump."""
    size = scipy.fft.next_fast_len(config.block_samples, real=True)
    z = dumps.astype(dtype)
    spectra = np.vecdot(scipy.fft.rfft(z[:, :, : config.length], size), scipy.fft.rfft(z, size), axis=1)
    return np.rint(scipy.fft.irfft(spectra, size)[:, : config.lags])


@by_batches
def segmented_fft(dumps, config, *, dtype):
    """For a length that is a multiple of the lags: one transform a segment serves both factors."""
    lags, segments = config.lags, config.length // config.lags
    z = np.zeros((*dumps.shape[:2], segments + 1, 2 * lags), dtype)
    z[:, :, :segments, :lags] = dumps[:, :, : config.length].reshape(*dumps.shape[:2], segments, lags)
    z[:, :, segments, : lags - 1] = dumps[:, :, config.length :]
    spectra = scipy.fft.rfft(z)
    heads = spectra[:, :, :-1].conj()
    own, following = ((heads * part).sum(axis=(1, 2)) for part in (spectra[:, :, :-1], spectra[:, :, 1:]))
    following[:, 1::2] *= -1
    return np.rint(scipy.fft.irfft(own + following)[:, :lags])


@functools.cache
def compile_loop(length, lags, accumulator):
    """With the shape as constants, so that the compiler can unroll and vectorise."""

    @numba.njit(fastmath=True)
    def loop(counts, starts, bands, blocks_per_dump, registers):
        sums = np.zeros((bands.max() + 1, lags), accumulator)
        held = np.zeros(len(sums), np.int64)
        z = np.empty(length + lags - 1, accumulator)
        dump = 0
        for block in range(len(starts)):
            band, samples = bands[block], counts[starts[block] :]
            bank = sums[band]
            for i in range(length + lags - 1):
                z[i] = samples[i]
            for lag in range(lags):
                total = accumulator(0)
                for i in range(length):
                    total = accumulator(total + z[i] * z[i + lag])
                bank[lag] += total
            held[band] += 1
            if held[band] == blocks_per_dump:
                for lag in range(lags):
                    registers[dump, lag] = bank[lag]
                    bank[lag] = 0
                held[band] = 0
                dump += 1
        return dump

    return loop


def whole_blocks(counts, config, tags):
    """The starts and bands of the blocks that lie within one band."""
    starts = np.arange(0, len(counts) - config.block_samples + 1, config.step)
    if tags is None:
        return starts, np.zeros(len(starts), np.uint8)
    block, offset = np.divmod(np.flatnonzero(tags[1:] != tags[:-1]) + 1, config.step)
    starts = np.delete(starts, block[(offset > 0) & (offset < config.block_samples) & (block < len(starts))])
    return starts, tags[starts]


def numba_loop(counts, config, *, dtype, tags=None):
    """The definition, compiled."""
    starts, bands = whole_blocks(counts, config, tags)
    registers = np.empty((len(starts) // config.blocks_per_dump, config.lags), np.uint64)
    loop = compile_loop(config.length, config.lags, dtype)
    return registers[: loop(counts, starts, bands, config.blocks_per_dump, registers)]


def banded_gram(counts, config, *, dtype, tags):
    """Sort the blocks into dumps by their bands, then as `gram`."""
    starts, bands = whole_blocks(counts, config, tags)
    size = config.blocks_per_dump
    by_band = np.split(starts[np.argsort(bands, kind="stable")], np.cumsum(np.bincount(bands))[:-1])
    dumps = np.concatenate([part[: len(part) // size * size].reshape(-1, size) for part in by_band])
    dumps = dumps[np.argsort(dumps[:, -1])]
    blocks = sliding_window_view(counts, config.block_samples)
    batch = max(1, BATCH_SAMPLES // (size * config.block_samples))
    parts = (blocks[dumps[first : first + batch]] for first in range(0, len(dumps), batch))
    return np.concatenate([gram.__wrapped__(part, config, dtype=dtype) for part in parts]).astype(np.uint64)


@by_batches
def correlate(dumps, config, *, dtype):
    """np.correlate, block by block."""
    return [sum(np.correlate(z, z[: config.length]) for z in dump) for dump in dumps.astype(dtype)]


@by_batches
def statsmodels_acovf(dumps, config):
    """A block's sums over all of its pairs, less those of its last `lags - 1` samples."""

    def all_pairs(z):
        sums = acovf(z, demean=False, fft=True, nlag=min(len(z), config.lags) - 1) * len(z)
        return np.pad(sums, (0, config.lags - len(sums)))

    z = dumps.astype(np.float64)
    return np.rint(
        [sum(all_pairs(block) - all_pairs(block[config.length :]) for block in dump) for dump in z]
    )


def candidates(config):
    """The peers that suit a shape, by name."""
    floats = (np.float32, np.float64)
    forms = [("Numba", numba_loop, {"dtype": dtype}) for dtype in (np.uint16, np.int32, np.float32)]
    if config.bands > 1:
        forms += [("Gram", banded_gram, {"dtype": dtype}) for dtype in floats]
    else:
        forms += [("statsmodels", statsmodels_acovf, {})]
        for dtype in floats:
            forms += [("FFT", fft, {"dtype": dtype}), ("np.correlate", correlate, {"dtype": dtype})]
            if config.length <= 256:
                forms += [("Gram", gram, {"dtype": dtype, "multiple": m}) for m in (1, 16)]
                forms += [("einsum", windows, {"dtype": dtype})]
                continue
            forms += [("folded Gram", folded_gram, {"dtype": dtype, "width": w}) for w in (32, 64, 128)]
            if config.length % config.lags == 0:
                forms += [("segmented FFT", segmented_fft, {"dtype": dtype})]
    return {
        " ".join(
            [name, *(getattr(value, "__name__", str(value)) for value in options.values())]
        ): functools.partial(peer, **options)
        for name, peer, options in forms
    }
