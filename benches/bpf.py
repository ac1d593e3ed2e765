"""Loads small eBPF programs to compare with, and times any program, through the bpf system call."""

import contextlib
import ctypes
import os
import platform
import re
import struct
import time
from collections.abc import Iterator
from pathlib import Path

SYSCALL = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
PROG_LOAD, PROG_TEST_RUN, PROG_GET_FD_BY_ID, RAW_TRACEPOINT_OPEN, ENABLE_STATS = 5, 10, 13, 17, 32
SCHED_CLS, RAW_TRACEPOINT = 3, 17
ADD, LOAD, CALL, EXIT, SET, MOVE = 0x07, 0x79, 0x85, 0x95, 0xB7, 0xBF
KTIME_GET_NS, LOAD_BYTES_RELATIVE, PROBE_READ_KERNEL = 5, 68, 113
LIBC = ctypes.CDLL(None, use_errno=True)


def checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def bpf(command: int, attributes: bytes) -> int:
    buffer = ctypes.create_string_buffer(attributes, 128)
    return checked(LIBC.syscall(SYSCALL[platform.machine()], command, buffer, 128))


@contextlib.contextmanager
def opened(command: int, attributes: bytes) -> Iterator[int]:
    descriptor = bpf(command, attributes)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def instruction(operation: int, to: int = 0, source: int = 0, value: int = 0) -> bytes:
    return struct.pack("BBhi", operation, source << 4 | to, 0, value)


def least_work(program_type: int) -> bytes:
    """Reads the clock, and copies two headers of 20 bytes to the stack."""
    if program_type == SCHED_CLS:
        packet, helper = instruction(MOVE, 6, 1), LOAD_BYTES_RELATIVE
        arguments = [(MOVE, 1, 6, 0), (SET, 2, 0, 0), (MOVE, 3, 10, 0), (ADD, 3, 0, -24), (SET, 4, 0, 20), (SET, 5, 0, 1)]
    else:
        # It copies from the sk_buff itself, which costs no more than from the packet.
        packet, helper = instruction(LOAD, 6, 1), PROBE_READ_KERNEL
        arguments = [(MOVE, 1, 10, 0), (ADD, 1, 0, -24), (SET, 2, 0, 20), (MOVE, 3, 6, 0)]
    copy = b"".join(instruction(*fields) for fields in arguments) + instruction(CALL, value=helper)
    return packet + instruction(CALL, value=KTIME_GET_NS) + 2 * copy


@contextlib.contextmanager
def loaded(program_type: int, instructions: bytes) -> Iterator[int]:
    instructions += instruction(SET) + instruction(EXIT)
    code, licence = ctypes.create_string_buffer(instructions), ctypes.create_string_buffer(b"Dual MIT/GPL")
    pointers = ctypes.addressof(code), ctypes.addressof(licence)
    with opened(PROG_LOAD, struct.pack("2I2Q", program_type, len(instructions) // 8, *pointers)) as program:
        yield program


def program_of(pid: int) -> contextlib.AbstractContextManager[int]:
    descriptors = ""
    for path in Path(f"/proc/{pid}/fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            descriptors += path.read_text()
    return opened(PROG_GET_FD_BY_ID, struct.pack("I", int(re.findall(r"prog_id:\s+(\d+)", descriptors)[0])))


@contextlib.contextmanager
def on_tracepoint(program: int) -> Iterator[None]:
    name = ctypes.create_string_buffer(b"net_dev_queue")
    with opened(RAW_TRACEPOINT_OPEN, struct.pack("QI", ctypes.addressof(name), program)):
        yield


def timing_programs() -> contextlib.AbstractContextManager[int]:
    """Has the kernel add up the time that each program takes."""
    return opened(ENABLE_STATS, b"")


def nanoseconds_so_far(program: int) -> int:
    return int(re.findall(r"run_time_ns:\s+(\d+)", Path(f"/proc/self/fdinfo/{program}").read_text())[0])


def nanoseconds_in_test_loop(program: int, frames: list[bytes], repeats: int) -> float:
    """For each run. The kernel runs the program `repeats` times on each frame."""
    # Without a context, even an empty one, the kernel leaves the packet's length on the wire at 0.
    context = ctypes.create_string_buffer(16)
    buffers = [ctypes.create_string_buffer(frame, len(frame)) for frame in frames]
    requests = [
        struct.pack("4I2Q4IQ", program, 0, len(frame), 0, ctypes.addressof(frame), 0, repeats, 0,
                    len(context), 0, ctypes.addressof(context))
        for frame in buffers
    ]
    start = time.thread_time()
    for request in requests:
        bpf(PROG_TEST_RUN, request)
    return (time.thread_time() - start) / (repeats * len(frames)) * 1e9
