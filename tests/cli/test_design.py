"""`correlator design`, as an engineer uses it."""

import shlex

import numpy as np
import pytest

from correlator import Config

FLAGS = ["--rate", "30000", "--depth", "0.3", "--frequency", "10kHz", "--time", "250ms"]


def test_json_holds_a_configuration_and_its_power(cli, tmp_path):
    found = cli("design", *FLAGS, "--max-lags", 32, "--json", "-o", tmp_path / "flight.toml").json
    assert Config(**found["config"]) == Config.load(tmp_path / "flight.toml")
    assert found["config"]["lags"] <= 32
    assert found["meets"]
    assert 0.9 <= found["power"] <= 1
    assert found["by_frequency"]["power"][found["by_frequency"]["frequency_hz"].index(1e4)] == pytest.approx(
        found["power"], abs=0.01
    )


def test_the_printed_replay_command_finds_the_wave(cli, tmp_path):
    config, picture = tmp_path / "my flight.toml", tmp_path / "design.png"
    command = cli("design", *FLAGS, "--narrow-search", "-o", config, "--plot", picture).out.splitlines()[-1]
    time = np.arange(12_000) * Config.load(config).bin_seconds
    rate = 30000 * (1 + 0.5 * np.cos(2 * np.pi * 1e4 * time))
    np.save(tmp_path / "counts.npy", np.random.default_rng(0).poisson(rate * time[1]))
    words = [tmp_path / "counts.npy" if word == "FILE" else word for word in shlex.split(command)[1:]]
    assert cli(*words, "--json").json["overall"]["verdict"] == "wave"
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_flags_override_a_requirement_file(cli, tmp_path):
    path = tmp_path / "need.toml"
    path.write_text(
        'rate = "1k"\ndepth = "30%"\nfrequency = "10 kHz"\ntime = "250 ms"\nfalse_alarms_per_day = 1\n'
    )
    from_file = cli("design", path, "--rate", "30k", "--alpha", 0.001, "--json").json
    assert from_file["config"] == cli("design", *FLAGS, "--json").json["config"]


def test_when_nothing_fits_the_job_still_ran_and_says_so(cli):
    outcome = cli("design", *FLAGS, "--max-lags", 8, "--json")
    assert (outcome.json["meets"], outcome.json["binding"]) == (False, ["lags"])
    assert outcome.json["config"]["lags"] == 8
    assert outcome.json["power"] < 0.9 <= outcome.json["nearest"]["power"]
    assert "What binds: lags" in outcome.err
    assert "nearest that works" in cli("design", *FLAGS, "--max-lags", 8).out


def test_a_preset_is_assessed_and_verified(cli, tmp_path):
    flags = ("design", "--preset", "svalbard", "--rate", "1M", "--depth", "25%", "--frequency", "5kHz")
    checks = ("--verify", "--trials", 20, "--workers", 1)
    found = cli(*flags, *checks, "--json", "--plot", tmp_path / "svalbard.png").json
    assert Config(**found["config"]) == Config.preset("svalbard")
    power = found["verify"][0]
    assert (power["predicted"], power["trials"]) == (found["power"], 20)
    assert f"{power['hits']} of 20" in cli(*flags, *checks).out


def test_an_existing_file_is_kept(cli, tmp_path):
    (tmp_path / "flight.toml").write_text("mine")
    assert cli("design", *FLAGS, "-o", tmp_path / "flight.toml").status == 2
    assert (tmp_path / "flight.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "lacks rate, depth, frequency"),
        (FLAGS[:-2], "--time"),
        ([*FLAGS, "--depth", "30"], "20%"),
        ([*FLAGS, "--time", "soon"], "time: cannot read"),
        ([*FLAGS, "--max-lags", "0"], "max_lags must be"),
        ([*FLAGS, "--workers", "2"], "--verify"),
        ([*FLAGS, "--plot", "design.doc"], "must end in"),
        (["absent.toml"], "absent.toml"),
    ],
)
def test_a_wrong_call_names_its_cause(cli, flags, cause):
    outcome = cli("design", *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
