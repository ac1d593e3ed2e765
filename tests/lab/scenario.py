#!/usr/bin/env python3
"""Real TCP through a real queue, beside what fluidmon says of it. One line of JSON for each run.

./guest.py python3 scenario.py BINARY queue=cake,load=0.5,seconds=60 [MORE RUNS...]
"""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from daemon import Answer, running, settings
from network import FRAME, Link, counters, network
from traffic import FLOOD_PORT, Traffic, bursts, demand

PATIENCE = 30  # seconds that transfers get to finish after the last one could start
TIMED_ALONE: dict[tuple[Link, float], dict[int, float]] = {}


@dataclass(frozen=True)
class Run:
    queue: str = "cake"  # fifo, htb+fq_codel, sqm, cake, ifb or plain
    buffer: str = "100ms"  # of the fifo: a time, or packets as in 8p
    rate: float = 10  # Mbit/s
    base: float = 0  # the rate that load and flood are relative to, and a tenth of the access links'; 0 for `rate`
    rtt: float = 20  # ms
    load: float = 0.5
    smallest: int = 20_000  # bytes in a transfer
    largest: int = 2_000_000
    line: float = 0  # Mbit/s to which each transfer is paced, as by an access line; 0 for none
    bulk: int = 0  # endless TCP flows
    call: bool = False
    flood: float = 0  # the rate during a burst, which is a tenth of the time
    stream: float = 0  # Mbit/s of steady UDP
    port: int = FLOOD_PORT  # of the flood and the stream, which nobody answers
    ecn: bool = False
    control: str = "cubic"  # or bbr, or quic for UDP that backs off
    seconds: float = 60
    seed: int = 1
    source: str = "auto"  # or ebpf, qdisc, pcap, counters; none measures only the truth
    capture: str = ""  # a file for the headers that reach the router from the sender
    flags: str = ""  # fluidmon takes most flags only with `auto`

    @classmethod
    def parse(cls, text: str) -> "Run":
        kinds: dict[str, Any] = {field.name: field.type for field in fields(cls)}
        values: dict[str, Any] = {}
        for key, _, value in (pair.partition("=") for pair in re.split(r",(?=\w+=)", text)):
            if key not in kinds:
                sys.exit(f"no field {key!r}: there are {', '.join(kinds)}")
            values[key] = value.lower() in ("1", "true") if kinds[key] is bool else kinds[key](value)
        return cls(**values | {"base": values.get("base") or values.get("rate", cls.rate)})

    @property
    def link(self) -> Link:
        return Link(self.queue, self.rate, max(10 * self.base, 2 * self.rate), self.rtt, self.buffer, self.ecn,
                    self.control)


def flags(run: Run) -> list[str]:
    if run.source == "auto":
        return ["--interface", run.link.device, *shlex.split(run.flags)]
    device = f'"{run.link.device}"'
    where = {"pcap": f'interfaces = ["lan"], shaper = {device}',
             "counters": f'interface = {device}, direction = "out"'}.get(run.source, f"interface = {device}")
    return settings(f'kind = "{run.source}", {where}', window="10s")


def alone(link: Link, line: float, sizes: set[int]) -> dict[int, float]:
    """How long each size takes on the idle link. Runs on the same link share the measurements."""
    times = TIMED_ALONE.setdefault((link, line), {})
    if sizes - times.keys():
        with network(link), closing(Traffic(link.control == "quic", line)) as traffic:
            for size in sorted(sizes - times.keys()):
                traffic.transfer(size)
                traffic.drain(600)
                times[size] = traffic.now() - traffic.transfers[-1].start
                traffic.run(traffic.now() + 1)  # lets the queue forget
    return times


def call_quality(run: Run, traffic: Traffic) -> dict[str, float]:
    waits = sorted(delay - run.rtt / 2000 for delay in traffic.call_delays) or [math.nan]
    return {"call_loss": 1 - len(traffic.call_delays) / traffic.call_sent,
            "call_mean_delay": sum(waits) / len(waits), "call_p99_delay": waits[len(waits) * 99 // 100]}


@contextmanager
def capturing(path: str) -> Iterator[None]:
    command = f"ip netns exec router tcpdump -i lan -Q in -s 96 -Z root -w {path}"
    with subprocess.Popen(command.split(), stderr=subprocess.PIPE) as tcpdump:
        assert tcpdump.stderr
        tcpdump.stderr.readline()
        try:
            yield
        finally:
            tcpdump.terminate()


def measure(run: Run) -> tuple[dict[str, Any], Answer]:
    """The truth, and what fluidmon says once the last transfer could start."""
    base = run.base * 1e6 / 8
    transfers = demand(run.seed, run.load * base, run.seconds, run.smallest, run.largest)
    flood = bursts(run.seed, run.flood * base, run.seconds) if run.flood else []
    flood += [packet * FRAME * 8e-6 / run.stream for packet in range(int(run.seconds * run.stream / FRAME / 8e-6))]
    ideal = alone(run.link, run.line, {size for _, size in transfers})
    watching = nullcontext() if run.source == "none" else running(*flags(run))
    recording = capturing(run.capture) if run.capture else nullcontext()
    with (network(run.link), recording, watching as daemon,
          closing(Traffic(run.control == "quic", run.line, run.port)) as traffic):
        for start, size in [*transfers, *((flow / 10, math.inf) for flow in range(run.bulk))]:
            traffic.at(start, traffic.transfer, size)
        traffic.flood(sorted(flood))
        if run.call:
            traffic.call(run.seconds)
        traffic.run(run.seconds)
        sent = counters(run.link)
        traffic.run(run.seconds + 2)  # the daemon assesses its last window
        said = daemon.ask() if daemon else Answer()
        traffic.drain(PATIENCE)
        end = traffic.now()
        if daemon:
            traffic.run(end + 2)
            said["offered_bytes_total"] = daemon.ask()["offered_bytes_total"]
        final = counters(run.link)
    offered = max(1, sent["packets"] + sent["drops"] + sent["qlen"])
    truth: dict[str, Any]
    truth = {"loss": sent["drops"] / offered, "drops": sent["drops"], "marked": sent["marks"] / offered,
             "offered_bytes": final["bytes"] + final["backlog"] + final["drops"] * FRAME,
             "utilisation": sent["bytes"] * 8 / run.seconds / (run.rate * 1e6),
             "slowdown": None, "transfers": len(transfers), "unfinished": traffic.unfinished}
    if transfers:
        # An unfinished transfer counts with its time so far, which makes the slowdown a lower bound.
        truth["slowdown"] = (sum((transfer.end or end) - transfer.start for transfer in traffic.transfers)
                             / sum(ideal[size] for _, size in transfers))
    if run.call:
        truth |= call_quality(run, traffic)
    return truth, said


def install(binary: str | Path) -> None:
    """A page read from the host in mid-run would stall the daemon."""
    os.environ["FLUIDMON"] = str(shutil.copy(binary, Path(tempfile.gettempdir(), "fluidmon")))


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    runs = [Run.parse(text) for text in sys.argv[2:]]
    install(sys.argv[1])
    for run in runs:
        truth, said = measure(run)
        print(json.dumps({"run": asdict(run), "truth": truth, "fluidmon": said}), flush=True)


if __name__ == "__main__":
    main()
