"""Shortest paths between all pairs, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import NO_LINK, Topology


class Routes(NamedTuple):
    """Indexed [switch, destination]: the first link, and the length in `exact_costs`."""

    link: NDArray[np.int32]
    distance: NDArray[np.float64]


def shortest_routes(
    network: Network, topology: Topology | None = None, tails: Sequence[int] | None = None
) -> Routes:
    """Shortest routes that use no isolated link and pass through no isolated node.

    The papers give restricted links a huge weight. Here an isolated node simply has no way out
    during the search, which gives the same routes with no loss of precision. At most one Dijkstra
    run a node: O(n m log n). With `tails`, link i may be left only from node `tails[i]`.
    """
    topology = topology or Topology()
    size = len(network.nodes)
    costs = list(map(float, exact_costs(network)))
    usable = [
        [
            (peer, link)
            for peer, link in pairs
            if link not in topology.isolated_links and (tails is None or tails[link] == node)
        ]
        for node, pairs in enumerate(network.adjacency)
    ]
    onward = _transit_distances(usable, costs, topology.isolated_nodes)
    first = np.full((size, size), NO_LINK, dtype=np.int32)
    distance = np.full((size, size), np.inf)
    for node, pairs in enumerate(usable):
        shortest, by = distance[node], first[node]
        for peer, link in pairs:
            through = onward[peer] + costs[link]
            np.putmask(by, through < shortest, link)
            np.minimum(shortest, through, out=shortest)
    np.fill_diagonal(first, NO_LINK)
    np.fill_diagonal(distance, 0)
    return Routes(first, distance)


def _transit_distances(
    usable: list[list[tuple[int, int]]], costs: list[float], isolated: frozenset[int]
) -> NDArray[np.float64]:
    """From each node to all others, where an isolated node reaches only itself.

    A node's distances follow from its neighbours', so Dijkstra can skip a set of nodes of which
    no two are neighbours. In a sparse network that is more than half of them.
    """
    size = len(usable)
    arcs: dict[tuple[int, int], float] = {}
    skipped: set[int] = set()
    transit = [node for node in range(size) if node not in isolated]
    for node in sorted(transit, key=lambda node: len(usable[node])):
        if not any(peer in skipped for peer, _ in usable[node]):
            skipped.add(node)
        for peer, link in usable[node]:
            arcs[node, peer] = min(costs[link], arcs.get((node, peer), np.inf))
    # On one-way links, a node may be a neighbour of one that is no neighbour of its own.
    skipped -= {peer for node in skipped for peer, _ in usable[node]}

    onward = np.full((size, size), np.inf)
    if sources := [node for node in transit if node not in skipped]:
        starts, ends = np.array(list(arcs), dtype=np.int32).reshape(-1, 2).T
        graph = csr_matrix((list(arcs.values()), (starts, ends)), shape=(size, size))
        onward[sources] = dijkstra(graph, indices=sources)
    np.fill_diagonal(onward, 0)
    for node in skipped:
        for peer, link in usable[node]:
            np.minimum(onward[node], onward[peer] + costs[link], out=onward[node])
    return onward
