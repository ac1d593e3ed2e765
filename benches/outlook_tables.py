#!/usr/bin/env python3
"""How the cost of `outlook` grows with a table: outlook_tables.py BINARY

Four times the ports of a long table should take four times as long, and ten years of a wide table no
more memory than the 400 days that are used.
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from running import MIB, report

END, HOUR, DAY = 1_800_000_000, 3600, 86400
FEW_PORTS, WIDE_PORTS = 500, 20
MOST_TIME_RATIO, MOST_MEMORY_RATIO = 4.6, 1.1


def rate(time: int, port: int) -> int:
    return int(1e6 * (1 + port % 9) * (1.2 + math.sin(math.tau * time / DAY + port)))


def long_table(ports: int) -> Iterator[str]:
    """Three weeks of hourly rows."""
    yield "time,port,bytes per second\n"
    for time in range(END - 21 * DAY, END, HOUR):
        yield from (f"{time},port-{port},{rate(time, port)}\n" for port in range(ports))


def wide_table(days: int) -> Iterator[str]:
    """A row every five minutes. All days are alike."""
    yield "time" + "".join(f",port-{port} (bytes/s)" for port in range(WIDE_PORTS)) + "\n"
    cells = ["".join(f",{rate(time, port)}" for port in range(WIDE_PORTS)) for time in range(0, DAY, 300)]
    yield from (f"{time}{cells[time % DAY // 300]}\n" for time in range(END - days * DAY, END, 300))


def cost(binary: str, rows: Iterator[str]) -> tuple[float, float]:
    """Seconds of CPU, and MiB at the peak."""
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch) / "table.csv"
        with table.open("w") as file:
            file.writelines(rows)
        child = subprocess.Popen([binary, "outlook", table, "--capacity", "1Gbit", "--csv"], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("outlook failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / MIB


def main(binary: str) -> bool:
    few, many = (cost(binary, long_table(ports))[0] for ports in (FEW_PORTS, 4 * FEW_PORTS))
    is_linear = report(
        many / few <= MOST_TIME_RATIO, f"{FEW_PORTS} ports in {few:.1f} s of CPU, and {4 * FEW_PORTS} in {many:.1f} s"
    )
    used, decade = (cost(binary, wide_table(days))[1] for days in (400, 3653))
    is_bounded = report(
        decade / used <= MOST_MEMORY_RATIO,
        f"{WIDE_PORTS} ports of 400 days in {used:.0f} MiB, and of ten years in {decade:.0f} MiB",
    )
    return is_linear and is_bounded


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1]) else 1)
