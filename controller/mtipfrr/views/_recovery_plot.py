"""The curves of Figures 15 to 20 in Chen's thesis."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mtipfrr.analysis._backup_paths import METHODS
from mtipfrr.analysis._recovery import Recovery
from mtipfrr.views._figures import MARKERS, new_figure, save_figure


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
