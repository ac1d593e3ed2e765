#!/usr/bin/env python3
"""An hour of office traffic through `analyze`, beside `cat` and tcpdump's copy of it: hour.py BINARY"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from running import report

MODEL = Path(__file__).resolve().parents[1] / "config/models/office.toml"
RUNS, TIMES_CAT = 9, 6


def cost(command: list[str]) -> tuple[float, float]:
    """Seconds by the clock, and the peak memory in MiB."""
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main(binary: str) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        path = f"{scratch}/hour.pcap"
        subprocess.run([binary, "generate", MODEL, "--duration", "1h", "--output", path], check=True)
        commands = [[binary, "analyze", path, "--capacity", "50Mbit", "--buffer", "20ms"], ["cat", path],
                    ["tcpdump", "-Z", "root", "-r", path, "-w", os.devnull]]
        rounds = [[cost(command) for command in commands] for _ in range(RUNS)]
        size = os.path.getsize(path)
    ours, cat, tcpdump = (median(seconds for seconds, _ in runs) for runs in zip(*rounds))
    return report(ours <= TIMES_CAT * cat,
                  f"{size / 1e6:.0f} MB take {ours:.2f} s and {rounds[0][0][1]:.0f} MiB: {ours / cat:.1f} times as long as cat, "
                  f"and {ours / tcpdump:.2f} times as long as tcpdump")


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1]))
