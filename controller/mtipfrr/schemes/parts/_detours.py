"""The shortest detours that a set of relaxed topologies offers."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Topology, plain_routing
from mtipfrr.network._walk import Hops, walk
from mtipfrr.schemes.parts._tables import Backups, Normal, Table

_CELLS_AT_ONCE = 500_000


class Offer(NamedTuple):
    """One topology's routes, and its shortest detour for each switch and destination."""

    topology: Topology
    routes: Table
    link: Table
    length: NDArray[np.float64]  # infinite where it has none


class Detours:
    """Finds the shortest detour that a backup topology offers each switch and destination.

    MRC takes the topology that isolates the failure. But a detour may start on any link and go on
    in any topology, if its route there keeps clear of the failure. Distances show that.
    """

    def __init__(self, normal: Normal) -> None:
        self._normal = normal
        network = normal.network
        arcs = [(node, *pair) for node, pairs in enumerate(network.adjacency) for pair in pairs]
        self._tail, self._head, self._link = (column[:, None] for column in np.array(arcs).T)
        self._cost = np.array(exact_costs(network), dtype=np.float64)[self._link]
        self._starts = np.flatnonzero(np.diff(self._tail[:, 0], prepend=-1))
        # On the last hop, a route that avoids the switch itself cannot use the failed link.
        self._avoid = np.where(
            normal.last_hop, np.arange(len(network.nodes))[:, None], normal.neighbour
        )

    def offer(self, topology: Topology) -> Offer:
        normal, tails, heads = self._normal, self._tail[:, 0], self._head[:, 0]
        routes, distance = shortest_routes(normal.network, topology)
        size = len(routes)
        # From the node to avoid, onwards. No route passes through an isolated one.
        onward = np.take_along_axis(distance, self._avoid, axis=0)
        onward[np.isin(self._avoid, list(topology.isolated_nodes))] = np.inf
        link, length = np.empty_like(routes), np.empty_like(distance)
        places = np.arange(len(tails))[:, None]
        span = max(1, _CELLS_AT_ONCE // len(tails))
        for goals in (slice(start, start + span) for start in range(0, size, span)):
            avoid, direct = self._avoid[tails, goals], distance[heads, goals]
            clear = distance[self._head, avoid] + onward[tails, goals] > direct
            clear &= (self._head != avoid) & (self._link != normal.link[tails, goals])
            total = np.where(clear, direct + self._cost, np.inf)
            length[:, goals] = np.minimum.reduceat(total, self._starts)
            first = np.where(total == length[tails, goals], places, len(tails))
            link[:, goals] = self._link[np.minimum.reduceat(first, self._starts), 0]
        np.fill_diagonal(length, 0)
        return Offer(topology, routes, link, length)

    @cached_property
    def _importance(self) -> NDArray[np.float64]:
        """What a unit of extra length at each entry adds to the sum of all packets' stretch."""
        normal = self._normal
        distance = shortest_routes(normal.network).distance
        importance = np.zeros_like(distance)
        source, goal = np.nonzero(normal.link != NO_LINK)
        share = 1 / distance[source, goal]

        def add_shares(hops: Hops) -> None:
            np.add.at(importance, (hops.switch, goal[hops.packet]), share[hops.packet])

        walk(plain_routing(normal.network, normal.link), source, goal, on_hops=add_shares)
        # Both the link and the neighbour can fail, except on the last hop.
        return np.where(normal.last_hop, importance, 2 * importance)

    def stretch(self, offers: list[Offer]) -> float:
        """Returns a figure that rises and falls with the mean stretch of the best of these offers.

        It is summed exactly, so that all machines agree.
        """
        shortest = np.minimum.reduce([offer.length for offer in offers])
        return math.fsum((shortest * self._importance).ravel().tolist())


def choose_shortest(offers: list[Offer]) -> Backups:
    link, length = offers[0].link.copy(), offers[0].length.copy()
    tag = np.ones_like(link)
    for number, offer in enumerate(offers[1:], 2):
        better = offer.length < length
        link[better], length[better], tag[better] = offer.link[better], offer.length[better], number
    return Backups([o.routes for o in offers], link, tag, [o.topology for o in offers])
