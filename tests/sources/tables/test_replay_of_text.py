"""Text files from the command line: logs that mislead, and commands that `info` prints."""

import shlex

import numpy as np
import pytest

COUNTS = np.random.default_rng(18).poisson(0.5, 12_000)
SHAPE = ("--length", 8, "--lags", 8, "--json")


def log(values, step_seconds=1):
    times = np.datetime64("2024-01-31T00:00:00") + step_seconds * np.arange(len(values))
    return ["time,counts", *(f"{time},{value}" for time, value in zip(times, values, strict=True))]


def test_counts_stored_times_sixty_get_a_warning_and_no_wave(cli, save):
    result = cli("replay", save(log(60 * COUNTS)), *SHAPE).json
    assert result["overall"]["verdict"] != "wave"
    assert any("factor 60" in warning for warning in result["warnings"])


def test_a_rolling_sum_gets_a_warning(cli, save):
    sums = np.convolve(COUNTS, np.ones(60, int), "valid")[::3]
    assert any("independent" in w for w in cli("replay", save(log(sums, 3)), *SHAPE).json["warnings"])


@pytest.mark.parametrize("values", [[0] * 100, ["NaN"] * 100, [5]], ids=["zeros", "fill", "one record"])
def test_nothing_to_judge_is_insufficient(cli, save, values):
    assert cli("replay", save(log(values)), *SHAPE).json["overall"]["verdict"] == "insufficient"


def test_trailing_fill_changes_nothing(cli, save):
    counts = COUNTS[:200].tolist()
    alone = cli("replay", save(log(counts)), "--blocks-per-dump", 4, *SHAPE).json
    filled = cli(
        "replay", save(log(counts + [65535] * 200)), "--blocks-per-dump", 4, "--fill", 65535, *SHAPE
    ).json
    assert (filled["samples"], filled["counts"], filled["overall"]) == (200, sum(counts), alone["overall"])


def test_consecutive_files_in_different_styles_are_one_stream(cli, save):
    lines = log(COUNTS[:1000])
    first = save(lines[:501], "a.csv")
    second = save([line.replace(",", ";") for line in [lines[0].upper(), *lines[501:]]], "b.csv", "utf-16")
    joined, whole = cli("replay", first, second, *SHAPE).json, cli("replay", save(lines), *SHAPE).json
    assert (joined["counts"], joined["overall"], joined["warnings"]) == (
        whole["counts"],
        whole["overall"],
        [],
    )


def test_the_command_that_info_prints_keeps_what_settled_the_file(cli, save):
    path = save(["clock;raw counts (cts)", *(f"{40 * i};1.{200 + n}" for i, n in enumerate(COUNTS[:500]))])
    command = shlex.split(cli("info", path, "--decimal", "comma", "--time-unit", "25ns").out.splitlines()[-1])
    result = cli(*command[1:], "--json").json
    assert (result["counts"], result["config"]["bin_seconds"]) == (1200 * 500 + COUNTS[:500].sum(), 1e-6)
