#!/usr/bin/env python3
"""The decay rate of a birth-death chain of 100,000 states, file included: long_chain.py BINARY

The chain counts like on-off sources, so the answer is known: it is that of one of them alone.
"""

import json
import subprocess
import sys
import tempfile
import time
from statistics import median

from running import report

SOURCES = 99_999
# One source's rates of starting and stopping, and its share of the capacity. It sends at rate 1.
START, STOP, SHARE = 1.0, 3.0, 0.375


def model() -> str:
    return f"""[[source]]
kind = "birth-death"
rates = {list(range(SOURCES + 1))}
births = {[START * (SOURCES - on) for on in range(SOURCES)]}
deaths = {[STOP * (on + 1) for on in range(SOURCES)]}

[queue]
capacity = {SHARE * SOURCES}
"""


def main(binary: str) -> bool:
    times = []
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(model())
        file.flush()
        for _ in range(5):
            start = time.monotonic()
            answer = subprocess.check_output([binary, "solve", file.name, "--json"])
            times.append(time.monotonic() - start)
    error = abs(json.loads(answer)["decay_rate"] / (STOP / (1 - SHARE) - START / SHARE) - 1)
    figure = f"{SOURCES + 1:,} states take {median(times):.2f} s, with a relative error of {error:.0e}"
    return report(median(times) < 1 and error < 1e-6, figure)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1]))
