"""However a table is saved and laid out, it gives the same samples."""

import gzip
from fractions import Fraction

import numpy as np
import pytest

from correlator import CorrelatorError
from correlator.sources import ReadOptions, open_counts
from correlator.sources._formats import open_reader
from tests.sources.tables.reading import GAP, read

COUNTS = np.random.default_rng(1).poisson(9, 120).tolist()
BARE = [str(count) for count in COUNTS]


def rows(template="{t},{c}"):
    return [template.format(i=i, n=i + 1, t=i / 4, ms=250 * i, c=c) for i, c in enumerate(COUNTS)]


def with_commas(lines):
    return [line.replace(".", ",") for line in lines]


CLEAN = "".join(f"{line}\n" for line in ["time (µs),counts,note", *rows("{ms}000,{c},é")])

SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n").encode(),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 50).encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "dos end mark": CLEAN.encode() + b"\x1a",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
}

TIMED = {
    "tabs": ["time\tcounts", *rows("{t}\t{c}")],
    "semicolons": ["time;counts", *rows("{t};{c}")],
    "semicolons, decimal commas": ["Zeit [s];Impulse", *with_commas(rows("{t};{c}.0"))],
    "blanks, decimal commas": ["time counts", *with_commas(rows("{t} {c}"))],
    "quoted decimal commas": [
        "time,counts",
        *(f'"{r[0]}",{r[1]}' for r in map(str.split, with_commas(rows("{t} {c}")))),
    ],
    "aligned": ["    time (s)   counts", *rows("{t:12.3f} {c:8}")],
    "names with blanks, aligned": ["elapsed time   raw counts", *rows("{t:12.3f} {c:8}")],
    "markdown": ["| time | counts |", "|---|---:|", *rows("| {t} | {c} |")],
    "fenced": ["```csv", "time,counts", *rows(), "```"],
    "no heading": rows(),
    "savetxt": ["# made by hand", "# time counts", *rows("{t:.18e} {c:.18e}")],
    "commented names and units": ["# time counts", "# [ms] [1]", *rows("{ms} {c}")],
    "capitals": ["TIME,COUNTS", *rows()],
    "blanks round cells": ["time , counts ", *rows(" {t} , {c} ")],
    "all quoted": ['"time","counts"', *rows('"{t}", "{c}"')],
    "trailing separators": ["time,counts,", *rows("{t},{c},"), ",,", ",,"],
    "reversed columns": ["counts,time", *rows("{c},{t}")],
    "title": ["Run 5, detector A", "", "time,counts", *rows()],
    "title from a spreadsheet": ["Run 5,", ",", "time,counts", *rows()],
    "export details": ["Exported,2024-01-31", "Gain,12", "Rows,120", "", "time,counts", *rows()],
    "many export details": [*(f"setting {i},{i}" for i in range(150)), "time,counts", *rows()],
    "dashes for units": ["time,counts", "-,-", *rows()],
    "units as words": ["Time in ms Counts", *rows("{ms} {c}")],
    "names between blanks": ["# station: x", "start_time   n", *rows("{t};{c}")],
    "ipac": ["| time|counts|", "|double| long|", "|   ms|    ct|", *rows(" {ms} {c}")],
    "separator line": ["sep=;", "time;counts", *rows("{t};{c}")],
    "units row": ["time,counts", "ms,counts", *rows("{ms},{c}")],
    "units row with a one": ["time,counts", "ms,1", *rows("{ms},{c}")],
    "bracketed units row": ["time counts", "[ms] [counts]", *rows("{ms} {c}")],
    "group row": ["Clock,Detector", "time,counts", *rows()],
    "group, names and units": ["Clock,Detector", "time,counts", "ms,", *rows("{ms},{c}")],
    "name over two lines": ['"time\n(ms)",counts', *rows("{ms},{c}")],
    "units in the cells": ["time,counts", *rows("{ms} ms,{c} counts")],
    "pandas index": [",time,counts", *rows("{i},{t},{c}")],
    "row names of R": ['"time" "counts"', *rows('"{n}" {t} {c}')],
    "record numbers": ["#,time,counts", *rows("{n},{t},{c}")],
    "notes": ["time,note,counts", *rows('{t},"a, ""b"" #3",{c}')],
    "notes over two lines": ["time,note,counts", *rows('{t},"a\nb",{c}')],
    "notes left out": ["time,counts,note", *rows()[:9], rows()[9] + ",door opened", *rows()[10:]],
    "other measurements": ["time,counts,temperature,live time (s)", *rows("{t},{c},20.5,1")],
    "comments between": ["time,counts", *rows()[:50], '# a "quote, left open', "% more", *rows()[50:]],
    "comments after": ["time,counts", *rows("{t},{c}  # checked")],
    "blank rows": ["time,counts", "", *rows()[:50], "", "  ", ",", *rows()[50:], ""],
    "joined files": ["\ufefftime,counts", *rows()[:50], "\ufeffTime,Counts", *rows()[50:]],
    "ruled": ["time  counts", "----  ------", *rows("{t} {c}"), "============"],
    "ecsv": [
        "# %ECSV 1.0",
        "# ---",
        "# datatype:",
        "# - {name: time, unit: ms, datatype: int64}",
        "# - {name: n, unit: ct, datatype: int64}",
        "# schema: astropy-2.0",
        "time n",
        *rows("{ms} {c}"),
    ],
}

UNTIMED = {
    "bare": BARE,
    "named": ["counts", *BARE],
    "named and titled": ["Geiger tube 2, bench test", "raw counts", *BARE],
    "commented": ["# seed 5", "; instrument: x", *BARE],
    "points": rows("{c}.0"),
    "exponents": rows("{c:.3E}"),
    "decimal commas": ["counts", *rows("{c},0")],
    "signs": rows("+{c}"),
    "wide digits": [line.translate({48 + digit: 0xFF10 + digit for digit in range(10)}) for line in BARE],
    "blank lines round it": ["", "", *BARE, "", " "],
    "index": ["sample,counts", *rows("{i},{c}")],
    "index without names": rows("{n} {c}"),
    "pandas series": [",0", *rows("{i},{c}")],
}


@pytest.mark.parametrize("name", SAVED)
def test_encodings_and_line_ends_change_nothing(save, small_blocks, name):
    result = read(save(SAVED[name]))
    assert (result.samples, result.bin_seconds, result.warnings) == (COUNTS, Fraction(1, 4), [])


@pytest.mark.parametrize("name", TIMED)
def test_layouts_with_a_clock_change_nothing(save, small_blocks, name):
    result = read(save(TIMED[name]))
    assert (result.samples, result.bin_seconds, result.warnings) == (COUNTS, Fraction(1, 4), [])


@pytest.mark.parametrize("name", UNTIMED)
def test_layouts_without_a_clock_change_nothing(save, name):
    result = read(save(UNTIMED[name]), bin_seconds="12us")
    assert (result.samples, result.warnings) == (COUNTS, [])


@pytest.mark.parametrize("word", ["NaN", "nan", "NA", "n/a", "null", "None", "--", "#N/A", "#DIV/0!", '""'])
@pytest.mark.parametrize("at", [0, 60])
@pytest.mark.parametrize("heading", [[], ["counts"]])
def test_a_missing_value_is_a_gap_and_keeps_its_place(save, word, at, heading):
    result = read(save([*heading, *BARE[:at], word, *BARE[at:]]), bin_seconds=1)
    assert result.samples == [*COUNTS[:at], GAP, *COUNTS[at:]]


def test_an_empty_cell_is_a_gap(save):
    lines = rows()
    lines[0], lines[7] = "0.0,", "1.75,"
    assert read(save(["time,counts", *lines])).samples == [GAP, *COUNTS[1:7], GAP, *COUNTS[8:]]


def test_a_blank_line_in_a_bare_column_is_passed_over_with_a_warning(save):
    result = read(save([*BARE[:60], "", *BARE[60:]]), bin_seconds=1)
    assert result.samples == COUNTS
    assert result.warned("line 61", "blank", "NaN")


def test_rows_that_an_index_skips_are_a_gap(save, small_blocks):
    lines = rows("{i},{c}")
    result = read(save(["index,counts", *lines[:40], *lines[43:]]), bin_seconds=1)
    assert result.samples == [*COUNTS[:40], GAP, GAP, GAP, *COUNTS[43:]]


def test_an_index_that_starts_again_is_a_gap(save):
    result = read(save([",counts", *rows("{i},{c}"), *rows("{i},{c}")]), bin_seconds=1)
    assert result.samples == [*COUNTS, GAP, *COUNTS]
    assert result.warned("line 122", "goes back")


@pytest.mark.parametrize(
    "lines",
    [
        ["time,counts", *rows(), f"Total,{sum(COUNTS)}"],
        ["counts,site", *rows("{c},roof"), f"{sum(COUNTS)},TOTAL", "9,Average"],
        ["counts", *BARE, str(sum(COUNTS))],
    ],
)
def test_a_total_row_is_left_out_with_a_warning(save, lines):
    result = read(save(lines))
    assert (result.total, result.damage) == (sum(COUNTS), None)
    assert result.warned("line 122", "left out")


def test_rows_that_all_carry_the_label_total_are_data(save):
    assert read(save(["counts,channel name", *rows("{c},total")])).samples == COUNTS


def test_numbers_above_the_names_are_not_data_and_are_mentioned(save):
    result = read(save(["120", "counts", *BARE]))
    assert result.samples == COUNTS
    assert result.warned("line 1 ", "title")


def test_a_mistyped_first_value_is_not_silently_taken_as_a_name(save):
    assert read(save(["1O", *BARE])).warned("line 1 ", "1O")
    assert read(save(["counts", "about 10", *BARE])).warned("line 2 ", "about 10")


def test_very_many_columns_are_channels_with_a_warning(save):
    result = read(save(rows(" ".join(["{c}"] + ["0"] * 99))))
    assert result.samples == COUNTS
    assert result.warned("column1 to column100", "channels")


def test_several_columns_of_counts_are_listed_chosen_and_summed(save):
    path = save(["time,det A (counts),ch1,ch2", *rows("{t},{c},1{c},2{c}")])
    with pytest.raises(CorrelatorError, match=r"det A \(counts\), ch1, ch2"):
        read(path)
    assert read(path, var="DET a").samples == read(path, var="det A (counts)").samples == COUNTS
    summed = [int(f"1{count}") + int(f"2{count}") for count in COUNTS]
    assert read(path, var="ch1,ch2").samples == read(path, var="ch").samples == summed
    assert read(path, var="ch", channels=((1, 1),)).samples == [int(f"2{count}") for count in COUNTS]


def test_band_tags_come_from_a_column(save):
    lines = [f"{count},{i // 60 * 5}" for i, count in enumerate(COUNTS)]
    result = read(save(["counts,step", *lines]), band_var="Step")
    assert (result.samples, result.bands) == (COUNTS, [0] * 60 + [5] * 60)


@pytest.mark.parametrize("name", ["rate (counts/s)", "counts/s", "rate_hz", "CPS", "counts_per_second"])
def test_a_name_can_say_that_values_are_rates(save, name):
    assert read(save([f"time,{name}", *(f"{i / 4},{4 * c}" for i, c in enumerate(COUNTS))])).samples == COUNTS


SUMS = np.random.default_rng(2).poisson([900] + [300] * 11, (20, 12))


def lag_rows(order=range(12), first="2001-08-18T00:00:{:02}Z,"):
    return [first.format(2 * i) + ",".join(str(sums[lag]) for lag in order) for i, sums in enumerate(SUMS)]


def test_lag_columns_are_lag_sums_in_the_order_of_their_numbers(save):
    order = sorted(range(12), key=str)
    result = read(save(["time," + ",".join(f"lag_{lag}" for lag in order), *lag_rows(order)]))
    assert (result.kind, result.registers) == ("lag-sums", SUMS.tolist())


@pytest.mark.parametrize(
    "lines",
    [
        lag_rows(),
        lag_rows(first=""),
        [",".join(map(str, range(12))), *lag_rows(first="")],
        ["time," + ",".join(map(str, range(12))), *lag_rows()],
        ["time," + ",".join("abcefgjklopq"), *lag_rows()],
    ],
)
def test_other_columns_are_lag_sums_on_request(save, lines):
    assert read(save(lines), kind="lag-sums").registers == SUMS.tolist()


def test_a_missing_lag_column_is_refused(save):
    order = [0, 1, 2, 4, 5]
    with pytest.raises(CorrelatorError, match="lags are missing"):
        read(save(["time," + ",".join(f"lag{lag}" for lag in order), *lag_rows(order)]))


def test_the_toa5_station_file(data):
    path = data / "text" / "crnpy_station_data.csv"
    with pytest.raises(CorrelatorError, match="counts_1_Tot, counts_2_Tot"):
        read(path)
    reader = open_reader(path, ReadOptions(), print)[1]
    batches = list(reader.read("counts_1_Tot"))
    steps, frequency = np.unique(np.diff(np.concatenate([b.ticks for b in batches])), return_counts=True)
    assert sum(len(batch.values) for batch in batches) == 16_487
    assert sum(np.nansum(batch.values) for batch in batches) == 5_473_349
    assert set(steps[np.argsort(frequency)[-2:]] // 10**9) == {900, 3600}
    assert read(path, var="counts_1_Tot").warned("cadence")


def test_toa5_stamps_mark_the_end_of_their_interval(save):
    heading = ['"TOA5","1","CR300"', '"TIMESTAMP","RECORD","n_Tot"', '"TS","RN","counts"', '"","","Tot"']
    lines = [f'"2021-09-22 12:{i:02}:00",{i},{c}' for i, c in enumerate([4, '"NAN"', 6, 2])]
    result = read(save([*heading, *lines]))
    assert (result.samples, result.start) == ([4, GAP, 6, 2], "2021-09-22T11:59:00Z")


def test_the_hapi_file_holds_flux(data):
    path = data / "text" / "HAPI_ndData_TimeIndependent_Axis.csv"
    variable = open_reader(path, ReadOptions(), print)[1].variables()[1]
    assert (variable.name, variable.shape, variable.cadence_seconds) == ("ace_epam_de_e", (4,), 300)
    with pytest.raises(CorrelatorError, match="MeV"):
        read(path)


def test_a_hapi_header_gives_arrays_fill_and_centred_stamps(save):
    header = """#{"HAPI": "3.1", "parameters": [{"name": "Time", "type": "isotime"},
        #{"name": "mode", "type": "string"},
        #{"name": "n", "type": "integer", "size": [2], "fill": "999", "units": "counts"}]}"""
    lines = [f'2020-060T00:00:{2 * i + 1:02}Z,"a,b",{c},1' for i, c in enumerate([4, 999, 6, 2])]
    result = read(save([header, *lines]))
    assert (result.samples, result.start) == ([5, GAP, 7, 3], "2020-02-29T00:00:00Z")


def test_a_jump_of_the_index_is_seen_across_a_row_without_a_number(save):
    lines = rows("{i},{c}")
    result = read(save(["index,counts", *lines[:40], f",{COUNTS[40]}", *lines[44:]]), bin_seconds=1)
    assert result.samples == [*COUNTS[:41], GAP, GAP, GAP, *COUNTS[44:]]


@pytest.mark.parametrize("ends", [(0, 10**6), (1234, 4321), (1002, 3001), (1040, 1700)])
def test_an_index_with_many_jumps_is_read_in_few_chunks_with_every_gap_in_place(save, ends):
    random = np.random.default_rng(5)
    samples = np.where(random.random(6000) < 0.1, GAP, random.poisson(3, 6000))
    samples[1000:1050], samples[[0, 1699, 3000, 4320, -1]] = GAP, 1
    path = save(["index,counts", *(f"{i},{c}" for i, c in enumerate(samples) if c != GAP)])
    options = {"bin_seconds": 1, "start": f"{ends[0]}s", "stop": f"{ends[1]}s"}
    assert read(path, **options).samples == samples[slice(*ends)].tolist()
    with open_counts(path, ReadOptions(**options)) as source:
        assert len(list(source.chunks())) <= 2
