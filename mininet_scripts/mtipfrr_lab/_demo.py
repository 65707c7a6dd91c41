"""Our figures beside Table 7.2 of Cevher's thesis."""

from __future__ import annotations

from statistics import median_low

from mtipfrr.cli._console import print_table
from mtipfrr.control._settings import MODES
from mtipfrr_lab._run import Results, median_of
from mtipfrr_lab._run_tables import print_summary
from mtipfrr_lab._trials import Trial

PAPER_ENDS = ("0", "31")

# Gap in ms, lost datagrams and links on the path, for restoration and for reactive recovery.
# Cevher, "Topology-Aware Fast Re-Route Algorithms for Fault Tolerant Networking" (2016).
TABLE_7_2 = {
    "0-2": ((44.9, 36, 7), (101.7, 84, 6)),
    "2-23": ((33.0, 25, 8), (63.7, 50, 6)),
    "23-24": ((37.2, 30, 7), (84.4, 69, 6)),
    "24-30": ((41.1, 27, 8), (52.8, 43, 6)),
    "30-7": ((51.3, 41, 8), (63.4, 51, 6)),
    "7-31": ((35.9, 26, 7), (64.4, 53, 6)),
}


def print_comparison(results: Results) -> None:
    rows = [["failed", *MODES, "paper: restore", "paper: reactive"]]
    for link, theirs in TABLE_7_2.items():
        trials = [trial for trial in results["trials"] if trial["failed"] == link]
        ours = [_cell([trial for trial in trials if trial["mode"] == mode]) for mode in MODES]
        rows.append([link, *ours, *(_figures(*figures) for figures in theirs)])
    print("SprintUS, 10 Mbit/s from switch 0 to 31. Gap in ms / lost datagrams / links on the path")
    print_table(rows)
    print("The paper (Cevher 2016, Table 7.2) ran Floodlight and a kernel datapath on a 2016 PC.\n")
    print_summary(results)


def _cell(trials: list[Trial]) -> str:
    gap = median_of(trials, "gap_ms")
    if gap is None or not all(trial["recovered"] for trial in trials):
        return "not recovered" if trials else "-"
    lost = median_low(trial["lost"] for trial in trials)
    return _figures(gap, lost, median_low(len(trial["path"]) - 1 for trial in trials))


def _figures(gap: float, lost: int, links: int) -> str:
    return f"{gap:.1f} / {lost} / {links}"
