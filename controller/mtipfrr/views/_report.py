"""A plan's report: the map, its topologies, its proof, and a what-if for each failure."""

from __future__ import annotations

import base64
import zlib
from dataclasses import asdict

import numpy as np

from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._traces import worst_pairs
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import Totals
from mtipfrr.network._arrays import Ids
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan, splits_of
from mtipfrr.network._scenarios import Scenarios, intact_components
from mtipfrr.network._splits import Splits, ranks_of
from mtipfrr.views._figures import new_figure, rendered
from mtipfrr.views._html import page
from mtipfrr.views._layout import layout

_STRETCH_LIMITS = (1, 1.25, 1.5, 2, 3, 5)


def report(plan: Plan, title: str, description: str) -> str:
    network, verdict, impact = plan.network, verify(plan), FailureImpact(plan)
    links, nodes = (FailureSets(network, kind).elements for kind in ("links", "nodes"))
    kinds = {"link": links, "switch": nodes, "group": network.risks}
    stretches = np.zeros(len(_STRETCH_LIMITS) + 1)
    failures, parts = [], intact_components(network)
    for kind, members in kinds.items():
        for failure in members:
            scenario = Scenarios.of(network, [[failure]])
            counts, packets = impact.examine(scenario)
            stretch = packets.stretch
            arrived = stretch[~np.isnan(stretch)].round(9)
            stretches += np.bincount(
                np.searchsorted(_STRETCH_LIMITS, arrived), None, len(stretches)
            )
            totals, alive = Totals.of(counts), np.flatnonzero(~scenario.nodes[0])
            sizes = np.bincount(parts[alive])
            apart = _apart(parts[alive], scenario.components(network)[0, alive])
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
                    "apart": alive[apart].tolist(),
                    "mean_stretch": totals.mean_stretch,
                    "max_stretch": totals.max_stretch,
                    "worst": next(iter(worst_pairs(packets, 1)), None),
                }
            )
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
            {"a": k.a, "b": k.b, "weight": k.weight, "name": g.name}
            for k, g in zip(network.links, links, strict=True)
        ],
        "topologies": [{k: sorted(v) for k, v in asdict(t).items()} for t in plan.topologies],
        "verdict": {**asdict(verdict), "coverage": verdict.coverage},
        "tags": plan.tags,
        "splits": [list(ranks_of(split, plan.link.shape[-1])) for split in splits.distinct],
        "tables": [_table(plan, splits, goal) for goal in range(len(network.nodes))],
        "failures": failures,
        "stretch_chart": _chart(stretches) if stretches.any() else None,
    }
    return page("report", f"mtipfrr: {title}", data)


def _apart(before: Ids, after: Ids) -> Ids:
    """Given each switch's part: those that are not in the largest piece of their former one."""
    largest_last = np.lexsort((-after, np.bincount(after)[after]))
    main = dict(zip(before[largest_last].tolist(), after[largest_last].tolist(), strict=True))
    return np.flatnonzero(~np.isin(after, list(main.values())))


def _table(plan: Plan, splits: Splits, goal: int) -> str:
    """For each tag and switch: the links, the next tags and the split, as report.js unpacks them.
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
