"""What all benchmarks share: the table of figures, and a measure of a command's peak memory."""

import json
import platform
import subprocess
import sys
from pathlib import Path

import pytest

_ROWS = []

# A child starts with its parent's peak, so the command is started from a small process, not from pytest.
_WATCH = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True)
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
json.dump([peak, seconds, done.stdout], sys.stdout)
"""


@pytest.fixture
def figure():
    """Add a row to the table that ends the run."""

    def add(name, value, unit="", target=""):
        shown = value if isinstance(value, str) else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
        _ROWS.append((name, f"{shown} {unit}".strip(), str(target)))

    return add


@pytest.fixture
def peak_memory():
    """Run a command, and return its peak resident bytes, its wall seconds and its output."""

    def run(argv):
        watcher = [sys.executable, "-c", _WATCH, *map(str, argv)]
        return tuple(json.loads(subprocess.run(watcher, stdout=subprocess.PIPE, check=True).stdout))

    return run


def _processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def pytest_terminal_summary(terminalreporter):
    if not _ROWS:
        return
    terminalreporter.section(f"figures on {_processor()}")
    rows = [("Figure", "Measured", "Target"), *_ROWS]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        terminalreporter.line("  ".join(map(str.ljust, row, widths)).rstrip())
