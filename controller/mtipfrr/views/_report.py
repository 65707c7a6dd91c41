"""A plan's report: the map, its topologies, its proof, and a what-if for each failure."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._verdict import proved_for
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import Totals
from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan, splits_of
from mtipfrr.network._scenarios import Scenarios, cut_off, intact_components
from mtipfrr.network._splits import Splits, ranks_of
from mtipfrr.traffic._loads import peaks
from mtipfrr.views._figures import new_figure, rendered
from mtipfrr.views._html import page
from mtipfrr.views._layout import layout

_STRETCH_LIMITS = (1, 1.25, 1.5, 2, 3, 5)


def report(plan: Plan, title: str, description: str) -> str:
    """Returns the page. It shows load if the network has demands, and a capacity for each link."""
    network, verdict = plan.network, verify(plan)
    links, nodes = (FailureSets(network, kind).elements for kind in ("links", "nodes"))
    kinds = {"link": links, "switch": nodes, "group": network.risks}
    failures, stretches = _single_failures(plan, kinds)
    demands: list[list[tuple[int, float]]] | None = None  # by destination
    if network.has_traffic:
        demands = [[] for _ in network.nodes]
        for source, goal, rate in network.demands:
            demands[goal].append((source, rate))
        found = peaks(plan, [failure for members in kinds.values() for failure in members])
        for failure, peak in zip(failures, found.tolist(), strict=True):
            failure["utilization"] = peak
    splits = splits_of(plan)
    data = {
        "title": title,
        "scheme": f"{plan.scheme}, {description}",
        "notes": plan.notes,
        "nodes": [
            {"name": name, "x": x, "y": y}
            for name, (x, y) in zip(network.nodes, layout(network), strict=True)
        ],
        "links": [
            {"a": k.a, "b": k.b, "weight": k.weight, "capacity": k.capacity, "name": g.name}
            for k, g in zip(network.links, links, strict=True)
        ],
        "topologies": [{k: sorted(v) for k, v in asdict(t).items()} for t in plan.topologies],
        "verdict": {**asdict(verdict), "coverage": verdict.coverage, "ok": verdict.ok},
        "promise": proved_for(verdict) if verdict.tolerates > 1 else None,
        "endpoints": list(network.talking),
        "demands": demands,
        "tags": plan.tags,
        "splits": [list(ranks_of(split, plan.link.shape[-1])) for split in splits.distinct],
        "tables": [_table(plan, splits, goal) for goal in range(len(network.nodes))],
        "failures": failures,
        "stretch_chart": _chart(stretches) if stretches.any() else None,
    }
    return page("report", f"mtipfrr: {title}", data, scripts=["forwarding"])


def _single_failures(
    plan: Plan, kinds: Mapping[str, Sequence[Group]]
) -> tuple[list[dict[str, object]], Floats]:
    """Returns each failure's figures, and how many packets fall in each range of stretch."""
    network, impact, failures = plan.network, FailureImpact(plan), list[dict[str, object]]()
    stretches, parts = np.zeros(len(_STRETCH_LIMITS) + 1), intact_components(network)
    for kind, members in kinds.items():
        for failure in members:
            scenario = Scenarios.of(network, [[failure]])
            counts, packets = impact.examine(scenario)
            arrived = packets.stretch[~np.isnan(packets.stretch)].round(9)
            stretches += np.bincount(
                np.searchsorted(_STRETCH_LIMITS, arrived), None, len(stretches)
            )
            totals, (dead,) = Totals.of(counts), scenario.nodes
            sizes = np.bincount(parts[[node for node in network.talking if not dead[node]]])
            apart = cut_off(parts, scenario.components(network)[0], dead, np.zeros_like(parts))
            failures.append(
                {
                    "kind": kind,
                    "name": failure.name,
                    "links": sorted(failure.links),
                    "nodes": sorted(failure.nodes),
                    "affected": totals.affected,
                    "lost": totals.dropped + totals.looped,
                    "looped": totals.looped + totals.looped_unrecoverable,
                    "cut_off": int(sizes @ (sizes - 1)) - totals.recoverable,
                    "apart": int(apart.sum()),
                    "mean_stretch": totals.mean_stretch,
                    "utilization": None,
                }
            )
    return failures, stretches


def _table(plan: Plan, splits: Splits, goal: int) -> str:
    """For each tag and switch: the links, the next tags and the split, as the page unpacks them.
    Each destination has its own, so that the page unpacks only what it shows."""
    tables = (plan.link, plan.next_tag, splits.of_entry)
    numbers = np.dstack([table[:, :, goal] for table in tables]).astype("<i4")
    return base64.b64encode(zlib.compress(numbers.tobytes())).decode()


def _chart(counts: np.ndarray) -> str:
    labels = [*(f"\u2264 {limit:g}" for limit in _STRETCH_LIMITS), f"> {_STRETCH_LIMITS[-1]}"]
    with new_figure(5.2, 2.4) as figure:
        axes = figure.subplots()
        bars = axes.bar(labels, 100 * counts / counts.sum(), color="#0b62a4")
        axes.bar_label(bars, fmt="%.1f", padding=2)
        axes.set(xlabel="cost of the path over its usual cost", ylabel="% of rerouted packets")
        axes.margins(y=0.15)
        return f"data:image/svg+xml;base64,{base64.b64encode(rendered(figure, 'svg')).decode()}"
