"""All loop-free alternates, found by MNP-e."""

from __future__ import annotations

import math
from collections.abc import Sequence
from heapq import heappop, heappush

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import Routes
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._loop_free import Alternates, alternates_plan


def lfa(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Switch c may use each neighbour x with d(x, v) < d(x, c) + d(c, v). No tag.

    Geng et al., "A hybrid link protection scheme", Theorem 1 and Algorithm 2.
    """
    costs = exact_costs(network)

    def find(network: Network, routes: Routes, root: int) -> Alternates:
        return mnp_e(network, costs, root, routes.distance[root].tolist())

    return alternates_plan(network, "lfa", topologies, find)


def mnp_e(
    network: Network, costs: Sequence[int], root: int, distance: Sequence[float]
) -> Alternates:
    """From the root's own distances, with no tree for any neighbour.

    Let the way to neighbour x cost -d(c, x): the nodes whose distance then falls are those for
    which x is loop-free. The paper negates the link's weight, which is wrong where that link is
    not the shortest way to x. A link's slack is what it adds to a shortest path. Subtrees have
    none, and so move as a whole and with no queue.
    """
    slack = [
        sorted([(here + costs[link] - distance[peer], peer) for peer, link in pairs])
        if here < math.inf
        else []
        for here, pairs in zip(distance, network.adjacency, strict=True)
    ]
    found = {}
    for start in dict.fromkeys(peer for peer, _ in network.adjacency[root]):
        gain = 2 * distance[start]
        spent, heap, reached = [gain] * len(distance), [(0.0, start)], list[int]()
        spent[start] = 0
        while heap:
            so_far, top = heappop(heap)
            if so_far > spent[top]:
                continue
            subtree, left = [top], gain - so_far
            for node in subtree:
                for extra, peer in slack[node]:
                    if extra >= left:
                        break
                    if so_far + extra < spent[peer]:
                        spent[peer] = so_far + extra
                        if extra:
                            heappush(heap, (so_far + extra, peer))
                        else:
                            subtree.append(peer)
            reached += subtree
        found[start] = reached
    return found
