"""Kill the master under traffic: the time to take over, and what a cut then costs. Needs root.

Trials with a cut alone alternate with those in which the master is killed just before the cut.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections import defaultdict
from typing import Any

import mtipfrr
from mtipfrr.terminal._console import print_table
from mtipfrr_lab.scripting._measure import Window, measure
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import isolated
from mtipfrr_lab.testbed._testbed import Setup, Testbed, installed_path
from mtipfrr_lab.testbed._traffic import Mesh, Stream

_MBIT_PER_S = 10


def trials(topology: str, repeats: int, pause: float) -> dict[str, list[float]]:
    settings = {"flap_half_life": 0}
    bed = Testbed(mtipfrr.load(topology), Setup("ryu", "user", settings, standby=True))
    bed.wait_ready()
    mesh, faults, goal = Mesh(bed), Faults(bed), len(bed.hosts) // 2
    mesh.unreachable([(0, goal), (goal, 0)], timeout=10)
    capture, stream = Capture(bed), Stream(bed, 0, goal, _MBIT_PER_S)
    figures: dict[str, list[float]] = defaultdict(list)
    for case in ("cut alone", "kill and cut", "kill alone") * repeats:
        bed.wait_until(lambda status: status["condition"] == "ok" and status["quiet"], "both")
        time.sleep(1.2)  # All switches have then called a standby that has just started.
        master, link = bed.controller, installed_path(bed, 0, goal)[1][-1]
        began = time.time()
        time.sleep(0.3)
        if "kill" in case:
            master.kill()
        killed = time.monotonic()
        if case == "kill and cut":
            time.sleep(pause)
        fault = time.time()
        if "cut" in case:
            faults.cut(link)
        time.sleep(1)  # Asking for the status would disturb the first moments.
        if "kill" in case:
            bed.wait_for_takeover()
        status, ended = bed.wait_ready(), time.time()
        time.sleep(0.2)
        found = measure(capture.take()[stream.flow], Window(began, fault, ended, ended), [link])
        figures[f"{case}: datagrams lost"].append(found.lost)
        if "cut" in case:
            figures[f"{case}: gap, ms"].append(found.gap_ms or float("inf"))
            faults.mend(link)
        else:
            changes = sum(switch["changes_sent"] for switch in status["switches"])
            figures[f"{case}: rules changed"].append(changes)
        figures[f"{case}: protected, s"].append(_delay(status, "plan_in_force", killed))
        if "kill" in case:
            figures[f"{case}: takes over, s"].append(_delay(status, "took_over", killed))
            master.start()
    return figures


def _delay(status: dict[str, Any], kind: str, since: float) -> float:
    times = [e["time"] for e in status["events"] if e["kind"] == kind and e["time"] > since]
    return round(float(min(times, default=float("inf"))) - since, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology", nargs="?", default="sprintus")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--pause", type=float, default=0.5, help="seconds from the kill to the cut")
    args = parser.parse_args()
    figures = isolated(lambda: trials(args.topology, args.repeats, args.pause))
    rows = [(name, min(own), statistics.median(own), max(own)) for name, own in figures.items()]
    print_table([("", "least", "median", "most"), *rows])


if __name__ == "__main__":
    main()
