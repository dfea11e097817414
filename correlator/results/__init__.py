"""Results that are kept: netCDF-4 files, the monitor's record, and their exports."""

from correlator.results._columns import Batch
from correlator.results._events import StoredEvent
from correlator.results._export import export, export_events
from correlator.results._header import Header, Input
from correlator.results._open import open_result
from correlator.results._record import Record
from correlator.results._result import Result
from correlator.results._writer import ResultWriter

__all__ = [
    "Batch",
    "Header",
    "Input",
    "Record",
    "Result",
    "ResultWriter",
    "StoredEvent",
    "export",
    "export_events",
    "open_result",
]
