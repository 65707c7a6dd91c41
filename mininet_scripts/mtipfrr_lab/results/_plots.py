"""Plots of a run, from its saved files."""

from __future__ import annotations

import csv
import json
from collections import defaultdict
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.views._figures import MARKERS, legend_label, new_figure, save_figure
from mtipfrr_lab.results._files import RESULTS_FORMAT, give_to_caller

_MOST_FAILURES = 12  # in the plot of datagrams

Trial = dict[str, Any]
Series = dict[int, list[tuple[float, float | None]]]


def plot_run(results: Path, kind: str = "png") -> list[Path]:
    """Beside the results: the gaps, and the datagrams around each fault if those were saved."""
    paths = [results.with_suffix(f".{name}.{kind}") for name in ("gaps", "datagrams")]
    trials, series = _read_trials(results), results.with_suffix(".series.csv")
    _plot_gaps(trials, paths[0])
    if series.exists():
        _plot_datagrams(trials, _read_series(series), paths[1])
    else:
        del paths[1]
    for path in paths:
        give_to_caller(path)
    return paths


def _read_trials(path: Path) -> list[Trial]:
    try:
        data = json.loads(read_text(path))
        if data["format"] != RESULTS_FORMAT:
            raise InputError(f"{path}: format {data['format']!r} is from a newer release")
        trials = [
            {key: t[key] for key in ("arm", "failed", "gap_ms", "noise_ms")} for t in data["trials"]
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: expected the JSON file of a run") from None
    except (KeyError, TypeError):
        trials = []
    if not trials:
        raise InputError(f"{path}: this holds no trials of mtipfrr-lab run or demo")
    return trials


def _read_series(path: Path) -> Series:
    series: Series = defaultdict(list)
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        for row in (rows := csv.DictReader(file)):
            try:
                received = float(row["received_ms"]) if row["received_ms"] else None
                series[int(row["trial"])].append((float(row["sent_ms"]), received))
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{path}:{rows.line_num}: expected trial,sent_ms,received_ms"
                ) from None
    return series


def _names(trials: list[Trial]) -> tuple[list[str], list[str]]:
    arms, failures = (list(dict.fromkeys(t[key] for t in trials)) for key in ("arm", "failed"))
    return arms, failures


def _plot_gaps(trials: list[Trial], path: Path) -> None:
    arms, failures = _names(trials)
    with new_figure(min(max(5, 2 + 0.3 * len(failures) * len(arms)), 30), 3.2) as figure:
        axes, step = figure.subplots(), 0.7 / len(arms)
        for place, (arm, marker) in enumerate(zip(arms, cycle(MARKERS))):
            own = [t for t in trials if t["arm"] == arm]
            xs = [failures.index(t["failed"]) + (place - (len(arms) - 1) / 2) * step for t in own]
            gaps = [t["gap_ms"] for t in own]
            axes.plot(
                xs, gaps, marker, color=f"C{place}", fillstyle="none", label=legend_label(arm)
            )
            for x in {x for x, gap in zip(xs, gaps, strict=True) if gap is None}:
                style = {"rotation": 90, "ha": "center", "va": "top", "color": f"C{place}"}
                axes.text(
                    x, 1, f"{arm}: not recovered", style, transform=axes.get_xaxis_transform()
                )
        if noise := [t["noise_ms"] for t in trials if t["noise_ms"] is not None]:
            axes.axhline(median(noise), color="0.5", ls=":", label="noise floor")
        for border in range(1, len(failures)):
            axes.axvline(border - 0.5, color="0.9", linewidth=0.8)
        slant = 30 * (max(map(len, failures)) > 8)
        axes.set_xticks(
            range(len(failures)), failures, rotation=slant, ha="right" if slant else "center"
        )
        axes.set(
            xlabel="failure", ylabel="gap, ms", ylim=(0, None), xlim=(-0.5, len(failures) - 0.5)
        )
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        save_figure(figure, path)


def _plot_datagrams(trials: list[Trial], series: Series, path: Path) -> None:
    """Each failure's first repeat: a tick for each datagram that arrives, a cross for each lost."""
    arms, failures = _names(trials)
    failures = failures[:_MOST_FAILURES]
    first = {(t["failed"], t["arm"]): place for place, t in reversed(list(enumerate(trials)))}
    end = max(30, 2 * max(trials[place]["gap_ms"] or 0 for place in first.values()))
    with new_figure(7, 0.8 + len(failures) * (0.35 + 0.22 * len(arms))) as figure:
        grid = figure.subplots(len(failures), sharex=True, squeeze=False)[:, 0]
        for axes, failure in zip(grid, failures, strict=True):
            for row, arm in enumerate(arms):
                own = [
                    pair
                    for pair in series.get(first.get((failure, arm), -1), ())
                    if -end < pair[0] < end
                ]
                arrived, lost = (
                    [r for _, r in own if r is not None],
                    [s for s, r in own if r is None],
                )
                axes.plot(arrived, [row] * len(arrived), "|", color="C0", label="received")
                axes.plot(
                    lost, [row] * len(lost), "x", color="C3", markersize=4, label="sent and lost"
                )
            axes.axvline(0, color="0.3", linewidth=0.8, ls="--")
            axes.set_yticks(range(len(arms)), arms)
            axes.set(xlim=(-end / 2, end), ylim=(len(arms) - 0.5, -0.5))
            axes.set_title(f"{failure} fails", loc="left", size=9)
        grid[-1].set_xlabel("ms from the fault")
        figure.legend(handles=grid[0].lines[:2], loc="outside upper right", ncols=2, frameon=False)
        save_figure(figure, path)
