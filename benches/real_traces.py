#!/usr/bin/env python3
"""Required capacity on real traces, beside simpler rules: real_traces.py BINARY [FOLDER]

FOLDER holds the traces and a cases.json that gives, for each case, the capacity at which the
replayed trace loses just the target.
"""

import json
import math
import struct
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import fmean, median, pvariance
from typing import Any

Case = dict[str, Any]
BINARY = sys.argv[1]
FOLDER = Path(sys.argv[2] if sys.argv[2:] else Path(__file__).parents[2] / "shared" / "traces")


def interval(case: Case) -> float:
    flags = case["flags"]
    return float(flags[flags.index("--interval") + 1].rstrip("s")) if "--interval" in flags else 0.0


@cache
def arrivals(name: str, step: float) -> list[tuple[float, float]]:
    data = (FOLDER / name).read_bytes()
    if name.endswith(".pcap"):
        packets, at = [], 24
        while at < len(data):
            seconds, micros, kept, length = struct.unpack_from("<4I", data, at)
            packets.append((seconds + micros / 1e6, float(length)))
            at += 16 + kept
        return [(time - packets[0][0], length) for time, length in packets]
    rows = [[float(word) for word in line.split()] for line in data.splitlines()]
    return [((k + 0.5) * step if step else row[0], row[-1]) for k, row in enumerate(rows)]


def rates(case: Case, seconds: float) -> list[float]:
    """The rate in each whole period of about `seconds`, or of the trace's own step if longer."""
    step = interval(case)
    period = step * max(1, round(seconds / step)) if step else seconds
    sums = [0.0] * (int(case["seconds"] / period) + 2)
    for time, size in arrivals(case["file"], step):
        sums[int(time / period)] += size / period
    return sums[:-2]


def fitted(model: str) -> Callable[[Case], float]:
    def need(case: Case) -> float:
        link = ["--capacity", f"{case['capacity']}B/s", "--buffer", f"{case['buffer']}B"]
        more = ["--target", str(case["target"]), "--model", model, "--json"]
        command = [BINARY, "analyze", FOLDER / case["file"], *case["flags"], "--traffic=unresponsive", *link, *more]
        return float(json.loads(subprocess.check_output(command))["required_capacity"])

    return need


def sampled(case: Case, per_drain: int) -> dict[str, Any]:
    """The verdict on a trace of packets that is read `per_drain` times in the buffer's drain time."""
    step = case["buffer"] / case["capacity"] / per_drain
    command = [BINARY, "analyze", "-", "--values", "bytes", "--interval", f"{step}s", "--traffic=unresponsive", "--json",
               "--capacity", f"{case['capacity']}B/s", "--buffer", f"{case['buffer']}B", "--target", str(case["target"])]
    counts = "".join(f"{rate * step:.0f}\n" for rate in rates(case, step))
    return json.loads(subprocess.check_output(command, input=counts, text=True))


def gaussian(case: Case) -> float:
    """The least capacity at which Gaussian arrivals overflow rarely enough at every time scale."""
    deviations = math.sqrt(-2 * math.log(case["target"]))
    needs, seconds = [], interval(case) or 0.004
    while seconds < case["seconds"] / 20:
        seen = rates(case, seconds)
        needs.append(fmean(seen) + deviations * math.sqrt(pvariance(seen)) - case["buffer"] / seconds)
        seconds *= 2
    return max(needs)


def percentile_95(case: Case) -> float:
    seen = sorted(rates(case, 1.0))
    return seen[int(0.95 * len(seen))]


def main() -> None:
    if not (FOLDER / "cases.json").exists():
        return print(f"skipped: there is no {FOLDER}/cases.json")
    cases = json.loads((FOLDER / "cases.json").read_text())
    methods = {model: fitted(model) for model in ("auto", "multi-timescale", "birth-death", "on-off")}
    for name, method in {**methods, "Gaussian": gaussian, "95th percentile": percentile_95}.items():
        ratios = [method(case) / case["capacity"] for case in cases]
        error = median(abs(ratio - 1) for ratio in ratios)
        print(f"{name:16} median error {error:5.1%}, x{min(ratios):.2f} to x{max(ratios):.2f}")
    of_packets = [case for case in cases if not interval(case)]
    for per_drain in (16, 8, 4, 2, 1):
        ratios = [sampled(case, per_drain)["required_capacity"] / case["capacity"] for case in of_packets]
        print(f"{len(ratios)} cases of packets, read {per_drain:2} times in a drain time: median x{median(ratios):.2f}, "
              f"x{min(ratios):.2f} to x{max(ratios):.2f}")


if __name__ == "__main__":
    main()
