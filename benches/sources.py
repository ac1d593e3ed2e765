#!/usr/bin/env python3
"""What the live sources cost: sources.py BINARY [program|daemon|memory|capture|flood]...

program  the eBPF program's time per packet
daemon   the daemon's CPU with each source, on a shaped link with bursty traffic, beside a bare timer
memory   one link's with a full history, beside tcpdump's, also for the static binary if `make dist` has built it
capture  live capture beside tcpdump, on the same 100,000 packets a second
flood    the same, as fast as one core can send

Needs root, iproute2, tcpdump and a release build with the ebpf feature. All traffic stays on a
veth pair in a network namespace of its own. Each part takes about a minute at most.
"""

import contextlib
import ctypes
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

from running import MIB, Daemon, report, running

SECONDS = 30
CLONE_NEWNET = 0x40000000
UDP_SEGMENT = 103
BPF_SYSCALL = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
BPF_PROG_LOAD, BPF_PROG_TEST_RUN, BPF_PROG_GET_FD_BY_ID = 5, 10, 13
BPF_PROG_TYPE_SCHED_CLS = 3
ADD, CALL, EXIT, SET, MOVE = 0x07, 0x85, 0x95, 0xB7, 0xBF
KTIME_GET_NS, LOAD_BYTES_RELATIVE = 5, 68
ROUNDS, REPEATS = 5, 1_000_000
LIBC = ctypes.CDLL(None, use_errno=True)
TCP_HEADERS = bytes(12) + b"\x08\x00\x45" + bytes(8) + b"\x06"
WITHOUT_TRACEPOINT = ("setpriv", "--bounding-set=-perfmon,-sys_admin")
SHAPER = "tc qdisc add dev wan0 root tbf rate 20mbit burst 3000 limit 30000"
ONLY_WAKES = "#include <unistd.h>\nint main(void) { for (;;) usleep(950); }"
MOST_RESIDENT_BYTES = 12e6
SIZED = 'capacity = "1Gbit"\nbuffer = "10ms"\n'
CAPTURE = 'source = { kind = "pcap", interfaces = ["far0"] }'


def checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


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


def bpf(command: int, attributes: bytes) -> int:
    buffer = ctypes.create_string_buffer(attributes, 128)
    result = LIBC.syscall(BPF_SYSCALL[platform.machine()], command, buffer, 128)
    return checked(result)


def nanoseconds_per_run(program: int) -> float:
    frame = ctypes.create_string_buffer(TCP_HEADERS, 1000)
    # Without a context, even an empty one, the kernel leaves the packet's length on the wire at 0.
    context = ctypes.create_string_buffer(16)
    request = struct.pack("4I2Q4IQ", program, 0, len(frame), 0, ctypes.addressof(frame), 0, REPEATS, 0,
                          len(context), 0, ctypes.addressof(context))
    times = []
    for _ in range(ROUNDS):
        start = time.thread_time()
        bpf(BPF_PROG_TEST_RUN, request)
        times.append((time.thread_time() - start) / REPEATS * 1e9)
    os.close(program)
    return statistics.median(times)


def instruction(operation: int, to: int = 0, source: int = 0, value: int = 0) -> bytes:
    return struct.pack("BBhi", operation, source << 4 | to, 0, value)


def loaded(instructions: bytes) -> int:
    instructions += instruction(SET) + instruction(EXIT)
    code, licence = ctypes.create_string_buffer(instructions), ctypes.create_string_buffer(b"MIT")
    pointers = ctypes.addressof(code), ctypes.addressof(licence)
    return bpf(BPF_PROG_LOAD, struct.pack("2I2Q", BPF_PROG_TYPE_SCHED_CLS, len(instructions) // 8, *pointers))


def least_work() -> bytes:
    """Reads the clock, and copies two headers to the stack."""
    arguments = [(MOVE, 1, 6, 0), (SET, 2, 0, 0), (MOVE, 3, 10, 0), (ADD, 3, 0, -24), (SET, 4, 0, 20), (SET, 5, 0, 1)]
    copy = b"".join(instruction(*fields) for fields in arguments) + instruction(CALL, value=LOAD_BYTES_RELATIVE)
    return instruction(MOVE, 6, 1) + instruction(CALL, value=KTIME_GET_NS) + 2 * copy


def bench_program(binary: str, capacity: str) -> bool:
    """The kernel's test loop runs the daemon's own loaded program, and then an empty one.

    The loop takes only the program for tcx, and shows it a packet on loopback. At 50 Mbit/s
    every flow is sampled, which costs the most.
    """
    link = f'capacity = "{capacity}"\nbuffer = "10ms"\ncontributors = true\nsource = {{ kind = "ebpf", interface = "lo" }}'
    with watching(binary, link, WITHOUT_TRACEPOINT) as daemon:
        descriptors = ""
        for path in Path(f"/proc/{daemon.process.pid}/fdinfo").iterdir():
            with contextlib.suppress(FileNotFoundError):
                descriptors += path.read_text()
        program_id = int(re.findall(r"prog_id:\s+(\d+)", descriptors)[0])
        ours = nanoseconds_per_run(bpf(BPF_PROG_GET_FD_BY_ID, struct.pack("I", program_id)))
        empty, least = (nanoseconds_per_run(loaded(work)) for work in (b"", least_work()))
        time.sleep(1)
        # The scrapes pass loopback too.
        counted = round(metric(daemon, "offered_packets_total") / (ROUNDS * REPEATS), 4)
    return report(
        ours - empty < 70 and counted == 1,
        f"at {capacity} the eBPF program takes {ours - empty:.0f} ns a packet ({ours:.0f} ns in the kernel's "
        f"test loop, where an empty one takes {empty:.0f} ns); it counted {counted:.0%}. Reading the "
        f"clock and copying two headers alone take {least - empty:.0f} ns",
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
        program = f"{stack.enter_context(tempfile.TemporaryDirectory())}/timer"
        subprocess.run(["cc", "-x", "c", "-o", program, "-"], input=ONLY_WAKES, text=True, check=True)
        timer = stack.enter_context(peer([program]))
        before = {kind: cpu_seconds(daemon.process.pid) for kind, daemon in daemons.items()}
        start = time.monotonic()
        sent = send(0.002, 1200, on_off_senders())
        time.sleep(1)
        elapsed = time.monotonic() - start
        print(f"a program that only wakes each millisecond takes {cpu_seconds(timer) / elapsed:.2%} of a core")
        results = []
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
        "program": lambda binary: all([bench_program(binary, capacity) for capacity in ("50Mbit", "10Gbit")]),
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
