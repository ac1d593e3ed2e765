#!/usr/bin/env python3
"""What 2,000 switch ports and 50,000 samples a second cost: sflow.py BINARY [SECONDS [CASE]...]

Forty switches send to loopback. Half of their ports carry bursts, and half of each kind carry TCP. The
cost is that of the last minute, and the histories are full after 720 s.
pmacct's sfacctd gets the same stream for a minute, if it is installed.
"""

import itertools
import os
import random
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from running import report, running
from sources import cpu_seconds, mebibytes

AGENTS, PORTS, FRAME, SPEED, PER_DATAGRAM = 40, 50, 1200, 1_000_000_000, 7
POLL_SECONDS, LOOP_SECONDS, MEASURED_SECONDS, SCRAPE_SECONDS = 20, 60, 60, 15
# A port with bursts gets this many times its mean for a tenth of the time.
PEAK, ON_SECONDS, OFF_SECONDS = 4.0, 0.2, 1.8


@dataclass
class Case:
    one_in: int
    samples_per_second: list[float]  # for each port of a switch


CASES = {
    "sparse": Case(1024, [25.0] * PORTS),
    "dense": Case(128, [290.0] * 4 + [90 / 46] * 46),
}


def tagged(kind: int, body: bytes) -> bytes:
    return struct.pack(">II", kind, len(body)) + body


def flow_sample(port: int, one_in: int) -> bytes:
    protocol, came = 6 if port % 4 < 2 else 17, 1 + port % PORTS
    frame = bytes(12) + struct.pack(">HHHIBBH8B", 0x800, 0x4500, FRAME - 18, 0, 64, protocol, 0,
                                    198, 18, 0, came, 198, 18, 1, port)
    header = tagged(1, struct.pack(">4I", 1, FRAME, 4, 128) + frame.ljust(128, b"\1"))
    return tagged(1, struct.pack(">8I", 0, came, one_in, 0, 0, came, port, 1) + header)


def counter_sample(port: int, packets: int) -> bytes:
    generic = struct.pack(">IIQII32xQI20x", port, 6, SPEED, 1, 3, packets * FRAME, packets % 2**32)
    return tagged(2, struct.pack(">3I", 0, port, 1) + tagged(1, generic))


def sample_times(port: int, mean: float, dice: random.Random) -> list[float]:
    on_share = ON_SECONDS / (ON_SECONDS + OFF_SECONDS)
    calm = mean * (1 - PEAK * on_share) / (1 - on_share)
    spells = [(calm, OFF_SECONDS), (PEAK * mean, ON_SECONDS)] if port % 2 else [(mean, OFF_SECONDS)]
    times, start = [], 0.0
    for rate, length in itertools.cycle(spells):
        at, end = start, min(start + dice.expovariate(1 / length), LOOP_SECONDS)
        while (at := at + dice.expovariate(rate)) < end:
            times.append(at)
        if (start := end) == LOOP_SECONDS:
            break
    return times


class Switches:
    """They send the same minute of samples again and again, with counters that go on rising."""

    def __init__(self, case: Case, udp_port: int) -> None:
        dice, self.case, self.target = random.Random(1), case, ("127.0.0.1", udp_port)
        # The time, the agent, and the ports of flow samples or else the port of a counter sample.
        self.plan: list[tuple[float, int, bytes, int]] = []
        for agent in range(AGENTS):
            samples = sorted((at, port) for port, mean in enumerate(case.samples_per_second, 1)
                             for at in sample_times(port, mean, dice))
            for first in range(0, len(samples), PER_DATAGRAM):
                held = samples[first:first + PER_DATAGRAM]
                self.plan.append((held[-1][0], agent, bytes(port for _, port in held), 0))
            for port in range(1, PORTS + 1):
                phase = dice.uniform(0, POLL_SECONDS)
                self.plan += [(phase + at, agent, b"", port) for at in range(0, LOOP_SECONDS, POLL_SECONDS)]
        self.plan.sort()
        self.flows = [flow_sample(port, case.one_in) for port in range(PORTS + 1)]
        self.sampled, self.numbers = [[0] * (PORTS + 1) for _ in range(AGENTS)], [0] * AGENTS
        self.datagrams = self.samples = 0

    def send(self, seconds: float) -> None:
        start = time.monotonic()
        with socket.socket(type=socket.SOCK_DGRAM) as out:
            for loop in itertools.count(0, LOOP_SECONDS):
                for at, agent, ports, polled in self.plan:
                    if loop + at > seconds:
                        return
                    if (early := start + loop + at - time.monotonic()) > 0:
                        time.sleep(early)
                    sampled = self.sampled[agent]
                    for port in ports:
                        sampled[port] += 1
                    body = [self.flows[port] for port in ports] or [
                        counter_sample(polled, sampled[polled] * self.case.one_in)]
                    self.numbers[agent] += 1
                    head = struct.pack(">7I", 5, 1, 0xC6120201 + agent, 0, self.numbers[agent],
                                       1000 * int(9000 + loop + at), len(body))
                    out.sendto(head + b"".join(body), self.target)
                    self.datagrams, self.samples = self.datagrams + 1, self.samples + len(ports)


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def bench(binary: str, name: str, seconds: float) -> bool:
    port = free_port()
    switches = Switches(CASES[name], port)
    link = ('save_interval = "10m"\n[[link]]\nname = "sflow"\nbuffer = "20ms"\n'
            f'source = {{ kind = "sflow", listen = "127.0.0.1:{port}" }}\n')
    with running(binary, link) as daemon, ThreadPoolExecutor(1) as sender:
        while not daemon.scrape().total("fluidmon_source_up"):
            time.sleep(0.1)
        sending = sender.submit(switches.send, seconds)
        time.sleep(seconds - MEASURED_SECONDS)
        start, used, solving = time.monotonic(), cpu_seconds(daemon.process.pid), daemon.thread_seconds("solver")
        for _ in range(MEASURED_SECONDS // SCRAPE_SECONDS):
            daemon.scrape()
            time.sleep(SCRAPE_SECONDS)
        elapsed = time.monotonic() - start
        share = (cpu_seconds(daemon.process.pid) - used) / elapsed
        solving = (daemon.thread_seconds("solver") - solving) / elapsed
        sending.result()
        time.sleep(1)
        scrape, memory = daemon.scrape(), mebibytes(daemon.process.pid, "VmHWM")
    lost = switches.datagrams - scrape.total('fluidmon_sflow_datagrams_total{link="sflow",outcome="accepted"}')
    judged = len(scrape.values("fluidmon_predicted_loss_ratio"))
    unused = scrape.text.count('reason="missing_samples"')
    return report(
        share < 0.5 and memory < 250 and lost == 0 and judged == AGENTS * PORTS,
        f"{name}: {judged} ports with a verdict ({unused} with missing samples), {switches.samples / seconds:.0f} "
        f"samples a second: {share:.1%} of a core ({solving:.1%} solving), {memory:.0f} MiB at most, "
        f"{lost:.0f} datagrams lost, a scrape of {len(scrape.text) / 1e6:.1f} MB in {scrape.seconds * 1e3:.0f} ms",
    )


def bench_pmacct(name: str) -> None:
    """It sums the bytes by switch and output port, and writes them out every ten seconds."""
    port = free_port()
    switches = Switches(CASES[name], port)
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "sfacctd.conf")
        settings.write_text(f"sfacctd_ip: 127.0.0.1\nsfacctd_port: {port}\nsfacctd_pipe_size: 4194304\nplugins: print\n"
                            "aggregate: peer_src_ip, out_iface\nprint_refresh_time: 10\nplugin_buffer_size: 65536\n"
                            f"print_output_file: {folder}/sums\n")
        with subprocess.Popen(["sfacctd", "-f", settings], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                              start_new_session=True) as core:
            try:
                time.sleep(2)
                pids = [core.pid, *map(int, Path(f"/proc/{core.pid}/task/{core.pid}/children").read_text().split())]
                used = sum(map(cpu_seconds, pids))
                switches.send(MEASURED_SECONDS)
                share = (sum(map(cpu_seconds, pids)) - used) / MEASURED_SECONDS
                memory = sum(mebibytes(pid, "VmHWM") for pid in pids)
                sums = len(Path(folder, "sums").read_text().splitlines()) - 1
            finally:
                os.killpg(core.pid, signal.SIGKILL)
    print(f"sfacctd, {name}: {sums} sums, {share:.1%} of a core, {memory:.0f} MiB at most")


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    seconds, names = float(sys.argv[2]) if sys.argv[2:] else 180, sys.argv[3:] or list(CASES)
    results = [bench(sys.argv[1], name, seconds) for name in names]
    if shutil.which("sfacctd"):
        bench_pmacct(names[0])
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
