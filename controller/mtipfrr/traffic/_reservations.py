"""Flows with reserved primary paths, as in Chen's thesis (2008).

An arc is one direction of a link: 2i leads from a to b of link i, and 2i + 1 back.
"""

from __future__ import annotations

import heapq
import math
import random
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.traffic._loads import capacities

Arcs = tuple[int, ...]

_THESIS_PAIRS = 100
ROUNDING = 1 + 1e-9  # Rates that add up to a capacity must fit.


class Flow(NamedTuple):
    source: int
    destination: int
    bandwidth: float
    primary: Arcs


class PathFinder:
    """Dijkstra's algorithm on weights that differ by direction and from flow to flow."""

    def __init__(self, network: Network) -> None:
        self._arcs = [
            [(peer, 2 * link + (network.links[link].a == peer)) for peer, link in pairs]
            for pairs in network.adjacency
        ]

    def shortest(self, weights: Sequence[float], source: int, goal: int) -> Arcs | None:
        """The shortest path, or None. An infinite weight closes an arc."""
        best, heap = {source: 0.0}, [(0.0, source, Arcs())]
        while heap:
            length, node, path = heapq.heappop(heap)
            if node == goal:
                return path
            if length > best[node]:  # A shorter way has been found since this one was queued.
                continue
            for peer, arc in self._arcs[node]:
                if (longer := length + weights[arc]) < best.get(peer, math.inf):
                    best[peer] = longer
                    heapq.heappush(heap, (longer, peer, (*path, arc)))
        return None


def reserve_demands(network: Network) -> tuple[list[Flow], int]:
    """Each demand in turn takes the shortest path with room. Also returns how many find none."""
    finder, free = PathFinder(network), (capacities(network) * ROUNDING).tolist()
    weights, flows = [link.weight for link in network.links for _ in range(2)], []
    wanted = [(a, b, rate) for a, b, rate in network.demands if a != b and rate]
    for a, b, rate in wanted:
        roomy = [w if rate <= room else math.inf for w, room in zip(weights, free, strict=True)]
        if path := finder.shortest(roomy, a, b):
            flows.append(Flow(a, b, rate, path))
            for arc in path:
                free[arc] -= rate
    return flows, len(wanted) - len(flows)


def draw_flows(network: Network, count: int, bandwidths: Sequence[float], seed: int) -> list[Flow]:
    """The thesis's concentrated traffic (section 6.6.1): copies of 100 flows, as long as there is
    room on their shortest paths. Fewer than `count` come back if the network fills up."""
    finder, rng = PathFinder(network), random.Random(seed)
    free, weights = (
        (capacities(network) * ROUNDING).tolist(),
        [k.weight for k in network.links for _ in range(2)],
    )
    pairs = list(permutations(range(len(network.nodes)), 2))
    pool = [
        Flow(a, b, bandwidth, path)
        for a, b in rng.sample(pairs, min(_THESIS_PAIRS, len(pairs)))
        if (path := finder.shortest(weights, a, b))
        for bandwidth in bandwidths
    ]
    flows: list[Flow] = []
    while pool and len(flows) < count:
        flow = rng.choice(pool)
        if all(flow.bandwidth <= free[arc] for arc in flow.primary):
            flows.append(flow)
            for arc in flow.primary:
                free[arc] -= flow.bandwidth
        else:
            pool.remove(flow)
    if not flows:
        raise InputError("no flow fits: check --bandwidth against the capacities")
    return flows
