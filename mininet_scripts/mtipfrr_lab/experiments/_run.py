"""`mtipfrr-lab run`: an experiment from start to results."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from mtipfrr.analysis._study import mean_and_margin
from mtipfrr.terminal._console import note
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import Arm, Experiment
from mtipfrr_lab.experiments._trials import Trial, Trials
from mtipfrr_lab.scripting._lab import Lab, open_lab
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._testbed import Setup

Results = dict[str, Any]


def run_experiment(layout: Layout, setup: Setup, experiment: Experiment, started: float) -> Results:
    """The trials of each arm, and their summary. If it is interrupted or fails, those so far."""
    trials: list[Trial] = []
    results: Results = {"complete": False, "ready_s": None, "controller_mb": 0.0}
    try:
        with open_lab(layout, setup) as lab:
            for place, arm in enumerate(experiment.arms):
                if place > 0:
                    _put_in_charge(lab, arm, experiment)
                runner = Trials(lab, layout.network, experiment, arm)
                if place == 0:
                    results["ready_s"] = round(time.monotonic() - started, 1)
                    note(f"ready for traffic after {results['ready_s']} s")
                for rows, recording in runner.run():
                    results.setdefault("controller_settings", recording.controller_settings)
                    peak = max(results["controller_mb"], recording.controller_mb)
                    results["controller_mb"] = peak
                    trials += rows
                    for row in rows:
                        note(_progress(row, experiment))
        results["complete"] = True
    except LabError as error:
        results["error"] = str(error)
    except KeyboardInterrupt:
        pass
    return {**results, "summary": _summary(trials), "trials": trials}


def _put_in_charge(lab: Lab, arm: Arm, experiment: Experiment) -> None:
    if arm.app:
        lab.replace_controller(arm.app)
    else:
        settings = scheme_settings(arm.scheme, experiment.tolerate, experiment.or_switches)
        lab.replace_controller(mode=arm.mode, **settings)


def _progress(trial: Trial, experiment: Experiment) -> str:
    outcome = f"{trial['gap_ms']} ms" if trial["recovered"] else "not recovered"
    if not counts(trial):
        outcome = "not affected"
    place = f"{trial['arm']} {trial['repeat']}/{experiment.repeat}, {trial['failed']}"
    if len(experiment.flows) > 1 or experiment.listeners:
        place += f", {trial['flow']}"
    fallback = f"; but {trial['fallback']}" if trial["fallback"] else ""
    return f"  {place}: {outcome}, {trial['lost']} lost{fallback}"


def counts(trial: Trial) -> bool:
    """A flow that did not cross the failure says nothing of recovery, unless it stopped."""
    return bool(trial["affected"] or trial.get("flows_hit") or not trial["recovered"])


def median_of(trials: Iterable[Trial], key: str) -> float | None:
    values = [trial[key] for trial in trials if trial.get(key) is not None]
    return round(median(values), 2) if values else None


def _summary(trials: Sequence[Trial]) -> dict[str, dict[str, Any]]:
    """For each mode and scheme: medians, and the mean gap with the margin of its 95% interval."""
    summary = {}
    for mode in dict.fromkeys(trial["arm"] for trial in trials):
        every = [trial for trial in trials if trial["arm"] == mode]
        own = list(filter(counts, every))
        keys = ["gap_ms", "port_status_ms", "noise_ms", "max_gap_ms", "replanned_ms", "lost"]
        if "worst_gap_ms" in every[0]:
            keys.append("worst_gap_ms")
        mean, margin = mean_and_margin(trial["gap_ms"] for trial in own)
        summary[mode] = {
            "trials": len(own),
            "not_affected": len(every) - len(own),
            "recovered": sum(trial["recovered"] for trial in own),
            **{key: median_of(own, key) for key in keys},
            "mean_gap_ms": mean and round(mean, 2),
            "mean_gap_ms_ci95": margin and round(margin, 2),
        }
    return summary


def succeeded(results: Results) -> bool:
    """Whether the schemes that were asked for were in force, everything recovered that could have,
    nothing looped, and no multicast came twice."""
    return bool(results["complete"]) and all(
        (trial["recovered"] or not trial["recoverable"])
        and not trial["looped"]
        and not trial["fallback"]
        and not (trial["duplicates"] and trial["traffic"] == "multicast")
        for trial in results["trials"]
    )
