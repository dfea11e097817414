import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from correlator import Config
from correlator.cli import _progress
from correlator.emulator import kernels
from correlator.plots import plot_lags, plot_spectrum
from correlator.replay import replay
from tests.replay.test_replay import CONFIG, waving


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("counts.npy", waving())
    return "counts.npy"


def test_the_demo_finds_its_wave_and_draws_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = cli("demo", "--json").json
    (event,) = found["events"]
    assert (event["start_seconds"], event["stop_seconds"]) == pytest.approx((16, 32), abs=0.01)
    assert (event["frequency_hz"], event["depth"]) == pytest.approx((10_000, 0.25), rel=0.1)
    assert imread("demo.png").std() > 0.05


def test_the_summary_says_what_was_chosen_and_found(cli, counts):
    outcome = cli("replay", counts, "--bin", "1ms", "--plot", "p.png")
    assert "--length 32 --lags 32 --blocks-per-dump 256" in outcome.out
    assert "Verdict: wave at 2" in outcome.out
    assert imread("p.png").std() > 0.05


def test_flags_override_a_file_of_settings(cli, counts, tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG.to_toml())
    found = cli("replay", counts, "--config", "c.toml", "--lags", 16, "--json").json
    assert Config(**found["config"]) == CONFIG.replace(lags=16)


def test_a_search_can_leave_the_wave_out(cli, counts):
    found = cli("replay", counts, "--bin", "1ms", "--frequency", "380:420Hz", "--json").json
    assert 380 <= found["overall"]["frequency_hz"] <= 420


def test_every_kernel_gives_the_same_answer(cli, counts):
    answers = [cli("replay", counts, "--kernel", kernel, "--json").json for kernel in kernels()]
    assert [answer.pop("kernel") for answer in answers] == list(kernels())
    assert all(answer == answers[0] for answer in answers)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--stride", 40], "stride 40"),
        (["--alpha", 2], "alpha"),
        (["--noise", "pink"], "pink"),
        (["--kernel", "sse9"], "sse9"),
        (["--preset", "dwp", "--config", "c.toml"], "not both"),
        (["--plot", "p.gif"], "p.gif"),
        (["-o", "nowhere/r.nc"], "nowhere"),
        (["-o", "counts.npy", "--overwrite"], "counts.npy"),
        (["missing.npy"], "missing.npy"),
    ],
)
def test_a_wrong_call_gets_one_message_and_status_2(cli, counts, flags, cause):
    outcome = cli("replay", counts, *flags, "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_a_file_name_stays_text(cli, counts, tmp_path):
    name = "$x^{$ [red]\x1b[2J.npy"
    (tmp_path / counts).rename(name)
    outcome = cli("replay", name, "--plot", "p.png")
    assert outcome.status == 0
    assert r"$x^{$ [red]\x1b[2J.npy" in outcome.out


def test_a_long_replay_shows_progress_beside_clean_json(cli, counts, monkeypatch):
    monkeypatch.setattr(_progress, "_LINE_SECONDS", 0)
    outcome = cli("replay", counts, "--json")
    assert outcome.json["samples"] == len(waving())
    assert "counts.npy: 100%" in outcome.err


def test_the_picture_shows_the_numbers_of_the_result(counts):
    whole = replay(counts, CONFIG).diagnosis
    upper, lower = Figure().subplots(2)
    plot_lags(upper, whole)
    plot_spectrum(lower, whole)
    drawn = {line.get_label(): line.get_ydata() for line in (*upper.lines, *lower.lines)}
    assert drawn["registers"].tolist() == (whole.value - whole.expected)[1:].tolist()
    assert drawn["spectrum"].tolist() == whole.spectrum.tolist()
    assert drawn["white-noise threshold, α = 0.001"].tolist() == whole.threshold.tolist()


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "correlator", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "replay" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "matplotlib", "rich"}
