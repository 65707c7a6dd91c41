"""Curves: comparisons, a study's summary, and Figures 15 to 20 of Chen's thesis."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mtipfrr.analysis._cases import CDF_STRETCHES, Row
from mtipfrr.analysis._comparison import KINDS, percent
from mtipfrr.traffic._backup_paths import METHODS
from mtipfrr.traffic._recovery import Recovery
from mtipfrr.views._figures import MARKERS, legend_label, new_figure, save_figure

_LABELS = {
    "coverage": "share of affected packets that arrive",
    "topologies": "backup topologies",
    "relative_path_length": "detour length, % of shortest",
    "seconds": "seconds to plan",
}
_CASE_LABELS = {
    "coverage": "coverage, %",
    "looped": "packets that loop",
    "stretch_over_shortest": "mean stretch",
    "max_stretch_over_shortest": "worst stretch",
    "mean_utilization": "busiest link, mean",
}


def plot_cases(rows: list[Row], path: Path) -> None:
    """Of one network or pool: a row of panels for each kind of failure. Bars are 95% intervals."""
    kinds = [kind for kind in KINDS if any(row["kind"] == kind for row in rows)]
    metrics = [key for key in _CASE_LABELS if any(row.get(key) is not None for row in rows)]
    rules = {row["scheme"]: row["rules"] for row in rows}
    styles: dict[str, Row] = {
        scheme: {"color": f"C{place}", "marker": marker, "fillstyle": "none"}
        for (place, scheme), marker in zip(enumerate(rules), cycle(MARKERS))
    }
    columns = len(metrics) + 1
    with new_figure(2.25 * columns, 2.2 * len(kinds) + 0.3 + 0.05 * len(rules)) as figure:
        for kind, panels in zip(
            kinds, figure.subplots(len(kinds), columns, squeeze=False), strict=True
        ):
            own = [row for row in rows if row["kind"] == kind]
            for metric, axes in zip(metrics, panels, strict=False):
                _plot_metric(axes, own, metric, styles)
            _plot_cdf(panels[-1], own, styles)
        handles = [Line2D([], [], **style) for style in styles.values()]
        labels = [legend_label(f"{scheme}, {count:,.0f} rules") for scheme, count in rules.items()]
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
        save_figure(figure, path)


def _plot_metric(axes: Axes, rows: list[Row], metric: str, styles: dict[str, Row]) -> None:
    scale = 100 if metric == "coverage" else 1
    for scheme, style in styles.items():
        points = [row for row in rows if row["scheme"] == scheme and row.get(metric) is not None]
        sizes, values = [row["failures"] for row in points], [scale * row[metric] for row in points]
        margins = [scale * (row.get(f"{metric}_ci95") or 0) for row in points]
        axes.errorbar(sizes, values, margins if any(margins) else None, capsize=2, **style)
    axes.set(xlabel=f"dead {KINDS[rows[0]['kind']][1]}", ylabel=_CASE_LABELS[metric])
    axes.set_xticks(sorted({row["failures"] for row in rows}))
    axes.grid(alpha=0.3)


def _plot_cdf(axes: Axes, rows: list[Row], styles: dict[str, Row]) -> None:
    """For the fewest failures: with more, the schemes deliver different packets."""
    size = min(row["failures"] for row in rows)
    for row in rows:
        if row["failures"] == size and row.get("stretch_cdf"):
            shares = [100 * share for share in row["stretch_cdf"]]
            axes.step(CDF_STRETCHES, shares, where="post", markevery=12, **styles[row["scheme"]])
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=f"stretch, {size} dead", ylabel="CDF, %")
    axes.grid(alpha=0.3)


def _size(line: Row) -> int:
    return int(line["nodes"] or round(line["switches"]))


def _with_coverage(scheme: str, summary: list[Row]) -> str:
    shares = [line["coverage"] for line in summary if line["scheme"] == scheme and line["graphs"]]
    span = dict.fromkeys(str(percent(end(shares, default=None))) for end in (min, max))
    return legend_label(f"{scheme}\ncovers {' to '.join(span)}" if shares else scheme)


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
                    sizes, means = list(map(_size, lines)), [line[metric] for line in lines]
                    margins = [line[f"{metric}_ci95"] or 0 for line in lines]
                    name = _with_coverage(scheme, summary)
                    axes.errorbar(sizes, means, margins, marker=marker, capsize=3, label=name)
                axes.set(title=f"{model}, m = {m}" if m else model, xlabel="switches")
                axes.set_xticks(sorted({_size(line) for line in own if line["graphs"]}))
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
