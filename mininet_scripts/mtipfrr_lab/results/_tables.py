"""A run's results as tables for the terminal; the demo's beside Table 7.2 of Cevher's thesis."""

from __future__ import annotations

from statistics import median_low
from typing import Any

from mtipfrr.control._settings import MODES
from mtipfrr.terminal._console import print_table
from mtipfrr_lab.experiments._run import Results, counts, median_of
from mtipfrr_lab.experiments._trials import Trial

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


def print_trials(results: Results) -> None:
    many = results["settings"]["all_pairs"]
    multicast = bool(results["settings"]["listeners"])
    several = multicast or len(results["settings"]["measured_flows"]) > 1
    keys = ["arm", "failed", *["flow"] * several, "gap_ms", *["worst_gap_ms", "flows_hit"] * many]
    keys += ["port_status_ms", "lost", "lost_on_return", *["duplicates"] * multicast]
    shown = [trial if counts(trial) else trial | {"gap_ms": None} for trial in results["trials"]]
    rows = [[*(trial[key] for key in keys), _path(trial)] for trial in shown]
    print_table([["mode", *keys[1:], "path"], *rows])
    print()
    print_summary(results)


def _path(trial: Trial) -> str:
    if trial["recovered"]:
        key, remark = ("path", "") if trial["affected"] else ("path_before", " (not affected)")
        return " ".join(trial[key] or ["by the controller"]) + remark
    return "not recovered" + ("" if trial["recoverable"] else ": no path remains")


def _mean(row: dict[str, Any]) -> str | None:
    margin = row["mean_gap_ms_ci95"]
    return None if margin is None else f"{row['mean_gap_ms']:.1f} +-{margin:.1f}"


def print_summary(results: Results) -> None:
    summary, settings = results["summary"], results["settings"]
    keys = ["gap_ms", *["worst_gap_ms"] * settings["all_pairs"], "port_status_ms", "noise_ms"]
    rows = [
        [mode, f"{row['recovered']}/{row['trials']}", *(row[key] for key in keys), _mean(row)]
        for mode, row in summary.items()
    ]
    print_table([["median", "recovered", *keys, "mean gap, 95%"], *rows])
    for arm, fallback in dict.fromkeys((own["arm"], own["fallback"]) for own in results["trials"]):
        if fallback:
            print(f"{arm} is not what was asked for: {fallback}")
    if spared := sum(row["not_affected"] for row in summary.values()):
        print(f"left out: {spared} in which the flow did not cross the failure")
    if settings["all_pairs"]:
        print(
            f"{results['trials'][0]['flows']} slow flows at {settings['slow_rate']:g} datagrams/s; "
            f"up to 3 fast ones at {settings['rate_mbit']:g} Mbit/s"
        )
        worst = [summary.get(mode, {}).get("worst_gap_ms") for mode in ("protect", "reactive")]
        if all(worst):
            print(f"protect's worst gap is {worst[0] / worst[1]:.2f} of reactive's")
    print(
        f"{settings['framework']}, {settings['datapath']} datapath; "
        f"ready in {results['ready_s']} s; controller peak {results['controller_mb']:.0f} MB"
    )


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
