"""Checking a device's output."""

from pathlib import Path

import pytest

from correlator import Config, CorrelatorError
from correlator.vectors import check_output, make_vectors, write_vectors

CONFIG = Config(6, 4, blocks_per_dump=3, input_bits=4, register_bits=12, telemetry_bits=5)
FLAGS = ("--length=6", "--lags=4", "--blocks-per-dump=3", "--input-bits=4", "--register-bits=12")


@pytest.fixture(scope="module")
def vectors():
    return make_vectors(CONFIG)


@pytest.fixture(scope="module")
def folder(vectors, tmp_path_factory):
    return write_vectors(vectors, tmp_path_factory.mktemp("vectors"))[0].parent


@pytest.fixture
def check(folder, tmp_path):
    def run(text, name="device.txt", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return check_output(folder, tmp_path / name, **options)

    return run


@pytest.mark.parametrize("name", ["registers.hex", "telemetry.hex", "status.hex", "expected.csv", "."])
def test_the_expected_files_match_themselves(folder, vectors, name):
    assert check_output(folder, folder / name)
    assert check_output(vectors, folder / name)


def test_the_first_dump_lag_and_bit_are_named(vectors):
    registers = vectors.dumps.registers.copy()
    registers[5, 2] ^= 0b1001000
    registers[9, 0] ^= 1
    comparison = check_output(vectors, registers)
    first = comparison.first
    assert (first.dump, first.lag, first.bit, first.case, comparison.differences) == (
        5,
        2,
        3,
        "impulse-lag-1",
        2,
    )


def test_too_few_or_too_many_values_do_not_match(vectors):
    words = vectors.dumps.registers.ravel().tolist()
    assert (
        str(check_output(vectors, words[:6]).first) == "dump 1 (full-scale), lag 2: the register is missing"
    )
    assert (
        str(check_output(vectors, [*words, 0]).first)
        == f"dump {len(vectors.dumps)}, lag 0: a register too many"
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda words: "// 0x0\n" + "".join(f"@{at:x} {word:X} /* a\nb */\n" for at, word in enumerate(words)),
        lambda words: ", ".join(map(hex, words)),
        lambda words: "\r\n".join(map(str, words)).encode("utf-16"),
        lambda words: "Register dump of unit 2\n\nRegister;Note\n" + "".join(f"{w},0;é\n\n" for w in words),
        lambda words: (
            "lag dump register\n"
            + "".join(f"{at % 4} {at // 4}  {words[at]}\n" for at in reversed(range(len(words))))
        ),
    ],
)
def test_ways_of_writing_the_output(check, vectors, write):
    words = vectors.dumps.registers.ravel().tolist()
    assert check(write(words))
    words[6] ^= 4
    first = check(write(words)).first
    assert (first.dump, first.lag, first.bit) == (1, 2, 2)


def test_unknown_bits_never_match(check, folder):
    first = check((folder / "registers.hex").read_text().replace("000", "zX0", 1)).first
    assert (first.dump, first.lag, first.bit, first.unknown) == (0, 0, 4, 0xFF0)


def test_a_hex_word_with_an_unknown_digit_is_not_a_prefix(check, folder):
    assert not check((folder / "registers.hex").read_text().replace("000", "0x0", 1), "registers.hex")


def test_a_wrong_flag_is_found(check, folder):
    first = check((folder / "status.hex").read_text().replace("000000", "000100", 1), holds="status").first
    assert str(first) == "dump 0 (zeros), bit 0: the overflow flag is 1 (0x1), and should be 0 (0x0)"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no values"),
        ("dump,lag,register\n", "holds no values"),
        ("00\nhello", "line 2: 'hello' is not a hex word"),
        ("dump,register\n#REF!,0", "line 2: '#REF!' is not a whole number"),
        ("@5 00", "not the next address"),
        ("register\n4.05E+03", "line 2: '4.05E\\+03' is not a whole number"),
        ("dump,lag,register\n0,0,0\n0,0,0", "line 3: dump 0, lag 0 is given twice"),
        ("dump,lag,register\n0,0,4,050", "line 2: has 4 cells"),
        ("dump,lag,register\nx,0,0", "line 2"),
    ],
)
def test_unreadable_output_is_refused(check, text, words):
    with pytest.raises(CorrelatorError, match=words):
        check(text)


def test_the_command_checks_against_a_folder_or_against_settings(cli, folder):
    output = folder / "registers.hex"
    assert "match bit for bit (registers)" in cli("vectors", folder, "--check", output).out
    assert cli("vectors", *FLAGS, "--telemetry-bits=5", "--check", output, "--json").json["match"]
    other = ("vectors", *FLAGS, "--telemetry-bits=5", "--seed=1", "--check", output)
    assert cli(*other, "--json").json["match"] is False
    assert cli(*other, "--exit-code").status == 1
    assert cli("vectors", folder, "--lags=5", "--check", output).status == 2
    assert cli("vectors", folder / "nowhere", "--check", output).status == 2


def test_vectors_of_the_first_format_still_open():
    assert check_output(Path(__file__).parent / "version_1", [0, 0, 7, 7])
