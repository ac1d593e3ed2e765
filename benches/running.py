"""A daemon on a free loopback port, for the benchmarks to scrape."""

import http.client
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

MIB = 2**20


@dataclass
class Scrape:
    text: str
    seconds: float

    def values(self, name: str) -> list[float]:
        return [float(v) for v in re.findall(rf"^{name}(?:\{{.*\}})? (\S+)$", self.text, re.M)]

    def total(self, name: str) -> float:
        return sum(self.values(name))


@dataclass
class Daemon:
    process: subprocess.Popen[bytes]
    port: int
    state_file: Path

    def get(self, path: str) -> str:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        connection.request("GET", path)
        body = connection.getresponse().read()
        connection.close()
        return body.decode()

    def scrape(self) -> Scrape:
        started = time.perf_counter()
        return Scrape(self.get("/metrics"), time.perf_counter() - started)

    def thread_seconds(self, name: str) -> float:
        """The CPU time of the threads of that name."""
        nanoseconds = 0
        for task in Path(f"/proc/{self.process.pid}/task").iterdir():
            # A thread that has been idle may end while this looks.
            with suppress(FileNotFoundError, ProcessLookupError):
                if (task / "comm").read_text().strip() == name:
                    nanoseconds += int((task / "schedstat").read_text().split()[0])
        return nanoseconds / 1e9

    def stop(self) -> float:
        """Sends SIGTERM, and returns the seconds that it took to end."""
        started = time.perf_counter()
        self.process.terminate()
        self.process.wait()
        return time.perf_counter() - started


@contextmanager
def running(binary: str, settings: str, through: tuple[str, ...] = ()) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        config, log, state = (Path(folder, name) for name in ("fluidmon.toml", "log", "state"))
        config.write_text(f'listen = "127.0.0.1:0"\nstate_file = "{state}"\n{settings}')
        with log.open("wb") as errors:
            process = subprocess.Popen([*through, binary, "run", "--config", config], stderr=errors)
        try:
            deadline = time.monotonic() + 30
            while not (port := re.search(r"http://127.0.0.1:(\d+)/", log.read_text())):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"the daemon did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield Daemon(process, int(port[1]), state)
        finally:
            process.kill()
            process.wait()


def report(holds: bool, figure: str) -> bool:
    print(("ok: " if holds else "short: ") + figure, flush=True)
    return holds
