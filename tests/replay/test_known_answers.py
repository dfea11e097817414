"""Real instrument files whose answers are known from elsewhere, replayed as a user would."""

import pytest

from correlator.emulator import kernels

SOLO = "cdf/solo_L2_epd-ept-north-hcad_20200713_V02.cdf"


@pytest.fixture
def replayed(cli, data):
    def run(name, *flags, length=32, lags=32):
        found = cli("replay", data / name, *flags, "--length", length, "--lags", lags, "--json").json
        assert found["kernel"] == kernels()[0]
        return found

    return run


def test_the_pulsar_b1509_is_found_at_its_ephemeris(replayed):
    overall = replayed("fits/B1509_RXTE_short.fits", "--bin", "31.25ms", length=4096, lags=1024)["overall"]
    assert overall["verdict"] == "wave"
    assert overall["frequency_hz"] == pytest.approx(6.5957, abs=1e-3)


def test_the_magnetar_sgr1830_is_found(replayed):
    overall = replayed("fits/sgr1830kgfilt.evt", "--bin", "0.5s", length=128, lags=128)["overall"]
    assert overall["verdict"] == "wave"
    assert overall["frequency_hz"] == pytest.approx(0.096, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "counts", "warning"),
    [
        ("fits/fermi_gbm_tte.fits", ["--bin", "1ms"], 5000, "GTI"),
        ("fits/J0218_nicer_2070030405_cleanfilt_cut_bary.evt", ["--bin", "10ms"], 3361, ""),
        (SOLO, ["--var", "Ion_Rate"], 10_094, "cadence"),
        ("photon/v20_t2.ptu", ["--bin", "12us"], 305_565, ""),
    ],
)
def test_quiet_counts_are_noise(replayed, name, flags, counts, warning):
    found = replayed(name, *flags)
    assert (found["overall"]["verdict"], found["counts"]) == ("noise", counts)
    assert warning in " ".join(found["warnings"])


def test_a_solar_particle_event_is_not_a_wave(replayed):
    found = replayed("cdf/soho_erne-hed_l2-1min_20211028_v01.cdf", "--var", "PHC")
    assert (found["overall"]["verdict"], found["waves"], found["counts"]) == ("broadband", 0, 3_479_177)


def test_bunched_photons_are_broadband(replayed):
    found = replayed("photon/v30_t2.ptu", "--bin", "12us")
    assert (found["overall"]["verdict"], found["counts"]) == ("broadband", 920_177)


def test_bins_finer_than_the_frames_are_refused(cli, data):
    outcome = cli("replay", data / "fits/chandra_test.fits", "--bin", "50ms", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert "TIMEDEL" in outcome.err


def test_a_file_shorter_than_a_block_is_insufficient(cli, data):
    found = cli("replay", data / "cdf/ac_h2_sis_20101105_v06.cdf", "--var", "cnt_He", "--json").json
    assert (found["samples"], found["counts"], found["dumps"]) == (24, 316, 0)
    assert found["overall"]["verdict"] == "insufficient"
    assert "too short for one block" in found["warnings"][-1]
