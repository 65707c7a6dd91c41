"""Single packets' ways through a failure, by name."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mtipfrr.analysis._verdict import Miss
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact, HitPackets
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._walk import LOOPED, trace


def named_trace(
    plan: Plan, failure: str, dead_links: Collection[int], source: int, destination: int
) -> Miss:
    """One packet's way, with the switches by name. `failure` is what to call the dead links."""
    network = plan.network
    outcome, hops = trace(plan, source, destination, dead_links)
    path = [source, *(hop.peer for hop in hops)]
    return Miss(
        outcome,
        failure,
        network.nodes[source],
        network.nodes[destination],
        tuple(network.nodes[node] for node in path),
        (0, *(hop.next_tag for hop in hops)),
    )


def worst_pairs(packets: HitPackets, most: int) -> list[tuple[int, int]]:
    """Sources and destinations: those that loop, then those lost, then the longest detours."""
    order = np.lexsort((packets.destination, packets.source, -packets.stretch, -packets.outcome))
    worth_showing = packets.recoverable | (packets.outcome == LOOPED)
    shown = order[worth_showing[order]][:most]
    return [(int(packets.source[i]), int(packets.destination[i])) for i in shown]


def traces(plan: Plan, impact: FailureImpact, failure: Group, most: int) -> list[Miss]:
    """The packets that fare worst under a failure."""
    _, packets = impact.examine(Scenarios.of(plan.network, [[failure]]))
    dead = plan.network.links_lost(failure)
    return [named_trace(plan, failure.name, dead, *pair) for pair in worst_pairs(packets, most)]
