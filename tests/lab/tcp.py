"""Real TCP through each kind of shaper, with no flag but the interface."""

import json
import os
import subprocess
import tempfile

from case import Row, Rows, case, near, quick
from scenario import Run, measure

# Seeds differ by a tenth, and slow start's stalls add to that.
SLOWDOWN_SLACK = 0.25
# Without flows, the time that transfers wait for round trips counts as time at the link.
WITHOUT_FLOWS = 1.8
# A call also waits for the access link, and for the processor that its two ends share.
HOST_DELAY = 0.002


def unaided(text: str, status: str = "", most: float = 1 + SLOWDOWN_SLACK) -> Rows:
    truth, answer = measure(Run.parse(text))
    yield near(f"{text}: offered", truth["offered_bytes"], answer.get("offered_bytes_total"), 0.03)
    slowdown, loss = answer.get("predicted_slowdown_ratio", 0), answer.get("predicted_loss_ratio", 1)
    yield Row("slowdown", f"{truth['slowdown']:.2f}", f"{slowdown:.2f}",
              1 - SLOWDOWN_SLACK <= slowdown / truth["slowdown"] <= most)
    yield Row("loss", f"{truth['loss']:.2%}", f"{loss:.2%}", truth["loss"] / 2 - 1e-3 <= loss <= 2 * truth["loss"] + 1e-3)
    yield Row("verdict", status or "backs off", str(answer),
              answer.trusted and bool(not status or answer.get(f"status:{status}")))


@quick
def busy_tcp_through_cake() -> Rows:
    yield from unaided("queue=cake,rate=6,load=0.7,largest=500000,seconds=40", "over_target")


@quick
def tcp_on_access_lines() -> Rows:
    """Transfers that could each fill the link would be slowed fourfold at this load."""
    yield from unaided("queue=cake,rate=6,line=0.3,load=0.75,smallest=60000,largest=300000,seconds=40", "ok")


@case
def light_tcp_through_cake() -> Rows:
    yield from unaided("queue=cake,load=0.2,seconds=40", "ok")


@case
def advice_for_tcp_beside_udp_in_a_full_fifo_holds() -> Rows:
    demand = "queue=fifo,base=5,load=0.16,largest=200000,stream=5.5,seconds=50"
    first = measure(Run.parse(f"{demand},rate=5"))[1]
    advice = first.get("required_capacity_bytes_per_second", 0) * 8e-6
    yield Row("before", "over_target", str(first), bool(first.get("status:over_target")))
    truth, after = measure(Run.parse(f"{demand},rate={1.1 * advice:.2f}"))
    yield near("advice, Mbit/s", advice, after.get("required_capacity_bytes_per_second", 0) * 8e-6, 0.15)
    yield Row("slowdown above it", f"{truth['slowdown']:.2f}", str(after),
              truth["slowdown"] < 1.65 and not after.get("status:over_target"))


@case
def unanswered_udp_to_the_https_port_does_not_back_off() -> Rows:
    truth, answer = measure(Run.parse("queue=fifo,buffer=20ms,load=0,flood=2,port=443,seconds=40"))
    yield near("loss", truth["loss"], answer.get("predicted_loss_ratio"), 0.5)
    yield Row("verdict", "over_target", str(answer),
              bool(answer.get("status:over_target")) and "predicted_slowdown_ratio" not in answer)


@case
def tcp_through_other_shapers() -> Rows:
    for queue in ("htb+fq_codel", "htb+fq_codel,ecn=1", "ifb", "fifo"):
        yield from unaided(f"queue={queue},load=0.4,seconds=40")


@case
def tcp_through_three_classes() -> Rows:
    truth, answer = measure(Run.parse("queue=sqm,load=0.4,seconds=40"))
    yield near("offered", truth["offered_bytes"], answer.get("offered_bytes_total"), 0.03)
    yield Row("verdict", "one class may fill", str(answer), not answer.trusted)


@case
def a_call_beside_tcp() -> Rows:
    for queue in ("cake", "fifo"):
        truth, answer = measure(Run.parse(f"queue={queue},load=0.5,call=1,seconds=40"))
        wait, true_wait = answer.get("call_delay_seconds:own", 1), truth["call_p99_delay"]
        yield Row(f"{queue}: 99% wait", f"{true_wait:.1e} s", f"{wait:.1e} s",
                  abs(wait - true_wait) <= 0.2 * true_wait + HOST_DELAY)
        loss = answer.get("call_loss_ratio:own", 1)
        yield Row("loss", f"{truth['call_loss']:.2%}", f"{loss:.2%}", truth["call_loss"] - 1e-3 <= loss <= 0.01)


@case
def analyze_agrees_with_the_daemon() -> Rows:
    path = f"{tempfile.gettempdir()}/lan.pcap"
    for queue, flags in (("cake", "--queue cake --buffer 5ms"), ("fifo", "--buffer 100ms"),
                         ("htb+fq_codel,ecn=1", "--queue fq_codel --buffer 5ms")):
        truth, live = measure(Run.parse(f"queue={queue},load=0.5,seconds=40,capture={path}"))
        command = f"{os.environ['FLUIDMON']} analyze {path} --capacity 10Mbit --json {flags}"
        replayed = json.loads(subprocess.check_output(command.split()))
        yield near(f"{queue}: need, the daemon's first", live["required_capacity_bytes_per_second"],
                   replayed["required_capacity"], 0.05)
        loss = replayed["predicted_loss_ratio"]
        yield Row("loss", f"{truth['loss']:.2%}", f"{loss:.2%}", truth["loss"] / 2 - 1e-3 <= loss <= 2 * truth["loss"] + 1e-3)


@case
def udp_that_backs_off() -> Rows:
    yield from unaided("queue=cake,load=0.4,control=quic,seconds=40", most=WITHOUT_FLOWS)


@case
def tcp_from_other_sources() -> Rows:
    for run in ("cake,load=0.05", "fifo,load=0.3"):
        yield from unaided(f"queue={run},source=qdisc", most=WITHOUT_FLOWS)
    yield from unaided("queue=cake,load=0.2,source=pcap")
