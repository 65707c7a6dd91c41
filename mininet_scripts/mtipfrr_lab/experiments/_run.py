"""`mtipfrr-lab run`: an experiment from start to results."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from mtipfrr.analysis._study import mean_and_margin
from mtipfrr.terminal._console import note
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import Experiment
from mtipfrr_lab.experiments._trials import Trial, Trials
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._testbed import Setup, start_testbed

Results = dict[str, Any]


def run_experiment(layout: Layout, setup: Setup, experiment: Experiment, started: float) -> Results:
    """Call it inside `isolated`. If it is interrupted or fails, the trials so far are kept."""
    trials: list[Trial] = []
    results: Results = {"complete": False, "ready_s": None, "controller_mb": 0.0}
    with suppress(KeyboardInterrupt):
        try:
            bed = start_testbed(layout, setup)
            runner = Trials(bed, experiment)
            for place, arm in enumerate(experiment.arms):
                if place and arm.app:
                    bed.start_afresh(arm.app)
                elif place:
                    settings = scheme_settings(arm.scheme, experiment.tolerate)
                    bed.start_afresh(mode=arm.mode, **settings)
                runner.start_traffic()
                if not place:
                    results["ready_s"] = round(time.monotonic() - started, 1)
                    results["controller_settings"] = {
                        name: str(value) for name, value in bed.controller.settings.items()
                    }
                    note(f"ready for traffic after {results['ready_s']} s")
                for measured in runner.run():
                    name = arm.name + " multicast" * (measured["traffic"] == "multicast")
                    trials.append({"mode": arm.mode, "scheme": arm.scheme, "arm": name} | measured)
                    note(_progress(trials[-1], experiment))
                    peak = max(results["controller_mb"], bed.controller.memory_mb())
                    results["controller_mb"] = peak
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return {**results, "summary": _summary(trials), "trials": trials}


def _progress(trial: Trial, experiment: Experiment) -> str:
    outcome = f"{trial['gap_ms']} ms" if trial["recovered"] else "not recovered"
    outcome = outcome if counts(trial) else "not affected"
    place = f"{trial['arm']} {trial['repeat']}/{experiment.repeat}"
    flow = f", {trial['flow']}" * (len(experiment.flows + experiment.listeners) > 1)
    return f"  {place}, {trial['failed']}{flow}: {outcome}, {trial['lost']} lost"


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
        keys += ["worst_gap_ms"] * ("worst_gap_ms" in every[0])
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
    """Whether everything recovered that could have, nothing looped, and no multicast came twice."""
    return bool(results["complete"]) and all(
        (trial["recovered"] or not trial["recoverable"])
        and not trial["looped"]
        and not (trial["duplicates"] and trial["traffic"] == "multicast")
        for trial in results["trials"]
    )
