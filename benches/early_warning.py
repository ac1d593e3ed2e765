#!/usr/bin/env python3
"""When the warning comes, as bursty load rises on a real tbf: early_warning.py BINARY [RUNS [SECONDS]]

Each run has its own traffic and network namespace, and all run at once. The daemon has its default
window and history, and watches the shaper with the default loss target and with one of 1e-6.
Needs root and iproute2. All traffic stays on a veth pair in those namespaces.
"""

import contextlib
import json
import os
import random
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from multiprocessing import Pool
from statistics import median

from running import report, running
from sources import enter_new_network, run

CAPACITY, FRAME, DEFAULT_TARGET = 2.5e6, 1242, 1e-4
SOURCES, ON_SECONDS, OFF_SECONDS = 12, 0.02, 0.06
FIRST_LOAD, LAST_LOAD = 0.3, 0.8
SOURCE = 'source = { kind = "ebpf", interface = "wan0" }'
LINKS = f'[[link]]\nname = "default"\n{SOURCE}\n[[link]]\nname = "strict"\ntarget = 1e-6\n{SOURCE}\n'
FIRST_DROP, REAL_MISS = "the first drop", "a minute's drops exceed the default target"
NEAR, OVER, STRICT = "it needs 85% of its capacity", "over_target at the default target", "over_target at 1e-6"
EVENTS = (NEAR, STRICT, FIRST_DROP, REAL_MISS, OVER)


def load_at(share_of_ramp: float) -> float:
    return FIRST_LOAD + (LAST_LOAD - FIRST_LOAD) * share_of_ramp


def packet_times(seed: int, seconds: float) -> list[float]:
    """On-off sources, whose rate while on rises evenly."""
    dice, times = random.Random(seed), []
    on_at_once = SOURCES * ON_SECONDS / (ON_SECONDS + OFF_SECONDS)
    for _ in range(SOURCES):
        now = dice.expovariate(1 / OFF_SECONDS)
        while now < seconds:
            end, gap = now + dice.expovariate(1 / ON_SECONDS), FRAME * on_at_once / (CAPACITY * load_at(now / seconds))
            now += gap * dice.random()
            while now < end:
                times.append(now)
                now += gap
            now = end + dice.expovariate(1 / OFF_SECONDS)
    return sorted(times)


def send(times: list[float], stop: threading.Event) -> None:
    """A late sender does not catch up, since that burst would be the machine's and not the traffic's."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    start = time.monotonic()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        for due in times:
            early = start + due - time.monotonic()
            start += max(0.0, -early - 1e-3)
            if stop.wait(max(0.0, early)):
                return
            out.sendto(bytes(FRAME - 42), ("198.18.0.2", 9))


def drops_and_packets() -> tuple[int, int]:
    qdisc = json.loads(subprocess.check_output(["tc", "-s", "-j", "qdisc", "show", "dev", "wan0", "root"]))[0]
    return qdisc["drops"], qdisc["packets"]


def first_loads(binary: str, seed: int, seconds: float) -> dict[str, float]:
    """The offered load at which each event first came."""
    enter_new_network()
    run("tc qdisc add dev wan0 root tbf rate 20mbit burst 3000 limit 30000")
    first: dict[str, float] = {}
    stop, last_minute = threading.Event(), deque([(0, 0)] * 31, maxlen=31)
    sender = threading.Thread(target=send, args=(packet_times(seed, seconds), stop))
    with running(binary, LINKS) as daemon:
        start = time.monotonic()
        sender.start()
        while sender.is_alive() and len(first) < len(EVENTS):
            time.sleep(2)
            last_minute.append(drops_and_packets())
            drops, packets = (new - old for new, old in zip(last_minute[-1], last_minute[0]))
            scrape = daemon.scrape()
            events = {
                FIRST_DROP: drops > 0,
                REAL_MISS: drops > DEFAULT_TARGET * packets,
                NEAR: scrape.total('fluidmon_required_capacity_bytes_per_second{link="default"}') > 0.85 * CAPACITY,
                OVER: 'fluidmon_status{link="default",status="over_target"} 1' in scrape.text,
                STRICT: 'fluidmon_status{link="strict",status="over_target"} 1' in scrape.text,
            }
            for event in filter(events.get, events):
                first.setdefault(event, load_at((time.monotonic() - start) / seconds))
        stop.set()
        sender.join()
    return first


def main(binary: str, runs: int = 6, seconds: int = 900) -> bool:
    with Pool(runs) as pool:
        firsts = pool.starmap(first_loads, [(binary, seed, seconds) for seed in range(runs)], chunksize=1)
    print(f"{runs} runs, in which the load rises from {FIRST_LOAD:.0%} to {LAST_LOAD:.0%} over {seconds} s")
    for event in EVENTS:
        loads = [first[event] for first in firsts if event in first]
        if not loads:
            print(f"    {event}: never")
            continue
        before = sum(first.get(event, 1) < first.get(FIRST_DROP, 1) for first in firsts)
        print(f"    {event}: in {len(loads)} runs, at {median(loads):.0%} load ({min(loads):.0%} to {max(loads):.0%}); "
              f"before the first drop in {before}")
    warned = sum(OVER in first for first in firsts)
    return report(warned == runs, f"over target before {LAST_LOAD:.0%} load in {warned} of {runs} runs")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    if os.geteuid() != 0:
        print("skipped: a real shaper needs root")
    else:
        sys.exit(not main(sys.argv[1], *map(int, sys.argv[2:])))
