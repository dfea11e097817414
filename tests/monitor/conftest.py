"""Processes that no test leaves behind."""

import contextlib

import pytest

from tests.monitor.running import DEFINITION, FLAGS, Running


@pytest.fixture
def start():
    """Start the command: start("simulate", "-")."""
    started = []

    def run(*arguments, **keywords):
        started.append(Running(*arguments, **keywords))
        return started[-1]

    yield run
    for running in started:
        running.process.kill()
        running.process.join()
        with contextlib.suppress(BrokenPipeError):
            running.stdin.close()


@pytest.fixture
def monitor(start):
    """Start a monitor that writes JSON. A loaded machine's pauses are no silence, unless a test says so."""
    return lambda source, *flags, **keywords: start(
        "monitor", source, *FLAGS, "--json", "--silence", "1h", *flags, **keywords
    )


@pytest.fixture
def definition(tmp_path):
    path = tmp_path / "definition.csv"
    path.write_text(DEFINITION)
    return path
