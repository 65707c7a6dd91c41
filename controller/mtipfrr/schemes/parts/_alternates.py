"""Second choices for any set of routing tables, found by walking their routes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtipfrr.network._plan import NO_LINK, Topology, link_ends
from mtipfrr.schemes.parts._tables import Backups, Normal, Table, follow


def choose_by_walking(
    normal: Normal, routes: Sequence[Table], topologies: Sequence[Topology] = ()
) -> Backups:
    """For each switch and destination, the shortest route that avoids the next switch; failing
    that, the shortest that avoids the link to it."""
    network, size = normal.network, len(normal.link)
    end_sums = link_ends(network).sum(axis=1)
    weights = np.array([link.weight for link in network.links] + [0.0])
    tag = np.zeros((size, size), dtype=np.int32)
    best_length = np.full((size, size), np.inf)
    best_touches = np.ones((size, size), dtype=bool)
    for number, table in enumerate(routes, 1):
        source, goal = np.nonzero(normal.link != NO_LINK)
        failed, neighbour = normal.link[source, goal], normal.neighbour[source, goal]
        here, length, touches = source, np.zeros(len(source)), np.zeros(len(source), dtype=bool)
        for _ in range(size):  # A longer route is a loop.
            link = table[here, goal]
            here, length = end_sums[link] - here, length + weights[link]
            touches |= here == neighbour
            usable = (link != NO_LINK) & (link != failed)
            done = np.flatnonzero(usable & (here == goal))
            at, rank, rival = (
                (source[done], goal[done]),
                touches[done],
                best_touches[source[done], goal[done]],
            )
            wins = done[(rank < rival) | ((rank == rival) & (length[done] < best_length[at]))]
            at = source[wins], goal[wins]
            tag[at], best_length[at], best_touches[at] = number, length[wins], touches[wins]
            if not len(going := np.flatnonzero(usable & (here != goal))):
                break
            source, goal, here = source[going], goal[going], here[going]
            failed, neighbour = failed[going], neighbour[going]
            length, touches = length[going], touches[going]
    return Backups(routes, follow(routes, tag), tag, topologies)
