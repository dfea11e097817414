from fractions import Fraction

import numpy as np
import pytest

from correlator import CorrelatorError
from correlator.sources import ReadOptions, open_counts
from tests.sources.streams import MICROSECOND, SECOND, Stored, arrivals, poisson, read_stored, seconds

COUNTS = poisson(3, 300)
UTC = {"utc": True}


def part(first, stop, **traits):
    return Stored(COUNTS[first:stop], seconds(np.arange(first, stop)), traits=UTC, **traits)


def test_consecutive_files_are_one_stream(tmp_path):
    found = read_stored(tmp_path, part(0, 100), part(100, 101), part(101, 300))
    assert (found.counts, found.positions, found.warnings) == (COUNTS.tolist(), list(range(300)), "")
    untimed = read_stored(tmp_path, Stored(COUNTS[:100]), Stored(COUNTS[100:]), rebin=3)
    assert untimed.counts == COUNTS.reshape(-1, 3).sum(1).tolist()


def test_files_are_put_in_order_of_time_and_a_missing_one_is_a_gap(tmp_path):
    found = read_stored(tmp_path, part(200, 300), part(0, 100))
    assert found.positions == [*range(100), *range(200, 300)]
    assert "not given in order" in found.warnings


def test_where_files_overlap_nothing_is_counted_twice(tmp_path):
    found = read_stored(tmp_path, part(0, 200), part(150, 300))
    assert found.counts == COUNTS.tolist()
    assert "file1, record 0" in found.warnings


def test_files_with_different_ticks_and_epochs_share_one_clock(tmp_path):
    later = Stored(
        COUNTS[100:], np.arange(200) * 10**6, traits=UTC | MICROSECOND | {"epoch_ns": 100 * SECOND}
    )
    assert read_stored(tmp_path, part(0, 100), later).positions == list(range(300))


def test_files_that_each_count_from_zero_follow_one_another_with_a_gap(tmp_path):
    files = [Stored(counts, seconds(np.arange(100))) for counts in COUNTS.reshape(3, 100)]
    found = read_stored(tmp_path, *files)
    assert found.counts == COUNTS.tolist()
    assert np.flatnonzero(np.diff(found.positions) > 1).tolist() == [99, 199]
    events = read_stored(
        tmp_path, *[Stored(ticks=arrivals(50, 10), good=[[0, 10 * SECOND]])] * 2, bin_seconds=1
    )
    assert events.counts[:10] == events.counts[10:]
    assert events.positions[10] > 10


@pytest.mark.parametrize("stated", [False, True])
def test_an_event_list_cut_in_two_gives_the_same_bins(tmp_path, stated):
    ticks, cut = arrivals(100, 10), 4_321_000_000

    def stored(start, stop):
        return Stored(
            ticks=ticks[(ticks >= start) & (ticks < stop)], good=[[start, stop]] if stated else None
        )

    whole = read_stored(tmp_path, stored(0, 10 * SECOND), bin_seconds=0.1)
    halves = read_stored(tmp_path, stored(0, cut), stored(cut, 10 * SECOND), bin_seconds=0.1)
    assert (halves.counts, halves.positions) == (whole.counts, whole.positions)


def test_events_that_two_files_share_are_counted_once(tmp_path):
    ticks = arrivals(100, 10)
    found = read_stored(tmp_path, Stored(ticks=ticks[:600]), Stored(ticks=ticks[400:]), bin_seconds=0.01)
    assert sum(found.counts) == len(ticks)
    assert "200 events of files that overlap" in found.warnings


def test_the_time_between_two_event_lists_is_a_gap(tmp_path):
    ticks = arrivals(100, 10)
    found = read_stored(tmp_path, Stored(ticks=ticks), Stored(ticks=ticks + 15 * SECOND), bin_seconds=1)
    assert not {10, 11, 12, 13, 14} & set(found.positions)
    assert "1 gap between files" in found.warnings


def test_damage_keeps_what_came_before_and_the_next_file_follows_a_gap(tmp_path):
    found = read_stored(tmp_path, Stored(COUNTS[:100], damaged=True), Stored(COUNTS[100:]))
    assert found.counts == COUNTS.tolist()
    assert found.positions[100] > 100
    assert found.source.damage == "cut short"


def test_a_file_that_does_not_continue_the_first_is_refused_before_any_work(tmp_path):
    with pytest.raises(CorrelatorError, match=r"file1: x does not continue .*shape"):
        read_stored(tmp_path, Stored(COUNTS), Stored(COUNTS.reshape(-1, 3)))


def test_a_file_given_twice_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    with pytest.raises(CorrelatorError, match="given twice"):
        open_counts([tmp_path / "a.npy", tmp_path / "." / "a.npy"])


def test_a_second_run_gives_the_same_chunks_and_no_more_warnings(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    with open_counts(tmp_path / "a.npy", ReadOptions(fill=2, bin_seconds=Fraction(1, 3))) as source:
        runs = [([c.valid.tolist() for c in source.chunks()], list(source.warnings)) for _ in range(2)]
    assert runs[0] == runs[1]
    assert len(runs[0][1]) == 1


@pytest.mark.parametrize(
    "options",
    [{"rebin": 0}, {"kind": "flux"}, {"bin_seconds": -1}, {"channels": (1, 2)}, {"channels": ((3, 2),)}],
)
def test_wrong_options_are_refused_at_once(options):
    with pytest.raises(CorrelatorError):
        ReadOptions(**options)
