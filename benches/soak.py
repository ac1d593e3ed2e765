#!/usr/bin/env python3
"""Memory and file descriptors under capture and scraping: soak.py BINARY [SECONDS]

Needs root and iproute2. In a network namespace of its own, bursts of UDP cross a shaped loopback
that the pcap, qdisc, counters and auto sources all watch. The daemon is scraped five times a
second, and saves and reloads every few seconds. The first third of the run lets it settle.
"""

import os
import random
import signal
import socket
import statistics
import subprocess
import sys
import threading
import time

from running import MIB, report, running

INSIDE = "FLUIDMON_SOAK_NAMESPACE"
SOURCES = {
    "pcap": 'interfaces = ["lo"], filter = "udp"',
    "qdisc": 'interface = "lo"',
    "counters": 'interface = "lo"',
    "auto": 'interface = "lo"',
}
SETTINGS = 'window = "1s"\nhistory = 15\nsave_interval = "3s"\n' + "".join(
    f'[[link]]\nname = "{kind}"\ncapacity = "100Mbit"\nbuffer = "200kB"\n'
    f'source = {{ kind = "{kind}", {keys} }}\n' for kind, keys in SOURCES.items())


def send(until: float) -> None:
    """About 4,000 packets a second, in bursts, to a socket that reads none of them."""
    draw = random.Random(1)
    with socket.socket(type=socket.SOCK_DGRAM) as sink, socket.socket(type=socket.SOCK_DGRAM) as out:
        sink.bind(("127.0.0.1", 0))
        while time.monotonic() < until:
            for _ in range(draw.randint(1, 80)):
                out.sendto(bytes(1200), sink.getsockname())
            time.sleep(draw.expovariate(100))


def main(binary: str, seconds: float = 90) -> bool:
    for command in ("ip link set lo up mtu 1500",
                    "tc qdisc add dev lo root tbf rate 100mbit burst 20000 limit 180000"):
        subprocess.run(command.split(), check=True)
    memory, files = [], []
    with running(binary, SETTINGS) as daemon:
        until = time.monotonic() + seconds
        threading.Thread(target=send, args=(until,), daemon=True).start()
        while time.monotonic() < until:
            scrape = daemon.scrape()
            memory.append(scrape.total("process_resident_memory_bytes") / MIB)
            files.append(scrape.total("process_open_fds"))
            if len(files) % 50 == 0:
                daemon.process.send_signal(signal.SIGHUP)
            time.sleep(0.2)

    def thirds(values: list[float]) -> tuple[float, float]:
        third = len(values) // 3
        return statistics.median(values[third:2 * third]), statistics.median(values[2 * third:])

    (settled, last), (files_settled, files_last) = thirds(memory), thirds(files)
    packets = scrape.total('fluidmon_offered_packets_total{link="pcap"}')
    verdicts = len(scrape.values("fluidmon_predicted_loss_ratio"))
    late = scrape.total("fluidmon_late_windows_total")
    errors = scrape.total("fluidmon_internal_errors_total")
    return all([
        report(packets > 0 and verdicts == len(SOURCES) and late == errors == 0,
               f"{seconds:g} s, {packets:.0f} packets captured, {len(files)} scrapes, "
               f"{verdicts} verdicts, {late:.0f} late windows, {errors:.0f} internal errors"),
        report(last - settled <= 1, f"memory: {settled:.1f} MiB in the middle third, {last:.1f} MiB in the last"),
        report(files_last <= files_settled, f"file descriptors: {files_settled:.0f}, then {files_last:.0f}"),
    ])


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    if os.geteuid() != 0:
        print("skipped: the soak needs root")
    elif os.environ.get(INSIDE) != str(os.getpid()):
        command = ["unshare", "--net", sys.executable, "-B", *sys.argv]
        os.execvpe("unshare", command, {**os.environ, INSIDE: str(os.getpid())})
    else:
        sys.exit(0 if main(sys.argv[1], *map(float, sys.argv[2:])) else 1)
