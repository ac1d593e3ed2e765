#!/usr/bin/env python3
"""500 links of generated traffic in 10 ms slots: many_links.py BINARY [SECONDS]

A history of 60 windows takes ten minutes to fill, and memory grows until it has. So a shorter run
measures memory on 50 links whose slots and windows are a tenth as long: the same number of slots
in each window, and the same work each second.
"""

import math
import statistics
import sys
import time

from running import MIB, Scrape, report, running

LINKS, HISTORY = 500, 60
MEMORY, CPU = "process_resident_memory_bytes", "process_cpu_seconds_total"


def settings(links: int, window: float) -> str:
    head = f'window = "{window}s"\nslot = "{window}ms"\nhistory = {HISTORY}\n'
    link = '[[link]]\nname = "link{0}"\nsource = {{ kind = "demo", seed = {0} }}\n'
    return head + "".join(link.format(number) for number in range(links))


def watch(binary: str, links: int, window: float, seconds: float) -> tuple[list[Scrape], bool]:
    """Forty scrapes over `seconds`, and whether the daemon kept up and stopped in time."""
    print(f"{links} links, {window:g} ms slots, {window:g} s windows, for {seconds:g} s", flush=True)
    with running(binary, settings(links, window)) as daemon:
        started, scrapes = time.monotonic(), []
        for _ in range(40):
            time.sleep(seconds / 40)
            scrapes.append(daemon.scrape())
        last = scrapes[-1]
        print(f"    CPU: {last.total(CPU) / (time.monotonic() - started):.0%} of a core, "
              "generating the traffic included")
        stop = daemon.stop()
        saved = daemon.state_file.exists()
        state = f"saved {daemon.state_file.stat().st_size / MIB:.1f} MiB" if saved else "saved nothing"
    late, windows = last.total("fluidmon_late_windows_total"), last.total("fluidmon_windows_total")
    if not math.isclose(max(last.values("fluidmon_slot_seconds")), window / 1000):
        sys.exit("the links did not use the slot that was asked for")
    verdicts = len(last.values("fluidmon_predicted_loss_ratio"))
    return scrapes, all([
        report(late == 0 and verdicts == links,
               f"{late:.0f} of {windows:.0f} windows late; {verdicts} links have a verdict"),
        report(stop < 1 and saved, f"{state} and stopped in {stop:.2f} s"),
    ])


def main(binary: str, seconds: float = 40) -> bool:
    scrapes, kept_up = watch(binary, LINKS, 10, seconds)
    times = [scrape.seconds * 1000 for scrape in scrapes[len(scrapes) // 2:]]
    median = statistics.median(times)
    quick = report(median < 100, f"a scrape of {len(scrapes[-1].text) / MIB:.1f} MiB takes "
                                 f"{median:.0f} ms at the median, {max(times):.0f} ms at most")
    links, filled = LINKS, True
    if seconds < 10 * (HISTORY + 2):
        links = LINKS // 10
        scrapes, filled = watch(binary, links, 1, HISTORY + 10)
    each = max(scrape.total(MEMORY) for scrape in scrapes) / links / MIB
    small = report(each <= 2, f"{each:.2f} MiB per link with a full history, the process's own included")
    return kept_up and quick and filled and small


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(0 if main(sys.argv[1], *map(float, sys.argv[2:])) else 1)
