"""PicoQuant time tags."""

import gzip
import struct
from fractions import Fraction

import numpy as np
import pytest

from correlator import CorrelatorError
from correlator.sources import ReadOptions, _ptu
from tests.sources.streams import read

# From PicoQuant's description of the records: the type's code, and the ticks in one clock overflow.
KINDS = {
    "PicoHarp T2": (0x00010203, 210698240),
    "PicoHarp T3": (0x00010303, 65536),
    "HydraHarp 1 T2": (0x00010204, 33552000),
    "HydraHarp 1 T3": (0x00010304, 1024),
    "HydraHarp 2 T2": (0x01010204, 33554432),
    "HydraHarp 2 T3": (0x01010304, 1024),
    "TimeHarp 260 T2": (0x00010206, 33554432),
    "MultiHarp T2": (0x00010207, 33554432),
    "MultiHarp T3": (0x00010307, 1024),
}


def encode(kind, photons):
    """Records of (time, channel, delay), with clock overflows, and a marker and a sync pulse among them."""
    turn, pico, t3 = KINDS[kind][1], "PicoHarp" in kind, "T3" in kind
    records, turns = [], 0
    for time, channel, delay in photons:
        passed, rest = divmod(time - turns * turn, turn)
        turns += passed
        if pico:
            records += [0xF0000000] * passed
            records += [channel + t3 << 28 | (delay << 16) * t3 | rest, 0xF0000000 | 1 << 16 * t3]
        else:
            records += [0xFE000000] * passed if " 1 " in kind else [0xFE000000 | passed] * bool(passed)
            records += [channel << 25 | (delay << 10) * t3 | rest, 0x82000000 | rest]
            records += [0x80000000 | rest] * (not t3)
    return np.array(records, "<u4").tobytes()


def write(path, kind, photons, *, count=None, period=1e-7):
    records, t3 = encode(kind, photons), "T3" in kind
    tags = {
        "Measurement_Mode": 2 + t3,
        "TTResultFormat_TTTRRecType": KINDS[kind][0],
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": len(records) // 4 if count is None else count,
        "MeasDesc_GlobalResolution": period if t3 else 4e-12,
        "MeasDesc_Resolution": 1.6e-11,
        "Header_End": 0,
    }
    codes = {int: ("q", 0x10000008), float: ("d", 0x20000008)}
    header = b"".join(
        struct.pack(f"<32siI{codes[type(v)][0]}", k.encode(), -1, codes[type(v)][1], v)
        for k, v in tags.items()
    )
    path.write_bytes(b"PQTTTR\0\0" + b"1.0.00\0\0" + header + records)
    return path


def photons_for(kind, number=300):
    rng = np.random.default_rng(0)
    steps = rng.integers(0, 3 * KINDS[kind][1], number) * rng.integers(0, 2, number)
    return np.c_[np.cumsum(steps), rng.integers(0, 3, number), rng.integers(0, 4096, number)].tolist()


def events(path):
    reader = _ptu.open_file(path, ReadOptions(), pytest.fail)
    picoseconds = int(reader.variables()[0].tick_seconds * 10**12)
    return [
        (int(t) * picoseconds, int(c))
        for e in reader.read("photons")
        for t, c in zip(e.ticks, e.channels, strict=True)
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_times_and_channels_are_exact_in_pieces(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(_ptu, "_PIECE_RECORDS", 37)
    photons = photons_for(kind)
    got = events(write(tmp_path / "a.ptu", kind, photons))
    times = [t * 100_000 + delay * 16 if "T3" in kind else t * 4 for t, _, delay in photons]
    assert sorted(got) == sorted(zip(times, (channel for _, channel, _ in photons), strict=True))
    assert [time for time, _ in got] == sorted(times)


def test_a_sync_period_of_no_whole_picoseconds_does_not_drift(tmp_path):
    period = 1 / 79_999_123
    ((time, _),) = events(write(tmp_path / "a.ptu", "MultiHarp T3", [(10**6, 0, 0)], period=period))
    assert time == round(10**18 * Fraction(period))


@pytest.mark.parametrize(("name", "photons", "channels"), [("v20", 305_565, 1), ("v30", 920_177, 2)])
def test_real_files_equal_ptufile(data, name, photons, channels):
    import ptufile

    path = data / f"photon/{name}_t2.ptu"
    with ptufile.PtuFile(path) as file:
        records = file.decode_records()
    records = records[records["channel"] >= 0]
    assert len(records) == photons
    batches = list(_ptu.open_file(path, ReadOptions(), pytest.fail).read("photons"))
    assert np.array_equal(np.concatenate([batch.ticks for batch in batches]), records["time"])
    assert np.array_equal(np.concatenate([batch.channels for batch in batches]), records["channel"])
    chosen = [read(path, bin_seconds="12us", channels=((n, n),)).chunks for n in range(channels)]
    totals = [sum(int(chunk.counts.sum()) for chunk in chunks) for chunks in chosen]
    assert totals == np.bincount(records["channel"]).tolist()


@pytest.mark.parametrize("kind", ["PicoHarp T2", "MultiHarp T3"])
def test_a_cut_file_keeps_its_photons(tmp_path, kind):
    path = write(tmp_path / "a.ptu", kind, [(1000 * n, 0, 0) for n in range(100)], count=1000)
    got = read(path, bin_seconds="4ns" if "T2" in kind else "100us")
    assert sum(got.counts) == 100
    assert "of its 1,000 records" in got.source.damage


def test_gzip_and_a_count_of_zero(tmp_path):
    photons = photons_for("MultiHarp T2")
    path = write(tmp_path / "a.ptu", "MultiHarp T2", photons, count=0)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert len(events(path)) == len(photons)


@pytest.mark.parametrize("size", [8, 20, 64, 200])
def test_a_cut_header_is_refused(tmp_path, size):
    path = write(tmp_path / "a.ptu", "PicoHarp T2", [(1, 0, 0)])
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(CorrelatorError, match=r"a\.ptu: the PTU header is damaged"):
        read(path)
