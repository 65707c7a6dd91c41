"""Loop-free alternates: all of them (lfa), or those that a switch's own tree shows (mnp)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import Routes, shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size, link_ends
from mtipfrr.schemes.parts._tables import Normal

# For one switch: each neighbour, and the destinations for which it is known to be loop-free.
Alternates = Mapping[int, Sequence[int]]


def lfa(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Returns a plan of loop-free alternates.

    Switch c may use each neighbour x with d(x, v) < d(x, c) + d(c, v). No tag.

    Geng et al., "A hybrid link protection scheme", Theorem 1 and Algorithm 2.
    """
    costs = exact_costs(network)

    def find(network: Network, routes: Routes, root: int) -> Alternates:
        return mnp_e(network, costs, root, routes.distance[root].tolist())

    return _alternates_plan(network, "lfa", topologies, find)


def mnp_e(
    network: Network, costs: Sequence[int], root: int, distance: Sequence[float]
) -> Alternates:
    """Returns the root's loop-free alternates from its own distances, with no neighbour's tree.

    Let the way to neighbour x cost -d(c, x): the nodes whose distance then falls are those for
    which x is loop-free. The paper negates the link's weight, which is wrong where that link is not
    the shortest way to x. A link's slack is what it adds to a shortest path. Subtrees have none,
    and so move as a whole and with no queue.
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


def mnp(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """The loop-free alternates that a switch sees in its own shortest-path tree: a node lends its
    first hop to a neighbour if that way cannot lead back. No tag; O(m) for each switch.

    Geng et al., "A hybrid link protection scheme", Theorem 2.
    """
    ends, costs = link_ends(network), np.array(exact_costs(network), dtype=np.float64)
    return _alternates_plan(network, "mnp", topologies, partial(_contributions, ends, costs))


def _contributions(
    ends: NDArray[np.int64], costs: NDArray[np.float64], _: Network, routes: Routes, root: int
) -> Alternates:
    distance, first = routes.distance[root], routes.link[root]
    first_hop = np.where(first == NO_LINK, root, ends[first].sum(axis=1) - root)
    u, v = np.concatenate([ends[:-1], ends[:-1, ::-1]]).T
    lends = distance[u] + np.tile(costs, 2) < 2 * distance[first_hop[u]] + distance[v]
    return {
        hop: [
            *np.flatnonzero(first_hop == hop).tolist(),
            *v[lends & (first_hop[u] == hop)].tolist(),
        ]
        for hop in set(first_hop.tolist()) - {root}
    }


def _alternates_plan(
    network: Network,
    scheme: str,
    topologies: int | None,
    find: Callable[[Network, Routes, int], Alternates],
) -> Plan:
    """Returns a plan of the alternates that `find` gives for each switch.

    Every link to a loop-free neighbour is a choice. Those that also avoid the next switch come
    first, then those that lead nearer to the destination: neither kind loops if a switch fails.
    """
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
        if len(pairs) < 2:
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
