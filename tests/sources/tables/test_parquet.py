"""Parquet tables."""

import gzip
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from correlator import CorrelatorError
from tests.sources.tables.reading import GAP, read

COUNTS = np.random.default_rng(11).poisson(9, 1000).tolist()
MS = 250 * np.arange(1000)
STAMPS = np.datetime64("2024-01-31T23:59:00", "ms") + MS


@pytest.fixture
def table(tmp_path):
    def write(columns, **options):
        path = tmp_path / "table.parquet"
        pq.write_table(pa.table(columns), path, row_group_size=300, **options)
        return path

    return write


@pytest.mark.parametrize("kind", ["uint8", "int32", "uint64", "float32", "float64"])
def test_any_type_of_number_holds_counts_and_nulls_are_gaps(table, kind):
    path = table({"counts": pa.array([*COUNTS[:400], None, *COUNTS[400:]]).cast(kind)})
    assert read(path).samples == [*COUNTS[:400], GAP, *COUNTS[400:]]


CLOCKS = {
    "timestamp": {"when": STAMPS},
    "zoned": {"when": pa.array(STAMPS).cast(pa.timestamp("ns", "Asia/Kolkata"))},
    "text": {"when": pa.array(STAMPS.astype(str)).dictionary_encode()},
    "date and time": {
        "date": pa.array(STAMPS).cast(pa.date32()),
        "time": pa.array(STAMPS).cast(pa.time64("us")),
    },
    "unix": {"unix_time": STAMPS.astype(np.int64) / 1000},
    "duration": {"offset": MS.astype("timedelta64[ms]")},
    "seconds": {"index": np.arange(1000), "time": MS / 1000},
    "single precision": {"time": (MS / 1000).astype(np.float32)},
    "decimal": {"time": [Decimal(int(ms)) / 1000 for ms in MS]},
    "milliseconds": {"t_ms": MS},
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_kind_of_clock_gives_the_cadence(table, name):
    result = read(table({**CLOCKS[name], "site": ["roof"] * 1000, "counts": COUNTS}))
    assert (result.samples, result.bin_seconds, result.warnings) == (COUNTS, Fraction(1, 4), [])
    assert result.start == ("2024-01-31T23:59:00Z" if list(CLOCKS).index(name) < 5 else None)


def test_units_come_from_the_metadata_of_a_field(tmp_path):
    schema = pa.schema([pa.field("time", pa.int64(), metadata={"units": "ms"}), ("counts", pa.int64())])
    pq.write_table(pa.table([MS, COUNTS], schema=schema), tmp_path / "x")
    assert read(tmp_path / "x").bin_seconds == Fraction(1, 4)


@pytest.mark.parametrize("kind", [pa.list_(pa.int16()), pa.large_list(pa.float32())])
def test_lists_are_channels(table, kind):
    path = table({"counts": pa.array([None, *([count, 1] for count in COUNTS)], kind)})
    assert read(path).samples == [GAP, *(count + 1 for count in COUNTS)]
    assert read(path, channels=((0, 0),)).samples == [GAP, *COUNTS]


def test_a_list_of_another_length_ends_the_stream(table):
    result = read(table({"counts": [[count, 0] for count in COUNTS] + [[1]]}))
    assert (result.samples, "row 1,001" in result.damage) == (COUNTS, True)


def test_lag_sums_in_a_list(table):
    sums = np.random.default_rng(12).poisson([900] + [300] * 7, (20, 8))
    assert read(table({"acf": pa.FixedSizeListArray.from_arrays(sums.ravel(), 8)})).registers == sums.tolist()


def test_a_column_of_times_is_a_list_of_events(table):
    ticks = np.cumsum(np.random.default_rng(13).integers(1, 2000, 500))
    result = read(table({"time_ns": ticks + 10**18}), bin_seconds="1us")
    assert result.samples == np.bincount((ticks - ticks[0]) // 1000).tolist()


def test_gzip(table, save):
    assert read(save(gzip.compress(table({"counts": COUNTS}).read_bytes()))).samples == COUNTS


def test_a_cut_file_is_refused(table, save):
    with pytest.raises(CorrelatorError, match="cut short"):
        read(save(table({"counts": COUNTS}).read_bytes()[:-100]))


def test_a_damaged_row_group_ends_the_stream_after_those_before_it(table, save):
    path = table({"counts": COUNTS}, write_page_checksum=True, use_dictionary=False, compression="none")
    content = bytearray(path.read_bytes())
    content[pq.read_metadata(path).row_group(2).column(0).data_page_offset + 500] ^= 1
    result = read(save(bytes(content)))
    assert (result.samples, "after row 600" in result.damage) == (COUNTS[:600], True)


def test_no_rows(table):
    with pytest.raises(CorrelatorError, match=r"no .*records"):
        read(table({"time": pa.array([], pa.timestamp("s")), "counts": pa.array([], pa.int8())}))
