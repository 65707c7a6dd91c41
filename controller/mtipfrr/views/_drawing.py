"""A network, its backup topologies or a detour, as a figure for print."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import Topology
from mtipfrr.network._trace import Hop
from mtipfrr.views._figures import new_figure, save_figure
from mtipfrr.views._layout import layout

_PAGE_WIDTH, _FONT = 7.0, 7  # inches and points
_BLUE, _RED = "#0b62a4", "#c0271c"
_LINES: dict[str, dict[str, Any]] = {
    "link": {"color": "0.45", "linewidth": 0.8},
    "restricted link": {"color": "0.45", "linewidth": 0.8, "linestyle": (0, (4, 2))},
    "isolated link": {"color": "0.65", "linewidth": 0.8, "linestyle": (0, (1, 2))},
    "failed link": {"color": _RED, "linewidth": 1.2, "linestyle": (0, (2, 2))},
    "usual path": {"color": "0.8", "linewidth": 5, "zorder": 0.5},
    "detour": {"color": _BLUE, "linewidth": 2},
}
_MARKS: dict[str, dict[str, Any]] = {
    "switch": {"marker": "o", "color": "0.15"},
    "isolated switch": {"marker": "s", "color": "0.15", "markerfacecolor": "white"},
    "failed": {"marker": "X", "color": _RED, "markeredgewidth": 0},
}


@dataclass(frozen=True)
class Panel:
    title: str = ""
    topology: Topology | None = None
    failure: Group | None = None
    usual: Sequence[Hop] = ()
    detour: Sequence[Hop] = ()


def draw(network: Network, panels: Sequence[Panel], path: str | Path) -> None:
    points = np.array(layout(network))
    columns = 1 if len(panels) == 1 else 2 if len(panels) <= 6 else 3
    rows, width = -(-len(panels) // columns), _PAGE_WIDTH / columns
    height = width * (np.clip(points[:, 1].max(), 0.15, 1) + 0.12)
    scale = 72 * width / 1.14  # points for each unit of the layout, or a little less
    with new_figure(_PAGE_WIDTH, min(rows * (height + 0.15), 100) + 0.3) as figure:
        used: set[str] = set()
        for place, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, place + 1)
            used |= _draw_panel(axes, network, points * scale, panel)
        keys = [Line2D([], [], label=k, **style) for k, style in _LINES.items() if k in used]
        keys += [
            Line2D([], [], ls="", label=k, **style) for k, style in _MARKS.items() if k in used
        ]
        if len(keys) > 2:
            figure.legend(
                handles=keys, loc="outside lower center", ncols=7, frameon=False, fontsize=_FONT
            )
        save_figure(figure, path)


def _draw_panel(axes: Axes, network: Network, points: np.ndarray, panel: Panel) -> set[str]:
    """Returns the styles that it has used."""
    topology, failure = panel.topology or Topology(), panel.failure or Group("")
    curves, dead = _curves(network, points), network.links_lost(failure)
    kinds = dict.fromkeys(range(len(curves)), "link")
    kinds |= dict.fromkeys(topology.restricted_links, "restricted link")
    kinds |= dict.fromkeys(topology.isolated_links, "isolated link")
    kinds |= dict.fromkeys(dead, "failed link")
    lines = {kind: [curves[k] for k in kinds if kinds[k] == kind] for kind in _LINES}
    lines["usual path"] = [curves[hop.link] for hop in panel.usual]
    lines["detour"] = [curves[hop.link] for hop in panel.detour]
    for kind, segments in lines.items():
        axes.add_collection(LineCollection(segments, **_LINES[kind]))
    for hop in panel.detour:
        forwards = network.links[hop.link].a == hop.switch
        curve = curves[hop.link] if forwards else curves[hop.link][::-1]
        tip = curve[1] + (curve[2] - curve[1]) * 0.45
        arrow = {"arrowstyle": "-|>", "color": _BLUE, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(tip), tuple(curve[1]), arrowprops=arrow)

    size = 5 if len(points) <= 60 else 3
    isolated = topology.isolated_nodes - failure.nodes
    marks = {
        "switch": [p for n, p in enumerate(points) if n not in isolated | failure.nodes],
        "isolated switch": [points[node] for node in isolated],
        "failed": [*(points[n] for n in failure.nodes), *(curves[k][1] for k in failure.links)],
    }
    for kind, places in marks.items():
        own = 9 if kind == "failed" else size
        axes.plot(*np.reshape(places, (-1, 2)).T, ls="", markersize=own, zorder=3, **_MARKS[kind])
    on_detour = [end for hop in panel.detour for end in (hop.switch, hop.peer)]
    _label(axes, network, points, [*failure.nodes, *on_detour])
    axes.set_aspect("equal")
    axes.set_title(panel.title, size=_FONT + 2, pad=10)
    axes.margins(0.06)
    axes.set_axis_off()
    return {kind for kind, members in (lines | marks).items() if members}


def _curves(network: Network, points: np.ndarray) -> list[np.ndarray]:
    """Each link's ends and middle. Parallel links bend apart."""
    pairs = [(min(link.a, link.b), max(link.a, link.b)) for link in network.links]
    total, seen, curves = Counter(pairs), Counter[tuple[int, int]](), []
    for link, pair in zip(network.links, pairs, strict=True):
        dx, dy = points[pair[1]] - points[pair[0]]
        bend = 6 * (seen[pair] - (total[pair] - 1) / 2) / (math.hypot(dx, dy) or 1)
        middle = (points[link.a] + points[link.b]) / 2 + (-dy * bend, dx * bend)
        curves.append(np.array([points[link.a], middle, points[link.b]]))
        seen[pair] += 1
    return curves


def _label(axes: Axes, network: Network, points: np.ndarray, first: list[int]) -> None:
    """Writes each switch's name on its freest side, the busiest switch first.

    A name that has no room is left out.
    """
    hubs = sorted(range(len(points)), key=lambda node: -len(network.adjacency[node]))
    boxes = [(x, y, 2.0, 2.0) for x, y in points.tolist()] if len(points) <= 100 else []
    for node in dict.fromkeys([*first, *hubs]):
        name, (x, y) = network.nodes[node], points[node]
        half = 0.31 * _FONT * len(name) + 1
        ways = points[[peer for peer, _ in network.adjacency[node]]] - points[node]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        spots = np.array([(0, 8), (0, -9), (half + 5, 0), (-half - 5, 0)])
        # How nearly a link points that way. Sideways takes more room, so it must be much better.
        crossed = (np.sign(spots) @ ways.T).max(axis=1, initial=0) + 0.4 * (spots[:, 1] == 0)
        for dx, dy in spots[np.argsort(crossed, kind="stable")].tolist():
            if all(abs(x + dx - a) > half + w or abs(y + dy - b) > 4 + h for a, b, w, h in boxes):
                boxes.append((x + dx, y + dy, half, 4))
                halo = {"facecolor": "white", "edgecolor": "none", "pad": 0.3, "alpha": 0.8}
                axes.annotate(
                    name,
                    (x, y),
                    (dx, dy),
                    textcoords="offset points",
                    size=_FONT,
                    ha="center",
                    va="center",
                    bbox=halo,
                )
                break
