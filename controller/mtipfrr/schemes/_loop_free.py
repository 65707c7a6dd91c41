"""What the schemes with loop-free alternates share: from sets of neighbours to a plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import Routes, shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size
from mtipfrr.schemes._tables import Normal

# For one switch: each neighbour, and the destinations for which it is known to be loop-free.
Alternates = Mapping[int, Sequence[int]]


def alternates_plan(
    network: Network,
    scheme: str,
    topologies: int | None,
    find: Callable[[Network, Routes, int], Alternates],
) -> Plan:
    """Every link to a loop-free neighbour is a choice. Those that also avoid the next switch come
    first, then those that lead nearer to the destination: neither kind loops if a switch fails."""
    if topologies is not None:
        raise InputError(f"{scheme} has no backup topologies")
    size, width = len(network.nodes), max(1, *map(len, network.adjacency))
    check_table_size(network, 0, width)
    routes, costs = shortest_routes(network), np.array(exact_costs(network), dtype=np.float64)
    distance, normal = routes.distance, Normal.of(network, routes.link)
    link = np.full((1, size, size, width), NO_LINK, dtype=np.int32)
    link[0, :, :, 0] = routes.link
    protected = can_loop = 0
    for switch, pairs in enumerate(network.adjacency):
        if not pairs[1:]:
            continue
        found, (peers, links) = find(network, routes, switch), np.array(pairs).T
        usable = np.zeros((len(pairs), size), dtype=bool)
        for row, peer in enumerate(peers.tolist()):
            usable[row, found.get(peer, [])] = True
        usable &= links[:, None] != routes.link[switch]
        onward, following = distance[peers], normal.neighbour[switch]
        avoids = onward < onward[:, following] + distance[following, np.arange(size)]
        rank = np.select([~usable, avoids, onward < distance[switch]], [3, 0, 1], 2)
        order = np.lexsort((onward + costs[links, None], rank), axis=0)[:-1]
        rank = np.take_along_axis(rank, order, axis=0)
        link[0, switch, :, 1 : len(pairs)] = np.where(rank < 3, links[order], NO_LINK).T
        protected += int((rank[0] < 3).sum())
        can_loop += int((rank[0] == 2).sum())
    link = link[..., : max(1, int((link != NO_LINK).sum(axis=-1).max()))].copy()
    facts = {
        "routes": int((routes.link != NO_LINK).sum()),
        "routes_with_alternate": protected,
        "alternates_that_can_loop": can_loop,
    }
    warning = (
        f"{scheme}: {can_loop} of {protected} first alternates avoid only the link, and can loop "
        "when a switch fails"
    )
    notes = (warning,) if can_loop else ()
    return Plan(network, scheme, link, np.zeros(link.shape, dtype=np.int16), (), facts, notes)
