"""A run's results as tables for the terminal."""

from __future__ import annotations

from typing import Any

from mtipfrr.cli._console import print_table
from mtipfrr_lab._run import Results
from mtipfrr_lab._trials import Trial


def print_trials(results: Results) -> None:
    many = results["settings"]["all_pairs"]
    keys = ["arm", "failed", "gap_ms", *["worst_gap_ms", "flows_hit"] * many]
    keys += ["port_status_ms", "lost", "lost_on_return"]
    rows = [[*(trial[key] for key in keys), _path(trial)] for trial in results["trials"]]
    print_table([["mode", *keys[1:], "path"], *rows])
    print()
    print_summary(results)


def _path(trial: Trial) -> str:
    if trial["recovered"]:
        return " ".join(trial["path"]) + ("" if trial["affected"] else " (not affected)")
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
