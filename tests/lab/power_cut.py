#!/usr/bin/env python3
"""Cuts the power of the lab's guest while fluidmon saves to an ext4 disk, and looks for what is lost.

The guest keeps sending copies of its files, and what the daemon serves. A copy counts as saved once the
daemon has reported the end of a later save. The next boot must find all of that on the disk, and serve it.

Killing QEMU loses what the guest's kernel has not written out. It does not model a disk's own write cache.
"""

import argparse
import base64
import json
import os
import random
import re
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from guest import KERNELS, fail, output, qemu_command, require_packages, tool

SECONDS_FOR_A_BOOT = 600
QUARTER_SECONDS = 900
# Each boot starts a little before the end of the next quarter of an hour, so that it adds history records.
FIRST_BOOT_TIME = 2_000_000 * QUARTER_SECONDS - 1
# A slow disk keeps the daemon inside a save for most of the time.
DISK = "file=disk,format=raw,if=virtio,throttling.iops-total=200"

# Both links are overloaded, so each boot adds incidents. The second is new at each boot, and so is its file.
SETTINGS = """
state_file = "/run/disk/state"
save_interval = "10ms"
window = "200ms"
history = 5
model = "on-off"
""" + "".join(f"""
[[link]]
name = "{name}"
capacity = "4Mbit"
buffer = "20kB"
source = {{ kind = "demo" }}
""" for name in ("wan", "new{boot}"))

# Each line is a name and the content in base64. An empty line ends a report.
GUEST = """
binary=$1 settings=$2 clock=$3
send() { echo "$1 $(base64 -w 0)"; }
send_files() {
    for file in state* state.history/*; do
        [ ! -f $file ] || send $file 2>/dev/null <$file
    done
}
serve() { wget -qO- http://127.0.0.1:10464/$1 2>/dev/null | send $1; }

/run/lab/bin/modprobe -a virtio_blk crc32c_generic ext4
mkdir /run/disk
mount -t ext4 /dev/vda /run/disk && cd /run/disk || exit
cp "$binary" /run/fluidmon
echo "$settings" >/run/settings.toml
send_files
echo
date -s @$clock >/dev/null
/run/fluidmon run --config /run/settings.toml 2>/run/log &
while kill -0 $!; do
    send_files
    serve metrics
    serve api/v1/incidents
    send log </run/log
    echo
    usleep 150000
done
cat /run/log >&2
"""

Report = dict[str, bytes]


@dataclass
class Contents:
    """Each stored item, with a figure that can only grow: a time, or the seconds watched."""

    items: dict[str, float] = field(default_factory=dict)

    def add(self, item: str, figure: float) -> None:
        self.items[item] = max(figure, self.items.get(item, figure))

    def update(self, other: "Contents") -> None:
        for item, figure in other.items.items():
            self.add(item, figure)

    def count(self, kind: str) -> int:
        return sum(item.startswith(kind) for item in self.items)

    def lost_in(self, found: "Contents") -> Iterator[str]:
        for item, figure in self.items.items():
            # The history rounds its seconds to single precision.
            if found.items.get(item, 0) < figure - 1e-3:
                yield f"{item} was {figure}, and is {found.items.get(item, 'gone')}"


def sound_lines(file: bytes) -> Iterator[Any]:
    for line in file.split(b"\n")[1:-1]:
        if line[:9] == b"%08x " % zlib.crc32(line[9:]):
            yield json.loads(line[9:])


def stored_seconds(report: Report) -> dict[str, float]:
    """What the daemon says is safe in each link's history. It changes as the last step of a save."""
    samples = re.findall(r'^fluidmon_stored_seconds\{link="(\w+)"\} (\S+)$', report["metrics"].decode(), re.MULTILINE)
    return {link: float(seconds) for link, seconds in samples}


def read_files(report: Report) -> Contents:
    contents = Contents()
    # The state of a link that has left the settings is dropped by design.
    for state in sound_lines(report.get("state", b"")):
        if state["name"] == "wan":
            contents.add("state of wan", state["time"])
    for incident in sound_lines(report.get("state.incidents", b"")):
        contents.add(f"incident {incident['id']} of {incident['link']} at {incident['start']}", incident["until"])
    for link in sound_lines(report.get("state.spells", b"")):
        for start, until, status in link["spells"]:
            contents.add(f"spell of {link['link']} at {start} with status {status}", until)
    for name, file in report.items():
        if named := re.fullmatch(r"state\.history/(\w+)-\w+", name):
            total = 0.0
            for start in range(32, len(file) - 31, 32):
                _, quarter, seconds, checksum = struct.unpack_from("<IIf16xI", file, start)
                if checksum == zlib.crc32(file[start:start + 28]):
                    contents.add(f"history record {quarter} of {named[1]}", seconds)
                    total += seconds
            contents.add(f"stored seconds of {named[1]}", total)
    return contents


def confirmed(reports: list[Report]) -> Contents:
    """What the daemon's reports of one boot show to be saved."""
    contents, saves, later = Contents(), 0, None
    for report in reversed(reports):
        for link, seconds in stored_seconds(report).items():
            contents.add(f"stored seconds of {link}", seconds)
        wan = stored_seconds(report).get("wan")
        saves += later is not None and wan is not None and wan < later
        later = wan
        # The first save to end may have begun before the files were copied. The second has not.
        if saves >= 2:
            contents.update(read_files(report))
    return contents


def faults(saved: Contents, disk: Report, reports: list[Report]) -> Iterator[str]:
    """What is wrong with the `disk` as a boot found it, or with what the daemon then made of it."""
    yield from saved.lost_in(read_files(disk))
    last = reports[-1]
    yield from (f"{name} was set aside" for name in last if "unreadable" in name)
    log = last["log"].decode()
    if saved.count("state") and not re.search(r'"wan".*carrying on from its earlier history', log):
        yield "the state of wan was not restored"
    # A cut may tear the incident that was being appended, which had not been saved.
    complaints = re.findall(r".*(?:cannot|damaged|ERROR).*", log)
    yield from (line for line in complaints if "state.incidents has 1 damaged" not in line)
    served = {f"incident {it['id']} of {it['link']} at {it['start']}"
              for it in json.loads(last["api/v1/incidents"])["incidents"]}
    yield from (f"{item} is not served" for item in saved.items if item.startswith("incident") and item not in served)


def read_reports(lines: Iterator[bytes]) -> Iterator[Report]:
    report: Report = {}
    for line in lines:
        if line == b"\n":
            yield report
            report = {}
        elif line.endswith(b"\n"):
            name, _, content = line.partition(b" ")
            report[name.decode()] = base64.b64decode(content)


def run_until_cut(binary: Path, version: str, boot: int, scratch: Path) -> list[Report]:
    """The disk as the boot found it, and then each whole report from before the cut."""
    clock = FIRST_BOOT_TIME + boot * QUARTER_SECONDS
    settings = SETTINGS.replace("{boot}", str(boot))
    command = ["/run/lab/busybox", "sh", "-c", GUEST, "guest", str(binary), settings, str(clock)]
    # Every third cut comes during the first saves after a start, which make new files.
    wanted, delay = (1 if boot % 3 == 2 else random.randint(8, 14)), random.uniform(0, 0.5)
    reading, writing = os.pipe()
    with (scratch / "errors").open("w") as errors, open(reading, "rb") as lines:
        pipes = [writing, errors.fileno()]
        qemu = subprocess.Popen([*qemu_command(command, version, True, scratch, pipes), "-drive", DISK],
                                cwd=scratch, pass_fds=pipes, stdin=subprocess.DEVNULL, stderr=errors)
        os.close(writing)
        timeout, cut = threading.Timer(SECONDS_FOR_A_BOOT, qemu.kill), threading.Timer(delay, qemu.kill)
        reports: list[Report] = []
        try:
            timeout.start()
            for report in read_reports(lines):
                if not reports or report["metrics"] and report["api/v1/incidents"]:
                    reports.append(report)
                    if len(reports) == 1 + wanted:
                        cut.start()
        finally:
            timeout.cancel()
            qemu.kill()
            qemu.wait()
    if len(reports) <= wanted or qemu.returncode != -signal.SIGKILL:
        said = "".join((scratch / name).read_text(errors="replace")[-2000:] for name in ("errors", "console"))
        fail(f"boot {boot} ended before its cut\n{said}")
    return reports


def survives(binary: Path, version: str, cuts: int, scratch: Path) -> bool:
    output(tool("mkfs.ext4"), "-q", "-b", "4096", scratch / "disk", "64M")
    saved, lossy, drafts = Contents(), 0, 0
    for boot in range(cuts + 1):
        disk, *reports = run_until_cut(binary, version, boot, scratch)
        wrong = list(faults(saved, disk, reports))
        left = [name for name in disk if name.endswith(".new")]
        lossy, drafts = lossy + bool(wrong), drafts + bool(left)
        title = f"after cut {boot}" if boot else "first boot"
        print(f"{'WRONG' if wrong else 'ok   '} {title}: {len(saved.items)} saved items", *left, flush=True)
        print("".join(f"      {fault}\n" for fault in wrong), end="", flush=True)
        if boot < cuts:
            saved = read_files(disk)
            saved.update(confirmed(reports))
    counts = {kind: saved.count(kind) for kind in ("state", "history record", "incident", "spell")}
    print(f"power cuts: {cuts}, of which {drafts} left a draft and {lossy} lost something; saved:",
          ", ".join(f"{kind} {count}" for kind, count in counts.items()))
    if not all(counts.values()):
        print("WRONG some kind of item was never saved, so its loss could not show")
    return not lossy and all(counts.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kernel", choices=KERNELS, default=next(iter(KERNELS)))
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("binary", type=Path)
    arguments = parser.parse_args()
    if arguments.cuts < 1 or not arguments.binary.is_file():
        parser.error("give at least one cut, and the path of a built fluidmon")
    require_packages()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that QEMU ends too
    with tempfile.TemporaryDirectory() as scratch:
        return not survives(arguments.binary.resolve(), arguments.kernel, arguments.cuts, Path(scratch))


if __name__ == "__main__":
    sys.exit(main())
