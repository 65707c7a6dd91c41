"""Single packets' ways through a failure, by name."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice

import numpy as np

from mtipfrr.analysis._verdict import Miss, SharedPath
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact, HitPackets
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._trace import Trace, all_traces, trace
from mtipfrr.network._walk import LOOPED

MOST_PATHS = 256  # that are shown for one pair


def named_trace(
    plan: Plan, failure: str, dead_links: Collection[int], source: int, destination: int
) -> Miss:
    """One packet's way, with the switches by name. `failure` is what to call the dead links."""
    names = plan.network.nodes

    def named(way: Trace) -> SharedPath:
        path = (names[source], *(names[hop.peer] for hop in way.hops))
        return SharedPath(way.outcome, path, (0, *(hop.next_tag for hop in way.hops)), way.share)

    worst = named(trace(plan, source, destination, dead_links))
    ways = all_traces(plan, source, destination, dead_links) if plan.splits else ()
    paths = tuple(map(named, islice(ways, MOST_PATHS)))
    ends = names[source], names[destination]
    return Miss(worst.outcome, failure, *ends, worst.path, worst.tags, paths)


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
