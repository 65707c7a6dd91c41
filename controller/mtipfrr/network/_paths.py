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
    during the search, which gives the same routes with no loss of precision. One Dijkstra run for
    each node: O(n m log n). With `tails`, link i may be left only from node `tails[i]`.
    """
    topology = topology or Topology()
    size = len(network.nodes)
    costs = np.array(exact_costs(network), dtype=np.float64)
    usable = [
        [
            (peer, link)
            for peer, link in pairs
            if link not in topology.isolated_links and (tails is None or tails[link] == node)
        ]
        for node, pairs in enumerate(network.adjacency)
    ]
    arcs: dict[tuple[int, int], float] = {}
    for node, pairs in enumerate(usable):
        if node not in topology.isolated_nodes:
            for peer, link in pairs:
                arcs[node, peer] = min(costs[link], arcs.get((node, peer), np.inf))
    starts, ends = np.array(list(arcs), dtype=np.int32).reshape(-1, 2).T
    onward = dijkstra(csr_matrix((list(arcs.values()), (starts, ends)), shape=(size, size)))

    first = np.full((size, size), NO_LINK, dtype=np.int32)
    distance = np.full((size, size), np.inf)
    for node, pairs in enumerate(usable):
        if pairs:
            peers, links = np.array(pairs).T
            through = onward[peers] + costs[links, None]
            distance[node] = through.min(axis=0)
            first[node] = links[through.argmin(axis=0)]
    first[np.isinf(distance)] = NO_LINK
    np.fill_diagonal(first, NO_LINK)
    np.fill_diagonal(distance, 0)
    return Routes(first, distance)
