#!/usr/bin/env python3
"""What fitting and solving cost: windows.py BINARY [windows|month|hmmlearn]...

windows   the daemon's CPU for each window with a full history, on five kinds of traffic
month     a month of traffic through the daemon at full speed, watching memory and descriptors
hmmlearn  one whole analysis beside hmmlearn's fit of 8 states, which it installs under target/
"""

import random
import resource
import struct
import subprocess
import sys
import tempfile
import time
from itertools import groupby, pairwise
from pathlib import Path
from statistics import fmean, median

from running import MIB, report, running

BINARY = sys.argv[1]
SERIES = ["--values", "bytes", "--interval", "10ms"]
LINK = ["--capacity", "20Mbit", "--buffer", "100kB"]
TCP, UDP, SYN, ACK = 6, 17, 2, 16
HMMLEARN = """
import sys, time, numpy
from hmmlearn.hmm import GaussianHMM
slots = numpy.loadtxt(sys.argv[1]).reshape(-1, 1) / 1500
start = time.process_time()
GaussianHMM(n_components=8, random_state=1).fit(slots)
print(time.process_time() - start)
"""


def sources(slots: int, busy_factor: float) -> list[int]:
    """Bytes per slot from 20 on-off sources, which start more often for two seconds in ten."""
    rng, active, busy, series = random.Random(1), 0, False, []
    for _ in range(slots):
        busy ^= rng.random() < (0.005 if busy else 0.00125)
        start = 0.02 * (busy_factor if busy else 1)
        active = sum(rng.random() < (0.9 if k < active else start) for k in range(20))
        series.append(1500 * active)
    return series


def packets(seconds: float) -> str:
    """About 1,200 packets a second, in heavy-tailed trains."""
    rng, times = random.Random(1), []
    for _ in range(int(30 * seconds)):
        start, gap = rng.uniform(0, seconds), rng.uniform(1e-3, 1e-2)
        times += [start + k * gap for k in range(min(5000, int(14 * rng.paretovariate(1.5))))]
    return "".join(f"{time:.6f} 1200\n" for time in sorted(times) if time < seconds)


def transfers(seconds: float, per_second: float, least_packets: int) -> bytes:
    """A capture of TCP transfers of many sizes, and some other UDP. Each has a line of 10 Mbit/s."""
    rng, sent = random.Random(1), []
    for flow in range(int(per_second * seconds)):
        start, count = rng.uniform(0, seconds), min(5000, int(least_packets * rng.paretovariate(1.5)))
        sent.append((start, TCP, flow, SYN, 74))
        sent += [(start + 0.02 + k * 1.2e-3, TCP, flow, ACK, 1514) for k in range(count)]
    sent += [(rng.uniform(0, seconds), UDP, 0, 0, 200) for _ in range(int(50 * seconds))]
    records = [struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 54, 1)]
    for at, protocol, flow, flags, size in sorted(packet for packet in sent if packet[0] < seconds):
        receiver, port = 0xC6130000 + flow % 1000, 1024 + flow // 1000
        records.append(struct.pack("<4I", int(at), int(at % 1 * 1e6), 54, size)
                       + struct.pack(">12xHBxH5xB2x2I", 0x0800, 0x45, size - 14, protocol, 0xC6120001, receiver)
                       + struct.pack(">2H8x2B6x", 80, port, 0x50, flags))
    return b"".join(records)


def lines(values: list[int]) -> str:
    return "".join(f"{value}\n" for value in values)


def analyze_cpu(text: str, *flags: str) -> float:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    command = [BINARY, "analyze", "-", *LINK, *flags, "--json"]
    subprocess.run(command, input=text, text=True, stdout=subprocess.DEVNULL, check=True)
    return used() - before


def window_costs(traffic: bytes, keys: str, mbit: int = 20, speed: int = 100) -> list[float]:
    """Windows end several times a second, so each spell of work by the solver threads is one window."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(traffic)
        file.flush()
        link = f'[[link]]\nname = "wan"\ncapacity = "{mbit}Mbit"\nbuffer = "40ms"\n'
        source = f'source = {{ kind = "file", path = "{file.name}", speed = {speed}{keys} }}\n'
        with running(BINARY, link + source) as daemon:
            time.sleep(700 / speed)
            readings, deadline = [], time.monotonic() + 16
            while time.monotonic() < deadline:
                readings.append(daemon.thread_seconds("solver"))
                time.sleep(0.01)
    at_rest = [reading for reading, same in groupby(readings) if len(list(same)) >= 3]
    return [after - before for before, after in pairwise(at_rest)]


def bench_windows() -> bool:
    series = ', values = "bytes", interval = "10ms"'
    traffic = {
        "on-off sources": (lines(sources(240_000, 1)).encode(), series),
        "two time scales": (lines(sources(240_000, 4)).encode(), series),
        "packet trains": (packets(2400).encode(), ', values = "packet-sizes"'),
        "TCP": (transfers(2400, 12, 30), ""),
        "1,000 TCP transfers a second": (transfers(1120, 1000, 2), "", 100, 25),
    }
    holds = True
    for name, arguments in traffic.items():
        costs = [1000 * cost for cost in window_costs(*arguments)]
        holds &= report(
            median(costs) <= (10 if "TCP" in name else 4 if "trains" in name else 3) and max(costs) <= (20 if "TCP" in name else 10),
            f"{name}: {median(costs):.1f} ms of CPU a window at the median, {fmean(costs):.1f} ms on "
            f"average and {max(costs):.0f} ms at most, over {len(costs)} windows",
        )
    return holds


def bench_month() -> bool:
    """One value a second, so that the month is 25,920 windows of 100 slots."""
    day, samples = lines([100 * value for value in sources(86_400, 4)]), []
    with tempfile.NamedTemporaryFile("w") as month:
        month.write(day * 30)
        month.flush()
        source = f'kind = "file", path = "{month.name}", speed = inf, values = "bytes", interval = "1s"'
        link = f'[[link]]\nname = "month"\ncapacity = "20Mbit"\nbuffer = "4s"\nslot = "1s"\n'
        with running(BINARY, f"{link}source = {{ {source} }}\n") as daemon:
            deadline = time.monotonic() + 900
            while not samples or samples[-1][0] < 25_919 and time.monotonic() < deadline:
                time.sleep(1)
                names = ("fluidmon_windows_total", "process_resident_memory_bytes", "process_open_fds")
                samples.append(list(map(daemon.scrape().total, names)))
    _, early, early_files = next(sample for sample in samples if sample[0] >= 864 or sample is samples[-1])
    windows, late, late_files = max(samples[-2:])
    return report(
        windows >= 25_919 and late <= early + MIB and late_files <= early_files,
        f"a month is {windows:.0f} windows; memory {early / MIB:.1f} MiB after a day and "
        f"{late / MIB:.1f} MiB at the end; descriptors {early_files:.0f} and {late_files:.0f}",
    )


def bench_hmmlearn() -> bool:
    python = Path(BINARY).resolve().parents[1] / "hmmlearn" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "hmmlearn"], check=True)
    text = lines(sources(60_000, 4))
    ours = min(analyze_cpu(text, *SERIES, "--model", "multi-timescale") for _ in range(3))
    with tempfile.NamedTemporaryFile("w") as series:
        series.write(text)
        series.flush()
        rival = float(subprocess.check_output([python, "-c", HMMLEARN, series.name]))
    return report(
        rival >= 20 * ours,
        f"60,000 slots: {1000 * ours:.0f} ms for the whole analysis, {1000 * rival:.0f} ms for "
        f"hmmlearn's fit at its defaults: {rival / ours:.0f} times as fast",
    )


if __name__ == "__main__":
    parts = {"windows": bench_windows, "month": bench_month, "hmmlearn": bench_hmmlearn}
    sys.exit(not all([parts[name]() for name in sys.argv[2:] or parts]))
