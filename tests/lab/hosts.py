"""Interfaces whose traffic waits somewhere else, and shapers whose rate or charge is not what it seems."""

import subprocess

from case import (
    FRAME,
    HEADERS,
    Row,
    Rows,
    case,
    ip,
    near,
    quick,
    root,
    route_through,
    router,
    settle,
    shaped,
    stream,
    tc,
    udp,
    wire,
)
from daemon import check, running, settings
from network import batch, inside

SIZED = ("--interface", "upper", "--window", "1s", "--capacity", "100Mbit", "--buffer", "50ms")
SLOW = "qdisc add dev wan root tbf rate 400kbit burst 3000 limit 10000"


def is_not_cleared(what: str) -> Row:
    """Sends twice what the port beneath carries."""
    with running(*SIZED) as daemon:
        stream(udp(), 100, 8)
        answer = daemon.ask()
    drops = root()["drops"]
    return Row(what, f"its port dropped {drops}", str(answer), drops > 100 and not answer["status:ok"])


@quick
def stacked_on_a_port_that_drops() -> Rows:
    for kind, lines in (("bridge", ["link add upper type bridge", "link set wan master upper"]),
                        ("macvlan", ["link add upper link wan type macvlan"]),
                        ("vlan", ["link add upper link wan type vlan id 7"])):
        router()
        wire()
        ip("link set wan up", *lines)
        route_through("upper")
        tc(SLOW)
        yield is_not_cleared(kind)
        batch("ip", ["netns delete router"])


@case
def wireguard_over_a_port_that_drops() -> Rows:
    def wg(*arguments: str, given: str = "") -> str:
        return subprocess.check_output(["wg", *arguments], input=given, text=True).strip()

    router()
    wire()
    batch("ip", ["netns add peer"])
    ip("link set wan-far netns peer", "link set wan up", "address add 198.19.0.1/24 dev wan",
       "route add default via 198.19.0.2")
    with inside("peer"):
        batch("ip", ["link set wan-far up", "address add 198.19.0.2/24 dev wan-far"])
    keys = [wg("genkey"), wg("genkey")]
    for own, name in enumerate(("router", "peer")):
        with inside(name):
            batch("ip", ["link add upper up type wireguard"])
            wg("set", "upper", "listen-port", "51820", "private-key", "/proc/self/fd/0",
               "peer", wg("pubkey", given=keys[1 - own]), "allowed-ips", "0.0.0.0/0",
               "endpoint", f"198.19.0.{2 - own}:51820", given=keys[own])
    ip("address add 198.18.0.1/24 dev upper")
    tc(SLOW)
    yield is_not_cleared("wireguard")


@case
def size_table_with_super_packets() -> Rows:
    """stab charges a super-packet once, and only one segment's headers. ebpf counts the other nine too."""
    for source in ("ebpf", "qdisc"):
        shaped("handle 1: stab overhead 200 htb default 1", "class add dev wan parent 1: classid 1:1 htb rate 20mbit")
        with running(*settings(f'kind = "{source}", interface = "wan"')) as daemon:
            stream(udp(10), 20, 3)
            settle()
            before, charged = daemon.ask()["offered_bytes_total"], root()["bytes"]
            stream(udp(10), 20, 3)
            settle()
            offered = daemon.ask()["offered_bytes_total"] - before
        yield near(f"{source}: offered", root()["bytes"] - charged, offered, 0.001 if source == "qdisc" else HEADERS / FRAME)
        batch("ip", ["netns delete router"])


@case
def cake_with_an_estimated_rate() -> Rows:
    shaped("cake bandwidth 20mbit autorate-ingress")
    said = check("--interface", "wan")
    yield Row("autorate-ingress", "an estimate", "asks for --capacity" if "--capacity" in said else said, "--capacity" in said)
