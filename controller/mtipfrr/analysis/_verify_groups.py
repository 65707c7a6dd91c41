"""Prove a plan against the failure of each shared-risk group as a whole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr.analysis._cuts import list_names
from mtipfrr.analysis._traces import traces
from mtipfrr.analysis._verdict import Unprotectable, Verdict
from mtipfrr.analysis._what_if import Totals
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios

_MISSES_SHOWN = 5


def with_groups(plan: Plan, singles: Verdict) -> Verdict:
    """Adds the groups to the verdict on single failures."""
    network, impact = plan.network, FailureImpact(plan)
    counts = impact.count_sets([group] for group in network.risks)
    own = Totals.of(counts)
    defeats = [network.risks[place] for place in np.flatnonzero(counts.missed)]
    named = (replace(group, name=f"group {group.name}") for group in defeats[:_MISSES_SHOWN])
    rerouted, stretch = 0, 0.0
    for part in (singles, own):
        arrived = part.affected - part.dropped - part.looped
        rerouted += arrived
        stretch += arrived * (part.mean_stretch or 0)
    splitting = (_split_by(network, group) for group in network.risks)
    return replace(
        singles,
        failures=singles.failures + len(network.risks),
        recoverable=singles.recoverable + own.recoverable,
        delivered=singles.delivered + own.delivered,
        dropped=singles.dropped + own.dropped,
        looped=singles.looped + own.looped,
        looped_unrecoverable=singles.looped_unrecoverable + own.looped_unrecoverable,
        affected=singles.affected + own.affected,
        mean_stretch=stretch / rerouted if stretch else None,
        max_stretch=max(singles.max_stretch or 0, own.max_stretch or 0) or None,
        misses=(*singles.misses, *(traces(plan, impact, group, 1)[0] for group in named)),
        unprotectable=(*singles.unprotectable, *filter(None, splitting)),
        groups=len(network.risks),
        groups_missed=tuple(group.name for group in defeats),
    )


def _split_by(network: Network, group: Group) -> Unprotectable | None:
    scenarios = Scenarios.of(network, [[], [group]])
    (before, after), lost = scenarios.components(network), []
    for component in np.unique(before):
        if len(nodes := np.flatnonzero((before == component) & ~scenarios.nodes[1])):
            lost += nodes[after[nodes] != np.bincount(after[nodes]).argmax()].tolist()
    reason = f"a cut: its loss splits off {list_names(network, lost)}"
    return Unprotectable("group", group.name, reason) if lost else None
