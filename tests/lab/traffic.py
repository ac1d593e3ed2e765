"""Real TCP transfers and UDP streams from the sender to the receiver, driven by one event loop."""

import heapq
import itertools
import math
import random
import select
import socket
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic

import quic
from network import FRAME, RECEIVER, inside

SEGMENT, SO_MAX_PACING_RATE = 1448, 47
TCP_PORT, CALL_PORT, FLOOD_PORT, QUIC_PORT = 5001, 5002, 5003, 443
PARETO_SHAPE, SIZE_STEPS = 1.2, 16
CALL_INTERVAL, CALL_BYTES, EXPEDITED = 0.02, 172, 0xB8
FLOOD_ON, FLOOD_OFF = 0.04, 0.36
ZEROS = memoryview(bytes(1 << 20))
SINK = bytearray(1 << 22)


def demand(seed: int, bytes_per_second: float, seconds: float, smallest: int, largest: int) -> list[tuple[float, int]]:
    """The start and size of each transfer: Poisson arrivals, given that they add up to the load.

    Sizes are bounded Pareto, rounded to a few steps so that each can also be timed alone.
    """
    dice = random.Random(seed)
    step = (largest / smallest) ** (1 / (SIZE_STEPS - 1))
    left, transfers = bytes_per_second * seconds * SEGMENT / FRAME, []
    while left > 0:
        factor = (1 - dice.random() * (1 - (smallest / largest) ** PARETO_SHAPE)) ** (-1 / PARETO_SHAPE)
        size = round(smallest * step ** round(math.log(factor, step)))
        transfers.append((dice.uniform(0, seconds), size))
        left -= size
    return sorted(transfers)


def bursts(seed: int, peak_bytes_per_second: float, seconds: float) -> list[float]:
    """When an on-off source sends its full-sized packets."""
    dice = random.Random(f"flood {seed}")
    now, times = 0.0, []
    while now < seconds:
        now += dice.expovariate(1 / FLOOD_OFF)
        end = min(seconds, now + dice.expovariate(1 / FLOOD_ON))
        while now < end:
            times.append(now)
            now += FRAME / peak_bytes_per_second
    return times


@dataclass
class Transfer:
    size: float
    unsent: float
    start: float
    end: float | None = None


class Traffic:
    """Times are seconds since this was made. A transfer lasts from its SYN until its last byte arrives."""

    def __init__(self, over_udp: bool = False, line_mbit: float = 0, flood_port: int = FLOOD_PORT) -> None:
        self.over_udp, self.line_mbit, self.flood_port = over_udp, line_mbit, flood_port
        self.missing_chunks: dict[int, set[int]] = {}
        self.poll = select.epoll()
        self.watched: dict[int, tuple[socket.socket, Callable[[], None]]] = {}
        self.timers: list[tuple[float, int, Callable[[], object]]] = []
        self.order = itertools.count()
        self.transfers: list[Transfer] = []
        self.by_port: dict[int, Transfer] = {}
        self.unfinished = self.call_sent = 0
        self.call_delays: list[float] = []
        with inside("receiver"):
            self.listener = socket.create_server((RECEIVER, TCP_PORT), backlog=1024)
            self.call_in, self.flood_in, quic_in = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(3))
        with inside("sender"):
            self.call_out, self.flood_out = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        # Waking for each packet would cost most of the emulation's time.
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, 1 << 19)
        self.call_out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, EXPEDITED)
        self.call_in.bind((RECEIVER, CALL_PORT))
        self.flood_in.bind((RECEIVER, flood_port))  # never read: it only keeps ICMP errors away
        if over_udp:
            quic_in.bind((RECEIVER, QUIC_PORT))
        self.watch(quic_in, select.EPOLLIN, partial(quic.receive, quic_in, self.take_chunk))
        self.watch(self.listener, select.EPOLLIN, self.accept)
        self.watch(self.call_in, select.EPOLLIN, self.hear)
        self.origin = monotonic()

    def now(self) -> float:
        return monotonic() - self.origin

    def at(self, when: float, action: Callable[..., object], *arguments: object) -> None:
        later: Callable[[], object] = partial(action, *arguments)
        heapq.heappush(self.timers, (when, next(self.order), later))

    def run(self, until: float, done: Callable[[], bool] = lambda: False) -> None:
        while (now := self.now()) < until and not done():
            if self.timers and self.timers[0][0] <= now:
                heapq.heappop(self.timers)[2]()
                continue
            for descriptor, _ in self.poll.poll(min(until, self.timers[0][0] if self.timers else until) - now):
                self.watched[descriptor][1]()

    def drain(self, patience: float) -> None:
        self.run(self.now() + patience, lambda: not self.unfinished)

    def close(self) -> None:
        for end in [end for end, _ in self.watched.values()] + [self.call_out, self.flood_in, self.flood_out]:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            end.close()
        self.poll.close()

    def watch(self, end: socket.socket, events: int, handler: Callable[[], None]) -> None:
        end.setblocking(False)
        self.watched[end.fileno()] = end, handler
        self.poll.register(end, events)

    def forget(self, end: socket.socket) -> None:
        self.poll.unregister(end)
        del self.watched[end.fileno()]
        end.close()

    def transfer(self, size: float) -> None:
        """Starts one; an infinite size makes an endless flow."""
        with inside("sender"):
            end = socket.socket(type=socket.SOCK_DGRAM if self.over_udp else socket.SOCK_STREAM)
        if self.line_mbit:
            end.setsockopt(socket.SOL_SOCKET, SO_MAX_PACING_RATE, round(self.line_mbit * 125_000))
        transfer = Transfer(size, size, self.now())
        if self.over_udp:
            self.open_over_udp(end, math.ceil(size / quic.PAYLOAD))
        else:
            self.watch(end, select.EPOLLOUT, partial(self.send, end, transfer))
            end.connect_ex((RECEIVER, TCP_PORT))
        self.by_port[end.getsockname()[1]] = transfer
        if size < math.inf:
            self.transfers.append(transfer)
            self.unfinished += 1

    def open_over_udp(self, end: socket.socket, chunks: int) -> None:
        end.connect((RECEIVER, QUIC_PORT))
        self.missing_chunks[end.getsockname()[1]] = set(range(1, chunks + 1))
        connection = quic.Connection(end, chunks)
        self.watch(end, select.EPOLLIN, connection.acknowledged)
        connection.send()
        self.mind_timer(connection)

    def mind_timer(self, connection: quic.Connection) -> None:
        connection.look_at_timer()
        if connection.in_flight:
            self.at(self.now() + min(connection.round_trip, 0.02), self.mind_timer, connection)
        else:
            self.forget(connection.end)

    def take_chunk(self, port: int, chunk: int) -> None:
        if chunk in (missing := self.missing_chunks[port]):
            missing.remove(chunk)
            if not missing:
                self.by_port[port].end = self.now()
                self.unfinished -= 1

    def send(self, end: socket.socket, transfer: Transfer) -> None:
        try:
            transfer.unsent -= end.send(ZEROS[:int(min(transfer.unsent, len(ZEROS)))])
        except (TimeoutError, ConnectionError):  # TCP gave up, so the transfer stays unfinished
            transfer.unsent = 0
        if not transfer.unsent:
            self.forget(end)

    def accept(self) -> None:
        end, (_, port) = self.listener.accept()
        self.watch(end, select.EPOLLIN, partial(self.receive, end, self.by_port[port]))

    def receive(self, end: socket.socket, transfer: Transfer) -> None:
        try:
            if end.recv_into(SINK, 0, socket.MSG_TRUNC):
                return
            transfer.end = self.now()
            self.unfinished -= 1
        except ConnectionError:
            pass
        self.forget(end)

    def call(self, until: float) -> None:
        self.call_out.sendto(struct.pack("d", self.now()).ljust(CALL_BYTES), (RECEIVER, CALL_PORT))
        self.call_sent += 1
        if self.call_sent * CALL_INTERVAL < until:
            self.at(self.call_sent * CALL_INTERVAL, self.call, until)

    def hear(self) -> None:
        self.call_delays.append(self.now() - struct.unpack_from("d", self.call_in.recv(CALL_BYTES))[0])

    def flood(self, times: list[float], index: int = 0) -> None:
        while index < len(times) and times[index] <= self.now():
            self.flood_out.sendto(ZEROS[:FRAME - 42], (RECEIVER, self.flood_port))
            index += 1
        if index < len(times):
            self.at(times[index], self.flood, times, index)
