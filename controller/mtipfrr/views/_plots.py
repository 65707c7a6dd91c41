"""Curves: a study's summary, and Figures 15 to 20 of Chen's thesis."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path
from typing import Any

from mtipfrr.analysis._study import Row
from mtipfrr.traffic._backup_paths import METHODS
from mtipfrr.traffic._recovery import Recovery
from mtipfrr.views._figures import MARKERS, legend_label, new_figure, save_figure

_LABELS = {
    "topologies": "backup topologies",
    "relative_path_length": "detour length, % of shortest",
    "seconds": "seconds to plan",
}


def plot_summary(summary: list[Row], directory: Path) -> list[Path]:
    """A file for each metric, with a panel for each model and m."""
    panels = list(dict.fromkeys((line["model"], line["m"]) for line in summary))
    schemes = list(dict.fromkeys(line["scheme"] for line in summary))
    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    paths = []
    for metric, label in _LABELS.items():
        with new_figure(3.2 * columns + 1.5, 3 * rows) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
            for axes in grid.flat[len(panels) :]:
                axes.set_visible(False)
            for axes, (model, m) in zip(grid.flat, panels, strict=False):
                own = [line for line in summary if (line["model"], line["m"]) == (model, m)]
                for scheme, marker in zip(schemes, cycle(MARKERS)):
                    lines = [
                        line
                        for line in own
                        if line["scheme"] == scheme and line[metric] is not None
                    ]
                    sizes, means = ([line[key] for line in lines] for key in ("nodes", metric))
                    margins = [line[f"{metric}_ci95"] or 0 for line in lines]
                    name = legend_label(scheme)
                    axes.errorbar(sizes, means, margins, marker=marker, capsize=3, label=name)
                axes.set(title=f"{model}, m = {m}", xlabel="switches")
                axes.set_xticks(sorted({line["nodes"] for line in own}))
                axes.grid(alpha=0.3)
            figure.supylabel(f"{label} (95% intervals)", fontsize="medium")
            figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
            paths.append(directory / f"{metric}.png")
            save_figure(figure, paths[-1])
    return paths


def plot_recovery(rows: list[dict[str, Any]], path: Path) -> None:
    metrics = [name for name in Recovery._fields if name != "recovered_bandwidth"]
    with new_figure(10, 5) as figure:
        for place, (axes, metric) in enumerate(
            zip(figure.subplots(2, 3).flat, metrics, strict=True)
        ):
            for method, marker in zip(METHODS, MARKERS, strict=False):
                if own := [row for row in rows if row["method"] == method]:
                    points = [row["flows"] for row in own], [100 * row[metric] for row in own]
                    axes.plot(*points, marker=marker, fillstyle="none", label=method)
            kind = "strict" if place < 3 else "relaxed"
            axes.set(title=f"{kind}: {metric.replace('_', ' ')}", xlabel="flows", ylabel="%")
            axes.locator_params("x", nbins=5)
            axes.grid(alpha=0.3)
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
        save_figure(figure, path)
