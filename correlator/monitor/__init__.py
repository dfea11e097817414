"""The engine and the detector on a live stream, with alerts, a count of every fault, and a record."""

from correlator.monitor._monitor import Monitor
from correlator.monitor._options import MonitorOptions
from correlator.monitor._update import Update

__all__ = ["Monitor", "MonitorOptions", "Update"]
