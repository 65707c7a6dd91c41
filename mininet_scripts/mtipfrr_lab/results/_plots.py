"""Plots of a run, from its saved files."""

from __future__ import annotations

import csv
import json
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.views._figures import MARKERS, legend_label, new_figure, save_figure
from mtipfrr_lab.experiments._run import counts
from mtipfrr_lab.results._files import RESULTS_FORMAT, give_to_caller

_MOST_FAILURES = 12  # in the plot of datagrams
_DOTS = 150  # in each line of the plot of control messages

Trial = dict[str, Any]
Series = dict[int, list[tuple[Any, ...]]]  # each trial's rows
Columns = dict[str, Callable[[str], object]]

_SERIES: Columns = {"sent_ms": float, "received_ms": lambda text: float(text) if text else None}
_CONTROL: Columns = {"ms": int, "type": str, "messages": int}


def plot_run(results: Path, kind: str = "png") -> list[Path]:
    """Beside the results: the gaps; and around each fault, the datagrams and the controller's
    messages, if those were saved."""
    trials, paths = _read_trials(results), [results.with_suffix(f".gaps.{kind}")]
    _plot_gaps([t for t in trials if t["counts"]] or trials, paths[0])
    if (series := results.with_suffix(".series.csv")).exists():
        paths.append(results.with_suffix(f".datagrams.{kind}"))
        _plot_datagrams(trials, _read_rows(series, _SERIES), paths[-1])
    if (control := results.with_suffix(".control.csv")).exists():
        paths.append(results.with_suffix(f".control.{kind}"))
        _plot_control(trials, _read_rows(control, _CONTROL), paths[-1])
    for path in paths:
        give_to_caller(path)
    return paths


def _read_trials(path: Path) -> list[Trial]:
    try:
        data = json.loads(read_text(path))
        if data["format"] != RESULTS_FORMAT:
            raise InputError(f"{path}: format {data['format']!r} is from a newer release")
        several = len({t.get("flow") for t in data["trials"]}) > 1
        trials = [
            {key: t[key] for key in ("arm", "gap_ms", "noise_ms")}
            | {"failed": t["failed"] + (f" ({t['flow']})" if several else "")}
            | {"counts": counts(t), "mended_ms": t.get("mended_ms")}
            for t in data["trials"]
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: expected the JSON file of a run") from None
    except (AttributeError, KeyError, TypeError):
        trials = []
    if not trials:
        raise InputError(f"{path}: this holds no trials of mtipfrr-lab run or demo")
    return trials


def _read_rows(path: Path, columns: Columns) -> Series:
    series: Series = defaultdict(list)
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        for row in (rows := csv.DictReader(file)):
            try:
                series[int(row["trial"])].append(tuple(f(row[key]) for key, f in columns.items()))
            except (KeyError, TypeError, ValueError):
                expected = ",".join(["trial", *columns])
                raise InputError(f"{path}:{rows.line_num}: expected {expected}") from None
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
        measured = [t["gap_ms"] for t in trials if t["gap_ms"]]
        if measured and max(measured) > 100 * min(measured):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, None)
        for border in range(1, len(failures)):
            axes.axvline(border - 0.5, color="0.9", linewidth=0.8)
        slant = 30 * (max(map(len, failures)) > 8)
        axes.set_xticks(
            range(len(failures)), failures, rotation=slant, ha="right" if slant else "center"
        )
        axes.set(xlabel="failure", ylabel="gap, ms", xlim=(-0.5, len(failures) - 0.5))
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


def _plot_control(trials: list[Trial], series: Series, path: Path) -> None:
    """After Figure 7.6 of Cevher's thesis. Each arm's first trial: all of it, and the moments
    after the fault."""
    first = {
        trials[place]["arm"]: place for place in sorted(series, reverse=True) if place < len(trials)
    }
    arms = [(trials[place], series[place]) for place in sorted(first.values())]
    heights = [2 + len({kind for _, kind, _ in rows}) for _, rows in arms]
    every_kind = sorted({kind for _, rows in arms for _, kind, _ in rows})
    colours = {kind: f"C{place}" for place, kind in enumerate(every_kind)}
    with new_figure(9, 0.7 + 0.21 * sum(heights)) as figure:
        grid = figure.subplots(
            len(arms), 2, sharey="row", squeeze=False, width_ratios=(2, 1), height_ratios=heights
        )
        for (whole, near), (trial, rows) in zip(grid, arms, strict=True):
            end = max(40, round(2 * (trial["gap_ms"] or 0)))
            _draw_messages(whole, rows, colours, min(0, rows[0][0]) - 10, rows[-1][0] + 10)
            _draw_messages(near, rows, colours, -end // 4, end)
            whole.set_title(f"{trial['arm']}: {trial['failed']} fails", loc="left", size=9)
            if trial["mended_ms"]:
                whole.axvline(trial["mended_ms"], color="0.1", lw=0.9, ls=":", label="mended")
        for axes in grid[-1]:
            axes.set_xlabel("ms from the fault")
        title = "Areas show how many messages."
        figure.legend(
            title=title, handles=grid[0, 0].lines, loc="outside upper right", ncols=2, frameon=False
        )
        save_figure(figure, path)


def _draw_messages(
    axes: Any, rows: list[tuple[Any, ...]], colours: dict[str, str], low: int, high: int
) -> None:
    """A line for each type, with its total. A dot stands at the first of its messages."""
    totals, dots = Counter[str](), Counter[tuple[int, str]]()
    width = max(1, (high - low) // _DOTS)
    first: dict[tuple[int, str], int] = {}
    for ms, kind, count in rows:
        totals[kind] += count
        dots[first.setdefault((ms // width, kind), ms), kind] += count * (low <= ms <= high)
    kinds, scale = sorted(totals), min(8, 300 / max(1, *dots.values()))
    shown = [(ms, kinds.index(kind), count) for (ms, kind), count in dots.items() if count]
    axes.scatter(
        [ms for ms, _, _ in shown],
        [line for _, line, _ in shown],
        [max(2, scale * count) for _, _, count in shown],
        [colours[kinds[line]] for _, line, _ in shown],
        linewidths=0,
        alpha=0.8,
    )
    axes.axvline(0, color="0.1", lw=0.9, ls="--", label="fault")
    axes.set_yticks(range(len(kinds)), [f"{kind} ({totals[kind]})" for kind in kinds], size=8)
    axes.set(xlim=(low, high), ylim=(len(kinds) - 0.3, -0.7))
