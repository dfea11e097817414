"""The hardware, bit for bit."""

from correlator.emulator._dumps import SIDE_SUMS, Dumps
from correlator.emulator._telemetry import Telemetry

__all__ = ["SIDE_SUMS", "Dumps", "Telemetry"]
