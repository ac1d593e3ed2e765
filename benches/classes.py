#!/usr/bin/env python3
"""What a shaper's classes cost: classes.py BINARY [CLASSES:BUSY]...

An htb has so many leaves, and so many of them carry random bursts of UDP, which cost a fit in each
window. A link on a second interface must stay `ok`, and a scrape quick beside clients that do not read.
Needs root and iproute2. All traffic stays on a veth pair in a network namespace of its own.
"""

import os
import random
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

from running import report, running
from sources import cpu_seconds, enter_new_network, mebibytes

SETTLING_SECONDS, SECONDS, SCRAPE_SECONDS = 45, 60, 15
# In all the busy classes together, or in each if that is more.
BURSTS_PER_SECOND, LEAST_BURSTS_PER_SECOND = 1000, 4
SO_SNDBUFFORCE = 32
LINKS = """
[[link]]
name = "wan"
shaper_classes = true
source = { kind = "auto", interface = "wan0" }
[[link]]
name = "other"
source = { kind = "qdisc", interface = "other0" }
"""
OTHER = ["link add other0 up type veth peer name other1", "link set other1 up", "address add 198.19.0.1/24 dev other0",
         "neighbour add 198.19.0.2 lladdr 02:00:00:00:00:02 dev other0"]


def shape(classes: int) -> None:
    lines = ["qdisc replace dev wan0 root pfifo", "qdisc replace dev wan0 root handle 1: htb",
             "class add dev wan0 parent 1: classid 1:1 htb rate 1gbit burst 1mb cburst 1mb quantum 1514"]
    for minor in range(2, 2 + classes):
        lines += [f"class add dev wan0 parent 1:1 classid 1:{minor:x} htb rate 100kbit ceil 8mbit quantum 1514",
                  f"qdisc add dev wan0 parent 1:{minor:x} handle {minor:x}: bfifo limit 500k"]
    subprocess.run(["tc", "-batch", "-"], input="\n".join(lines) + "\n", text=True, check=True)


def send(busy: int, seconds: float, dice: random.Random) -> None:
    rate = max(BURSTS_PER_SECOND, LEAST_BURSTS_PER_SECOND * busy)
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        out.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 28)
        start = due = time.monotonic()
        while (now := time.monotonic()) < start + seconds:
            time.sleep(max(0.0, due - now))
            due += 10 / rate
            out.sendto(bytes(1200), ("198.19.0.2", 9))
            for _ in range(10):
                out.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 1 << 16 | 2 + dice.randrange(busy))
                for _ in range(dice.randint(1, 4)):
                    out.sendto(bytes(1200), ("198.18.0.2", 9))


def bench(binary: str, classes: int, busy: int) -> bool:
    """10,000 classes may take half a core and 160 MiB, and must be read every 250 ms."""
    shape(classes)
    dice = random.Random(1)
    with running(binary, LINKS) as daemon:
        send(busy, SETTLING_SECONDS, dice)
        start, used = time.monotonic(), cpu_seconds(daemon.process.pid)
        for _ in range(SECONDS // SCRAPE_SECONDS):
            send(busy, SCRAPE_SECONDS, dice)
            scrape = daemon.scrape()
        share = (cpu_seconds(daemon.process.pid) - used) / (time.monotonic() - start)
        memory = mebibytes(daemon.process.pid, "VmHWM")
        step = max(scrape.values("fluidmon_resolution_seconds"))
        is_other_ok = 'fluidmon_status{link="other",status="ok"} 1' in scrape.text
        send(busy, 3, dice)
        with ExitStack() as stalled:
            for _ in range(60):
                stalled.enter_context(socket.create_connection(("127.0.0.1", daemon.port))).sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            crowded = daemon.scrape()
    judged = len(scrape.values("fluidmon_predicted_loss_ratio")) - 2
    return report(
        share < 0.5 and memory < 160 and step <= 0.25 and judged >= busy and is_other_ok,
        f"{classes} classes, {judged} of them with a verdict, read every {step * 1e3:.0f} ms: {share:.1%} of a core, "
        f"{memory:.0f} MiB at most, a scrape of {len(scrape.text) / 1e6:.1f} MB in {scrape.seconds * 1e3:.0f} ms, and in "
        f"{crowded.seconds * 1e3:.0f} ms beside 60 clients that do not read; the other link is {'ok' if is_other_ok else 'NOT ok'}",
    )


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if os.geteuid() != 0:
        print("skipped: the classes' benchmark needs root")
        return
    enter_new_network()
    subprocess.run(["ip", "-batch", "-"], input="\n".join(OTHER) + "\n", text=True, check=True)
    subprocess.run(["tc", "qdisc", "add", "dev", "other0", "root", "tbf", "rate", "20mbit", "burst", "5000", "limit", "50000"], check=True)
    sizes = [size.split(":") for size in sys.argv[2:] or ("1000:50", "1000:1000", "10000:500")]
    results = [bench(sys.argv[1], int(classes), int(busy)) for classes, busy in sizes]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
