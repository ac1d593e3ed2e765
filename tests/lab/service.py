#!/usr/bin/env python3
"""Installs the last release's package under a real systemd in the lab, upgrades it, and tries the unit."""

import argparse
import os
import signal
import struct
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path

from case import FRAME, Row, Rows, near, report, root, settle, shaped, stream, udp
from daemon import Answer, Daemon
from guest import KERNELS

SECONDS = 1800
SOURCES = ("ebpf", "qdisc", "counters", "pcap", "auto")
SETTINGS, STATE = "etc/fluidmon/fluidmon.toml", "var/lib/private/fluidmon/state"
NEED = "required_capacity_bytes_per_second"
RELEASED_HISTORY = Path(__file__).resolve().parents[1] / "fixtures/released/1f3bb87/history"
WEEK_SECONDS, QUARTER_SECONDS = 7 * 86400, 900

# The host's files under a layer in RAM, with no packages known and no services but the journal.
BOOT = """
cd $TMPDIR
mkdir upper work root
modprobe overlay
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root
cd root
for pair in proc:proc sysfs:sys cgroup2:sys/fs/cgroup devtmpfs:dev tmpfs:run tmpfs:tmp tmpfs:var/log \\
    tmpfs:var/lib tmpfs:etc/systemd/system tmpfs:lib/systemd/system-generators; do
    mount -t ${pair%:*} $(case $pair in tmpfs:*) echo -o mode=755;; esac) none ${pair#*:}
done
mkdir var/lib/dpkg old
cp "$@" tmp
rm -rf lib/systemd/system/*.wants etc/fluidmon etc/fstab usr/sbin/policy-rc.d etc/dpkg/dpkg.cfg.d
mkdir lib/systemd/system/sysinit.target.wants
ln -s ../systemd-journald.service lib/systemd/system/sysinit.target.wants
pivot_root . old
umount -l /old
exec env -i container=lab /lib/systemd/systemd --unit=multi-user.target
"""


def until(what: str, holds: Callable[[], object], seconds: int = 120) -> None:
    for _ in range(seconds):
        if holds():
            return
        time.sleep(1)
    raise RuntimeError(f"no {what} after {seconds} s")


class Machine:
    """systemd as process 1 of the router."""

    def __init__(self, packages: list[Path]) -> None:
        log = Path(tempfile.gettempdir(), "boot.log")
        unshare = ["nsenter", "--net=/run/netns/router", "unshare", "--pid", "--mount", "--uts", "--fork"]
        with log.open("w") as stream:
            outer = subprocess.Popen([*unshare, "sh", "-ec", BOOT, "boot", *packages], stdout=stream, stderr=stream)
        children = Path(f"/proc/{outer.pid}/task/{outer.pid}/children")
        until("process 1", children.read_text)
        self.pid = children.read_text().strip()
        self.root = Path(f"/proc/{self.pid}/root")
        until("systemd", lambda: outer.poll() is not None or (self.root / "run/systemd/private").exists())
        if outer.poll() is not None:
            raise RuntimeError(log.read_text())
        self.daemon = Daemon(outer, log)

    def run(self, *command: str) -> str:
        done = subprocess.run(["nsenter", "--all", "--target", self.pid, *command], text=True, check=False,
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if done.returncode:
            raise RuntimeError(done.stdout + ("" if command[0] == "journalctl" else self.journal()[-2000:]))
        return done.stdout.strip()

    def journal(self) -> str:
        return self.run("journalctl", "--unit=fluidmon", "--output=cat")

    def unit(self, name: str) -> str:
        return self.run("systemctl", "show", "fluidmon", "--value", f"--property={name}")

    def install(self, package: Path) -> None:
        self.run("dpkg", "--force-depends", "--install", f"/tmp/{package.name}")

    def watch(self, *sources: str, first_keys: str = "") -> str:
        """Writes settings with a link for each source."""
        places = {"pcap": 'interfaces = ["wan"], direction = "out"',
                  "counters": 'interface = "wan", direction = "out"'}
        text = "".join(f'[[link]]\nname = "{kind}"\nwindow = "1s"\ncapacity = "20Mbit"\nbuffer = "50kB"\n'
                       f'source = {{ kind = "{kind}", {places.get(kind, "interface = " + repr("wan"))} }}\n'
                       for kind in sources)
        (self.root / SETTINGS).write_text(first_keys + text)
        return first_keys + text

    def first(self, link: str, metric: str) -> Answer:
        until(f"{metric} of {link}", lambda: self.daemon.ask(link).get(metric))
        return self.daemon.ask(link)


def same(what: str, wanted: str, found: str) -> Row:
    return Row(what, wanted, found, wanted == found)


def store_released_weeks(machine: Machine, link: str) -> None:
    """Gives the link the weeks of history that the last release wrote, moved so that they end an hour ago."""
    stored = RELEASED_HISTORY.read_bytes()
    records = list(struct.iter_unpack("<8I", stored[32:]))
    shift = int(time.time() / QUARTER_SECONDS) - 4 - max(record[1] for record in records)
    moved = [struct.pack("<7I", serial, quarter + shift, *rest) for serial, quarter, *rest, _ in records]
    path = machine.root / f"{STATE}.history/{link}-{zlib.crc32(link.encode()):08x}"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(stored[:32] + b"".join(record + struct.pack("<I", zlib.crc32(record)) for record in moved))
    owner = path.parents[1].stat()
    for each in (path.parent, path):
        os.chown(each, owner.st_uid, owner.st_gid)


def upgrade(machine: Machine, released: Path, package: Path) -> Rows:
    machine.install(released)
    # The stored time is known only after a save.
    settings = machine.watch("qdisc", first_keys='save_interval = "5s"\n')
    store_released_weeks(machine, "qdisc")
    machine.run("systemctl", "restart", "fluidmon")
    machine.first("qdisc", "source_up")
    stored = machine.first("qdisc", "stored_seconds")["stored_seconds"]
    stream(udp(), 20, 12, burst=25)
    process = machine.unit("MainPID")
    resumed = machine.journal().count("earlier history")
    machine.install(package)
    yield same("upgrade: the settings are kept", "True", str((machine.root / SETTINGS).read_text() == settings))
    yield Row("upgrade: a new process", process, machine.unit("MainPID"), machine.unit("MainPID") not in (process, "0"))
    yield same("upgrade: still enabled", "enabled", machine.unit("UnitFileState"))
    # The new traffic is a fiftieth of the old, so only the old state can ask for the old rate.
    stream(udp(), 10, 4)
    need, rate = machine.first("qdisc", NEED)[NEED], 20 * 25 * FRAME
    yield Row("upgrade: the need covers the old traffic", f"{rate:,}", f"{need:,.0f}", need > 0.8 * rate)
    yield same("upgrade: the history is taken up",
               str(resumed + 1), str(machine.journal().count("earlier history")))
    kept = machine.first("qdisc", "stored_seconds")["stored_seconds"]
    yield Row("upgrade: the stored weeks are kept", f"{stored:,.0f} s", f"{kept:,.0f} s", WEEK_SECONDS < stored <= kept)
    set_aside = (machine.root / STATE).parent.rglob("*unreadable*")
    yield same("upgrade: no file is set aside", "", " ".join(path.name for path in set_aside))
    yield same("upgrade: `status` names the link", "True", str("qdisc" in machine.run("fluidmon", "status")))


def hardened_sources(machine: Machine) -> Rows:
    machine.watch(*SOURCES)
    machine.run("systemctl", "restart", "fluidmon")
    yield same("ready when systemctl returns", "200", machine.daemon.get("/healthz").split()[1])
    status = machine.run("cat", f"/proc/{machine.unit('MainPID')}/status")
    fields = {line.split()[0]: line.split()[-1] for line in status.splitlines()}
    yield Row("a dynamic user", "61184 to 65519", fields["Uid:"], 61184 <= int(fields["Uid:"]) <= 65519)
    yield same("system calls are filtered", "2", fields["Seccomp:"])
    for source in SOURCES:
        machine.first(source, "source_up")
    settle()
    before = root()["bytes"]
    stream(udp(), 100, 5)
    settle()
    for source in SOURCES:
        yield near(f"{source}: offered", root()["bytes"] - before, machine.daemon.ask(source).get("offered_bytes_total"))
    chosen = [line for line in machine.daemon.get("/metrics").splitlines() if "source_info" in line and '"auto"' in line]
    yield same("auto takes ebpf", "True", str('kind="ebpf"' in "".join(chosen)))


def reload(machine: Machine) -> Rows:
    process = machine.unit("MainPID")
    machine.watch("ebpf", "qdisc")
    machine.run("systemctl", "reload", "fluidmon")
    until("end of the removed link", lambda: not machine.daemon.ask("pcap"))
    yield same("reload: the same process", process, machine.unit("MainPID"))
    (machine.root / SETTINGS).write_text("nonsense")
    machine.run("systemctl", "reload", "fluidmon")
    until("refusal", lambda: "fluidmon_config_last_reload_successful 0" in machine.daemon.get("/metrics"))
    settle()
    yield same("reload of bad settings: runs on", f"running {process}",
               f"{machine.unit('SubState')} {machine.unit('MainPID')}")
    machine.watch("qdisc")


def watchdog(machine: Machine) -> Rows:
    time.sleep(40)
    yield same("watchdog: fed for longer than its 30 s", "0", machine.unit("NRestarts"))
    machine.run("kill", f"-{signal.SIGSTOP.value}", machine.unit("MainPID"))
    until("restart", lambda: machine.unit("NRestarts") == "1" and machine.unit("SubState") == "running")
    yield same("watchdog: restarts a frozen daemon", "True", str("Watchdog timeout" in machine.journal()))


def purge_and_install(machine: Machine, package: Path) -> Rows:
    def kept() -> str:
        return " ".join(Path(path).name for path in (SETTINGS, STATE) if (machine.root / path).exists())

    machine.run("dpkg", "--remove", "fluidmon")
    yield same("remove: stops, and keeps", "inactive fluidmon.toml state", f"{machine.unit('ActiveState')} {kept()}")
    machine.run("dpkg", "--purge", "fluidmon")
    yield same("purge: keeps nothing", "", kept())
    machine.install(package)
    yield same("a first install starts", "running", machine.unit("SubState"))


def rows(released: Path, package: Path) -> Rows:
    shaped("cake bandwidth 20mbit")
    machine = Machine([released, package])
    yield from upgrade(machine, released, package)
    for part in (hardened_sources, reload, watchdog):
        yield from part(machine)
    yield from purge_and_install(machine, package)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernel", choices=KERNELS, default=next(iter(KERNELS)))
    parser.add_argument("released", type=Path, help="the last release's package")
    parser.add_argument("package", type=Path)
    arguments = parser.parse_args()
    if "FLUIDMON_LAB" not in os.environ:
        here = Path(__file__).resolve()
        guest = [str(here.with_name("guest.py")), "--wait", "--kernel", arguments.kernel, "--timeout", str(SECONDS)]
        return subprocess.call([sys.executable, *guest, sys.executable, "-B", here, *sys.argv[1:]])
    title = f"systemd on Linux {os.uname().release}"
    return not report(title, rows(arguments.released.resolve(), arguments.package.resolve()))


if __name__ == "__main__":
    sys.exit(main())
