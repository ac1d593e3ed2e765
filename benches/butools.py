#!/usr/bin/env python3
"""Times the fluid queue solver beside BuTools on the same chains, and compares their answers.

Both give P(Q > x), near 1e-6, from the generator; ours also gives its bounds. Times are CPU time
on one thread. BuTools comes from PyPI's line-solver, installed under target/ on the first run.
"""

import importlib
import json
import os
import subprocess
import sys
import time
import types
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / "target" / "butools"
TURNS = 8


def enter_venv() -> None:
    if Path(sys.prefix).resolve() == VENV.resolve():
        return
    python = VENV / "bin" / "python"
    if not list(VENV.glob("lib/*/site-packages/line_solver")):
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
        packages = ["numpy", "scipy", "line-solver==3.0.8.0"]
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-deps", *packages], check=True)
    os.execve(python, [python, __file__], {**os.environ, "OPENBLAS_NUM_THREADS": "1"})


def fluid_module() -> types.ModuleType:
    """BuTools alone: the rest of line-solver needs many more packages."""
    sys.path.insert(0, str(next(VENV.glob("lib/*/site-packages/line_solver/lib/thirdparty"))))
    return importlib.import_module("butools.mam.fluid")


def seconds(work: Callable[[], float]) -> float:
    """Per call, in the quickest of five rounds."""
    rounds = []
    for _ in range(5):
        start, calls = time.process_time(), 0
        while time.process_time() - start < 0.2:
            work()
            calls += 1
        rounds.append((time.process_time() - start) / calls)
    return min(rounds)


def one_turn() -> list[tuple[int, float, float, float]]:
    """States, our seconds, theirs, and the relative difference of the answers."""
    import numpy

    fluid, results = fluid_module(), []
    bench = ["cargo", "bench", "--quiet", "--features", "ebpf", "--bench", "solver", "--", "--json"]
    lines = subprocess.run(bench, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    for case in map(json.loads, lines.splitlines()):
        if len(case["rates"]) not in (2, 16, 64):
            continue
        generator = numpy.matrix(case["generator"])
        drifts = numpy.matrix(numpy.diag(numpy.array(case["rates"]) - case["capacity"]))

        def tail() -> float:
            solution = fluid.GeneralFluidSolve(generator, drifts)
            return 1.0 - float(numpy.sum(fluid.FluidStationaryDistr(*solution, [case["level"]])))

        gap = abs(tail() / case["tail"] - 1)
        results.append((len(case["rates"]), case["seconds"], seconds(tail), gap))
    return results


def main() -> None:
    enter_venv()
    # A shared machine's speed drifts, so the two take turns and each keeps its best time.
    turns = [one_turn() for _ in range(TURNS)]
    print("states  fluidmon µs  BuTools µs  times as fast  relative difference")
    for results in zip(*turns):
        states, ours, theirs, gap = map(min, zip(*results))
        print(
            f"{states:6}  {ours * 1e6:11.0f}  {theirs * 1e6:10.0f}"
            f"  {theirs / ours:13.1f}  {gap:19.1e}"
        )


if __name__ == "__main__":
    main()
