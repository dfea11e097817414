"""What became of every sample."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Account:
    """Numbers of samples: `samples = used + idle + lost + straddled + missing + pending`.

    Attributes:
        samples: All positions of the stream so far, valid or not.
        used: In a block that was summed. A sample that gapless blocks share counts once.
        idle: Between the end of one block and the start of the next.
        lost: Valid, but in a block that a gap cut short.
        straddled: In a block that was dropped because its band changed.
        missing: The gaps themselves.
        pending: In a block that is not complete yet.
        clipped: Those of the used samples that the input counter cut down.
        dropped_blocks: The blocks that hold the straddled samples.
        counts: Not a number of samples, but the exact total of all valid ones, before the input counter.
    """

    samples: int = 0
    used: int = 0
    idle: int = 0
    lost: int = 0
    straddled: int = 0
    missing: int = 0
    pending: int = 0
    clipped: int = 0
    dropped_blocks: int = 0
    counts: int = 0

    @property
    def valid(self) -> int:
        """The samples that were not missing."""
        return self.samples - self.missing
