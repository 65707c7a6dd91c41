"""A plan's report: the map, its topologies, its proof, and a what-if for each failure."""

from __future__ import annotations

import base64
from dataclasses import asdict

import numpy as np

from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._traces import worst_pairs
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import Totals
from mtipfrr.network._fates import Counts, Fates, Scenarios
from mtipfrr.network._graph import Group
from mtipfrr.network._plan import Plan
from mtipfrr.network._walk import trace
from mtipfrr.views._figures import new_figure, rendered
from mtipfrr.views._html import page
from mtipfrr.views._layout import layout

_STRETCH_LIMITS = (1, 1.25, 1.5, 2, 3, 5)


def report(plan: Plan, title: str, description: str) -> str:
    network, verdict, fates = plan.network, verify(plan), Fates(plan)
    links, nodes = (FailureSets(network, kind).elements for kind in ("links", "nodes"))
    kinds = {"link": links, "switch": nodes, "group": network.risks}
    stretches = np.zeros(len(_STRETCH_LIMITS) + 1)
    failures = []
    for kind, members in kinds.items():
        for failure in members:
            scenario = Scenarios.of(network, [[failure]])
            counts, packets = fates.examine(scenario)
            arrived = packets.stretch[~np.isnan(packets.stretch)].round(9)
            stretches += np.bincount(
                np.searchsorted(_STRETCH_LIMITS, arrived), None, len(stretches)
            )
            failures.append(_what_if(plan, kind, failure, counts, worst_pairs(packets, 1)))
    data = {
        "title": title,
        "scheme": f"{plan.scheme}, {description}",
        "notes": plan.notes,
        "nodes": [
            {"name": name, "x": x, "y": y}
            for name, (x, y) in zip(network.nodes, layout(network), strict=True)
        ],
        "links": [
            {"a": k.a, "b": k.b, "weight": k.weight, "name": g.name}
            for k, g in zip(network.links, links, strict=True)
        ],
        "topologies": [{k: sorted(v) for k, v in asdict(t).items()} for t in plan.topologies],
        "verdict": {**asdict(verdict), "ok": verdict.ok, "coverage": verdict.coverage},
        "failures": failures,
        "stretch_chart": _chart(stretches) if stretches.any() else None,
    }
    return page("report", f"mtipfrr: {title}", data)


def _what_if(
    plan: Plan, kind: str, failure: Group, counts: Counts, worst: list[tuple[int, int]]
) -> dict[str, object]:
    network, totals = plan.network, Totals.of(counts)

    def way(pair: tuple[int, int], dead: set[int]) -> dict[str, object]:
        outcome, hops = trace(plan, *pair, dead)
        nodes = [pair[0], *(network.links[hop.link].other(hop.switch) for hop in hops)]
        tags = [hop.next_tag for hop in hops]
        return {
            "outcome": outcome,
            "nodes": nodes,
            "links": [hop.link for hop in hops],
            "tags": tags,
        }

    dead = network.links_lost(failure)
    return {
        "kind": kind,
        "name": failure.name,
        "links": sorted(failure.links),
        "nodes": sorted(failure.nodes),
        "affected": totals.affected,
        "lost": totals.dropped + totals.looped,
        "looped": totals.looped + totals.looped_unrecoverable,
        "cut_off": totals.pairs - totals.recoverable,
        "mean_stretch": totals.mean_stretch,
        "max_stretch": totals.max_stretch,
        "example": next(
            ({"ends": p, "before": way(p, set()), "after": way(p, dead)} for p in worst), None
        ),
    }


def _chart(counts: np.ndarray) -> str:
    labels = [*(f"\u2264 {limit:g}" for limit in _STRETCH_LIMITS), f"> {_STRETCH_LIMITS[-1]}"]
    with new_figure(5.2, 2.4) as figure:
        axes = figure.subplots()
        bars = axes.bar(labels, 100 * counts / counts.sum(), color="#0b62a4")
        axes.bar_label(bars, fmt="%.1f", padding=2)
        axes.set(xlabel="cost of the path over its usual cost", ylabel="% of rerouted packets")
        axes.margins(y=0.15)
        return f"data:image/svg+xml;base64,{base64.b64encode(rendered(figure, 'svg')).decode()}"
