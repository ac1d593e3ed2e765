#!/usr/bin/env python3
"""iperf3 fills a real tbf. Does the daemon say that it is saturated, and only then? real_shaper.py BINARY

Needs root, iproute2 and iperf3. All traffic stays between network namespaces of its own.
"""

import os
import subprocess
import sys
import time

from running import report
from sources import enter_new_network, metric, run, watching

BINARY = sys.argv[1]
RATE = 2.5e6
SOURCE = 'source = { kind = "ebpf", interface = "wan0" }'


def shape(limit: int) -> None:
    run(f"tc qdisc replace dev wan0 root tbf rate 20mbit burst 3000 limit {limit}")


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
    sys.exit(not bench_tcp())
