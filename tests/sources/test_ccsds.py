"""Files of space packets."""

import csv
import gzip
from fractions import Fraction

import numpy as np
import pytest

from correlator import CorrelatorError
from tests.sources.packets import counted, packet, positions_of, samples_of, saved, table
from tests.sources.streams import read

STAMPED = ("SHCOARSE,uint,32", "SHFINE,uint,24", "COUNTS,uint(8),8")


@pytest.fixture
def replay(tmp_path):
    def run(data, *rows, **options):
        return read(saved(tmp_path, data), definition=table(tmp_path, *rows), **options)

    return run


def stamped(seconds, counters=None, ticks=2**24):
    return b"".join(
        packet(counter, [(time // 1, 32), (time % 1 * ticks, 24), *((x, 8) for x in samples_of(counter))])
        for counter, time in zip(counters or range(len(seconds)), seconds, strict=True)
    )


class TestRealFiles:
    @pytest.fixture
    def swapi(self, data):
        path, definition = "imap_swapi_l0_raw_20240924_v001.pkts", "swapi_packet_definition.xml"
        return lambda **options: read(
            data / "ccsds" / path, **{"definition": data / "ccsds" / definition, **options}
        )

    @pytest.fixture
    def hermes(self, data):
        return (
            data / "ccsds/hermes_EEA_l0_2023042-000000_v0.bin",
            data / "ccsds/hermes_EEA_sci_packet_def.csv",
        )

    @pytest.mark.parametrize("var", ["PCEM_CNT", "pcem_cnt*", ",".join(f"PCEM_CNT{n}" for n in range(6))])
    def test_swapi_equals_the_teams_export(self, swapi, data, var):
        with (data / "ccsds/idle_export_raw.SWP_SCI_20240924_080204.csv").open() as file:
            export = [int(row[f"PCEM_CNT{n}"]) for row in csv.DictReader(file) for n in range(6)]
        got = swapi(var=var)
        assert got.counts == export
        assert (len(export), sum(export), got.source.bin_seconds) == (918, 35_043, Fraction(1, 6))
        assert got.positions == list(range(918))
        assert not got.warnings

    def test_swapi_rebins_and_sums_detectors(self, swapi):
        whole = swapi(var="PCEM_CNT", bin_seconds="1s")
        assert (len(whole.counts), sum(whole.counts)) == (153, 35_043)
        both = np.add(swapi(var="PCEM_CNT").counts, swapi(var="SCEM_CNT").counts)
        assert swapi(var="PCEM_CNT,SCEM_CNT").counts == both.tolist()

    def test_swapi_housekeeping_is_longer_than_its_definition(self, swapi):
        got = swapi(var="CMDEXE")
        assert len(got.counts) == 17
        assert "84 bytes, and only the first 78 bytes are defined" in got.warnings

    def test_swapi_says_what_is_missing(self, swapi):
        with pytest.raises(CorrelatorError, match=r"APID 1184.*1187.*1188.*1192.*--definition"):
            swapi(definition=None)
        with pytest.raises(CorrelatorError, match="PCEM_CNT, SCEM_CNT, COIN_CNT"):
            swapi(apid=1188)
        with pytest.raises(CorrelatorError, match="APID 7; its APIDs are 1184, 1188, 1192"):
            swapi(apid=7)

    def test_hermes_equals_ccsdspy(self, hermes):
        import ccsdspy

        path, definition = hermes
        peer = ccsdspy.FixedLength.from_file(definition).load(str(path))
        counter, accum = (read(path, definition=definition, var=var) for var in ("COUNTER1", "ACCUM"))
        assert (len(counter.counts), sum(counter.counts), sum(accum.counts)) == (3051, 433, 391)
        assert counter.counts == peer["COUNTER1"].tolist()
        assert accum.counts == peer["ACCUM"].ravel().tolist()
        assert "If they are channels" in accum.warnings
        summed = read(path, definition=definition, var="ACCUM", fast_axis=False)
        assert summed.counts == peer["ACCUM"].sum(axis=1).tolist()

    def test_hermes_pauses_after_each_sweep(self, hermes):
        got = read(hermes[0], definition=hermes[1], var="COUNTER1")
        assert float(got.source.bin_seconds) == pytest.approx(6083e-6, abs=1e-6)
        assert np.count_nonzero(np.diff(got.positions) > 1) == 3051 // 41
        assert "lost" not in got.warnings


class TestSequence:
    def test_the_wrap_loses_nothing(self, replay):
        got = replay(counted(0, 1, 2, 3, first_counter=16382))
        assert (got.counts, got.positions, got.warnings) == (samples_of(0, 1, 2, 3), list(range(32)), "")

    def test_a_packet_lost_at_the_wrap_is_a_gap(self, replay):
        got = replay(counted(0, 1, 3, 4, first_counter=16382))
        assert (got.counts, got.positions) == (samples_of(0, 1, 3, 4), positions_of(0, 1, 3, 4))
        assert "lost, which are gaps: 1, first between counters 16383 and 1" in got.warnings

    @pytest.mark.parametrize(
        ("order", "words"),
        [
            ([0, 1, 1, 2, 3, 4, 5], "repeated packets, dropped: 1"),
            ([0, 1, 2, 3, 1, 2, 3, 4, 5], "repeated packets, dropped: 3"),
            ([0, 2, 3, 1, 5, 4], "put back in their place: 2"),
        ],
    )
    def test_copies_and_swaps_leave_the_stream_whole(self, replay, order, words):
        got = replay(counted(*order))
        assert (got.counts, got.positions) == (samples_of(*range(6)), list(range(48)))
        assert words in got.warnings

    @pytest.mark.parametrize("back", [1, 2, 3, 4, 10, 900])
    def test_a_restarted_counter_keeps_its_packets_behind_a_gap(self, replay, back):
        got = replay(counted(*range(10)) + counted(*range(10, 30), first_counter=-back))
        assert got.counts == samples_of(*range(30))
        assert got.positions == positions_of(*range(10), *range(11, 31))
        assert "restarts" in got.warnings

    def test_one_damaged_counter_costs_one_packet(self, replay):
        got = replay(counted(0, 1, 2) + counted(3, first_counter=5000) + counted(*range(4, 200)))
        assert got.positions == positions_of(0, 1, 2, *range(4, 200))

    def test_a_counter_that_stands_still_is_reported(self, replay):
        got = replay(b"".join(counted(n, first_counter=-n) for n in range(5)))
        assert (got.counts, got.positions) == (samples_of(*range(5)), list(range(40)))
        assert "stands still" in got.warnings

    def test_equal_packets_a_whole_turn_apart_are_not_copies(self, replay):
        got = replay(b"".join(packet(n, [(1, 8)]) for n in range(40_000) if n != 20_000), "COUNTS,uint,8")
        assert got.positions == [n for n in range(40_000) if n != 20_000]

    @pytest.mark.parametrize("second", [(3, 4, 5), (4, 5), (1, 2, 3, 4, 5)])
    def test_the_counter_runs_on_into_the_next_file(self, tmp_path, second):
        files = [saved(tmp_path, counted(0, 1, 2), "a.bin"), saved(tmp_path, counted(*second), "b.bin")]
        got, kept = read(files, definition=table(tmp_path)), sorted({0, 1, 2, *second})
        assert (got.counts, got.positions) == (samples_of(*kept), positions_of(*kept))


class TestFraming:
    def test_twelve_bit_fields_after_three_bits_and_a_cut_last_packet(self, replay):
        values = [[4095, 0, 2049], [1, 2048, 4094], [7, 7, 7]]
        data = b"".join(packet(n, [(5, 3), *((x, 12) for x in row)]) for n, row in enumerate(values))
        got = replay(data[:-2], "MODE,uint,3", "COUNTS,uint(3),12")
        assert got.counts == values[0] + values[1]
        assert "at byte 22, is cut short after 9 bytes" in got.source.damage

    @pytest.mark.parametrize(
        "garbage", [b"\xff" * 3, bytes(40), b"\x08\x64\xc0", b"\x01\x02\x03\x04\xff\xff\x07"]
    )
    def test_garbage_costs_no_packet(self, replay, garbage):
        got = replay(garbage + counted(0, 1, 2) + garbage + counted(3, 4))
        assert (got.counts, got.positions) == (samples_of(*range(5)), list(range(40)))
        assert f"garbage between packets, skipped: {2 * len(garbage)}" in got.warnings

    @pytest.mark.parametrize("kept", range(1, 14))
    def test_a_packet_cut_in_mid_stream_is_a_gap(self, replay, kept):
        got = replay(counted(0, 1) + counted(2)[:kept] + counted(3, 4))
        assert (got.counts, got.positions) == (samples_of(0, 1, 3, 4), positions_of(0, 1, 3, 4))

    def test_a_packet_inside_another_is_not_taken(self, replay):
        dump = packet(0, [(x, 8) for x in counted(2, first_counter=3000)], apid=7)
        got = replay(counted(0) + packet(-1, [(1, 8)], apid=7) + counted(1) + dump + counted(2, 3))
        assert (got.counts, got.warnings) == (samples_of(0, 1, 2, 3), "")

    def test_gzip_is_read_up_to_its_damage(self, replay):
        whole = gzip.compress(counted(*range(300)))
        assert replay(whole).counts == samples_of(*range(300))
        got = replay(whole[:-500])
        assert got.source.damage
        assert got.counts == samples_of(*range(300))[: max(len(got.counts), 1000)]


class TestChoice:
    def test_two_apids_that_fit_need_a_choice(self, replay):
        data = b"".join(counted(n) + counted(n + 50, apid=101) for n in range(4))
        for options in ({}, {"var": "COUNTS"}):
            with pytest.raises(CorrelatorError, match=r"100, 101.*--apid"):
                replay(data, **options)
        assert replay(data, apid=101).counts == samples_of(50, 51, 52, 53)

    @pytest.mark.parametrize("options", [{}, {"apid": 100}])
    def test_a_definition_of_another_size_is_refused(self, replay, options):
        with pytest.raises(CorrelatorError, match=r"needs 13 bytes.*APID 100 \(14 bytes\)"):
            replay(counted(0, 1, 2), "COUNTS,uint(7),8", **options)

    def test_channels_make_the_array_an_axis_of_channels(self, replay):
        assert replay(counted(0, 1), channels=((1, 2),)).counts == [sum(samples_of(n)[1:3]) for n in (0, 1)]

    def test_band_tags_come_from_a_field(self, replay):
        data = b"".join(packet(n, [(n % 3, 8), (n, 8), (2 * n, 8)]) for n in range(6))
        got = replay(data, "STEP,uint,8", "COUNTS,uint(2),8", band_var="STEP")
        assert got.bands == [n % 3 for n in range(6) for _ in range(2)]

    @pytest.mark.parametrize("size", ["expand", "N"])
    def test_arrays_of_varying_length(self, replay, size):
        rows = [[5, 1], [9, 0, 4], [], [3]]
        data = b"".join(packet(n, [(len(r), 8), *((x, 16) for x in r), (0, 8)]) for n, r in enumerate(rows))
        got = replay(data, "N,uint,8", f"COUNTS,uint({size}),16", "CRC,uint,8")
        assert (got.counts, got.positions) == ([5, 1, 9, 0, 4, 3], list(range(6)))


class TestStamps:
    @pytest.mark.parametrize("ticks", [2**24, 10**6])
    def test_the_unit_of_the_fine_time_is_found(self, replay, ticks):
        got = replay(stamped([Fraction(96 * n, 10_000) for n in range(400)], ticks=ticks), *STAMPED)
        assert (got.source.bin_seconds, got.warnings) == (Fraction(12, 10_000), "")

    def test_whole_seconds_time_many_packets_a_second(self, replay):
        data = b"".join(packet(n, [((n + 7) // 25, 32), (n * n % 5, 8)]) for n in range(200))
        got = replay(data, "SHCOARSE,uint,32", "COUNTS,uint,8")
        assert (got.source.bin_seconds, got.positions) == (Fraction(1, 25), list(range(200)))

    def test_a_pause_and_a_whole_turn_lost_are_gaps(self, replay):
        seconds = [*range(20), *range(25, 45), *range(45 + 16384, 50 + 16384)]
        got = replay(stamped(seconds), *STAMPED)
        assert got.positions == positions_of(*seconds)
        assert "pauses" in got.warnings

    def test_a_stamp_that_steps_back_is_a_gap(self, replay):
        got = replay(stamped([*range(100, 120), *range(20)]), *STAMPED)
        assert got.positions == positions_of(*range(20), *range(21, 41))

    def test_jitter_of_many_samples_makes_no_gap(self, replay):
        seconds = 100 + np.arange(300) + np.random.default_rng(1).uniform(-0.2, 0.2, 300)
        assert replay(stamped(seconds), *STAMPED, bin_seconds=0.125).positions == list(range(2400))

    def test_a_bin_that_the_stamps_contradict_is_reported(self, replay):
        data = stamped(range(4))
        assert "joined end to end" in replay(data, *STAMPED, bin_seconds="1ms").warnings
        assert not replay(data, *STAMPED, bin_seconds="1ms", time_var="none").warnings
        snapshots = replay(data, *STAMPED, bin_seconds="1ms", time_var="SHCOARSE")
        assert snapshots.positions == positions_of(0, 125, 250, 375)
