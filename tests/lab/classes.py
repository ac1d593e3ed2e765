"""The tins and classes of a shaper as links, and the host behind a flood."""

import itertools
import re
from collections.abc import Sequence
from contextlib import closing

from case import FRAME, Row, Rows, case, ip, near, quick, root, settle, shaped, shown, stream, udp, udp_socket
from daemon import running
from network import network
from scenario import Run
from traffic import EXPEDITED, Traffic, bursts, demand

WAN = ("--interface", "wan", "--window", "1s")
SUBSCRIBERS = ("2:10", "2:11")
OFFERED, DROPPED = "offered_bytes_total", "kernel_dropped_packets_total"


@quick
def tins_of_cake() -> Rows:
    shaped("cake bandwidth 4mbit diffserv4")
    with running(*WAN, "--classes") as daemon:
        settle()
        calls = stream(udp(tos=EXPEDITED), 50, 2)
        flood = stream(udp(), 200, 3, burst=4)
        flooded = daemon.ask("wan/best-effort")
        settle()
        settle()
        voice, best_effort, tins = daemon.ask("wan/voice"), daemon.ask("wan/best-effort"), root()["tins"]
    yield near("voice: offered", calls * FRAME, voice.get(OFFERED))
    yield near("best effort: offered", flood * FRAME, best_effort.get(OFFERED))
    yield near("dropped", tins[1]["drops"], best_effort.get(DROPPED))
    yield near("peak delay in µs", tins[1]["peak_delay_us"], 1e6 * best_effort.get("kernel_peak_delay_seconds", 0))
    yield near("flows in the flood", 1, flooded.get("kernel_flows:bulk"))
    yield near("ceiling", 5e5, voice.get("capacity_bytes_per_second"))
    yield Row("status", "overloaded", str(best_effort), not best_effort["status:ok"])


@case
def children_of_mq() -> Rows:
    shaped("handle 1: mq", "qdisc add dev wan parent 1:1 cake bandwidth 8mbit",
           "qdisc add dev wan parent 1:2 handle 2: htb default 5", "class add dev wan parent 2: classid 2:5 htb rate 4mbit",
           "qdisc add dev wan parent 2:5 cake", options="numtxqueues 2")
    with running(*WAN, "--classes") as daemon:
        settle()
        for _ in range(12):
            stream(udp(), 100, 0.1)
        settle()
        sent = {qdisc.get("parent"): qdisc["bytes"] for qdisc in shown("tc qdisc show dev wan")}
        for name, rate in (("1:1", 1e6), ("2:5", 5e5)):
            answer = daemon.ask(f"wan/{name}")
            yield near(f"{name}: offered", sent[name], answer.get(OFFERED))
            yield near("ceiling", rate, answer.get("capacity_bytes_per_second"))


@case
def tcp_in_a_class() -> Rows:
    run = Run.parse("queue=sqm,load=0.15,seconds=45")
    with network(run.link), running("--interface", "wan", "--classes") as daemon, closing(Traffic()) as traffic:
        for start, size in demand(1, run.load * run.rate * 125e3, run.seconds, run.smallest, run.largest):
            traffic.at(start, traffic.transfer, size)
        traffic.call(run.seconds)
        traffic.run(run.seconds)
        calls, downloads = daemon.ask("wan/1:11"), daemon.ask("wan/1:12")
    yield Row("downloads", "light, and back off", str(downloads),
              downloads["status:ok"] == 1 and "backs_off" in downloads.labels("caveat"))
    yield Row("the call", "loses nothing", str(calls),
              calls["status:ok"] == 1 and "backs_off" not in calls.labels("caveat"))


def shown_on(page: str, label: str) -> str:
    return "".join(re.findall(f"<dt>{label}</dt><dd>(.*?)</dd>", page))


@quick
def the_host_behind_a_flood() -> Rows:
    """The steady host sends three times as much."""
    shaped("cake bandwidth 20mbit")
    ip("address add 198.18.0.7/24 dev wan", "address add 198.18.0.66/24 dev wan")
    steady, flooding = udp(source="198.18.0.7"), udp(source="198.18.0.66")
    with running(*WAN, "--contributors") as daemon:
        for _ in range(8):
            stream(flooding, 1000, 0.01, burst=8)
            stream(steady, 240, 1)
        page = daemon.get("/")
    sources, without = shown_on(page, "Sources"), shown_on(page, "Without the first")
    yield Row("blamed first", "198.18.0.66", sources, sources.startswith("198.18.0.66 ("))
    need = re.search(r"would be ([\d.]+) Mbit/s", without)
    yield near("kbit/s needed without it", 240 * FRAME * 8e-3, 1e3 * float(need[1]) if need else None, 0.15)


@case
def the_host_behind_a_flood_beside_tcp() -> Rows:
    run = Run.parse("queue=cake,load=0.2,seconds=55")
    flags = ("--interface", "wan", "--contributors")
    with network(run.link), running(*flags) as daemon, closing(Traffic()) as traffic:
        for start, size in demand(1, run.load * run.rate * 125e3, run.seconds, run.smallest, run.largest):
            traffic.at(start, traffic.transfer, size)
        ip("address add 198.18.2.66/24 dev wan")
        traffic.flood_out.close()
        traffic.flood_out = udp_socket("198.18.2.66")
        traffic.flood(bursts(1, 3 * run.rate * 125e3, run.seconds))
        traffic.run(run.seconds)
        page, answer = daemon.get("/"), daemon.ask()
    sources = shown_on(page, "Sources")
    yield Row("blamed first", "198.18.2.66", sources, sources.startswith("198.18.2.66 ("))
    without = shown_on(page, "Without the first")
    need = re.search(r"would be ([\d.]+) Mbit/s", without)
    yield Row("needed without it", "TCP at load 0.2", f"{without}; with it, {answer}", bool(need and 3 < float(need[1]) < 8))


def subscribers(*lines: str, flags: Sequence[str] = (), options: str = "") -> Rows:
    """Class 2:10 is offered twice its ceiling of 1 Mbit/s, and 2:11 a sixth of it, on an uplink of 20."""
    shaped(*lines, options=options)
    heavy_sender, light_sender = udp(priority=0x2_0010), udp(priority=0x2_0011)
    turns = itertools.cycle([heavy_sender] * 12 + [light_sender])
    with running(*WAN, "--classes", *flags) as daemon:
        settle()
        stream(lambda: next(turns)(), 260, 15)
        heavy, light, uplink = daemon.ask("wan/2:10"), daemon.ask("wan/2:11"), daemon.ask()
    yield near("ceiling", 125e3, heavy.get("capacity_bytes_per_second"))
    yield near("seconds at it", 15, heavy.get("limited_seconds_total:ceiling"), 0.2)
    yield Row("the heavy class", f"{root()['drops']} drops", str(heavy), heavy["status:over_target"] == 1)
    yield Row("the light class", "no drops", str(light), light["status:ok"] == 1)
    yield Row("the uplink", "6% load", str(uplink), uplink["status:ok"] == 1 and uplink[DROPPED] == 0)


@case
def subscribers_of_hfsc() -> Rows:
    yield from subscribers(
        "handle 2: hfsc", "class add dev wan parent 2: classid 2:1 hfsc ls m2 20mbit ul m2 20mbit",
        *(f"class add dev wan parent 2:1 classid {leaf} hfsc ls m2 100kbit ul m2 1mbit" for leaf in SUBSCRIBERS),
        *(f"qdisc add dev wan parent {leaf} bfifo limit 40000" for leaf in SUBSCRIBERS))


@quick
def subscribers_as_libreqos_lays_them_out() -> Rows:
    """mq, an htb on a transmit queue, a site, and a cake for each subscriber."""
    yield from subscribers(
        "handle 7fff: mq", "qdisc add dev wan parent 7fff:1 handle 2: htb", "qdisc add dev wan parent 7fff:2 handle 3: htb",
        *(f"class add dev wan parent {htb}: classid {htb}:1 htb rate 20mbit" for htb in (2, 3)),
        "class add dev wan parent 2:1 classid 2:3 htb rate 5mbit ceil 10mbit",
        *(f"class add dev wan parent 2:3 classid {leaf} htb rate 100kbit ceil 1mbit" for leaf in SUBSCRIBERS),
        *(f"qdisc add dev wan parent {leaf} cake diffserv4" for leaf in SUBSCRIBERS),
        "qdisc add dev wan clsact", "filter add dev wan egress u32 match u32 0 0 action skbedit queue_mapping 0",
        flags=("--capacity", "20Mbit"), options="numtxqueues 2")


@case
def classes_of_drr() -> Rows:
    shaped("handle 1: tbf rate 2mbit burst 3000 limit 1", "qdisc add dev wan parent 1:1 handle 2: drr",
           *(f"class add dev wan parent 2: classid {leaf} drr" for leaf in SUBSCRIBERS),
           *(f"qdisc add dev wan parent {leaf} bfifo limit 40000" for leaf in SUBSCRIBERS))
    turns = itertools.cycle([udp(priority=0x2_0010), udp(priority=0x2_0011)])
    with running(*WAN, "--classes") as daemon:
        settle()
        packets = stream(lambda: next(turns)(), 360, 10)
        settle()
        answer = daemon.ask("wan/2:10")
    yield near("offered", packets / 2 * FRAME, answer.get(OFFERED), 0.02)
    yield near("seconds held by the tbf", 10, answer.get("limited_seconds_total:parent"), 0.2)
    yield Row("status", f"{root()['drops']} drops", str(answer), answer["status:over_target"] == 1)
