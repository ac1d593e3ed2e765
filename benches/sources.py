#!/usr/bin/env python3
"""What the live sources cost: sources.py BINARY [program|daemon|capture]...

program  the eBPF program's time per packet
daemon   the daemon's CPU with each source, on a shaped link with bursty traffic
capture  live capture beside tcpdump, on the same 100,000 packets a second

Needs root, iproute2, tcpdump and a release build with the ebpf feature. All traffic stays on a
veth pair in a network namespace of its own. Each part takes under a minute.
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
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

SECONDS = 30
CLONE_NEWNET = 0x40000000
UDP_SEGMENT = 103
BPF_SYSCALL = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
BPF_PROG_LOAD, BPF_PROG_TEST_RUN, BPF_PROG_GET_FD_BY_ID = 5, 10, 13
BPF_PROG_TYPE_SCHED_CLS = 3
ROUNDS, REPEATS = 5, 5_000_000
LIBC = ctypes.CDLL(None, use_errno=True)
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
        start = time.monotonic()
        for step in range(round(SECONDS / period)):
            time.sleep(max(0.0, start + step * period - time.monotonic()))
            if packets := packets_in_period():
                out.send(bytes(packets * payload))
                sent += packets
    return sent


def cpu_seconds(pid: int) -> float:
    clock = ctypes.c_int()
    LIBC.clock_getcpuclockid(pid, ctypes.byref(clock))
    return time.clock_gettime(clock.value)


def source_thread_seconds(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    mine = (task for task in tasks if (task / "comm").read_text() == "source\n")
    return sum(int((task / "schedstat").read_text().split()[0]) for task in mine) / 1e9


def mebibytes(pid: int, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) / 1024


class Daemon:
    def __init__(self, pid: int, port: int) -> None:
        self.pid, self.port = pid, port

    def metric(self, name: str) -> float:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.port}/metrics", timeout=5) as answer:
            found = re.search(rf"^fluidmon_{name}\{{.*\}} (\S+)", answer.read().decode(), re.M)
        return float(found[1]) if found else 0.0


@contextlib.contextmanager
def daemon(binary: str, link: str, port: int = 10464) -> Iterator[Daemon]:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as settings:
        settings.write(f'listen = "127.0.0.1:{port}"\n[[link]]\nname = "wan"\n{link}\n')
        settings.flush()
        command = [binary, "run", "--config", settings.name]
        with subprocess.Popen(command, env={**os.environ, "RUST_LOG": "error"}) as process:
            try:
                running = Daemon(process.pid, port)
                for _ in range(100):
                    time.sleep(0.1)
                    with contextlib.suppress(OSError):
                        if running.metric("source_up"):
                            break
                else:
                    sys.exit(f"the source did not come up: {link}")
                yield running
            finally:
                process.terminate()


def bpf(command: int, attributes: bytes) -> int:
    buffer = ctypes.create_string_buffer(attributes, 128)
    result = LIBC.syscall(BPF_SYSCALL[platform.machine()], command, buffer, 128)
    return checked(result)


def nanoseconds_per_run(program: int) -> float:
    frame = ctypes.create_string_buffer(1000)
    request = struct.pack("4I2QI", program, 0, len(frame), 0, ctypes.addressof(frame), 0, REPEATS)
    times = []
    for _ in range(ROUNDS):
        start = time.thread_time()
        bpf(BPF_PROG_TEST_RUN, request)
        times.append((time.thread_time() - start) / REPEATS * 1e9)
    os.close(program)
    return statistics.median(times)


def empty_program() -> int:
    return_zero = struct.pack("BBhi", 0xB7, 0, 0, 0) + struct.pack("BBhi", 0x95, 0, 0, 0)
    code, licence = ctypes.create_string_buffer(return_zero), ctypes.create_string_buffer(b"MIT")
    pointers = ctypes.addressof(code), ctypes.addressof(licence)
    return bpf(BPF_PROG_LOAD, struct.pack("2I2Q", BPF_PROG_TYPE_SCHED_CLS, 2, *pointers))


def bench_program(binary: str) -> None:
    """The kernel's test loop runs the daemon's own loaded program, and then an empty one."""
    with daemon(binary, SIZED + 'source = { kind = "ebpf", interface = "wan0" }') as running:
        descriptors = ""
        for path in Path(f"/proc/{running.pid}/fdinfo").iterdir():
            with contextlib.suppress(FileNotFoundError):
                descriptors += path.read_text()
        program_id = int(re.findall(r"prog_id:\s+(\d+)", descriptors)[0])
        ours = nanoseconds_per_run(bpf(BPF_PROG_GET_FD_BY_ID, struct.pack("I", program_id)))
        empty = nanoseconds_per_run(empty_program())
        counted = running.metric("offered_packets_total") / (ROUNDS * REPEATS)
    print(
        f"eBPF program: {ours - empty:.0f} ns a packet ({ours:.0f} ns in the kernel's test loop, "
        f"where an empty program takes {empty:.0f} ns); {counted:.0%} of the packets counted"
    )


def bench_daemon(binary: str) -> None:
    """One daemon for each source, all watching the same traffic."""
    run("tc qdisc add dev wan0 root tbf rate 20mbit burst 3000 limit 30000")
    size = 'capacity = "20Mbit"\nbuffer = "33000B"\n'
    links = {
        "ebpf": 'source = { kind = "ebpf", interface = "wan0" }',
        "qdisc": 'source = { kind = "qdisc", interface = "wan0" }',
        "counters": size + 'source = { kind = "counters", interface = "far0" }',
        "pcap": size + CAPTURE,
    }
    senders, chance = [False] * 8, random.Random(1)

    def packets_of_on_off_senders() -> int:
        senders[:] = [chance.random() < (0.9 if on else 0.033) for on in senders]
        return sum(senders) * 3 // 2

    with contextlib.ExitStack() as stack:
        daemons = {
            kind: stack.enter_context(daemon(binary, link, 10464 + number))
            for number, (kind, link) in enumerate(links.items())
        }
        before = {
            kind: (cpu_seconds(running.pid), source_thread_seconds(running.pid))
            for kind, running in daemons.items()
        }
        start = time.monotonic()
        sent = send(0.002, 1200, packets_of_on_off_senders)
        time.sleep(1)
        elapsed = time.monotonic() - start
        print(f"one link of 20 Mbit/s, {sent / SECONDS:.0f} packets/s:")
        for kind, running in daemons.items():
            whole = (cpu_seconds(running.pid) - before[kind][0]) / elapsed
            source = (source_thread_seconds(running.pid) - before[kind][1]) / elapsed
            print(
                f"  {kind:9}{whole:6.2%} of a core ({source:.2%} in the source), "
                f"{mebibytes(running.pid, 'VmRSS'):.0f} MiB, "
                f"sampled every {running.metric('resolution_seconds') * 1e3:.2f} ms"
            )
    run("tc qdisc del dev wan0 root")


def bench_capture(binary: str) -> None:
    command = "tcpdump -i far0 -p -s 64 -w /dev/null".split()
    chance = random.Random(1)
    with (
        daemon(binary, SIZED + CAPTURE) as running,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tcpdump,
    ):
        assert tcpdump.stderr
        tcpdump.stderr.readline()
        pids = (running.pid, tcpdump.pid)
        before = [*map(cpu_seconds, pids), source_thread_seconds(running.pid)]
        sent = send(0.0004, 1000, lambda: chance.randint(20, 60))
        time.sleep(2)
        after = [*map(cpu_seconds, pids), source_thread_seconds(running.pid)]
        ours, theirs, source = ((end - start) / sent * 1e9 for start, end in zip(before, after))
        tcpdump.send_signal(signal.SIGINT)
        their_drops = re.findall(r"(\d+) packets? dropped by kernel", tcpdump.stderr.read())[0]
        print(f"capture of {sent} packets at {sent / SECONDS:.0f} a second:")
        print(
            f"  fluidmon {ours:.0f} ns a packet ({source:.0f} ns to capture and measure), "
            f"{running.metric('offered_packets_total'):.0f} counted, "
            f"{running.metric('capture_dropped_packets_total'):.0f} dropped, "
            f"at most {mebibytes(running.pid, 'VmHWM'):.0f} MiB"
        )
        print(f"  tcpdump  {theirs:.0f} ns a packet, {their_drops} dropped")


def main() -> None:
    parts = {"program": bench_program, "daemon": bench_daemon, "capture": bench_capture}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    enter_new_network()
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])


if __name__ == "__main__":
    main()
