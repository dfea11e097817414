"""Replaying CDF and FITS files takes the same memory at 1 GB as at 100 MB."""

import json
import sys

import numpy as np
import pycdfpp
import pytest
from astropy.io import fits

PIECE = 1 << 20


def write_cdf(path, size, compression=pycdfpp.CompressionType.no_compression):
    """16 channels with TT2000 stamps, each variable in one block. `size` is that of the unpacked data."""
    records = size // 40
    counts = np.resize(
        np.random.default_rng(0).poisson(0.1, (PIECE + 1, 16)).astype(np.uint16), (records, 16)
    )
    times = np.datetime64("2020-01-01", "ns") + np.arange(records) * np.timedelta64(12, "us")
    file = pycdfpp.CDF()
    file.add_variable("Epoch", times, data_type=pycdfpp.DataType.CDF_TIME_TT2000)
    file.add_variable("counts", counts, compression=compression, attributes={"DEPEND_0": "Epoch"})
    pycdfpp.save(file, str(path))
    return int(counts.sum(dtype=np.int64))


def write_compressed_cdf(path, size):
    return write_cdf(path, size, pycdfpp.CompressionType.gzip_compression)


def write_table(path, name, columns, size, fill):
    row = np.dtype(columns)
    pieces = round(size / row.itemsize / PIECE)
    header = fits.BinTableHDU(np.zeros(0, row), name=name).header
    header["NAXIS2"] = pieces * PIECE
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for piece in range(pieces):
            file.write(np.rec.fromarrays(fill(piece, np.random.default_rng(piece)), row).tobytes())
        file.write(bytes(-file.tell() % 2880))
    return pieces


def write_events(path, size):
    def fill(piece, rng):
        return 5e8 + 1000 * (piece + np.sort(rng.random(PIECE))), rng.integers(0, 1024, PIECE)

    return PIECE * write_table(path, "EVENTS", [("TIME", ">f8"), ("PI", ">i2")], size, fill)


def write_light_curve(path, size):
    counts = np.random.default_rng(0).poisson(2, PIECE)

    def fill(piece, rng):
        return 5e8 + (piece * PIECE + np.arange(PIECE)) / 128, rng.permutation(counts), np.ones(PIECE)

    columns = [("TIME", ">f8"), ("COUNTS", ">i4"), ("FRACEXP", ">f4")]
    return int(counts.sum()) * write_table(path, "RATE", columns, size, fill)


WRITERS = {
    "CDF": write_cdf,
    "CDF, compressed": write_compressed_cdf,
    "FITS events": write_events,
    "FITS light curve": write_light_curve,
}


@pytest.mark.parametrize("name", WRITERS)
def test_memory_is_flat(name, tmp_path, figure, peak_memory):
    path, peaks = tmp_path / "input", []
    for size in (10**8, 10**9):
        counts = WRITERS[name](path, size)
        peak, seconds, output = peak_memory([sys.executable, "-m", "correlator", "replay", path, "--json"])
        path.unlink()
        assert json.loads(output)["counts"] == counts
        peaks.append(peak)
    figure(f"{name}: replay of 1 GB", size / seconds / 1e6, "MB/s")
    figure(f"{name}: peak memory at 1 GB", peaks[1] / 1e6, "MB", "< 400")
    figure(f"{name}: peak memory, 1 GB over 100 MB", peaks[1] / peaks[0], "×", "< 1.3")
    assert peaks[1] < 400e6
    assert peaks[1] < 1.3 * peaks[0]
