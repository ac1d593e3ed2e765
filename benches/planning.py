#!/usr/bin/env python3
"""What each planning question adds to a link's CPU time per window.

Usage: planning.py BINARY
"""

import random
import resource
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

WINDOWS = 60
WINDOW_SECONDS = 5
LINK = f"--capacity 12Mbit --buffer 60kB --target 1e-3 --window {WINDOW_SECONDS}s --json"
QUESTIONS = [
    "--delay-target 30ms",
    "--delay-target 5ms",
    "--class calls=dscp:46",
    "--admit voice",
    "--admit voice,video",
    "--growth 1.5",
    "--copies 4",
    "--bucket 30kB",
    "--bucket 30kB --peak 14Mbit",
    "--second-capacity 10Mbit --second-buffer 40kB",
]


def capture() -> bytes:
    """Eight on-off sources of 250 packets a second, half of them marked as calls."""
    chance = random.Random(1)
    packets: list[tuple[float, int]] = []
    for source in range(8):
        now = 0.0
        while (now := now + chance.expovariate(1 / 0.2)) < WINDOWS * WINDOW_SECONDS + 1:
            end = now + chance.expovariate(1 / 0.1)
            while (now := now + 0.004) < end:
                packets.append((now, 46 * (source % 2)))
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 20, 101)
    return header + b"".join(
        struct.pack("<IIII", int(time), int(time % 1 * 1e6), 20, 1000)
        + struct.pack(">BBH16x", 0x45, dscp << 2, 1000)
        for time, dscp in sorted(packets)
    )


def milliseconds_per_window(binary: str, file: Path, flags: str) -> float:
    def once() -> float:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [binary, "analyze", str(file), *f"{LINK} {flags}".split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    # The file as a whole is assessed too.
    return 1e3 * min(once() for _ in range(2)) / (WINDOWS + 1)


def main(binary: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "traffic.pcap")
        file.write_bytes(capture())
        for model in ["birth-death", "multi-timescale"]:
            plain = milliseconds_per_window(binary, file, f"--model {model}")
            print(f"{model}: {plain:.1f} ms per window, reading included")
            for flags in QUESTIONS:
                more = milliseconds_per_window(binary, file, f"--model {model} {flags}") - plain
                print(f"  {more:+6.1f} ms  {flags}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
