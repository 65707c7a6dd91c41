"""Second choices for any set of routing tables, found by walking their routes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._plan import NO_LINK, Plan, Topology, plain_routing
from mtipfrr.network._walk import Hops, one_link_down, walk
from mtipfrr.schemes.parts._tables import Backups, Normal, Table, links_by_tag

_PACKETS_PER_BATCH = 50_000  # Small arrays stay in the cache.


def choose_by_walking(
    normal: Normal, routes: Sequence[Table], topologies: Sequence[Topology] = ()
) -> Backups:
    """For each switch and destination, the shortest route that avoids the next switch; failing
    that, the shortest that avoids the link to it."""
    routings = [plain_routing(normal.network, table) for table in routes]
    tag = np.zeros(normal.link.shape, dtype=np.int32)
    sources, goals = np.nonzero(normal.link != NO_LINK)
    for start in range(0, len(sources), _PACKETS_PER_BATCH):
        batch = slice(start, start + _PACKETS_PER_BATCH)
        source, goal = sources[batch], goals[batch]
        best_length = np.full(len(source), np.inf)
        best_avoids = np.zeros(len(source), dtype=bool)
        for number, routing in enumerate(routings, 1):
            length, avoids = _detours(routing, normal, source, goal)
            equally_safe = avoids == best_avoids
            better = (avoids & ~best_avoids) | (equally_safe & (length < best_length))
            tag[source[better], goal[better]] = number
            best_length[better], best_avoids[better] = length[better], avoids[better]
    return Backups(routes, links_by_tag(routes, tag), tag, topologies)


def _detours(routing: Plan, normal: Normal, source: Ids, goal: Ids) -> tuple[Floats, Mask]:
    """With each source's normal link dead: the length of its route, infinite if that does not
    arrive, and whether it arrives without passing the normal neighbour."""
    dead_link, neighbour = normal.link[source, goal], normal.neighbour[source, goal]
    passes = np.zeros(len(source), dtype=bool)

    def note(hops: Hops) -> None:
        passes[hops.packet[hops.peer == neighbour[hops.packet]]] = True

    walks = walk(routing, source, goal, one_link_down(dead_link.astype(np.int64)), on_hops=note)
    return np.where(walks.delivered, walks.cost, np.inf), walks.delivered & ~passes
