"""Recovery by sources that know every failure. No switch could do it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtipfrr.network._fates import Scenarios
from mtipfrr.network._graph import Group
from mtipfrr.network._plan import Plan, Topology
from mtipfrr.network._walk import DELIVERED, walk_past


def delivered_by_static_selection(plan: Plan, failures: Sequence[Group]) -> int:
    """Each source knows all failures, takes the topology that isolates the most of them, and
    among those the one that isolates least; no switch reroutes. Horie (2010), Algorithm 3."""
    (dead,), (gone,) = Scenarios.of(plan.network, [failures])
    links = set(np.flatnonzero(dead).tolist())
    cut_off = {
        n for n, pairs in enumerate(plan.network.adjacency) if all(dead[k] for _, k in pairs)
    }

    def rank(tag: int) -> tuple[int, int]:
        layer = plan.topologies[tag - 1] if tag else Topology()
        avoided = Group("", layer.isolated_links, layer.isolated_nodes & cut_off)
        size = len(layer.isolated_links) + len(layer.restricted_links)
        return len(links - plan.network.links_lost(avoided)), size

    tag = min(range(1 + len(plan.topologies)), key=rank)
    own = replace(plan, link=plan.link[tag, None, ..., :1], next_tag=plan.next_tag[:1, ..., :1] * 0)
    sources, goals = np.nonzero(np.outer(~gone, ~gone) & ~np.eye(len(gone), dtype=bool))
    outcome, _ = walk_past(own, sources, goals, lambda _, link, __: dead[link])
    return int((outcome == DELIVERED).sum())
