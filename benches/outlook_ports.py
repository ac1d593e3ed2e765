#!/usr/bin/env python3
"""What `outlook` costs for many ports of a year each in a real Prometheus: outlook_ports.py BINARY [PORTS [FOLDER]]

The ports are scraped every five minutes, as snmp_exporter's are. Loading them into Prometheus takes
most of the time, so a FOLDER is kept and used again, for up to a week.
"""

import json
import math
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from itertools import accumulate
from pathlib import Path

from running import MIB, report

STEP, WEEK_STEPS, WEEKS, BLOCK_SECONDS = 300, 2016, 53, 486 * 3600
SPEED_MBIT, MOST_CPU_SECONDS = 10_000, 15


def load(data: Path, ports: int) -> None:
    """Ports with a daily rhythm, noise and growth. promtool reads its file once for each block, so each gets one."""
    chance, end = random.Random(1), int(time.time()) // STEP * STEP
    first = end - WEEKS * WEEK_STEPS * STEP
    times = range(first, end, STEP)
    shape = [(1.2 + math.sin(2 * math.pi * at / 86400)) * chance.lognormvariate(0, 0.2) for at in times]
    growths = [1 + 0.02 * chance.random() for _ in range(ports)]
    totals = [0] * ports
    for start in range(first // BLOCK_SECONDS * BLOCK_SECONDS, end, BLOCK_SECONDS):
        indexes = range(max(0, start - first) // STEP, min(len(times), (start + BLOCK_SECONDS - first) // STEP))
        stamps = [f" {times[index]}\n" for index in indexes]
        with tempfile.NamedTemporaryFile("w") as file:
            for port in range(ports):
                labels = f'{{instance="switch-{port // 48}",ifName="Te1/{port % 48}"}} '
                size = 2e8 * (1 + port % 97) * growths[port] ** (indexes.start / WEEK_STEPS)
                gains = (int(size * shape[index - 288 * (port % 300)]) for index in indexes)
                counts = list(accumulate(gains, initial=totals[port]))[1:]
                totals[port] = counts[-1]
                file.writelines(f"ifHCOutOctets{labels}{count}{stamp}" for count, stamp in zip(counts, stamps))
                file.write(f"ifHighSpeed{labels}{SPEED_MBIT}{stamps[-1]}")
            file.write("# EOF\n")
            file.flush()
            command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=486h"]
            subprocess.run([*command, file.name, str(data)], check=True, capture_output=True)


def wait_for(url: str) -> None:
    for _ in range(600):
        try:
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/-/ready")
            return
        except OSError:
            time.sleep(0.2)
    sys.exit("Prometheus did not start")


def measure(binary: str, folder: Path, ports: int) -> bool:
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    (folder / "empty.yml").write_text("{}\n")
    flags = ["--config.file=empty.yml", "--storage.tsdb.path=data", "--storage.tsdb.retention.time=2y"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    server = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    try:
        wait_for(f"http://{address}")
        started = time.monotonic()
        with (folder / "answer.json").open("w") as answer:
            child = subprocess.Popen([binary, "outlook", "--prometheus", f"http://{address}", "--json"], stdout=answer)
        _, status, usage = os.wait4(child.pid, 0)
        waited = time.monotonic() - started
    finally:
        server.terminate()
        server.wait()
    links = json.loads((folder / "answer.json").read_text())["links"] if status == 0 else []
    whole = sum(link["input"]["duration_seconds"] > 365 * 86400 for link in links)
    cpu = usage.ru_utime + usage.ru_stime
    return report(
        whole == ports and cpu < MOST_CPU_SECONDS,
        f"{whole} of {ports} ports of a year in {cpu:.1f} s of CPU and {usage.ru_maxrss * 1024 / MIB:.0f} MiB; "
        f"{waited:.0f} s with Prometheus's own time",
    )


def main() -> bool:
    if not shutil.which("prometheus"):
        print("skipped: Prometheus is not installed")
        return True
    ports = int(sys.argv[2]) if len(sys.argv) > 2 else 500
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[3] if len(sys.argv) > 3 else scratch)
        if not (folder / "data").exists():
            load(folder / "data", ports)
        return measure(sys.argv[1], folder, ports)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
