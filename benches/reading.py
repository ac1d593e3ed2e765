#!/usr/bin/env python3
"""CPU time and memory of `analyze` for each kind of file, beside `cat`: reading.py BINARY"""

import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

LINK = ("--capacity", "1Gbit", "--buffer", "10ms", "--model", "on-off", "--json")
EPOCH, RECORDS, RUNS = 1_700_000_000, 2_000_000, 3


def size(index: int) -> int:
    return (64, 576, 1500, 1500)[index * index // 997 % 4]


def pcap_record(index: int) -> bytes:
    return struct.pack("<IIII42x", EPOCH + index // 100_000, index % 100_000 * 10, 42, size(index))


def pcapng_record(index: int) -> bytes:
    high, low = divmod(EPOCH * 10**6 + index * 10, 2**32)
    return struct.pack("<7I44xI", 6, 76, 0, high, low, 42, size(index), 76)


PCAP = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 42, 1)
PCAPNG = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + struct.pack("<5I", 1, 20, 1, 0, 20)
KINDS: list[tuple[str, bytes, Callable[[int], bytes], tuple[str, ...]]] = [
    ("pcap", PCAP, pcap_record, ()),
    ("pcap, neighbours swapped", PCAP, lambda index: pcap_record(index ^ 1), ()),
    ("pcap, with a filter", PCAP, pcap_record, ("--filter", "not port 22")),
    ("pcapng", PCAPNG, pcapng_record, ()),
    ("list of packets", b"", lambda i: b"%.5f %d\n" % (i / 1e5, size(i)), ("--values", "packet-sizes")),
    ("CSV series", b"time,kbit/s\n", lambda i: b"%d,%d\n" % (EPOCH + i, size(i)), ()),
]


def cost(*command: str | Path) -> tuple[float, float]:
    """The least CPU time of several runs in nanoseconds a record, and the peak memory in MiB."""
    times, memory = [], 0.0
    for _ in range(RUNS):
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{command[0]} failed")
        times.append((usage.ru_utime + usage.ru_stime) * 1e9 / RECORDS)
        memory = usage.ru_maxrss / 1024
    return min(times), memory


def main(binary: str) -> None:
    print(f"{RECORDS:,} records; the whole analysis, with an on-off fit")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "trace"
        for name, header, record, flags in KINDS:
            with path.open("wb") as out:
                out.write(header)
                out.writelines(map(record, range(RECORDS)))
            nanoseconds, memory = cost(binary, "analyze", path, *LINK, *flags)
            print(f"{name:26}{nanoseconds:6.1f} ns a record, {memory:3.0f} MiB (cat: {cost('cat', path)[0]:.1f} ns)")


if __name__ == "__main__":
    main(sys.argv[1])
