"""Faults of a link become counted gaps and health events: never zeros, and never a wave."""

import os
import select
import signal
import socket
import struct
import sys
import threading

import numpy as np
import pytest

from tests.conftest import unavailable
from tests.monitor.running import DUMP, NOISE, PACKET, lines_of, packets_of, registers_of, until

COUNTS = NOISE.counts(PACKET * 160)


def udp_sender(running):
    link = socket.socket(type=socket.SOCK_DGRAM)
    link.connect(running.place())
    return link


def test_samples_split_across_reads_are_whole(monitor):
    running = monitor("tcp://:0", "--listen", "--dtype", ">u2")
    counts = COUNTS.astype(np.uint16) * 251 + COUNTS[::-1]
    data = counts.astype(">u2").tobytes()
    with socket.create_connection(running.place()) as link:
        for index in range(4):
            # Each dump is read before the next is sent, with the first byte of one more sample.
            link.sendall(data[index and 2 * DUMP * index + 1 : 2 * DUMP * (index + 1) + 1])
            running.wait_for("dump", index=index)
    assert running.summary()["garbage_bytes"] == 1
    assert running.registers() == registers_of(counts[: 4 * DUMP])


@pytest.mark.parametrize("link", ["tcp", "udp"])
def test_lost_repeated_reordered_and_garbled_packets(monitor, definition, link):
    packets = packets_of(COUNTS, first=16_370)
    packets[60], packets[61] = packets[61], packets[60]
    packets[100] = packets[100][:30]
    sent = [*packets[:20], *packets[23:40], packets[38], *packets[40:80], b"\xff<junk>" * 3, *packets[80:]]
    running = monitor(f"{link}://:0", "--listen", "--definition", definition)
    with udp_sender(running) if link == "udp" else socket.create_connection(running.place()) as sender:
        for piece in [*sent, b""]:
            sender.send(piece)
    expected = {"lost_packets": 4, "repeated_packets": 1, "reordered_packets": 1, "damaged_packets": 1}
    expected |= {"garbage_bytes": 21, "gaps": 2}
    assert running.summary().items() >= (expected | {"missing_samples": 4 * PACKET, "waves": 0}).items()
    for kind, total in expected.items():
        assert sum(note["count"] for note in running.of("health", kind=kind)) == total
    assert running.registers() == registers_of(
        COUNTS[: 20 * PACKET], COUNTS[23 * PACKET : 100 * PACKET], COUNTS[101 * PACKET :]
    )


def test_regular_loss_makes_no_wave(monitor, definition):
    running = monitor("-", "--definition", definition)
    running.write(
        b"".join(packet for i, packet in enumerate(packets_of(NOISE.counts(PACKET * 3000))) if i % 3 != 1)
    )
    running.stdin.close()
    summary = running.summary()
    assert (summary["lost_packets"], summary["events"], summary["overall"]["verdict"]) == (1000, 0, "noise")
    assert len(running.of("health")) < 20


def test_malformed_lines_are_missing_samples(monitor):
    bad = [b"oops", b"-3", b"2.5", b"1 2", b"\x00\xff\xfe", b"9" * 40, b"7" * 200_000]
    stretches = np.array_split(COUNTS, len(bad) + 1)
    running = monitor("-", "--framing", "text")
    for stretch, line in zip(stretches, [*bad, b"# the end"], strict=True):
        running.write(lines_of(stretch) + line + b"\n")
    running.stdin.close()
    summary = running.summary()
    assert summary["malformed_lines"] == summary["gaps"] == summary["missing_samples"] == len(bad)
    assert running.registers() == registers_of(*stretches)


def test_silence_is_a_gap(monitor):
    running = monitor("-", "--dtype", "uint8", "--silence", "0.3s")
    running.write(COUNTS[:1500].tobytes())
    running.wait_for("health", kind="gaps")
    running.write(COUNTS[1500:3000].tobytes())
    running.stdin.close()
    assert running.summary()["silences"] >= 1
    assert running.of("health", kind="resumed")
    assert running.registers() == registers_of(COUNTS[:1500], COUNTS[1500:3000])


def test_reconnect_waits_for_the_sender_and_leaves_a_gap(monitor):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        running = monitor(f"tcp://127.0.0.1:{server.getsockname()[1]}", "--reconnect", "--framing", "text")
        running.wait_for("health", kind="waiting")
        server.listen()
        with server.accept()[0] as link:
            link.sendall(lines_of(COUNTS[:1500]) + b"1")
        with server.accept()[0] as link:
            link.sendall(lines_of(COUNTS[1500:3000]))
            running.wait_for("dump", index=2)
            summary = running.signal(signal.SIGTERM).summary()
    assert (summary["disconnects"], summary["gaps"], summary["garbage_bytes"]) == (1, 1, 1)
    assert running.registers() == registers_of(COUNTS[:1500], COUNTS[1500:3000])


def test_a_reset_connection_ends_the_run_with_its_results(monitor):
    running = monitor("tcp://:0", "--listen")
    with socket.create_connection(running.place()) as link:
        link.sendall(COUNTS[:DUMP].tobytes())
        running.wait_for("dump")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert running.summary().items() >= {"disconnects": 1, "samples": DUMP}.items()


def test_overload_slows_a_reliable_sender_and_loses_nothing(monitor):
    read, write = os.pipe()
    running = monitor("-", "--dtype", "uint8", "--blocks-per-dump", 8, stdout=write)
    os.close(write)
    data, sent = NOISE.counts(1 << 16).tobytes(), 0
    os.set_blocking(running.stdin.fileno(), False)
    # Nobody reads the output, so sooner or later the input must stay full.
    while select.select([], [running.stdin], [], 1.0)[1]:
        sent += os.write(running.stdin.fileno(), data)
        assert sent < 20 << 20
    running.stdin.close()
    with open(read) as output:
        running.lines += output.readlines()
    assert running.summary().items() >= {"samples": sent, "dropped_bytes": 0, "gaps": 0}.items()


@pytest.mark.parametrize("stalled", ["monitor", "process"])
def test_overload_on_udp_accounts_for_every_datagram(monitor, stalled):
    if sys.platform != "linux":
        unavailable("only Linux counts the datagrams that it drops")
    read, write = os.pipe()
    running = monitor("udp://:0", "--dtype", "uint8", "--queue-mib", 0.1, stdout=write)
    os.close(write)
    with open(read) as output:
        running.lines.append(output.readline())
        with udp_sender(running) as link:
            if stalled == "process":
                running.signal(signal.SIGSTOP)
            for _ in range(2500):
                link.send(COUNTS[:8000].tobytes())
            running.signal(signal.SIGCONT)
            reader = threading.Thread(target=lambda: running.lines.extend(output))
            reader.start()
            until(lambda: udp_backlog(running.place()[1]) == 0)
            running.signal(signal.SIGTERM)
        reader.join()
    summary = running.summary()
    assert summary["dropped_datagrams"] > 0
    assert summary["gaps"] > 0
    assert summary["samples"] + 8000 * summary["dropped_datagrams"] == 2500 * 8000


def udp_backlog(port):
    with open("/proc/net/udp") as table:
        row = next(line.split() for line in table if line.split()[1].endswith(f":{port:04X}"))
    return int(row[4].partition(":")[2], 16)


def test_clipping_and_overflow_are_health_events(monitor):
    running = monitor("-", "--input-bits", 2, "--register-bits", 8)
    running.write(COUNTS[:DUMP].tobytes())
    running.stdin.close()
    assert running.summary().items() >= {"clipped_samples": np.sum(COUNTS[:DUMP] > 3), "overflows": 1}.items()
    assert running.of("dump", verdict="overflow", frequency_hz=None)
    assert running.of("health", kind="overflows")


def test_a_rotated_file_is_one_stream_even_if_it_rotates_twice_unseen(monitor, tmp_path):
    path = tmp_path / "counts.bin"
    path.write_bytes(COUNTS[:1500].tobytes())
    running = monitor(path, "--dtype", "uint8")
    running.wait_for("dump")
    running.signal(signal.SIGSTOP)
    with path.open("ab") as file:
        file.write(COUNTS[1500:2000].tobytes())
    for age, counts in ((2, COUNTS[2000:3000]), (1, COUNTS[3000 : 5 * DUMP])):
        os.utime(path.rename(f"{path}.{age}"), (100 - age, 100 - age))
        path.write_bytes(counts.tobytes())
    running.signal(signal.SIGCONT).wait_for("dump", index=4)
    assert running.signal(signal.SIGTERM).summary().items() >= {"rotations": 2, "gaps": 0}.items()
    assert running.registers() == registers_of(COUNTS[: 5 * DUMP])


@pytest.mark.parametrize("change", ["truncations", "rotations"])
def test_a_file_that_is_written_over_or_deleted_leaves_a_gap(monitor, tmp_path, change):
    path = tmp_path / "counts.bin"
    path.write_bytes(COUNTS[:1000].tobytes())
    running = monitor(path, "--dtype", "uint8")
    running.wait_for("dump")
    if change == "rotations":
        path.unlink()
    path.write_bytes(COUNTS[1000 : 1000 + 3 * DUMP].tobytes())
    running.wait_for("dump", index=3)
    assert running.signal(signal.SIGTERM).summary().items() >= {change: 1, "gaps": 1}.items()
    assert running.registers() == registers_of(COUNTS[:1000], COUNTS[1000 : 1000 + 3 * DUMP])
