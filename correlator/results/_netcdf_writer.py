"""Writing a result as netCDF-4."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from correlator.detection import Diagnosis, noise_band
from correlator.emulator import Dumps
from correlator.results._columns import (
    DETECTION,
    LABELS,
    WORD,
    Columns,
    batch_rows,
    column_names,
    count_rate_hz,
    dumps_of,
    to_bytes,
)
from correlator.results._descriptions import TITLE, describe
from correlator.results._header import FORMAT_VERSION, to_json
from correlator.results._result import Result
from correlator.sources._protocol import NO_TIME
from correlator.sources._time import to_unix_ns

FORMAT = "particle-correlator result"
EVENT_INTEGERS = ("start", "stop", "band", "dumps", "first_dump", "last_dump")
EVENT_FLOATS = ("start_seconds", "stop_seconds", "frequency_hz", "depth", "p_value", "log_p")
LINE_FIELDS = ("frequency_hz", "frequency_error_hz", "depth", "depth_error", "p_value", "log_p")
BY_LAG, BY_FREQUENCY = ("value", "expected", "error", "z"), ("spectrum", "threshold")

_SECOND_AXIS = {"side_sums": "side_sum", "overlap": "overlap_sum"}
_TIMES = ("time", "event_start_time", "event_stop_time")


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which could not close the file after one, and raises it on request."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


def write_netcdf(result: Result, path: Path) -> None:
    """Write a result, a batch at a time. The same result always gives the same bytes."""
    with _PatientFile(path, "w+") as raw:
        with h5netcdf.File(raw, "w", rdcc_nbytes=0) as file:
            _write_attributes(file, result)
            _write_axes(file, result)
            _write_dumps(file, result, raw)
            _write_events(file, result)
            _write_overall(file, result, result.diagnosis)
        raw.check()


def _write_attributes(file: Any, result: Result) -> None:
    header = result.header
    file.attrs.update(
        title=TITLE,
        format=FORMAT,
        format_version=np.int32(FORMAT_VERSION),
        program="particle-correlator",
        program_version=result.version,
        config=header.config.to_toml(),
        dumps=len(result),
        alpha=float(header.alpha),
        noise_model=header.noise,
        header=to_json(header),
        inputs=to_json(result.inputs),
        totals=to_json(result.totals),
        warnings=to_json(result.warnings),
        assumptions=to_json(result.diagnosis.assumptions),
    )


def _write_axes(file: Any, result: Result) -> None:
    config = result.header.config
    file.dimensions.update(dump=len(result), lag=config.lags, character=np.dtype(WORD).itemsize)
    _put(file, result, "lag", ("lag",), np.arange(config.lags, dtype=np.int32))
    _put(file, result, "lag_seconds", ("lag",), np.arange(config.lags) * config.bin_seconds)
    for column, axis in _SECOND_AXIS.items():
        if column in column_names(result.header):
            file.dimensions[axis] = len(LABELS[column])
            names = file.create_variable(
                axis, (axis, "character"), data=_stored(to_bytes(np.array(LABELS[column])))
            )
            names.attrs["_Encoding"] = np.bytes_("utf-8")


def derived_columns(result: Result, columns: Columns) -> dict[str, NDArray[Any]]:
    """What a reader without this package cannot well work out from the stored columns."""
    header, timeline = result.header, result._timeline
    dumps = dumps_of(header, columns)
    derived: dict[str, NDArray[Any]] = {}
    if not timeline.numbered:
        derived["time"] = to_unix_ns(columns["time_ns"]) if header.utc else timeline.start_seconds(columns)
    if isinstance(dumps, Dumps):
        derived |= {"duration_seconds": timeline.duration_seconds(columns), "rate_hz": count_rate_hz(dumps)}
    expected, error = noise_band(dumps, header.noise)
    return derived | {"expected": expected, "error": error}


def _write_dumps(file: Any, result: Result, raw: _PatientFile) -> None:
    header, timeline = result.header, result._timeline
    names, row = column_names(header), 0
    variables: dict[str, Any] = {}
    for columns in result._columns(names, at_least_once=True):
        arrays = {**columns, **derived_columns(result, columns)}
        if timeline.origin_ns is None:
            del arrays["time_ns"]
        for name, values in arrays.items():
            if name not in variables:
                axes = ("dump", _SECOND_AXIS.get(name, "lag"))[: values.ndim]
                variables[name] = _create(
                    file, result, name, axes, values, min(batch_rows(header), len(result))
                )
            if len(values):
                variables[name][row : row + len(values)] = _stored(values)
        row += len(columns["start"])
        raw.check()
    coordinates = ("lag_seconds", "band") if timeline.numbered else ("lag_seconds", "band", "time")
    file.attrs["coordinates"] = " ".join(coordinates)


def event_columns(result: Result) -> dict[str, NDArray[Any]]:
    """The events as arrays."""
    events = result.events
    kinds = {**dict.fromkeys(EVENT_INTEGERS, "i8"), **dict.fromkeys(EVENT_FLOATS, "f8")}
    columns = {
        name: np.array([getattr(event, name) for event in events], kind) for name, kind in kinds.items()
    }
    for name in ("start_ns", "stop_ns") if result._timeline.origin_ns is not None else ():
        times = [getattr(event, name) for event in events]
        columns[name] = np.array([NO_TIME if time is None else time for time in times], np.int64)
    return {f"event_{name}": values for name, values in columns.items()}


def _write_events(file: Any, result: Result) -> None:
    columns = event_columns(result)
    for end in ("start", "stop") if result.header.utc else ():
        columns[f"event_{end}_time"] = to_unix_ns(columns[f"event_{end}_ns"])
    _put_all(file, result, "event", columns)


def _write_overall(file: Any, result: Result, diagnosis: Diagnosis) -> None:
    for name, kind in DETECTION.items():
        values = getattr(diagnosis.detection, name)
        _put(file, result, f"overall_{name}", (), (to_bytes(values) if kind == WORD else values).reshape(()))
    _put(file, result, "overall_rate_hz", (), np.array(diagnosis.rate_hz))
    _put_all(file, result, "lag", {f"overall_{name}": getattr(diagnosis, name) for name in BY_LAG})
    spectrum = {f"overall_{name}": getattr(diagnosis, name) for name in BY_FREQUENCY}
    _put_all(file, result, "frequency", {"frequency": diagnosis.frequency_hz, **spectrum})
    lines = {
        f"line_{name}": np.array([getattr(line, name) for line in diagnosis.lines]) for name in LINE_FIELDS
    }
    _put_all(file, result, "line", lines)


def _put_all(file: Any, result: Result, axis: str, arrays: Mapping[str, NDArray[Any]]) -> None:
    for name, values in arrays.items():
        if axis not in file.dimensions:
            file.dimensions[axis] = len(values)
        _put(file, result, name, (axis,), values)


def _put(file: Any, result: Result, name: str, axes: tuple[str, ...], values: NDArray[Any]) -> None:
    variable = _create(file, result, name, axes, values, len(values) if axes else 0)
    if values.size:
        variable[...] = _stored(values)


def _create(
    file: Any, result: Result, name: str, axes: tuple[str, ...], like: NDArray[Any], rows: int
) -> Any:
    """A variable for values like these, in checksummed chunks of so many rows."""
    stored, words = _stored(like), like.dtype.kind == "S"
    layout: dict[str, Any] = {"chunks": (rows, *stored.shape[1:]), "fletcher32": True} if rows else {}
    if rows and stored.dtype.kind != "f":
        # Floats would shrink little, and slowly.
        layout |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    if stored.dtype.kind == "f" and name not in ("lag_seconds", "frequency"):
        layout["fillvalue"] = math.nan
    variable = file.create_variable(name, (*axes, "character") if words else axes, stored.dtype, **layout)
    units, meaning = describe(name, result.header)
    if name in _TIMES and result.header.utc:
        units, meaning = (
            "nanoseconds since 1970-01-01",
            f"{meaning}, UTC; a leap second repeats the one before",
        )
    attributes = {"long_name": meaning, "units": units, "_Encoding": "utf-8" * words}
    attributes["dtype"] = "bool" * (like.dtype == np.bool_)  # So xarray restores it.
    variable.attrs.update({key: np.bytes_(text) for key, text in attributes.items() if text})
    return variable


def _stored(values: NDArray[Any]) -> NDArray[Any]:
    """Values in a type that netCDF has: words as characters, and flags as bytes."""
    if values.dtype.kind == "S":
        return values.reshape(-1).view("S1").reshape(*values.shape, values.itemsize)
    return values.view(np.int8) if values.dtype == np.bool_ else values
