"""What the operator may ask about a running network. A process of its own answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtipfrr.dataplane._compile import Routes, plan_of
from mtipfrr.dataplane._wiring import Cable, Wiring
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import NO_LINK, Plan
from mtipfrr.planning._jobs import ComputePlan

Answer = dict[str, Any]


@dataclass(frozen=True)
class Snapshot:
    """A running network at one moment."""

    job: ComputePlan  # what the planner would be asked now
    forwarding: Routes | Plan | None  # the rules; or the plan that flows follow; or shortest paths
    hosts: Mapping[int, Sequence[Answer]]  # by datapath id, as the status lists them
    capacities: Mapping[Cable, float | None]  # in Mbit/s
    demands: Mapping[int, Mapping[int, float]] | None  # likewise; None if they are not measured
    doubts: tuple[str, ...] = ()  # why an answer may not hold

    @property
    def wiring(self) -> Wiring:
        return self.job.situation.wiring

    def plan_in_force(self) -> Plan:
        from mtipfrr.traffic._loads import shortest_paths  # The asking process loads no SciPy.

        if isinstance(self.forwarding, Routes):
            plan = plan_of(self.forwarding, self.wiring, self.job.situation.goals)
            return replace(plan, link=np.maximum(plan.link, NO_LINK))
        return self.forwarding or shortest_paths(self.wiring.network)

    def with_traffic(self, network: Network, wiring: Wiring) -> Network:
        """Returns the network of this wiring or a part of it, with the demands and capacities.
        A link whose capacity is not known gets 1, so that its utilisation is its rate."""
        node_of = wiring.node_of
        demands = tuple(
            (node_of[source], node_of[goal], rate)
            for source, row in (self.demands or {}).items()
            for goal, rate in row.items()
            if source in node_of and goal in node_of
        )
        links = tuple(
            replace(link, capacity=self.capacities[cable] or 1)
            for link, cable in zip(network.links, wiring.cables, strict=True)
        )
        endpoints = frozenset(node_of[dpid] for dpid in self.hosts if dpid in node_of)
        return replace(network, links=links, demands=demands, endpoints=endpoints)


class WhatIf(NamedTuple):
    """What if all of these failed at once? With none, which single failures would do most harm?"""

    snapshot: Snapshot
    names: tuple[str, ...]
    cables: frozenset[Cable]
    dpids: frozenset[int]
    others: tuple[str, ...]  # those of the names that are no link or switch, and so may be groups


class Balance(NamedTuple):
    """Which plan would carry the measured demands best?"""

    snapshot: Snapshot
    wiring: Wiring  # with the operator's own weights


class Balanced(NamedTuple):
    """The worst utilisation after any one link has failed: now, and under the new plan."""

    plan: Plan
    worst_now: float
    worst_balanced: float


def answer(question: WhatIf | Balance) -> Answer | Balanced:
    """Raises InputError if there is no answer."""
    from mtipfrr.planning._foresight import foresee
    from mtipfrr.planning._rebalance import rebalanced

    return foresee(question) if isinstance(question, WhatIf) else rebalanced(question)
