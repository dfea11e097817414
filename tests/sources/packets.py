"""Space packets and definitions for the tests, written bit by bit without the reader's code."""

import numpy as np

SAMPLES = 8


def packet(counter, fields, apid=100):
    """A packet from (value, bits) pairs."""
    bits = "".join(f"{int(value) % (1 << width):0{width}b}" for value, width in fields)
    bits += "0" * (-len(bits) % 8)
    body = int(bits, 2).to_bytes(len(bits) // 8)
    header = (0x0800 | apid, 0xC000 | counter % 16384, len(body) - 1)
    return b"".join(int(word).to_bytes(2) for word in header) + body


def samples_of(*numbers):
    """The samples of some packets of a stream. No two packets have the same."""
    return [int(x) for number in numbers for x in np.random.default_rng(number).integers(0, 256, SAMPLES)]


def positions_of(*numbers):
    return [number * SAMPLES + index for number in numbers for index in range(SAMPLES)]


def counted(*numbers, first_counter=0, apid=100):
    """Some packets of a stream, by their numbers."""
    return b"".join(packet(first_counter + n, [(x, 8) for x in samples_of(n)], apid) for n in numbers)


def table(folder, *rows):
    """A CSV definition; by default that of `counted`."""
    path = folder / "definition.csv"
    path.write_text("\n".join(["name,data_type,bit_length", *(rows or [f"COUNTS,uint({SAMPLES}),8"])]))
    return path


def saved(folder, data, name="packets.bin"):
    (folder / name).write_bytes(data)
    return folder / name
