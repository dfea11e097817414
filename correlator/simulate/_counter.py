"""What a real counter does to the pulses that reach it. Times are in samples, and not rounded."""

import dataclasses

import numpy as np

from correlator.simulate._checks import check_number, check_positive
from correlator.simulate._dice import Floats


@dataclasses.dataclass(frozen=True)
class DeadTime:
    """The counter is blind for `seconds` after each count, or if `paralysable` after each pulse."""

    seconds: float
    _: dataclasses.KW_ONLY
    paralysable: bool = False

    def __post_init__(self) -> None:
        check_positive(self, "seconds")


@dataclasses.dataclass(frozen=True)
class AfterPulses:
    """With `probability`, a particle gives a second pulse, after an exponential delay of mean `seconds`.

    `delay_seconds` adds a fixed part to that, as an ion's flight does. Dead time acts on both kinds of pulse.
    """

    probability: float
    seconds: float
    _: dataclasses.KW_ONLY
    delay_seconds: float = 0.0

    def __post_init__(self) -> None:
        check_number(self, "probability", 0.0, 1.0)
        check_number(self, "delay_seconds")
        check_number(self, "seconds", above=not self.delay_seconds)


def counted(times: Floats, dead_samples: float, paralysable: bool) -> Floats:
    """Those of some rising pulse times that the counter sees. It is awake at the first."""
    seen = np.diff(times, prepend=-np.inf) >= dead_samples
    if paralysable:
        return times[seen]
    # A pulse after a long pause is always counted. From all of those at once, follow the chain "next pulse
    # after this count's dead time", in leaps that double so that long chains take few rounds.
    end = len(times)
    leap = np.append(np.maximum(np.searchsorted(times, times + dead_samples), np.arange(1, end + 1)), end)
    seen = np.append(seen, True)
    while not seen[reached := leap[seen]].all():
        seen[reached] = True
        leap = leap[leap]
    return times[seen[:-1]]
