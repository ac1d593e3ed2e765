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


def main() -> None:
    enter_venv()
    import numpy

    fluid = fluid_module()
    bench = ["cargo", "bench", "--quiet", "--features", "ebpf", "--bench", "solver", "--", "--json"]
    lines = subprocess.run(bench, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    print("states  fluidmon µs  BuTools µs  times as fast  relative difference")
    for case in map(json.loads, lines.splitlines()):
        if len(case["rates"]) not in (2, 16, 64):
            continue
        generator = numpy.matrix(case["generator"])
        drifts = numpy.matrix(numpy.diag(numpy.array(case["rates"]) - case["capacity"]))

        def tail() -> float:
            solution = fluid.GeneralFluidSolve(generator, drifts)
            return 1.0 - float(numpy.sum(fluid.FluidStationaryDistr(*solution, [case["level"]])))

        ours, theirs, gap = case["seconds"], seconds(tail), abs(tail() / case["tail"] - 1)
        print(
            f"{len(case['rates']):6}  {ours * 1e6:11.0f}  {theirs * 1e6:10.0f}"
            f"  {theirs / ours:13.1f}  {gap:19.1e}"
        )


if __name__ == "__main__":
    main()
