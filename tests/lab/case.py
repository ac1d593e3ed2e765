"""A case of the lab: it sets a router up, and yields the kernel's truth beside fluidmon's answer."""

import json
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from network import batch, inside

FRAME, HEADERS, SINK = 1042, 42, ("198.18.0.2", 9)
SO_SNDBUFFORCE, UDP_SEGMENT = 32, 103


@dataclass(frozen=True)
class Row:
    what: str
    kernel: str
    fluidmon: str
    holds: bool


Rows = Iterator[Row]
CASES: dict[str, Callable[[], Rows]] = {}
QUICK: list[str] = []


def case(function: Callable[[], Rows]) -> Callable[[], Rows]:
    CASES[function.__name__] = function
    return function


def quick(function: Callable[[], Rows]) -> Callable[[], Rows]:
    """A case of the short set, which CI runs."""
    QUICK.append(function.__name__)
    return case(function)


def report(name: str, found: Rows) -> bool:
    """Prints the rows, and says whether all hold."""
    rows: list[Row] = []
    print(name, flush=True)
    try:
        rows.extend(found)
    except (OSError, ArithmeticError, KeyError, RuntimeError, subprocess.SubprocessError) as error:
        rows.append(Row("it stopped", "", repr(error), False))
    for row in rows:
        print(f"  {'ok   ' if row.holds else 'WRONG'} {row.what:44} {row.kernel:24} {row.fluidmon}", flush=True)
    return bool(rows) and all(row.holds for row in rows)


def near(what: str, truth: float, answer: float | None, tolerance: float = 0.001) -> Row:
    holds = answer is not None and abs(answer - truth) <= tolerance * truth
    return Row(what, f"{truth:,.0f}", "absent" if answer is None else f"{answer:,.0f}", holds)


def ip(*lines: str) -> None:
    with inside("router"):
        batch("ip", list(lines))


def tc(*lines: str) -> None:
    with inside("router"):
        batch("tc", list(lines))


def shown(command: str) -> Any:
    tool, *arguments = command.split()
    return json.loads(subprocess.check_output([tool, "-n", "router", "-s", "-j", *arguments]))


def root(device: str = "wan") -> Any:
    return next(qdisc for qdisc in shown(f"tc qdisc show dev {device}") if qdisc.get("root"))


def router() -> None:
    """An empty router. IPv6 would send packets of its own."""
    batch("ip", ["netns add router"])
    with inside("router"):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    ip("link set lo up")


def route_through(device: str) -> None:
    ip(f"link set {device} up", f"address add 198.18.0.1/24 dev {device}",
       f"neighbour add {SINK[0]} lladdr 02:00:00:00:00:02 dev {device}")


def wire(name: str = "wan", options: str = "") -> None:
    """An interface whose far end answers nothing."""
    ip(f"link add {name} {options} type veth peer name {name}-far", f"link set {name}-far up")


def shaped(*qdiscs: str, options: str = "") -> None:
    """A router whose `wan` has these lines of tc, or this root qdisc."""
    router()
    wire(options=options)
    route_through("wan")
    tc(*(line if " dev " in line else f"qdisc add dev wan root {line}" for line in qdiscs))


def udp_socket(source: str) -> socket.socket:
    with inside("router"):
        out = socket.socket(type=socket.SOCK_DGRAM)
    out.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 29)  # a full queue must drop, not block
    out.bind((source, 0))
    return out


def udp(segments: int = 1, frame: int = FRAME, tos: int = 0, source: str = "", priority: int = 0) -> Callable[[], object]:
    """Sends one packet to the sink at each call. With several segments it is a GSO super-packet."""
    out = udp_socket(source)
    out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
    if priority:
        out.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, priority)
    if segments > 1:
        out.setsockopt(socket.SOL_UDP, UDP_SEGMENT, frame - HEADERS)
    return lambda: out.sendto(bytes(segments * (frame - HEADERS)), SINK)


def stream(send: Callable[[], object], per_second: float, seconds: float, burst: int = 1) -> int:
    """Sends evenly spaced bursts, and returns the number of calls."""
    start, rounds = time.monotonic(), round(per_second * seconds)
    for turn in range(1, rounds + 1):
        for _ in range(burst):
            send()
        time.sleep(max(0.0, start + turn / per_second - time.monotonic()))
    return rounds * burst


def settle() -> None:
    """Until the daemon has taken in what was sent."""
    time.sleep(1.5)
