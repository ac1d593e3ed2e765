"""The size of each kind of queue, and what it charges for a packet."""

import fcntl
import os
import socket
import struct
import time
from collections.abc import Callable

from case import (
    FRAME,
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
from daemon import Answer, check, running, settings
from network import batch, inside

WAN = ("--interface", "wan", "--window", "1s")
CAPACITY, BUFFER, OFFERED = "capacity_bytes_per_second", "buffer_bytes", "offered_bytes_total"
SOURCES = ("ebpf", "qdisc")
TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001


def answer_after(packets: int, *flags: str) -> Answer:
    with running(*flags) as daemon:
        stream(udp(), 100, packets / 100)
        settle()
        return daemon.ask()


def has(answer: Answer, caveat: str, truth: str) -> Row:
    return Row(caveat, truth, str(answer), caveat in answer.labels("caveat"))


@quick
def cake() -> Rows:
    shaped("cake bandwidth 20mbit")
    answer, kernel = answer_after(400, *WAN), root()
    yield near("capacity", kernel["options"]["bandwidth"], answer.get(CAPACITY))
    yield near("buffer", 2.5 * kernel["tins"][1]["target_us"], answer.get(BUFFER))
    yield near("offered", kernel["bytes"], answer.get(OFFERED))
    yield Row("verdict", f"{kernel['drops']} drops", str(answer), answer.trusted and not kernel["drops"])


@case
def managed_queues() -> Rows:
    shaped()
    for kind in ("fq_codel", "codel", "pie", "fq_pie"):
        tc(f"qdisc replace dev wan root {kind}")
        answer = answer_after(0, *WAN, "--capacity", "80Mbit")
        yield near(f"{kind}'s buffer", 10 * root()["options"]["target"], answer.get(BUFFER))
    tc("qdisc replace dev wan root fq")
    answer = answer_after(100, *WAN, "--capacity", "80Mbit")
    yield near("fq's buffer", root()["options"]["flow_limit"] * FRAME, answer.get(BUFFER))
    tc("qdisc replace dev wan root hfsc")
    said = check(*WAN)
    yield Row("hfsc", "may shape", "asks for --capacity" if "--capacity" in said else said, "--capacity" in said)


@quick
def mq() -> Rows:
    shaped("handle 1: mq", "qdisc add dev wan parent 1:1 fq_codel", "qdisc add dev wan parent 1:2 fq_codel limit 20",
           options="numtxqueues 2")
    ip("link set wan-far down", "link set wan-far up")
    answer = answer_after(100, *settings('kind = "qdisc", interface = "wan"'))
    yield has(answer, "unknown_queue", "a veth has no speed")
    answer = answer_after(100, *WAN, "--capacity", "1Gbit")
    yield near("the smaller buffer", 20 * FRAME, answer.get(BUFFER))
    tc("qdisc replace dev wan parent 1:1 cake bandwidth 8mbit", "qdisc replace dev wan parent 1:2 cake bandwidth 8mbit")
    answer = answer_after(100, *settings('kind = "qdisc", interface = "wan"'))
    yield near("two cakes' capacity", 2e6, answer.get(CAPACITY))
    yield near("offered", 100 * FRAME, answer.get(OFFERED))
    yield has(answer, "several_queues", "each has half")


def charged(send: Callable[[], object], device: str) -> Rows:
    """Packets of one length must cost what cake says that the longest did."""
    stream(send, 100, 0.5)
    for source in SOURCES:
        with running(*settings(f'kind = "{source}", interface = "{device}"')) as daemon:
            packets = stream(send, 100, 1)
            settle()
            yield near(f"{source}: offered", packets * root(device)["max_adj_size"], daemon.ask().get(OFFERED))


@case
def cake_overhead() -> Rows:
    for options in ("overhead 44 atm", "docsis", "raw overhead 8 ptm"):
        shaped(f"cake bandwidth 20mbit {options}")
        yield from charged(udp(frame=120), "wan")
        batch("ip", ["netns delete router"])


@quick
def ifb_behind_a_tunnel() -> Rows:
    """As behind PPP, the packets have no Ethernet header."""
    router()
    with inside("router"):
        tunnel = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tunnel, TUNSETIFF, struct.pack("16sH", b"tun0", IFF_TUN_NO_PI))
    ip("link set tun0 up", "link add ifb0 up type ifb")
    tc("qdisc add dev ifb0 root cake bandwidth 20mbit overhead 34", "qdisc add dev tun0 ingress",
       "filter add dev tun0 ingress u32 match u32 0 0 action mirred egress redirect dev ifb0")
    packet = struct.pack("!BBHIBB", 0x45, 0, 100, 0, 64, socket.IPPROTO_UDP).ljust(100, b"\0")
    yield from charged(lambda: os.write(tunnel, packet), "ifb0")
    os.close(tunnel)


@case
def cake_memory() -> Rows:
    """With so long a delay target, the memory runs out first. What a packet takes depends on its driver."""
    shaped("cake bandwidth 1mbit rtt 100s memlimit 200000")
    udp()()
    packets = 200_000 / root()["memory_used"]
    yield near("buffer", packets * FRAME, answer_after(100, *WAN).get(BUFFER), 0.1)


@quick
def super_packets() -> Rows:
    """pfifo counts a super-packet as one, unless a tbf has cut it up."""
    shapers = {"htb": "class replace dev wan parent 1: classid 1:1 htb rate {} quantum 1514",
               "tbf": "qdisc replace dev wan root handle 1: tbf rate {} burst 5000 limit 60"}
    for kind, shaper in shapers.items():
        for source in SOURCES:
            shaped(*["handle 1: htb default 1"] * (kind == "htb"), shaper.format("10mbit"),
                   "qdisc add dev wan parent 1:1 pfifo limit 60")
            with running(*settings(f'kind = "{source}", interface = "wan"')) as daemon:
                stream(udp(10), 5, 4, burst=5)
                answer = daemon.ask()
            tc(shaper.format("8kbit"))
            stream(udp(10), 1000, 0.001, burst=100)
            full = root()
            yield near(f"{source}, {kind}: buffer", 60 * full["backlog"] / full["qlen"], answer.get(BUFFER), 0.05)
            batch("ip", ["netns delete router"])


@quick
def vlan() -> Rows:
    router()
    wire()
    ip("link set wan up", "link add wan.7 link wan type vlan id 7")
    route_through("wan.7")
    tc("qdisc add dev wan root cake bandwidth 20mbit")
    answer = answer_after(400, "--interface", "wan.7", "--window", "1s")
    yield near("its parent's capacity", 2.5e6, answer.get(CAPACITY))
    yield near("offered", root()["bytes"], answer.get(OFFERED))
    tc("qdisc add dev wan.7 root cake bandwidth 8mbit", "qdisc change dev wan root cake bandwidth 400kbit")
    answer = answer_after(600, "--interface", "wan.7", "--window", "1s")
    yield near("its own capacity", 1e6, answer.get(CAPACITY))
    yield has(answer, "unexplained_drops", f"its parent dropped {root()['drops']}")


@case
def bond() -> Rows:
    for mode, capacity in (("active-backup", 1e6), ("balance-xor", 2e6)):
        router()
        ip(f"link add wan type bond mode {mode} miimon 100")
        for port in ("eth1", "eth2"):
            wire(port)
            ip(f"link set {port} master wan")
            tc(f"qdisc add dev {port} root cake bandwidth 8mbit")
        route_through("wan")
        time.sleep(1)
        answer = answer_after(400, *WAN)
        yield near(f"{mode}: capacity", capacity, answer.get(CAPACITY))
        yield near(f"{mode}: offered", 400 * FRAME, answer.get(OFFERED))
        is_one = mode == "active-backup"
        yield Row(f"{mode}: verdict", "one queue" if is_one else "two queues", str(answer), answer.trusted == is_one)
        batch("ip", ["netns delete router"])


@quick
def port_without_a_shaper() -> Rows:
    """The guest's one network card, which is plugged into nothing."""
    router()
    batch("ip", ["link set eth0 netns router name wan"])
    route_through("wan")
    tc("qdisc add dev wan root fq_codel")
    answer = answer_after(400, *WAN)
    yield near("capacity", 125e6, answer.get(CAPACITY))
    yield Row("verdict", f"{root()['drops']} drops", str(answer), answer.trusted)
    ip("link set wan down", "link set wan name eth0", "link set eth0 netns 1")
    wire()
    route_through("wan")
    for qdisc, flags in (("noqueue", "--capacity 20Mbit --buffer 50ms ("), ("fq_codel", "--capacity 20Mbit (")):
        tc(f"qdisc replace dev wan root {qdisc}")
        said = check(*WAN)
        yield Row(f"veth with {qdisc}", "no speed", f"add {flags[:-2]}" if flags in said else said, flags in said)


@case
def redirected_on_the_way_out() -> Rows:
    """What goes through an ifb meets the interface's egress hook twice."""
    shaped("cake bandwidth 20mbit", "qdisc add dev wan clsact")
    ip("link add ifb0 up type ifb")
    tc("filter add dev wan egress u32 match u32 0 0 action mirred egress redirect dev ifb0")
    without_perfmon = ("setpriv", "--bounding-set=-perfmon,-sys_admin")
    for through in ((), without_perfmon):
        with running(*WAN, through=through) as daemon:
            packets = stream(udp(), 100, 1)
            settle()
            answer = daemon.ask()
        yield near(f"{answer.labels('source_info')[0]}: offered", packets * FRAME, answer.get(OFFERED))


@case
def ack_filter() -> Rows:
    """cake counts the acknowledgements that it thins out among its drops, and so does its parent."""
    for lines in (("cake bandwidth 100kbit ack-filter-aggressive",),
                  ("handle 1: tbf rate 100kbit burst 2000 limit 1", "qdisc add dev wan parent 1:1 cake rtt 10s ack-filter")):
        shaped(*lines)
        with inside("router"):
            out = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP)
        with running(*WAN) as daemon:
            for number in range(200):
                out.sendto(struct.pack("!HHIIBBHI", 5000, 80, 1, 1000 * number, 0x50, 0x10, 999, 0), ("198.18.0.2", 0))
            settle()
            dropped = daemon.ask().get("kernel_dropped_packets_total")
        drops = root()["drops"]
        yield Row(f"drops under {root()['kind']}", f"{drops} ACKs", f"{dropped} lost", drops > 100 and dropped == 0)
        batch("ip", ["netns delete router"])
