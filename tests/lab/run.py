#!/usr/bin/env python3
"""Runs the lab's cases under Debian's kernel, and prints the kernel's truth beside fluidmon's answer."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import classes  # noqa: F401 - importing a module registers its cases
import harm  # noqa: F401
import hosts  # noqa: F401
import queues  # noqa: F401
import tcp  # noqa: F401
from case import CASES, QUICK, report
from guest import KERNELS
from scenario import install

SECONDS_FOR_A_CASE = 600


def holds(name: str) -> bool:
    held = report(name, CASES[name]())
    subprocess.run(["ip", "-all", "netns", "delete"], check=True)
    return held


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernel", choices=KERNELS, default=next(iter(KERNELS)))
    parser.add_argument("--quick", action="store_true", help="only the short set")
    parser.add_argument("binary", type=Path)
    parser.add_argument("cases", nargs="*", metavar="case", help=f"of {', '.join(CASES)}")
    arguments = parser.parse_args()
    names = arguments.cases or (QUICK if arguments.quick else list(CASES))
    if unknown := set(names) - set(CASES):
        parser.error(f"no case is called {', '.join(unknown)}")
    if "FLUIDMON_LAB" not in os.environ:
        here = Path(__file__).resolve()
        limit = str(SECONDS_FOR_A_CASE * len(names))
        guest = [str(here.with_name("guest.py")), "--kernel", arguments.kernel, "--timeout", limit]
        return subprocess.call([sys.executable, *guest, sys.executable, "-B", here, arguments.binary, *names])
    install(arguments.binary)
    print(f"Linux {os.uname().release:46} {'kernel':24} fluidmon")
    passed = sum(map(holds, names))
    print(f"lab: {passed} passed, {len(names) - passed} failed")
    return passed < len(names)


if __name__ == "__main__":
    sys.exit(main())
