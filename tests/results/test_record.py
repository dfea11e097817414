"""The record stays whole, whatever happens to its writer or its disk."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from correlator import CorrelatorError, detect
from correlator.results import Header, Record, export, open_result
from tests.results.made import CONFIG, assert_same, make_dumps, times_of

HEADER = Header(CONFIG, utc=True, frequency_hz=(1e3, 4e4), source={"monitor": "tcp"})
DUMPS = make_dumps()
FOUND = detect(DUMPS)


def append(record, rows, **extras):
    record.append(DUMPS[rows], FOUND[rows], time_ns=times_of(DUMPS[rows]), **extras)


def three_frames(path):
    """Record three frames of two dumps, and return where the header and each of them ends."""
    with Record(path, HEADER) as record:
        ends = [path.stat().st_size]
        for first in (0, 2, 4):
            append(record, slice(first, first + 2), checkpoint=b"%d" % (first + 2), notes=[f"at {first}"])
            ends.append(path.stat().st_size)
    return ends


def test_a_record_cut_anywhere_opens_with_its_whole_frames_and_carries_on(tmp_path):
    path = tmp_path / "run.rec"
    ends = three_frames(path)
    whole = path.read_bytes()
    for size in sorted(
        {*range(0, len(whole), 97), *(end + step for end in ends[:-1] for step in (-1, 0, 1, 36))}
    ):
        path.write_bytes(whole[:size])
        frames = sum(end <= size for end in ends[1:])
        if size >= ends[0]:
            with open_result(path) as result:
                assert_same(result.read().dumps, DUMPS[: 2 * frames])
                assert any("unfinished" in warning for warning in result.warnings) == (size not in ends)
        with Record(path, HEADER) as record:
            assert record.dumps == record.checkpoint_dumps == int(record.checkpoint or 0) == 2 * frames
            for first in range(record.dumps, 6, 2):
                append(record, slice(first, first + 2), checkpoint=b"%d" % (first + 2), notes=[f"at {first}"])
        assert path.read_bytes() == whole


@pytest.mark.parametrize("offset", [0, 5, 33, 500, -1])
def test_damage_in_the_middle_costs_only_its_own_frame(tmp_path, offset):
    path = tmp_path / "run.rec"
    ends = three_frames(path)
    content = bytearray(path.read_bytes())
    content[ends[1 if offset >= 0 else 2] + offset] ^= 0x40
    path.write_bytes(content)
    with Record(path, HEADER) as record:
        append(record, slice(6, 7))
    with open_result(path) as result:
        assert_same(result.read().dumps, DUMPS[[0, 1, 4, 5, 6]])
        assert f"bytes {ends[1]:,} to {ends[2]:,} are damaged" in result.warnings[0]


_WRITER = """
import resource, sys
from correlator import CorrelatorError
from tests.results.test_record import HEADER, Record, append

record = Record(sys.argv[1], HEADER)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
try:
    while True:
        append(record, slice(60), checkpoint=b"%d" % (record.dumps + 60))
        print(record.dumps, flush=True)
except CorrelatorError as error:
    sys.exit(str(error))
"""


def start_writer(path, limit_bytes):
    command = [sys.executable, "-c", _WRITER, path, str(limit_bytes)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], text=True, **pipes)


def test_all_that_was_reported_survives_kill_9(tmp_path):
    path = tmp_path / "run.rec"
    with start_writer(path, 1 << 28) as writer:
        reported = [writer.stdout.readline() for _ in range(20)]
        with open_result(path) as growing:
            assert len(growing) >= 1200
        writer.kill()
        reported += writer.stdout.readlines()
    with Record(path, HEADER) as record:
        assert record.dumps == int(record.checkpoint)
        assert record.dumps - int(reported[-1]) in (0, 60)
    with open_result(path) as result:
        assert_same(result.read(-60).dumps, DUMPS)


def test_a_full_disk_is_a_clear_error_and_leaves_whole_frames(tmp_path):
    with start_writer(tmp_path / "run.rec", 100_000) as writer:
        out, err = writer.communicate()
    assert "run.rec: cannot be written: File too large" in err
    with open_result(tmp_path / "run.rec") as result:
        assert len(result) == int(out.split()[-1]) > 0
        assert result.warnings == []


def test_nothing_else_is_continued_or_replaced_unasked(tmp_path):
    path, other = tmp_path / "run.rec", dataclasses.replace(HEADER, config=CONFIG.replace(lags=16))
    three_frames(path)
    before = path.read_bytes()
    with pytest.raises(CorrelatorError, match="recorded with lags = 32, not 16"):
        Record(path, other)
    with Record(path, HEADER), pytest.raises(CorrelatorError, match="another run"):
        Record(path, HEADER, overwrite=True)
    assert path.read_bytes() == before
    with Record(path, other, overwrite=True) as record:
        assert (record.dumps, record.checkpoint) == (0, None)
        with pytest.raises(CorrelatorError, match="not made with the settings"):
            append(record, slice(1))
    path.write_text("notes")
    with pytest.raises(CorrelatorError, match=r"not a record.*--overwrite"):
        Record(path, HEADER)
    assert path.read_text() == "notes"


def alert(first, last, **more):
    place = {"start": DUMPS.start[first], "stop": DUMPS.stop[last], "band": 0, "dumps": last - first + 1}
    return place | {"frequency_hz": 17.5e3, "depth": np.nan, "p_value": 0.0, "log_p": -900.0} | more


def test_alerts_notes_and_totals_reach_the_reader_and_the_netcdf_file(tmp_path):
    with Record(tmp_path / "run.rec", HEADER) as record:
        append(record, slice(21), events=[alert(20, 20), alert(20, 20, id=1)], totals={"samples": 1})
        append(record, slice(21, 60), events=[alert(20, 25)], notes=[{"message": "silence"}, "lost"])
        record.append(totals={"samples": np.int64(2)})
    with Record(tmp_path / "run.rec", HEADER) as record:  # No checkpoint, so positions begin afresh.
        append(record, slice(30), events=[alert(20, 22)])
    with open_result(tmp_path / "run.rec") as result:
        assert [(event.first_dump, event.last_dump) for event in result.events] == [
            (20, 25),
            (20, 20),
            (80, 82),
        ]
        assert (result.warnings, result.totals) == (["silence", "lost"], {"samples": 2})
        export(result, tmp_path / "run.nc")
        with open_result(tmp_path / "run.nc") as copy:
            assert copy.to_dict() | {"file": ""} == result.to_dict() | {"file": ""}
            assert copy.header == HEADER
