"""Speed and memory of the readers for text tables, CEF and Parquet, from the file to checked samples."""

import sys
import time

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from correlator.sources import open_counts

MB = 10**6
ROWS = 100_000  # one second of samples
COUNTS = np.random.default_rng(0).poisson(3, ROWS)
MICROSECONDS = [f"{10 * row:06}" for row in range(ROWS)]
CEF_HEADER = """FILE_FORMAT_VERSION = "CEF-2.0"
END_OF_RECORD_MARKER = "$"
START_VARIABLE = time_tags
  VALUE_TYPE = ISO_TIME
END_VARIABLE = time_tags
START_VARIABLE = counts
  VALUE_TYPE = FLOAT
  SIZES = {}
  FILLVAL = -1
END_VARIABLE = counts
DATA_UNTIL = EOF
"""
# The heading, and a row in which @ stands for the whole seconds.
FILES = {
    "CSV, a bare column": ("", "{count}\n"),
    "CSV, seconds and counts": ("time,counts\n", "@.{us},{count}\n"),
    "CSV, ISO times and counts": ("time,counts\n", "2020-01-01T@.{us}Z,{count}\n"),
    "CSV, German dates and CRLF": ("Zeit;Impulse\r\n", "01.01.2020 @,{us};{count},0\r\n"),
    "CEF, one count a record": (CEF_HEADER.format(1), "2020-01-01T@.{us}Z, {count} $\n"),
    "CEF, 32 channels a record": (CEF_HEADER.format(32), "2020-01-01T@.{us}Z" + ", {count}.00" * 32 + " $\n"),
}
READ = """
import sys
from correlator.sources import open_counts
with open_counts(sys.argv[1]) as source:
    print(sum(chunk.samples for chunk in source.chunks()))
"""


@pytest.fixture
def path(tmp_path):
    yield tmp_path / "counts"
    (tmp_path / "counts").unlink(missing_ok=True)


def write(path, name, size):
    """Write whole seconds until the file has the size, and return the number of samples."""
    heading, row = FILES[name]
    second = "".join(row.format(us=us, count=n) for us, n in zip(MICROSECONDS, COUNTS, strict=True)).encode()
    seconds = 0
    with path.open("wb") as file:
        file.write(heading.encode())
        while file.tell() < size:
            stamp = time.strftime("%H:%M:%S", time.gmtime(seconds)) if "2020" in row else str(seconds)
            file.write(second.replace(b"@", stamp.encode()))
            seconds += 1
    return seconds * ROWS


def read(path):
    with open_counts(path) as source:
        return sum(chunk.samples for chunk in source.chunks())


def read_with_pyarrow(path):
    options = pyarrow.csv.ReadOptions(use_threads=False)
    return sum(len(batch) for batch in pyarrow.csv.open_csv(path, options))


@pytest.mark.parametrize("name", FILES)
def test_speed(benchmark, figure, path, name):
    samples = write(path, name, 100 * MB)
    assert benchmark.pedantic(read, (path,), rounds=3) == samples
    seconds = benchmark.stats["min"]
    target = "≥ 50" if "CEF" in name else "" if "German" in name else "≥ 100"
    figure(f"reading {name}", path.stat().st_size / seconds / MB, "MB/s", target)
    if target == "≥ 100":
        began = time.perf_counter()
        read_with_pyarrow(path)
        figure(
            "  against pyarrow.csv on one thread", (time.perf_counter() - began) / seconds, "times as fast"
        )


def write_parquet(path, size):
    """One row group for all, which is the worst case for memory."""
    samples = size // 4
    column = pa.chunked_array([COUNTS.astype(np.int32)] * (samples // ROWS))
    options = {"row_group_size": samples, "compression": "none", "use_dictionary": False}
    pyarrow.parquet.write_table(pa.table({"counts": column}), path, **options)
    return samples


@pytest.mark.parametrize("name", ["CSV, seconds and counts", "CEF, one count a record", "Parquet"])
def test_memory_is_flat(figure, peak_memory, path, name):
    peaks = []
    for size in (100 * MB, 1000 * MB):
        samples = write_parquet(path, size) if name == "Parquet" else write(path, name, size)
        peak, _, output = peak_memory([sys.executable, "-c", READ, path])
        assert int(output) == samples
        peaks.append(peak)
    figure(f"peak memory, 1 GB of {name}", peaks[1] / MB, "MB", "< 400")
    figure("  against 100 MB", peaks[1] / peaks[0], "times", "< 1.3")
    assert peaks[1] < min(400 * MB, 1.3 * peaks[0])
