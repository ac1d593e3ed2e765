#!/usr/bin/env python3
"""The samples that one refresh of each dashboard reads: dashboards.py [BINARY]

A real Prometheus holds one router with 1,000 busy shaper classes, scraped every 15 s for as long as the
dashboards show. Its series are those of the golden scrape. Needs prometheus and promtool.
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from running import report

ROOT = Path(__file__).resolve().parent.parent
CLASSES, SHOWN_SECONDS, SCRAPE_SECONDS, MAX_SAMPLES = 1000, 3 * 3600, 15, 5_000_000
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def series(queried: str) -> Iterator[tuple[str, str]]:
    """Those of the golden scrape that a dashboard names, with its one class repeated."""
    for line in (ROOT / "tests/fixtures/scrape.txt").read_text(encoding="utf-8").splitlines():
        found = re.fullmatch(r"(\w+)\{(.*)\} (\S+)", line)
        if found and re.search(rf"\b{found[1]}\b", queried):
            copies = CLASSES if "isp/1:10" in found[2] else 1
            for number in range(copies):
                yield f'{found[1]}{{instance="r1",job="fluidmon",{found[2].replace("1:10", f"1:{number + 16:x}")}}}', found[3]


def samples_read(address: str, target: dict[str, Any], now: int) -> int:
    query = target["expr"].replace('=~"$instance"', '=~".+"').replace("$instance", "r1").replace("$link", "isp")
    asked = {"query": query.replace("$__rate_interval", "1m"), "stats": "all"}
    if target.get("instant"):
        path, times = "query", {"time": now}
    else:
        path, times = "query_range", {"start": now - SHOWN_SECONDS, "end": now, "step": target.get("step", SCRAPE_SECONDS)}
    answer = json.load(DIRECT.open(f"http://{address}/api/v1/{path}", urllib.parse.urlencode(asked | times).encode()))
    return int(answer["data"]["stats"]["samples"]["totalQueryableSamples"])


def main() -> None:
    boards = {path.name: path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("dashboards/*.json"))}
    assert set(re.findall(r"(\w+)\{[^}]*\}\[1d", "".join(boards.values()))) <= {"fluidmon_source_up", "fluidmon_build_info"}
    now = int(time.time()) // 7200 * 7200 - 60
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
        free.close()
        with Path(folder, "scraped").open("w", encoding="utf-8") as out:
            for name, value in series("".join(boards.values())):
                # Only these are looked back over for a day.
                seconds = 86_400 if re.match("fluidmon_(source_up|build_info)", name) else SHOWN_SECONDS
                out.writelines(f"{name} {value} {at}\n" for at in range(now - seconds, now + 1, SCRAPE_SECONDS))
            out.write("# EOF\n")
        subprocess.run(["promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=48h", "scraped", "data"],
                       cwd=folder, check=True, stdout=subprocess.DEVNULL)
        flags = ["--config.file=/dev/null", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
        with subprocess.Popen(["prometheus", *flags], cwd=folder, stderr=subprocess.DEVNULL) as server:
            try:
                subprocess.run(["curl", "--noproxy", "*", "--silent", "--fail", "--retry", "60", "--retry-delay", "1", "--retry-all-errors",
                                f"http://{address}/-/ready"], check=True, stdout=subprocess.DEVNULL)
                results = []
                for name, text in boards.items():
                    board = json.loads(text)
                    targets = [target for panel in board["panels"] for target in panel.get("targets", [])]
                    count = sum(samples_read(address, target, now) for target in targets + board["annotations"]["list"])
                    results.append(report(0 < count <= MAX_SAMPLES, f"{name} reads {count / 1e6:.2f} million samples with {CLASSES} classes"))
            finally:
                server.kill()
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
