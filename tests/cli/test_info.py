import shlex
import subprocess

import numpy as np
import pytest

from tests.sources.streams import poisson

COUNTS = poisson(3, 1000)


def test_the_figures_are_those_of_the_valid_samples(tmp_path, cli):
    values = COUNTS.astype(float)
    values[[100, 101, 700]] = np.nan
    np.save(tmp_path / "a.npy", values)
    found = cli("info", tmp_path / "a.npy", "--bin", "2ms", "--json").json
    figures = [found[key] for key in ("samples", "counts", "gaps", "missing_samples", "longest_stretch")]
    assert figures == [997, np.nansum(values), 2, 3, 598]
    assert found["dispersion"] == pytest.approx(np.nanvar(values) / np.nanmean(values))
    assert found["bin_seconds"] == 0.002


def test_the_dispersion_of_sparse_events_is_that_of_their_bins(tmp_path, cli):
    times = np.sort(np.random.default_rng(0).integers(0, 10**5, 3000) + np.random.default_rng(1).random(3000))
    np.save(tmp_path / "a.npy", times)
    found = cli("info", tmp_path / "a.npy", "--kind", "events", "--bin", "1s", "--json").json
    bins = np.bincount((times - times[0]).astype(int))
    assert found["dispersion"] == pytest.approx(bins.var() / bins.mean())


@pytest.mark.parametrize("name", ["it's a $file;.npz", "-dash.npz", "line\nbreak\x1b[31m.npz"])
def test_the_command_survives_a_shell_and_repeats_the_flags(tmp_path, cli, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    np.savez(name, **{"a b": np.append(COUNTS, [-1, -1]).reshape(-1, 2), "quiet": COUNTS * 0})
    flags = ["--fill=-1", "--channels", "1", "--bin", "1/6s", "--rebin", "2", "--start", "1s"]
    outcome = cli("info", *flags, "--", name)
    assert "\x1b" not in outcome.out + outcome.err
    script = f"correlator() {{ printf '%s\\0' \"$@\"; }}; {outcome.out.splitlines()[-1]}"
    words = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True).stdout.split(
        "\0"
    )
    assert cli(*words[:-1], "--json").json["counts"] == COUNTS[13::2].sum()


@pytest.mark.parametrize(
    "name", ["solo", "soho", "ac_h2", "hermes_eea_l1", "sgr", "fermi", "J0218", "chandra", "LightCurve"]
)
def test_the_command_works_on_the_real_files(data, cli, name):
    found = cli("info", next(data.glob(f"*/{name}*")), "--json").json
    result = cli(*shlex.split(found["command"])[1:], "--json").json
    assert (result["samples"], result["counts"]) == (found["samples"], found["counts"])


def test_the_page_lists_variables_cadence_gaps_and_dispersion(data, cli):
    page = " ".join(cli("info", next(data.glob("cdf/solo*"))).out.split())
    for words in ("Ion_Rate 12 39,784 counts / s rates", "cadence 1 s", "gaps 2,", "dispersion 1.02"):
        assert words in page


def test_a_file_with_nothing_to_correlate_is_listed_without_a_command(data, cli):
    outcome = cli("info", next(data.glob("cdf/rbspa*")))
    assert outcome.status == 0
    assert "(fractions)" in outcome.out
    assert "correlator replay" not in outcome.out


@pytest.mark.parametrize(
    "flags", [["--channels", "3-1"], ["--fill", "x"], ["--bin", "fast"], ["--start", "soon"]]
)
def test_a_flag_that_cannot_be_read_is_named(tmp_path, cli, flags):
    np.save(tmp_path / "a.npy", COUNTS)
    outcome = cli("info", tmp_path / "a.npy", *flags)
    assert (outcome.status, flags[0] in outcome.err) == (2, True)
