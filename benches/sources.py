#!/usr/bin/env python3
"""What the live sources cost: sources.py BINARY [program|daemon|memory|capture|flood]...

program  the eBPF program's time per packet on each hook, beside one that only reads the clock and the headers
daemon   the daemon's CPU with each source, on a shaped link while idle and with bursty traffic, beside a bare timer
memory   one link's with a full history, beside tcpdump's, also for the static binary if `make dist` has built it
capture  live capture beside tcpdump, on the same 100,000 packets a second
flood    the same, as fast as one core can send

Needs root, iproute2, tcpdump and a release build with the ebpf feature. All traffic stays on a
veth pair in a network namespace of its own. Each part takes about a minute.
"""

import contextlib
import ctypes
import math
import os
import platform
import random
import re
import signal
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import bpf
from bpf import LIBC, checked
from running import MIB, Daemon, report, running

SECONDS = 30
CLONE_NEWNET = 0x40000000
UDP_SEGMENT = 103
FLOWS, REPEATS, SENDS, ROUNDS = 2000, 500, 25, 8
# The eBPF program may take this many times the minimal one's time, at 10 Gbit/s.
MOST_PROGRAM_RATIO = 1.5
MOST_IDLE_SHARE, MOST_SECONDS_TO_RESUME = 0.005, 1
WITHOUT_TRACEPOINT = ("setpriv", "--bounding-set=-perfmon,-sys_admin")
SHAPER = "tc qdisc add dev wan0 root tbf rate 20mbit burst 3000 limit 30000"
ONLY_WAKES = "#include <unistd.h>\nint main(void) { for (;;) usleep(950); }"
MOST_RESIDENT_BYTES = 12e6
SIZED = 'capacity = "1Gbit"\nbuffer = "10ms"\n'
CAPTURE = 'source = { kind = "pcap", interfaces = ["far0"] }'


def run(command: str) -> None:
    subprocess.run(command.split(), check=True)


def enter_new_network() -> None:
    checked(LIBC.unshare(CLONE_NEWNET))
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    run("ip link set lo up")
    # With one segment to a packet, the kernel cuts up each send, far faster than Python could.
    run("ip link add name wan0 gso_max_segs 1 type veth peer name far0")
    run("ip addr add 198.18.0.1/24 dev wan0")
    run("ip link set wan0 up")
    run("ip link set far0 up")
    run("ip neigh add 198.18.0.2 lladdr 02:00:00:00:00:02 dev wan0")


def send(period: float, payload: int, packets_in_period: Callable[[], int]) -> int:
    """Sends for SECONDS, and returns the number of packets."""
    sent = 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.connect(("198.18.0.2", 9))
        out.setsockopt(socket.SOL_UDP, UDP_SEGMENT, payload)
        start = due = time.monotonic()
        while (now := time.monotonic()) < start + SECONDS:
            if due > now:
                time.sleep(due - now)
            due += period
            if packets := packets_in_period():
                out.send(bytes(packets * payload))
                sent += packets
    return sent


def cpu_seconds(pid: int) -> float:
    clock = ctypes.c_int()
    LIBC.clock_getcpuclockid(pid, ctypes.byref(clock))
    return time.clock_gettime(clock.value)


def mebibytes(pid: int, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) / 1024


def metric(daemon: Daemon, name: str) -> float:
    return daemon.scrape().total(f"fluidmon_{name}")


@contextlib.contextmanager
def watching(binary: str, link: str, through: tuple[str, ...] = ()) -> Iterator[Daemon]:
    with running(binary, f'[[link]]\nname = "wan"\n{link}\n', through) as daemon:
        deadline = time.monotonic() + 10
        while not metric(daemon, "source_up"):
            if time.monotonic() > deadline:
                sys.exit(f"the source did not come up: {link}")
            time.sleep(0.1)
        yield daemon


def mixed_frames() -> list[bytes]:
    """A packet of each flow: 55% TCP data, 25% its acknowledgements, 12% QUIC and 8% other UDP; 30% over IPv6."""
    chance, frames = random.Random(1), []
    kinds = [(socket.IPPROTO_TCP, 443, 1514), (socket.IPPROTO_TCP, 443, 86), (socket.IPPROTO_UDP, 443, 1292),
             (socket.IPPROTO_UDP, 3478, 214)]
    for protocol, port, length in chance.choices(kinds, [55, 25, 12, 8], k=FLOWS):
        if chance.random() < 0.3:
            hosts = b"".join(bytes.fromhex("20010db8") + chance.randbytes(12) for _ in range(2))
            ip = struct.pack("!HIHBB", 0x86DD, 6 << 28, length - 54, protocol, 64) + hosts
        else:
            hosts = b"".join(bytes([198, 19]) + chance.randbytes(2) for _ in range(2))
            ip = struct.pack("!HHHIBBH", 0x0800, 0x4500, length - 14, 0x4000, 64, protocol, 0) + hosts
        transport = struct.pack("!HHIIH", chance.randint(1024, 65535), port, chance.getrandbits(32), 0, 0x8010)
        frames.append((bytes.fromhex("020000000002 020000000001") + ip + transport).ljust(length, b"\0"))
    return frames


def time_tcx(program: int, frames: list[bytes]) -> float:
    """The kernel's test loop shows the program the packets on loopback, a flow at a time."""
    return bpf.nanoseconds_in_test_loop(program, frames, REPEATS)


def time_tracepoint(program: int, frames: list[bytes]) -> float:
    """The packets are sent, each of another flow than the last, and the kernel times the attached program."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as out, bpf.timing_programs():
        before = bpf.nanoseconds_so_far(program)
        for frame in frames * SENDS:
            out.sendto(frame, ("wan0", int.from_bytes(frame[12:14], "big")))
        return (bpf.nanoseconds_so_far(program) - before) / (FLOWS * SENDS)


def bench_program(binary: str, hook: str, capacity: str) -> bool:
    """Times the daemon's own loaded program, a minimal one and an empty one, whose time is taken off both.

    At 50 Mbit/s every flow is sampled, which costs the most, but few packets come.
    """
    interface, through, program_type, measure, runs = {
        "tcx": ("lo", WITHOUT_TRACEPOINT, bpf.SCHED_CLS, time_tcx, REPEATS),
        "the tracepoint": ("wan0", (), bpf.RAW_TRACEPOINT, time_tracepoint, SENDS),
    }[hook]
    source = f'source = {{ kind = "ebpf", interface = "{interface}" }}'
    frames = mixed_frames()

    def alone(instructions: bytes) -> float:
        """A second program on the tracepoint would find the caches warmed by the first."""
        attached = bpf.on_tracepoint if program_type == bpf.RAW_TRACEPOINT else contextlib.nullcontext
        with bpf.loaded(program_type, instructions) as program, attached(program):
            return measure(program, frames)

    def baselines() -> list[tuple[float, float]]:
        return [(alone(b""), alone(bpf.least_work(program_type))) for _ in range(ROUNDS // 2)]

    before = baselines()
    with (
        watching(binary, f'capacity = "{capacity}"\nbuffer = "10ms"\ncontributors = true\n{source}', through) as daemon,
        bpf.program_of(daemon.process.pid) as program,
    ):
        whole = statistics.median(measure(program, frames) for _ in range(ROUNDS))
        time.sleep(1)
        # The scrapes pass loopback too.
        counted = round(metric(daemon, "offered_packets_total") / (ROUNDS * FLOWS * runs), 4)
    empty, minimal = map(statistics.median, zip(*before, *baselines()))
    ours, least = whole - empty, minimal - empty
    has_goal = capacity == "10Gbit"
    return report(
        counted == 1 and (not has_goal or ours <= MOST_PROGRAM_RATIO * least),
        f"on {hook} at {capacity} the eBPF program takes {ours:.0f} ns a packet of {FLOWS} flows, and counted "
        f"{counted:.0%}. That is {ours / least:.2f} times the {least:.0f} ns of reading the clock and two headers"
        + (f"; the goal is {MOST_PROGRAM_RATIO}" if has_goal else ""),
    )


def on_off_senders() -> Callable[[], int]:
    """Packets in each period of 2 ms, for a load of 0.65."""
    senders, chance = [False] * 8, random.Random(1)

    def packets() -> int:
        senders[:] = [chance.random() < (0.9 if on else 0.033) for on in senders]
        return sum(senders) * 3 // 2

    return packets


@contextlib.contextmanager
def peer(command: list[str]) -> Iterator[int]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def sampler_wakes(daemon: Daemon) -> int:
    tasks = Path(f"/proc/{daemon.process.pid}/task").iterdir()
    sampler = next(task for task in tasks if (task / "comm").read_text().strip() == "sampler")
    return int((sampler / "schedstat").read_text().split()[2])


def bench_idle(daemons: dict[str, Daemon]) -> bool:
    """Five small packets a second, and then half the link's rate until each daemon reads it at its step of 1 ms."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.connect(("198.18.0.2", 9))

        def send_steadily(packets: int, payload: int, period: float) -> None:
            for _ in range(packets):
                out.send(bytes(payload))
                time.sleep(period)

        # A source keeps the full step for its first five seconds.
        send_steadily(30, 100, 0.2)
        start, before = time.monotonic(), {kind: cpu_seconds(it.process.pid) for kind, it in daemons.items()}
        send_steadily(5 * SECONDS, 100, 0.2)
        elapsed = time.monotonic() - start
        shares = {kind: (cpu_seconds(it.process.pid) - before[kind]) / elapsed for kind, it in daemons.items()}
        start, resumed = time.monotonic(), dict.fromkeys(daemons, math.inf)
        while math.inf in resumed.values() and time.monotonic() < start + 5:
            wakes = {kind: sampler_wakes(daemon) for kind, daemon in daemons.items()}
            send_steadily(10, 1200, 0.001)
            for kind, daemon in daemons.items():
                if sampler_wakes(daemon) - wakes[kind] >= 8:
                    resumed[kind] = min(resumed[kind], time.monotonic() - start)
    return all([
        report(
            shares[kind] < MOST_IDLE_SHARE and resumed[kind] < MOST_SECONDS_TO_RESUME,
            f"{kind} on an idle link takes {shares[kind]:.2%} of a core, and is at its full step "
            f"{resumed[kind] * 1e3:.0f} ms after traffic starts",
        )
        for kind in daemons
    ])


def bench_daemon(binary: str) -> bool:
    """One daemon for each source, all watching the same traffic."""
    run(SHAPER)
    size = 'capacity = "20Mbit"\nbuffer = "33000B"\n'
    links = {
        "ebpf": 'source = { kind = "ebpf", interface = "wan0" }',
        "qdisc": 'source = { kind = "qdisc", interface = "wan0" }',
        "qdisc with a longer slot": 'slot = "5ms"\nsource = { kind = "qdisc", interface = "wan0" }',
        "counters": size + 'source = { kind = "counters", interface = "far0" }',
        "pcap": size + CAPTURE,
    }
    with contextlib.ExitStack() as stack:
        daemons = {
            kind: stack.enter_context(watching(binary, link))
            for kind, link in links.items()
        }
        results = [bench_idle({kind: daemons[kind] for kind in ("qdisc", "counters")})]
        program = f"{stack.enter_context(tempfile.TemporaryDirectory())}/timer"
        subprocess.run(["cc", "-x", "c", "-o", program, "-"], input=ONLY_WAKES, text=True, check=True)
        timer = stack.enter_context(peer([program]))
        before = {kind: cpu_seconds(daemon.process.pid) for kind, daemon in daemons.items()}
        start = time.monotonic()
        sent = send(0.002, 1200, on_off_senders())
        time.sleep(1)
        elapsed = time.monotonic() - start
        print(f"a program that only wakes each millisecond takes {cpu_seconds(timer) / elapsed:.2%} of a core")
        for kind, daemon in daemons.items():
            share = (cpu_seconds(daemon.process.pid) - before[kind]) / elapsed
            step = metric(daemon, "resolution_seconds")
            figure = (
                f"{kind} on 20 Mbit/s at {sent / SECONDS:.0f} packets/s takes {share:.2%} of a "
                f"core and {mebibytes(daemon.process.pid, 'VmRSS'):.0f} MiB"
                + (f", in steps of {step * 1e3:.2f} ms" if step else "")
            )
            results.append(report(share < (0.05 if kind == "counters" else 0.01), figure))
    run("tc qdisc del dev wan0 root")
    return all(results)


def bench_memory(binary: str) -> bool:
    """Windows of a second fill the history in a minute."""
    run(SHAPER)
    builds = {"this build": Path(binary), "static": Path(binary).parents[1] / f"dist/fluidmon-{platform.machine()}"}
    with contextlib.ExitStack() as stack:
        daemons = {
            f"{name} with {kind}": stack.enter_context(
                watching(str(path), f'window = "1s"\nsource = {{ kind = "{kind}", interface = "wan0" }}'))
            for name, path in builds.items() if path.exists() for kind in ("qdisc", "ebpf")
        }
        tcpdump = stack.enter_context(peer("tcpdump -i far0 -p -s 64 -w /dev/null".split()))
        senders = on_off_senders()
        for _ in range(2):
            send(0.002, 1200, senders)
        print(f"tcpdump holds {mebibytes(tcpdump, 'VmRSS'):.1f} MiB")
        results = []
        for name, daemon in daemons.items():
            daemon.scrape()
            resident, own, most = (mebibytes(daemon.process.pid, field) for field in ("VmRSS", "RssAnon", "VmHWM"))
            figure = f"{name} holds {resident:.1f} MiB, {own:.1f} of it heap and stacks, and held {most:.1f} at most"
            results.append(report(resident * MIB < MOST_RESIDENT_BYTES, figure))
    run("tc qdisc del dev wan0 root")
    return all(results)


def beside_tcpdump(binary: str, period: float) -> bool:
    """Both capture the same bursts, of 40 packets on average, one in each `period`."""
    command = "tcpdump -i far0 -p -s 64 -w /dev/null".split()
    chance = random.Random(1)
    with (
        watching(binary, SIZED + CAPTURE) as daemon,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tcpdump,
    ):

        def used() -> list[float]:
            return [*map(cpu_seconds, (daemon.process.pid, tcpdump.pid)), daemon.thread_seconds("source")]

        assert tcpdump.stderr
        tcpdump.stderr.readline()
        # The first windows choose a model from scratch, which a running daemon seldom does.
        earlier = send(period, 1000, lambda: chance.randint(20, 60))
        before = used()
        sent = send(period, 1000, lambda: chance.randint(20, 60))
        ours, theirs, source = ((end - start) / sent * 1e9 for start, end in zip(before, used()))
        time.sleep(2)
        tcpdump.send_signal(signal.SIGINT)
        their_drops = re.findall(r"(\d+) packets? dropped by kernel", tcpdump.stderr.read())[0]
        drops = metric(daemon, "capture_dropped_packets_total")
        counted = metric(daemon, "offered_packets_total")
        memory = mebibytes(daemon.process.pid, "VmHWM")
    results = [
        report(memory < 50, f"at {sent / SECONDS:.0f} packets/s it needs {memory:.0f} MiB at most"),
        report(
            ours <= theirs,
            f"the daemon takes {ours:.0f} ns a packet, {source:.0f} ns of that to capture and "
            f"measure; tcpdump takes {theirs:.0f} ns",
        ),
        report(
            counted + drops == earlier + sent and drops <= int(their_drops),
            f"of {earlier + sent} packets it counted {counted:.0f} and dropped {drops:.0f}; "
            f"tcpdump dropped {their_drops}",
        ),
    ]
    return all(results)


def main() -> None:
    parts: dict[str, Callable[[str], bool]] = {
        "program": lambda binary: all([
            bench_program(binary, hook, capacity)
            for hook in ("tcx", "the tracepoint") for capacity in ("50Mbit", "10Gbit")
        ]),
        "daemon": bench_daemon,
        "memory": bench_memory,
        "capture": lambda binary: beside_tcpdump(binary, 0.0004),
        "flood": lambda binary: beside_tcpdump(binary, 0),
    }
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    if os.geteuid() != 0:
        print("skipped: the sources' benchmark needs root")
        return
    enter_new_network()
    results = [parts[part](sys.argv[1]) for part in sys.argv[2:] or parts]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
