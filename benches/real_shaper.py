#!/usr/bin/env python3
"""Warnings on a real tbf: real_shaper.py BINARY [ramp|tcp]...

ramp  bursty load rises slowly; when do the prediction, the first drop and 80% utilisation come?
tcp   iperf3 fills the link; does the daemon say that it is saturated, and only then?

Needs root, iproute2 and iperf3. All traffic stays between network namespaces of its own.
"""

import json
import os
import random
import socket
import subprocess
import sys
import threading
import time

from running import report
from sources import enter_new_network, metric, run, watching

BINARY = sys.argv[1]
RATE, FRAME, RAMP_SECONDS, TARGET = 2.5e6, 1242, 240, 1e-6
SOURCE = 'source = { kind = "ebpf", interface = "wan0" }'


def shape(limit: int) -> None:
    run(f"tc qdisc replace dev wan0 root tbf rate 20mbit burst 3000 limit {limit}")


def kernel_drops() -> int:
    qdiscs = json.loads(subprocess.check_output("tc -s -j qdisc show dev wan0".split()))
    return sum(qdisc["drops"] for qdisc in qdiscs if qdisc["kind"] == "tbf")


def ramp_times(seed: int) -> list[float]:
    """Twelve sources, on for 20 ms in 80, whose rate while on rises from 1.4 to 4 Mbit/s."""
    rng, times = random.Random(seed), []
    for _ in range(12):
        now = rng.expovariate(1 / 0.06)
        while now < RAMP_SECONDS:
            end, gap = now + rng.expovariate(1 / 0.02), FRAME * 8 / (1.4e6 + 2.6e6 * now / RAMP_SECONDS)
            now += gap * rng.random()
            while now < end:
                times.append(now)
                now += gap
            now = end + rng.expovariate(1 / 0.06)
    return sorted(times)


def send_at(times: list[float], start: float, stop: threading.Event) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        for due in times:
            if stop.wait(max(0.0, start + due - time.monotonic())):
                return
            out.sendto(bytes(FRAME - 42), ("198.18.0.2", 9))


def bench_ramp() -> bool:
    shape(30_000)
    first: dict[str, tuple[float, float]] = {}
    times, stop, dropped = ramp_times(1), threading.Event(), kernel_drops()
    with watching(BINARY, f'window = "2s"\ntarget = {TARGET}\n{SOURCE}') as daemon:
        start = time.monotonic()
        sender = threading.Thread(target=send_at, args=(times, start, stop))
        sender.start()
        while sender.is_alive() and len(first) < 2:
            time.sleep(1)
            load = metric(daemon, "mean_rate_bytes_per_second") / RATE
            predicted = metric(daemon, "predicted_loss_ratio") > TARGET
            for name, holds in (("prediction", predicted), ("first drop", kernel_drops() > dropped)):
                if holds:
                    first.setdefault(name, (time.monotonic() - start, load))
        stop.set()
        sender.join()
    found = "; ".join(f"{name} after {at:.0f} s at {load:.0%} load" for name, (at, load) in first.items())
    return report(len(first) == 2 and first["prediction"][0] < first["first drop"][0], found)


def bench_tcp() -> bool:
    far = subprocess.Popen("unshare --net timeout 200 iperf3 --server".split(), stdout=subprocess.DEVNULL)
    try:
        time.sleep(1)
        run("ip neigh del 198.18.0.2 dev wan0")
        run(f"ip link set far0 netns {far.pid}")
        run(f"nsenter -t {far.pid} -n ip addr add 198.18.0.2/24 dev far0")
        run(f"nsenter -t {far.pid} -n ip link set far0 up")
        holds = True
        for limit, flags, expected in ((30_000, "", 1), (250_000, "-P 4", 1), (30_000, "-b 8M", 0)):
            shape(limit)
            with watching(BINARY, f'window = "2s"\n{SOURCE}') as daemon:
                run(f"iperf3 --client 198.18.0.2 --time 20 --logfile /dev/null {flags}")
                said = int('reason="saturated"' in daemon.scrape().text)
                load = metric(daemon, "mean_rate_bytes_per_second") / RATE
            flow = flags or "with one flow"
            holds &= report(said == expected, f"iperf3 {flow}, limit {limit}: load {load:.2f}, saturated {said}")
        return holds
    finally:
        far.terminate()


if __name__ == "__main__":
    if os.geteuid() != 0:
        sys.exit(print("skipped: a real shaper needs root"))
    enter_new_network()
    parts = {"ramp": bench_ramp, "tcp": bench_tcp}
    sys.exit(not all([parts[name]() for name in sys.argv[2:] or parts]))
