"""The public CDF and FITS files, against values that were found without this package."""

from fractions import Fraction

import pytest

from correlator import CorrelatorError
from tests.sources.streams import read


@pytest.fixture
def real(data):
    return lambda pattern: next(data.glob(f"*/{pattern}*"))


def test_solar_orbiter_rates_give_the_counts_of_the_one_second_records(real):
    found = read(real("solo"), var="Ion_Rate")
    assert (len(found.counts), sum(found.counts), found.source.bin_seconds) == (39_050, 10_094, 1)
    assert "685 records at another cadence, 5 s instead of 1 s" in found.warnings
    assert "2 gaps" in found.warnings


def test_soho_counts_a_minute_are_the_counts_of_its_nominal_minutes(real):
    found = read(real("soho"), var="PHC", bin_seconds="1min")
    assert (len(found.counts), sum(found.counts)) == (1437, 3_479_177)
    assert found.source.bin_seconds == Fraction("59.953")
    assert "2 gaps" in found.warnings


def test_ace_floats_are_whole_counts(real):
    counts = read(real("ac_h2"), var="cnt_He").counts
    assert (len(counts), sum(counts)) == (24, 316)


@pytest.mark.parametrize(
    ("var", "cause"), [("Counts_E", "not a whole number"), ("FEDU", "flux"), (None, "fractions")]
)
def test_van_allen_probes_hold_no_raw_counts(real, var, cause):
    with pytest.raises(CorrelatorError, match=cause):
        read(real("rbspa"), var=var)


@pytest.mark.parametrize(("time_var", "stretch"), [(None, 42), ("Epoch", None)])
def test_hermes_has_a_fast_axis_with_pauses_that_only_its_step_times_show(real, time_var, stretch):
    found = read(real("hermes_eea_l1"), var="hermes_eea_accum", time_var=time_var)
    assert (len(found.counts), sum(found.counts), found.source.stretch) == (18 * 164, 372, stretch)


def test_the_zeros_of_erosita_are_not_observed(real):
    found = read(real("LightCurve"))
    assert (found.source.variable, len(found.counts), found.source.bin_seconds) == ("COUNTS", 24, 100)


def test_fermi_is_read_no_further_than_its_events_go(real):
    found = read(real("fermi"), bin_seconds="1ms")
    assert (len(found.counts), sum(found.counts)) == (4828, 5000)
    assert "GTI" in found.warnings


def test_every_event_is_binned_or_reported(real):
    rxte = read(real("B1509"), bin_seconds="31.25ms")
    assert (len(rxte.counts), sum(rxte.counts)) == (3500 * 32, 25_828 - 63)
    assert "left out 63 events outside" in rxte.warnings
    nicer = read(real("J0218"), bin_seconds="10ms")
    assert sum(nicer.counts) == 3361


@pytest.mark.parametrize(
    ("name", "var"), [("solo", "Ion_Rate"), ("soho", "PHC"), ("ac_h2", "cnt_He"), ("fermi", None)]
)
def test_wherever_a_file_is_cut_the_message_says_so(real, tmp_path, name, var):
    content = real(name).read_bytes()
    for share in (0.003, 0.1, 0.2, 0.5, 0.8):
        (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
        try:
            message = read(tmp_path / "cut", var=var).source.damage
        except CorrelatorError as error:
            message = str(error)
        assert "cut short" in message


def test_bins_finer_than_the_frames_of_chandra_are_refused(real, cli):
    outcome = cli("replay", real("chandra"), "--bin", "50ms")
    assert outcome.status == 2
    assert "TIMEDEL" in outcome.err
    assert "2.27 Hz" in outcome.err
    assert read(real("chandra")).source.bin_seconds == Fraction("0.44104")


@pytest.mark.parametrize(
    ("name", "flags", "verdicts", "frequency_hz"),
    [
        ("B1509", "--bin 31.25ms --length 4096 --lags 1024", ["wave"], pytest.approx(6.596, abs=0.005)),
        ("sgr1830", "--bin 0.5s --length 128 --lags 128", ["wave"], pytest.approx(0.096, abs=0.002)),
        ("fermi", "--bin 1ms --length 32 --lags 32", ["noise"], None),
        ("J0218", "--bin 10ms --length 32 --lags 32", ["noise"], None),
        ("solo", "--var Ion_Rate --length 32 --lags 32", ["noise"], None),
        ("soho", "--var PHC --length 32 --lags 32", ["noise", "broadband"], None),
        ("ac_h2", "--var cnt_He --length 32 --lags 32", ["insufficient"], None),
        ("chandra", "", ["noise", "broadband"], None),
        ("chandra", "--bin 1s --var TIME", ["noise", "broadband"], None),
    ],
)
def test_the_known_verdicts_come_out(real, cli, name, flags, verdicts, frequency_hz):
    overall = cli("replay", real(name), *flags.split(), "--json").json["overall"]
    assert overall["verdict"] in verdicts
    assert frequency_hz is None or overall["frequency_hz"] == frequency_hz
