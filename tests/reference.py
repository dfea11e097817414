"""The correlator in plain Python: slow, exact, and sharing no code with the engine.

A stream is a list with one entry a sample: None where it is missing, else its count or (count, band).
"""

from collections import Counter
from fractions import Fraction


def lag_sums(z, length, lags):
    return [sum(z[i] * z[i + lag] for i in range(length)) for lag in range(lags)]


def moments(z):
    """n, s2, s3 and s4, as exact fractions."""
    size, n = len(z), sum(z)
    tally = Counter(z).items()
    return n, *(Fraction(sum(times * (size * x - n) ** k for x, times in tally), size**k) for k in (2, 3, 4))


def side_sums(z):
    n, s2, s3, s4 = moments(z)
    ratio = s4 / s2 if s2 else 0
    return [
        *(n, n**2, n**3, n**4, n**5, n**6, s2, n * s2, n**2 * s2, s2**2, s3, n * s3, s4),
        *(s2**3, s3**2, n * s2 * s3, n**2 * s2**2, n**3 * s3, s2 * s4, n**2 * s4, n * s3 * ratio, s4 * ratio),
    ]


class Reference:
    """Runs a whole stream, one sample at a time, and then reads out what is left."""

    def __init__(self, config, stream):
        self.config = config
        self.size = config.length + config.lags - 1
        self.stride = config.stride or self.size
        self.gapless = self.stride < self.size
        self.ceiling = 2 ** (config.input_bits or 64) - 1
        self.stream = [entry if entry is None or isinstance(entry, tuple) else (entry, 0) for entry in stream]
        self.fates = ["pending"] * len(stream)
        self.banks = {}
        self.dumps = []
        self.dropped_blocks = 0
        self.run()

    @property
    def account(self):
        fates = Counter(self.fates)
        used = [entry[0] for entry, fate in zip(self.stream, self.fates, strict=True) if fate == "used"]
        return {
            "samples": len(self.stream),
            **{fate: fates[fate] for fate in ("used", "idle", "lost", "straddled", "missing", "pending")},
            "clipped": sum(count > self.ceiling for count in used),
            "dropped_blocks": self.dropped_blocks,
            "counts": sum(entry[0] for entry in self.stream if entry),
        }

    def run(self):
        start, band = 0, 0
        for position, entry in enumerate(self.stream):
            if self.gapless and (entry is None or entry[1] != band):
                self.read_out(band)
            if entry is None:
                self.mark(range(start, position), "lost")
                self.fates[position] = "missing"
                start = position + 1
                continue
            band = entry[1]
            if position < start:
                self.fates[position] = "idle"
            elif position == start + self.size - 1:
                self.take_block(start, band)
                start += self.stride
        for band in sorted(self.banks):
            self.read_out(band)

    def mark(self, positions, fate):
        for position in positions:
            if self.fates[position] == "pending":
                self.fates[position] = fate

    def take_block(self, start, band):
        if any(tag != band for _, tag in self.stream[start : start + self.size]):
            self.mark(range(start, start + min(self.size, self.stride)), "straddled")
            self.dropped_blocks += 1
            return
        self.mark(range(start, start + self.size), "used")
        self.banks.setdefault(band, []).append(start)
        if len(self.banks[band]) == self.config.blocks_per_dump:
            self.read_out(band)

    def samples(self, start, stop):
        z = [min(count, self.ceiling) for count, _ in self.stream[start:stop]]
        if not self.config.one_bit:
            return z
        average = Fraction(sum(z), len(z))
        return [int(x > 0 and x >= average) for x in z]

    def read_out(self, band):
        starts = self.banks.pop(band, None)
        if not starts:
            return
        config, stop = self.config, starts[-1] + self.size
        rows = [lag_sums(self.samples(s, s + self.size), config.length, config.lags) for s in starts]
        sums = [sum(column) for column in zip(*rows, strict=True)]
        top = 2 ** (config.register_bits or 64) - 1
        spans = [(starts[0], stop)] if self.gapless else [(s, s + self.size) for s in starts]
        terms = list(zip(*(side_sums(self.samples(*span)) for span in spans), strict=True))
        self.dumps.append(
            {
                "registers": [min(x, top) if config.overflow == "saturate" else x % (top + 1) for x in sums],
                "overflowed": max(sums) > top,
                "start": starts[0],
                "stop": stop,
                "band": band,
                "blocks": len(starts),
                "clipped": sum(count > self.ceiling for a, b in spans for count, _ in self.stream[a:b]),
                "side_sums": [float(sum(column)) for column in terms],
                "overlap": [float(x) for x in moments(self.samples(*spans[0])[1 - config.lags :])]
                if self.gapless
                else [],
            }
        )
