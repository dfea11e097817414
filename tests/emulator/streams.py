"""Random settings and streams, and ways to run and compare them."""

import dataclasses
from itertools import pairwise

import numpy as np

from correlator import Config, Correlator, Dumps
from correlator.emulator import SIDE_SUMS
from correlator.emulator._dumps import ARRAYS

# On each side of every point where a kernel changes its method, or a lane would wrap.
TOPS = (1, 2, 6, 7, 15, 16, 42, 43, 63, 64, 90, 127, 128, 181, 182, 255, 256, 4095, 4096, 32767, 32768, 65535)
HUGE_TOPS = (65536, 2**26, 2**31, 2**32 - 1, 2**32, 2**63, 2**64 - 1)


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_config(rng, *, longest=40):
    length, lags = (int(x) for x in rng.integers(1, longest + 1, 2))
    stride = pick(rng, [None, length, length + lags - 1 + int(rng.integers(9))])
    one_bit = bool(rng.random() < 0.15)
    return Config(
        length=length,
        lags=lags,
        stride=stride,
        blocks_per_dump=1 if one_bit and stride == length else pick(rng, [1, 2, 3, 15, 16, 17, 40, 300]),
        input_bits=pick(rng, [None, None, None, 1, 8, int(rng.integers(1, 33))]),
        register_bits=pick(rng, [None, None, int(rng.integers(1, 65))]),
        overflow=pick(rng, ["saturate", "wrap"]),
        bands=pick(rng, [1, 1, 2, 15]),
        one_bit=one_bit,
    )


def random_counts(rng, size, top):
    """Counts up to `top`: spread evenly, nearly all at the top, mostly zero, or small with a few spikes."""
    counts = rng.integers(0, top, size, np.uint64, endpoint=True)
    style = rng.integers(4)
    if style == 1:
        counts = np.uint64(top) - (rng.random(size) < 0.02)
    elif style == 2:
        counts *= rng.random(size) < 0.03
    elif style == 3:
        counts = np.where(rng.random(size) < 0.002, counts, counts % np.uint64(2))
    types = [t for t in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8") if np.iinfo(t).max >= top]
    return counts.astype(pick(rng, [types[0], pick(rng, types)]))


def random_stream(rng, config, size, top):
    """Counts, and perhaps flags of validity and band tags."""
    valid = tags = None
    if rng.random() < 0.5:
        valid = np.ones(size, bool)
        for start in rng.integers(size, size=rng.integers(6)):
            valid[start : start + rng.integers(1, 4)] = False
    if config.bands > 1:
        runs = rng.integers(1, pick(rng, [3, 30]) * config.block_samples, size // config.block_samples + 2)
        tags = np.resize(np.repeat(rng.integers(config.bands, size=len(runs)), runs), size)
        tags = tags.astype(pick(rng, ["u1", "i1", "u2", "i4", "i8"]))
    return random_counts(rng, size, top), valid, tags


def as_list(counts, valid, tags):
    """The stream as the reference takes it."""
    entries = zip(counts.tolist(), [0] * len(counts) if tags is None else tags.tolist(), strict=True)
    return [entry if valid is None or valid[i] else None for i, entry in enumerate(entries)]


def run(config, counts, valid=None, tags=None, *, cuts=(), resume=False, **options):
    """All dumps and the account of a stream pushed in pieces, perhaps saved and restored between them."""
    engine, parts = Correlator(config, **options), []
    for start, stop in pairwise([0, *sorted(cuts), len(counts)]):
        flags, bands = (None if array is None else array[start:stop] for array in (valid, tags))
        # A copy, so that a sanitizer sees any read past the end.
        parts.append(engine.push(counts[start:stop].copy(), valid=flags, bands=bands))
        if resume:
            engine = Correlator.restore(engine.save(), **options)
    return Dumps.concatenate([*parts, engine.flush()]), engine.account


def assert_same_bits(dumps, expected):
    for name in ARRAYS:
        a, b = getattr(dumps, name), getattr(expected, name)
        np.testing.assert_array_equal(a, b, err_msg=f"{name} of {dumps.config}", strict=True)
        assert a.tobytes() == b.tobytes(), name


def assert_matches_reference(dumps, account, reference):
    assert dataclasses.asdict(account) == reference.account
    for name in ("registers", "overflowed", "start", "stop", "band", "blocks", "clipped"):
        assert getattr(dumps, name).tolist() == [dump[name] for dump in reference.dumps], name
    for row, dump in enumerate(reference.dumps):
        # Terms with s3 have either sign and may cancel, so their scale is that of their even neighbours.
        true = dict(zip(SIDE_SUMS, dump["side_sums"], strict=True))
        s3 = (true["s2"] * true["s4"]) ** 0.5
        n = true["n"]
        scales = {
            "s3": s3,
            "n*s3": n * s3,
            "n^3*s3": n**3 * s3,
            "s3^2": s3**2,
            "n*s2*s3": n * true["s2"] * s3,
        }
        scales["n*s3*s4/s2"] = n * s3 * true["s4"] ** 0.5
        for name, value in true.items():
            assert abs(dumps.side_sum(name)[row] - value) <= 1e-9 * scales.get(name, value), name
        for k, (got, value) in enumerate(zip(dumps.overlap[row], dump["overlap"], strict=True)):
            assert abs(got - value) <= 1e-12 * (dump["overlap"][1] ** 1.5 if k == 2 else value)
