"""Memory and speed of reading arrays and space packets: flat between 100 MB and 1 GB."""

import json
import sys

import h5py
import numpy as np
import pytest

MEGABYTE = 10**6
PIECE = np.random.default_rng(0).poisson(0.36, 4 * MEGABYTE).astype(np.uint8)
PACKET_SAMPLES = 250

# Every sample is looked at, since mapped pages that nothing touches would cost neither time nor memory.
READ = """
import json, sys, time
from correlator.sources import ReadOptions, open_counts
with open_counts(sys.argv[1], ReadOptions(**json.loads(sys.argv[2]))) as source:
    began, samples, largest = time.perf_counter(), 0, 0
    for chunk in source.chunks():
        samples, largest = samples + chunk.samples, max(largest, int(chunk.counts.max()))
print(json.dumps([samples, largest, time.perf_counter() - began]))
"""


def npy(path, pieces):
    with path.open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (pieces * len(PIECE),)}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines([PIECE] * pieces)
    return {}


def npz(path, pieces):
    with path.open("wb") as file:
        np.savez(file, counts=np.tile(PIECE, pieces))
    return {}


def hdf5(path, pieces):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("counts", (pieces * len(PIECE),), np.uint8, chunks=(MEGABYTE,))
        for start in range(0, len(dataset), len(PIECE)):
            dataset[start : start + len(PIECE)] = PIECE
    return {}


def packets(path, pieces, interleaved=False):
    science = [("header", ">u2", 3), ("counts", "u1", PACKET_SAMPLES)]
    rows = np.zeros(len(PIECE) // PACKET_SAMPLES, science + [("other", ">u2", 8)] * interleaved)
    rows["header"], rows["counts"] = (100, 0, PACKET_SAMPLES - 1), PIECE.reshape(len(rows), -1)
    if interleaved:
        rows["other"][:, :3] = (101, 0xC000, 9)
    with path.open("wb") as file:
        for piece in range(pieces):
            rows["header"][:, 1] = 0xC000 | (piece * len(rows) + np.arange(len(rows))) % 16384
            file.write(rows.tobytes())
    definition = path.with_suffix(".csv")
    definition.write_text(f"name,data_type,bit_length\nCOUNTS,uint({PACKET_SAMPLES}),8\n")
    return {"definition": str(definition)}


FORMATS = {
    ".npy": npy,
    ".npz": npz,
    "HDF5": hdf5,
    "packets": packets,
    "packets, two APIDs in turn": lambda path, pieces: packets(path, pieces, interleaved=True),
}


@pytest.fixture
def measure(tmp_path, peak_memory):
    """Write a file of so many samples, read it, and return the peak in MB and the speed in MB/s."""

    def run(write, samples):
        path, pieces = tmp_path / "counts", -(-samples // len(PIECE))
        try:
            options = write(path, pieces)
            peak, _, output = peak_memory([sys.executable, "-c", READ, path, json.dumps(options)])
            read, largest, seconds = json.loads(output)
            assert (read, largest) == (pieces * len(PIECE), PIECE.max())
            return peak / MEGABYTE, path.stat().st_size / MEGABYTE / seconds
        finally:
            path.unlink(missing_ok=True)

    return run


@pytest.mark.parametrize("name", FORMATS)
def test_memory_is_flat(name, measure, figure):
    (small, _), (large, speed) = (measure(FORMATS[name], size * MEGABYTE) for size in (100, 1000))
    figure(f"{name}: peak memory reading 1 GB", large, "MB", "under 400")
    figure(f"{name}: peak memory, 1 GB over 100 MB", large / small, "", "under 1.3")
    figure(f"{name}: reading speed", speed, "MB/s")
    assert large < min(400, 1.3 * small)


def test_a_four_gibibyte_array_streams(measure, figure):
    peak, speed = measure(npy, 4 << 30)
    figure(".npy of 4 GiB: peak memory", peak, "MB", "under 400")
    figure(".npy of 4 GiB: reading speed", speed, "MB/s")
    assert peak < 400
