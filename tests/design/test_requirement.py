"""Requirements as people write them."""

import pytest

from correlator import Config, CorrelatorError
from correlator.design import Requirement

BASE = {"rate": 30000, "depth": 0.2, "frequency": 1e4}
TEXT = """\
format_version = 1
rate = "30,000 counts/s"   # typical
depth = "20 %"
frequency = ["2 kHz", "40 kHz"]
time = 4
false-alarms-per-day = 1

[budgets]
max_telemetry = "200 bit/s"
"""
OPENING = Requirement(
    rate_hz=3e4,
    depth=0.2,
    frequency_hz=(2e3, 4e4),
    time_seconds=4,
    false_alarms_per_day=1,
    max_telemetry_bits_per_second=200,
)


@pytest.mark.parametrize(
    ("key", "text", "field", "value"),
    [
        *(
            ("rate", text, "rate_hz", 3e4)
            for text in ("30k", "30 kcps", "3e4/s", "30kHz", "30 000", "1800000cpm")
        ),
        ("depth", "20%", "depth", 0.2),
        ("frequency", "2 to 40 kHz", "frequency_hz", (2e3, 4e4)),
        ("frequency", "2,000:40,000", "frequency_hz", (2e3, 4e4)),
        ("time", "250 ms", "time_seconds", 0.25),
        ("dead_time", "100ns", "dead_time_seconds", 1e-7),
        ("power", "95%", "power", 0.95),
        ("max_lags", "1,024", "max_lags", 1024),
        ("max_memory", "2KiB", "max_memory_bits", 16384),
        ("max_memory", "2kB", "max_memory_bits", 16000),
        ("max_memory", "2kbit", "max_memory_bits", 2000),
        ("max_multiply_adds", "5M", "max_multiply_adds_per_second", 5e6),
        ("max_telemetry", "1.5 kbps", "max_telemetry_bits_per_second", 1500),
        ("max_telemetry", "25 B/s", "max_telemetry_bits_per_second", 200),
    ],
)
def test_units_are_read_as_people_write_them(key, text, field, value):
    assert getattr(Requirement.parse(**BASE | {key: text}), field) == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "need.toml").write_text(TEXT, encoding=encoding, newline=newline)
    assert Requirement.load(tmp_path / "need.toml") == OPENING


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"depth": 20}, "write a percentage as 20%"),
        ({"depth": "0,200"}, "cannot read"),
        ({"depth": True}, "must be a number"),
        ({"rate": "nan"}, "cannot read"),
        ({"rate": float("nan")}, "rate must be"),
        ({"rate": 0}, "rate must be"),
        ({"rate": None}, "lacks rate"),
        ({"rate_hz": 5}, "given twice"),
        ({"time": "4 kHz"}, "cannot read"),
        ({"frequency": [5, 2]}, "low to high"),
        ({"frequency": [1, 2, 3]}, "frequency must be"),
        ({"power": 1}, "power must be"),
        ({"peak_rate": 100}, "at least the typical"),
        ({"dead_time": 100}, "check its unit"),
        ({"alpha": 0.01, "false_alarms_per_day": 1}, "not both"),
        ({"max_lags": 2.5}, "whole number"),
        ({"paralysable": "yes"}, "true or false"),
        ({"minimise": "mass"}, "one of lags"),
        ({"dept": 1}, "did you mean 'depth'"),
    ],
)
def test_a_wrong_requirement_is_refused_with_its_cause(stated, cause):
    with pytest.raises(CorrelatorError, match=cause):
        Requirement.parse(**BASE | stated)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time = 4 s", "put units in quotes"),
        ("format_version = 2", "this release reads 1"),
        ("rate = 1\n[requirement]\nrate = 2", "repeat no key"),
        ("", "lacks rate, depth, frequency"),
        (Config(8, 8).to_toml(), "pass it with --config"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, cause):
    (tmp_path / "need.toml").write_text(text)
    with pytest.raises(CorrelatorError, match=f"need.toml: .*{cause}"):
        Requirement.load(tmp_path / "need.toml")
