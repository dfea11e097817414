import gzip

import numpy as np
import pytest

from correlator import CorrelatorError
from correlator.sources import open_counts
from correlator.sources._bytes import ByteStream, unpacked
from correlator.sources._protocol import DamagedFileError
from tests.sources.streams import read

DATA = np.random.default_rng(0).bytes(100_000)


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda d: gzip.compress(d[:9]) + gzip.compress(d[9:])]
)
def test_reading_and_seeking_do_not_depend_on_gzip(tmp_path, pack):
    (path := tmp_path / "a").write_bytes(pack(DATA))
    with ByteStream(path) as stream:
        for offset in (70_000, 5, 99_990):
            assert (stream.seek(offset), stream.read(20_000)) == (offset, DATA[offset : offset + 20_000])
    with unpacked(path) as plain:
        assert plain.read_bytes() == DATA


def test_a_cut_gzip_stream_gives_its_good_part_and_then_the_place(tmp_path):
    (path := tmp_path / "a").write_bytes(gzip.compress(DATA)[:50_000])
    with ByteStream(path) as stream:
        good = stream.read(len(DATA))
        assert len(good) > 49_000
        assert DATA.startswith(good)
        with pytest.raises(DamagedFileError, match=f"cut short at unpacked byte {len(good):,}"):
            stream.read(1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (gzip.compress(b""), "is empty"), (b"BZh91AY", "bzip2"), (DATA, "--dtype")],
    ids=["empty", "empty gzip", "bzip2", "noise"],
)
def test_a_file_of_no_format_is_refused_with_the_cause(tmp_path, content, cause):
    (path := tmp_path / "a").write_bytes(content)
    with pytest.raises(CorrelatorError, match=cause):
        open_counts(path)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(CorrelatorError, match="is a folder"):
        open_counts(tmp_path)
    with pytest.raises(CorrelatorError, match="absent: No such file"):
        open_counts(tmp_path / "absent")


def test_the_content_decides_the_format_and_a_foreign_option_is_refused(tmp_path):
    with gzip.open(path := tmp_path / "counts.csv", "wb") as file:
        np.save(file, np.array([3, 1, 4]))
    assert read(path).counts == [3, 1, 4]
    with pytest.raises(CorrelatorError, match="--apid does not apply"):
        read(path, apid=3)
