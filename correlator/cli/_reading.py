"""The flags that say how to read a file, which `replay` and `info` share."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from correlator._errors import CorrelatorError

if TYPE_CHECKING:
    from correlator.sources import ReadOptions

# For each field of ReadOptions but the bin: its type on the command line, the name of its value, and its
# help.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "var": (str, "NAME", "Variable, column, HDU or field; a,b or 'ch*' sums several."),
    "channels": (str, "LIST", "Channels to sum, from 0, such as 0-3,7. Default: all."),
    "rebin": (int, "N", "Sum N samples into one."),
    "start": (str, "TIME", "Begin at a UTC time, or so long after the start (90s)."),
    "stop": (str, "TIME", "End at a UTC time, or so long after the start."),
    "time_var": (str, "NAME", "Variable with the times; 'none' ignores them."),
    "band_var": (str, "NAME", "Variable with the band of each sample."),
    "fast_axis": (bool, None, "The first axis in a record is time, not channels."),
    "kind": (str, "KIND", "The values are counts, rates, events or lag-sums."),
    "fill": (str, "VALUE", "One more value that means missing."),
    "format": (str, "NAME", "The format, where the content does not show it."),
    "dtype": (str, "TYPE", "Read raw binary of this type, such as uint8 or '>u2'."),
    "definition": (Path, "FILE", "XTCE or CSV definition of space packets."),
    "apid": (int, "N", "The APID of the packets to read."),
    "decimal": (str, "MARK", "Decimal mark of a text table: point or comma."),
    "date_order": (str, "ORDER", "Order of dates in a text table: dmy, mdy or ymd."),
    "time_unit": (str, "TIME", "Unit of numeric times, such as ms or 25ns."),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, help = _FLAGS[name]
    flag = f"{_flag(name)}/--no-{_flag(name)[2:]}" if kind is bool else _flag(name)
    option = Option(flag, help=help, metavar=metavar, show_default=False)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def reading_flags(
    command: Callable[..., None], names: Collection[str] = tuple(_FLAGS)
) -> Callable[..., None]:
    """Give a command these reading flags in place of its parameter `options`, which gets its `bin` too."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in names}
        command(**arguments, options=_options(flags, arguments.get("bin")))

    parameters = []
    for own in inspect.signature(command).parameters.values():
        plain = own.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        parameters += [_parameter(name) for name in names] if own.name == "options" else [plain]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _options(flags: dict[str, Any], bin: str | None) -> "ReadOptions":
    from correlator.sources import ReadOptions

    given = {name: value for name, value in flags.items() if value is not None}
    if "channels" in given:
        given["channels"] = _channel_ranges(given["channels"])
    if "fill" in given:
        given["fill"] = _number(given["fill"])
    return ReadOptions(bin_seconds=bin, **given)


def _number(text: str) -> float:
    """A whole number stays one: 2**64 - 1 is a common fill value, and no double."""
    try:
        return int(text) if re.fullmatch(r"[+-]?\d{1,20}", text) else float(text)
    except ValueError:
        raise CorrelatorError(f"--fill: cannot read {text!r} as a number") from None


def _channel_ranges(text: str) -> tuple[tuple[int, int], ...]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:(?:-|–|:|\.\.)\s*(\d{1,18})\s*)?", part)
        if match is None or int(match[1]) > int(match[2] or match[1]):
            raise CorrelatorError(
                f"--channels: cannot read {text!r}; give numbers and rising ranges, such as 0-3,7"
            )
        ranges.append((int(match[1]), int(match[2] or match[1])))
    return tuple(ranges)


def flags_of(options: "ReadOptions") -> list[str]:
    """The words of a command line that give these options."""
    from correlator.sources._log import duration_flag

    values: dict[str, Any] = {name: getattr(options, name) for name in _FLAGS}
    values["bin"] = options.exact_bin and duration_flag(options.exact_bin)
    values["rebin"] = options.rebin if options.rebin > 1 else None
    if options.channels:
        values["channels"] = ",".join(f"{a}-{b}" if a < b else str(a) for a, b in options.channels)
    words = []
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(_flag(name if value else f"no_{name}"))
        elif value is not None:
            words += [f"{_flag(name)}={value}"] if str(value).startswith("-") else [_flag(name), str(value)]
    return words
