#!/usr/bin/env python3
"""Runs a command as root under Debian's own kernel: guest.py [--kernel VERSION] COMMAND...

The guest is emulated, its one network card is plugged into nothing, and it sees the host's files
read-only at the same paths. It can write to $TMPDIR and /run. Its clock counts instructions and skips
idle time, so timing inside does not depend on the host's load. The first read of a host file does, and
can take seconds of that clock: read a file, or copy it to $TMPDIR, before timing anything that uses it.

The exit status is the command's, or 124 after the timeout (in host time), or 125 if the guest failed.
"""

import argparse
import fcntl
import lzma
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fluidmon-lab"
# The packages that name Debian 12's two kernels, one from before tcx and one from after.
KERNELS = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
PACKAGES = {"qemu-system-x86_64": "qemu-system-x86", "busybox": "busybox-static", "modprobe": "kmod",
            "tc": "iproute2", "zstd": "zstd"}
BOOT_MODULES = ["virtio_pci", "virtio_console", "9pnet_virtio", "9p", "e1000e", "tun"]
# Hardening only costs emulated instructions here.
KERNEL_FLAGS = ("console=ttyS0 quiet panic=-1 mitigations=off init_on_alloc=0 randomize_kstack_offset=off "
                "nokaslr tsc=reliable no_timer_check nowatchdog audit=0 apparmor=0 cryptomgr.notests "
                "ifb.numifbs=0 bonding.max_bonds=0 dummy.numdummies=0")

INIT = """#!/busybox sh
set -e
for module in /*.ko; do /busybox insmod $module; done
/busybox mkdir /host
/busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
for pair in proc:proc sysfs:sys devtmpfs:dev tmpfs:run bpf:sys/fs/bpf; do
    /busybox mount -t ${pair%:*} none /host/${pair#*:}
done
/busybox mkdir /host/run/lab /host/run/lab/bin /host/run/scratch /host/dev/shm /host/dev/pts
/busybox cp /busybox /job /host/run/lab
/busybox cp /modprobe /host/run/lab/bin
exec /busybox switch_root /host /run/lab/busybox sh /run/lab/job
"""
JOB = """box=/run/lab/busybox
echo /run/lab/bin/modprobe >/proc/sys/kernel/modprobe
$box mount -t devpts none /dev/pts
$box ln -s /proc/self/fd /dev/fd
$box ln -s fd/0 /dev/stdin; $box ln -s fd/1 /dev/stdout; $box ln -s fd/2 /dev/stderr
$box ip link set lo up
until [ -e /dev/vport0p3 ] || [ -e /dev/vport1p3 ]; do $box sleep 0.1; done
# A port can be opened only once, so the command gets pipes.
$box mkfifo /run/lab/out /run/lab/err
$box cat /run/lab/out >$(echo /dev/vport?p1) & out=$!
$box cat /run/lab/err >$(echo /dev/vport?p2) & err=$!
(cd {directory} && exec /usr/bin/env -i {command}) </dev/null >/run/lab/out 2>/run/lab/err
status=$?
# What the command left running in the guest would keep the pipes open.
for process in /proc/[0-9]*; do
    case ${{process#/proc/}} in 1|$out|$err) ;; *) kill -9 ${{process#/proc/}} 2>/dev/null ;; esac
done
wait $out $err
echo $status >$(echo /dev/vport?p3)
$box reboot -f
"""


def fail(message: str, status: int = 125) -> NoReturn:
    print(f"guest.py: {message}", file=sys.stderr)
    sys.exit(status)


def tool(name: str) -> str:
    return shutil.which(name, path=PATH) or name


def output(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        fail(f"{shlex.join(map(str, command))}: {done.stderr.strip()}")
    return done.stdout


def require_packages() -> None:
    missing = {package for name, package in PACKAGES.items() if not shutil.which(name, path=PATH)}
    if "busybox-static" not in missing and b"/ld-linux" in Path(tool("busybox")).read_bytes()[:4096]:
        missing.add("busybox-static")
    if missing:
        fail("missing packages: apt-get install --no-install-recommends " + " ".join(sorted(missing)))


def kernel(version: str) -> tuple[Path, str]:
    """Unpacks Debian's kernel package once, without installing it. Returns its root and release."""
    root = CACHE / f"kernel-{version}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.exists():
            found = re.search(r"Depends: (linux-image-(\S+))", output("apt-cache", "depends", KERNELS[version]))
            if not found:
                fail(f"apt does not know {KERNELS[version]}: run apt-get update")
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                unpacked = Path(scratch) / "kernel"
                output("apt-get", "download", found[1], cwd=Path(scratch))
                output("dpkg", "-x", next(Path(scratch).glob("*.deb")), unpacked)
                if not (unpacked / "lib").exists():
                    (unpacked / "lib").symlink_to("usr/lib")
                output(tool("depmod"), "-b", unpacked, found[2])
                unpacked.rename(root)
    return root, next((root / "lib/modules").iterdir()).name


def image(root: Path, release: str) -> Path:
    """The kernel to boot, uncompressed where possible: doing that in the guest doubles the boot time."""
    packed, plain = root / f"boot/vmlinuz-{release}", root / "boot/vmlinux"
    if not plain.exists():
        data = packed.read_bytes()
        # The boot header says where the packed kernel starts.
        start = (data[0x1F1] + 1) * 512 + int.from_bytes(data[0x248:0x24C], "little")
        if data.startswith(b"\xfd7zXZ", start):
            unpacked = lzma.LZMADecompressor().decompress(data[start:])
        else:  # zstd complains of the bytes after the frame
            unpacked = subprocess.run([tool("zstd"), "-dc"], input=data[start:], capture_output=True, check=False).stdout
        if not unpacked.startswith(b"\x7fELF"):
            return packed
        partial = plain.with_suffix(f".{os.getpid()}")
        partial.write_bytes(unpacked)
        partial.rename(plain)
    return plain


def archive(files: dict[str, bytes]) -> bytes:
    """A cpio archive of executable files, in the "newc" format that the kernel unpacks."""
    packed = bytearray()
    for inode, (name, data) in enumerate([*files.items(), ("TRAILER!!!", b"")], 1):
        fields = (inode, 0o100755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
        for part in (("070701" + "".join(f"{field:08x}" for field in fields) + name + "\0").encode(), data):
            packed += part + bytes(-len(part) % 4)
    return bytes(packed)


def module_bytes(path: Path) -> bytes:
    return lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()


def initramfs(root: Path, release: str, command: list[str]) -> bytes:
    modprobe = [tool("modprobe"), "-C", "/dev/null", "-d", str(root), "-S", release]
    modules = dict.fromkeys(re.findall(r"^insmod (.+?) *$", output(*modprobe, "-aD", *BOOT_MODULES), re.MULTILINE))
    environment = [f"PATH=/run/lab/bin:{PATH}", f"HOME={Path.home()}", "TMPDIR=/run/scratch", "LANG=C.UTF-8",
                   "FLUIDMON_LAB=1"]
    job = JOB.format(directory=shlex.quote(os.getcwd()), command=shlex.join(environment + command))
    return archive({
        "init": INIT.encode(), "job": os.fsencode(job), "busybox": Path(tool("busybox")).read_bytes(),
        "modprobe": f'#!/bin/sh\nexec {shlex.join(modprobe)} "$@"\n'.encode(),
        **{f"{order:02}.ko": module_bytes(Path(module)) for order, module in enumerate(modules)}})


def qemu_command(command: list[str], version: str, waits: bool, scratch: Path, pipes: list[int]) -> list[str]:
    """To be run in `scratch`. The command's output and its errors go to the two `pipes`."""
    root, release = kernel(version)
    (scratch / "initramfs").write_bytes(initramfs(root, release, command))
    qemu = [tool("qemu-system-x86_64"), "-nodefaults", "-display", "none", "-no-reboot",
            "-netdev", "hubport,id=nowhere,hubid=0", "-device", "e1000e,netdev=nowhere,romfile=",
            "-accel", "tcg", "-icount", f"shift=0,sleep={'on' if waits else 'off'}",
            "-rtc", "clock=vm", "-m", "1024",
            "-kernel", str(image(root, release)), "-initrd", "initramfs", "-append", KERNEL_FLAGS,
            "-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
            "-serial", "file:console", "-device", "virtio-serial-pci"]
    for port, path in enumerate([*(f"/dev/fd/{pipe}" for pipe in pipes), "status"], 1):
        qemu += ["-chardev", f"file,id=port{port},path={path}",
                 "-device", f"virtserialport,chardev=port{port},nr={port}"]
    return qemu


def boot(command: list[str], version: str, timeout: float | None, waits: bool, scratch: Path) -> int:
    # QEMU opens its outputs by name, which works for a pipe but not for every kind of stream.
    relays = [subprocess.Popen("cat", stdin=subprocess.PIPE, stdout=stream) for stream in (sys.stdout, sys.stderr)]
    pipes = [relay.stdin.fileno() for relay in relays if relay.stdin]
    qemu = qemu_command(command, version, waits, scratch, pipes)
    try:
        done = subprocess.run(qemu, cwd=scratch, pass_fds=pipes, timeout=timeout, text=True, check=False,
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    except subprocess.TimeoutExpired:
        fail(f"no end after {timeout:g} s", 124)
    finally:
        for relay in relays:
            relay.communicate()
    status, console = (path.read_text(errors="replace") if path.exists() else ""
                       for path in (scratch / "status", scratch / "console"))
    if not status:
        fail(f"the guest stopped early\n{done.stdout}{console[-3000:]}")
    return int(status)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kernel", choices=KERNELS, default=next(iter(KERNELS)))
    parser.add_argument("--timeout", type=float, metavar="SECONDS")
    parser.add_argument("--wait", action="store_true", help="do not skip idle time, so that reading files costs little")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    if not arguments.command:
        parser.error("no command")
    require_packages()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that QEMU ends too
    with tempfile.TemporaryDirectory() as scratch:
        return boot(arguments.command, arguments.kernel, arguments.timeout, arguments.wait, Path(scratch))


if __name__ == "__main__":
    sys.exit(main())
