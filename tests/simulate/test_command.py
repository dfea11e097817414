"""`correlator simulate` writes files that are read back as the stream that it made."""

import shlex

import numpy as np
import pytest

from correlator import Config, Correlator
from correlator.results import open_result
from correlator.simulate import (
    AfterPulses,
    Bursts,
    DeadTime,
    Drift,
    Gap,
    Levels,
    Ramp,
    Simulation,
    Step,
    Sweep,
    Wave,
)

SAMPLES = 256 * 40
# Whole packets, so that every format loses the same samples.
GAP = Gap(1024 * 12e-6, 512 * 12e-6)


@pytest.mark.parametrize("suffix", [".npy", ".nc", ".h5", ".csv", ".txt", ".bin", ".pkts"])
@pytest.mark.parametrize("parts", ["plain", "gaps and bands"])
def test_the_printed_command_reads_the_file_back(cli, tmp_path, suffix, parts):
    gaps, bands = parts != "plain", parts != "plain" and suffix != ".bin"
    flags = ["--gap", "12.288ms,6.144ms"] * gaps + ["--sweep", "2,3.072ms"] * bands
    wrote = cli("simulate", tmp_path / f"a b{suffix}", "--samples", SAMPLES, "--wave", "10kHz,0.9", *flags)
    command = shlex.split(wrote.out.partition("with: correlator")[2])
    found = cli(*command, "--blocks-per-dump", 20, "--json", "-o", tmp_path / "result.nc").json
    simulation = Simulation(
        30_000,
        12e-6,
        waves=[Wave(10_000, 0.9)],
        gaps=[GAP] * gaps,
        sweep=Sweep(2, 3.072e-3) if bands else None,
    )
    expected = Correlator(Config(32, 32, blocks_per_dump=20, bands=1 + bands)).feed(simulation.chunk(SAMPLES))
    with open_result(tmp_path / "result.nc") as result:
        dumps = result.read(0, len(expected)).dumps
    assert found["samples"] == SAMPLES - 512 * gaps
    assert found["overall"]["frequency_hz"] == pytest.approx(10_000, rel=0.02)
    for name in ("registers", "start", "band"):
        assert np.array_equal(getattr(dumps, name), getattr(expected, name))


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_file_with_times_needs_no_flags(cli, tmp_path, suffix):
    path = tmp_path / f"counts{suffix}"
    cli(
        "simulate",
        "-o",
        path,
        "--bin",
        "1/3ms",
        "--rate",
        3000,
        "--time",
        "3s",
        "--frequency",
        700,
        "--depth",
        0.8,
    )
    found = cli("replay", path, "--json").json
    assert (found["samples"], found["overall"]["frequency_hz"]) == (9000, pytest.approx(700, rel=0.02))


def test_every_flag_reaches_the_simulation(cli, tmp_path):
    flags = """--rate 50kHz --bin 10us --duration 30ms --seed 3 --dispersion 1.5 --clip 3 --dead-time 2us
        --paralysable --wave 7kHz,30%,coherence=1ms,start=2ms,stop=20ms,phase=1,band=1 --levels 640us,10
        --after-pulses 0.1,20us,delay=30us --drift 5ms,2
        --ramp 320us,3 --step 1ms,2,every=3ms --bursts 200Hz,100us,5
        --sweep 2,1ms,factors=1:2"""
    assert cli("simulate", tmp_path / "counts.npy", *flags.split()).status == 0
    wave = Wave(7000, 0.3, coherence_seconds=1e-3, start_seconds=2e-3, stop_seconds=0.02, phase=1, band=1)
    variations = [Levels(640e-6, 10), Drift(5e-3, 2), Ramp(320e-6, 3), Step(1e-3, 2, every_seconds=3e-3)]
    simulation = Simulation(
        50_000,
        1e-5,
        seed=3,
        waves=[wave],
        variations=[*variations, Bursts(200, 1e-4, 5)],
        dispersion=1.5,
        clip=3,
        dead_time=DeadTime(2e-6, paralysable=True),
        after_pulses=AfterPulses(0.1, 2e-5, delay_seconds=3e-5),
        sweep=Sweep(2, 1e-3, factors=[1, 2]),
    )
    assert np.array_equal(np.load(tmp_path / "counts.npy")["counts"], simulation.counts(3000))


def test_ccsdspy_reads_the_packets(cli, tmp_path):
    import ccsdspy

    cli("simulate", tmp_path / "counts.pkts", "--samples", 1000, "--packet-samples", 100)
    fields = ccsdspy.FixedLength.from_file(tmp_path / "counts.pkts.csv").load(str(tmp_path / "counts.pkts"))
    assert np.array_equal(fields["counts"].ravel(), Simulation(30_000, 12e-6).counts(1000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.xyz", "must end in"),
        ("kept.npy", "--overwrite"),
        ("kept.npy --live", "takes none of"),
        ("a.npy --wave 10kHz", "like 10kHz,0.3"),
        ("a.npy --wave 10kHz,2", "depth"),
        ("a.npy --wave 10kHz,0.3,colour=red", "coherence="),
        ("a.npy --depth 0.3", "together"),
        ("a.npy --time 1us", "less than one bin"),
        ("a.bin --sweep 2,1ms", "cannot carry band tags"),
        ("a.bin --rate 1e8 --dtype uint8", "does not fit in uint8"),
        ("- --framing ccsds", "--definition"),
        ("", "name one target"),
    ],
)
def test_a_wrong_call_writes_nothing(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.npy").write_text("kept")
    outcome = cli("simulate", *arguments.split())
    assert outcome.status == 2
    assert message in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
