"""One worker against two, and what a whole mission would take at the measured pace."""

import sys

import numpy as np

from correlator.simulate import Simulation

FILES, SAMPLES = 16, 200_000_000
MISSION_SAMPLES = 4 * 20 * 365.25 * 86400 / 12e-6


def test_two_workers_against_one(tmp_path, figure, peak_memory):
    # The files are hard links to one, which the page cache holds: this measures the processor alone.
    (inputs := tmp_path / "in").mkdir()
    np.save(tmp_path / "day.npy", np.tile(Simulation(30_000, 12e-6).counts(SAMPLES // 10), 10))
    for day in range(FILES):
        (inputs / f"{day}.npy").hardlink_to(tmp_path / "day.npy")

    def seconds(workers, output):
        command = ["replay", inputs, "--preset", "dwp", "--workers", workers, "-o", tmp_path / output]
        return peak_memory([sys.executable, "-m", "correlator", *command])[1]

    one, two, again = seconds(1, "one"), seconds(2, "two"), seconds(2, "two")
    for path in (tmp_path / "one").iterdir():
        assert path.read_bytes() == (tmp_path / "two" / path.name).read_bytes()
    pace = FILES * SAMPLES / one
    stored = sum(path.stat().st_size for path in (tmp_path / "one").iterdir()) / (FILES * SAMPLES)
    figure("archive, one worker", pace / 1e6, "M samples/s")
    figure("archive, two workers against one", one / two, "×")
    figure("archive, a second run against the first", again / two, "of the time")
    figure("20 years of four spacecraft at 12 µs, one worker", MISSION_SAMPLES / pace / 86400, "days")
    figure("20 years of four spacecraft at 12 µs, results", MISSION_SAMPLES * stored / 1e12, "TB")
    for path in (*inputs.iterdir(), tmp_path / "day.npy"):
        path.unlink()
