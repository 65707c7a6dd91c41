"""`mtipfrr-lab run`: an experiment from start to results."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from mtipfrr.analysis._study import mean_and_margin
from mtipfrr.network._graph import Network
from mtipfrr.terminal._console import note
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import Experiment
from mtipfrr_lab.experiments._trials import Trial, Trials
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._testbed import Setup, Testbed

Results = dict[str, Any]


def run_experiment(
    network: Network, setup: Setup, experiment: Experiment, started: float
) -> Results:
    """Call it inside `isolated`. If it is interrupted or fails, the trials so far are kept."""
    trials: list[Trial] = []
    results: Results = {"complete": False, "ready_s": None, "controller_mb": 0.0}
    with suppress(KeyboardInterrupt):
        note(
            f"starting {len(network.nodes)} switches ({setup.datapath} datapath, {setup.framework})"
        )
        try:
            bed = Testbed(network, setup)
            runner = Trials(bed, experiment)
            for place, (mode, scheme) in enumerate(experiment.arms):
                if place:
                    bed.start_afresh(mode=mode, **scheme_settings(scheme, experiment.tolerate))
                runner.wait_for_traffic()
                if not place:
                    results["ready_s"] = round(time.monotonic() - started, 1)
                    results["controller_settings"] = {
                        name: str(value) for name, value in bed.controller.settings.items()
                    }
                    note(f"ready for traffic after {results['ready_s']} s")
                named = len(experiment.schemes) > 1 and mode != "reactive"
                arm = {"mode": mode, "scheme": scheme, "arm": f"{mode}/{scheme}" if named else mode}
                for measured in runner.run():
                    trials.append(trial := arm | measured)
                    note(_progress(trial, experiment.repeat))
                    peak = max(results["controller_mb"], bed.controller.memory_mb())
                    results["controller_mb"] = peak
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return {**results, "summary": _summary(trials), "trials": trials}


def _progress(trial: Trial, repeats: int) -> str:
    outcome = f"{trial['gap_ms']} ms" if trial["recovered"] else "not recovered"
    place = f"{trial['arm']} {trial['repeat']}/{repeats}"
    return f"  {place}, {trial['failed']}: {outcome}, {trial['lost']} lost"


def median_of(trials: Iterable[Trial], key: str) -> float | None:
    values = [trial[key] for trial in trials if trial.get(key) is not None]
    return round(median(values), 2) if values else None


def _summary(trials: Sequence[Trial]) -> dict[str, dict[str, Any]]:
    """For each mode and scheme: medians, and the mean gap with the margin of its 95% interval."""
    summary = {}
    for mode in dict.fromkeys(trial["arm"] for trial in trials):
        own = [trial for trial in trials if trial["arm"] == mode]
        keys = ["gap_ms", "port_status_ms", "noise_ms", "max_gap_ms", "replanned_ms", "lost"]
        keys += ["worst_gap_ms"] * ("worst_gap_ms" in own[0])
        mean, margin = mean_and_margin(trial["gap_ms"] for trial in own)
        summary[mode] = {
            "trials": len(own),
            "recovered": sum(trial["recovered"] for trial in own),
            **{key: median_of(own, key) for key in keys},
            "mean_gap_ms": mean and round(mean, 2),
            "mean_gap_ms_ci95": margin and round(margin, 2),
        }
    return summary


def succeeded(results: Results) -> bool:
    """Whether everything recovered that could have, and nothing looped."""
    return bool(results["complete"]) and all(
        (trial["recovered"] or not trial["recoverable"]) and not trial["looped"]
        for trial in results["trials"]
    )
