#!/usr/bin/env python3
"""Real TCP through Open vSwitch, judged from its sFlow: sflow_tcp.py BINARY [CASE]...

A port that drops nothing must not be over target, in the whole capture or after any window. Needs root,
openvswitch-switch, ethtool and tcpdump. All traffic stays in three network namespaces of its own.
"""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from running import report

SECONDS, CAPACITY, RECEIVER = 60, 6_250_000, ("198.18.0.2", 9000)
RIG = Path(__file__).resolve().parent.parent / "tests" / "sflow" / "openvswitch.sh"


@dataclass
class Case:
    load: float  # 0 for one download that lasts throughout
    one_in: int
    buffer: int = 2_000_000
    transfer: int = 200_000


CASES = {
    "light": Case(0.2, 2),
    "busy": Case(0.6, 8),
    "sparse": Case(0.6, 256),
    "download": Case(0, 8),
    "shallow": Case(0.3, 2, buffer=60_000),
}


def receive() -> None:
    def drain(connection: socket.socket) -> None:
        with connection:
            while connection.recv(1 << 16):
                pass

    with socket.create_server(RECEIVER, backlog=128) as server:
        while True:
            threading.Thread(target=drain, args=[server.accept()[0]], daemon=True).start()


def send(case: Case) -> None:
    """Transfers start at random, and each goes as fast as it can."""
    end, dice = time.monotonic() + SECONDS, random.Random(1)

    def transfer() -> None:
        with socket.create_connection(RECEIVER, timeout=20) as connection:
            connection.sendall(bytes(case.transfer))
            while not case.load and time.monotonic() < end:
                connection.sendall(bytes(case.transfer))

    if not case.load:
        transfer()
    while time.monotonic() < end:
        threading.Thread(target=transfer).start()
        time.sleep(dice.expovariate(case.load * CAPACITY / case.transfer))


def inside(namespace: str, *command: object) -> list[str]:
    return ["ip", "netns", "exec", namespace, *map(str, command)]


@contextmanager
def background(command: list[str]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def stop_daemons(folder: Path) -> None:
    for file in list(folder.glob("*.pid")):
        os.kill(int(file.read_text()), signal.SIGTERM)


def capture(name: str, folder: Path) -> float:
    """Writes sflow.pcap, and returns the share of packets that the port's queue dropped."""
    case = CASES[name]
    switch, *hosts = names = [f"fluidmon-sflow-{os.getpid()}-{part}" for part in ("switch", "a", "b")]
    with ExitStack() as stack:
        for namespace in names:
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "del", namespace])
        stack.callback(stop_daemons, folder)
        steps = [inside(switch, RIG, folder, case.one_in, 6343),
                 inside(switch, *f"tc qdisc replace dev b1 root tbf rate {8 * CAPACITY} burst 16k limit {case.buffer}".split())]
        for number, (host, device) in enumerate(zip(hosts, ("a0", "b0"), strict=True), 1):
            steps += [inside(switch, "ip", "link", "set", device, "netns", host),
                      inside(host, "ip", "addr", "add", f"198.18.0.{number}/24", "dev", device),
                      inside(host, "ip", "link", "set", device, "up"),
                      # A switch in user space completes no checksums, and cuts up no packets.
                      inside(host, "ethtool", "-K", device, "tx", "off")]
        for step in steps:
            subprocess.run(step, check=True, stdout=subprocess.DEVNULL)
        # Unless something listens, the agent loses every second datagram.
        stack.enter_context(background(inside(switch, sys.executable, "-B", __file__, "--listen")))
        stack.enter_context(background(inside(hosts[1], sys.executable, "-B", __file__, "--receive")))
        time.sleep(2)
        stack.enter_context(background(inside(
            switch, "tcpdump", "-i", "lo", "-B", 32768, "-Z", "root", "-w", folder / "sflow.pcap", "udp port 6343")))
        subprocess.run(inside(hosts[0], sys.executable, "-B", __file__, "--send", name), check=True)
        time.sleep(2)
        queue = json.loads(subprocess.check_output(inside(switch, "tc", "-s", "-j", "qdisc", "show", "dev", "b1")))[0]
    return float(queue["drops"] / (queue["drops"] + queue["packets"]))


def bench(binary: str, name: str) -> bool:
    case = CASES[name]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        dropped = capture(name, Path(folder))
        command = [binary, "analyze", f"{folder}/sflow.pcap", "--sflow", "--column", "b1", "--json", "--window", "10s",
                   "--capacity", f"{8 * CAPACITY}bit", "--buffer", f"{case.buffer}B"]
        usual, all_loss, as_fixed = (json.loads(subprocess.check_output(command + more))
                                     for more in ([], ["--count-all-loss"], ["--traffic", "unresponsive"]))
    statuses = {one["status"] for answer in (usual, all_loss) for one in [answer, *answer["windows"]]}
    return report(
        all_loss["status"] != "ok" if dropped else "over_target" not in statuses,
        f"{name}: load {usual['input']['mean_rate'] / CAPACITY:.2f}, 1 in {case.one_in}, {dropped:.2%} dropped: "
        f"{usual['status']} ({', '.join(usual['caveats'])}); counting all loss {all_loss['status']}; "
        f"taken as fixed {as_fixed['status']}; in any window {', '.join(sorted(statuses))}",
    )


def main() -> None:
    match sys.argv[1:]:
        case []:
            sys.exit(__doc__)
        case ["--receive"]:
            receive()
        case ["--send", name]:
            send(CASES[name])
        case ["--listen"]:
            with socket.socket(type=socket.SOCK_DGRAM) as listener:
                listener.bind(("127.0.0.1", 6343))
                signal.pause()
        case _ if os.geteuid() != 0 or not all(map(shutil.which, ("ovs-vswitchd", "ethtool", "tcpdump"))):
            print("skipped: it needs root, Open vSwitch, ethtool and tcpdump")
        case [binary, *names]:
            results = [bench(binary, name) for name in names or CASES]
            sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
