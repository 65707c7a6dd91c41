"""Shortest paths to one node, or between two, in plain Python.

This runs during a repair, and in a process that loads no graph library.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Container, Iterable, Sequence

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network

# For each node that reaches the goal: the next node, and the link to it.
Tree = dict[int, tuple[int, int]]


def tree_towards(
    network: Network, costs: Sequence[int], goal: int, dead_links: Container[int] = ()
) -> Tree:
    """Dijkstra's algorithm, with the planner's tie-break."""
    adjacency, tree = network.adjacency, Tree()
    frontier = [(0, -goal, -1, goal)]
    while frontier:
        distance, minus_next, via, node = heapq.heappop(frontier)
        if node not in tree:
            tree[node] = (-minus_next, via)
            for peer, link in adjacency[node]:
                if peer not in tree and link not in dead_links:
                    heapq.heappush(frontier, (distance + costs[link], -node, link, peer))
    return tree


class EqualPaths:
    """All shortest paths to one node."""

    def __init__(self, network: Network, goal: int, dead_links: Container[int] = ()) -> None:
        self._network, self._dead_links, self._costs = network, dead_links, exact_costs(network)
        self._distance = {goal: 0}
        for node, (peer, link) in tree_towards(network, self._costs, goal, dead_links).items():
            if node != goal:
                self._distance[node] = self._distance[peer] + self._costs[link]

    def steps_from(self, node: int) -> list[tuple[int, int]]:
        """Each (next node, link) that begins one, the planner's own first."""
        distance = self._distance
        return [
            (peer, link)
            for peer, link in self._network.adjacency[node]
            if node in distance
            and link not in self._dead_links
            and distance[peer] + self._costs[link] == distance[node]
        ]

    def links_from(self, sources: Iterable[int], *, first_only: bool = False) -> set[int]:
        links, reached = set(), set(sources)
        for node in reversed(self._distance):
            if node in reached:
                for peer, link in self.steps_from(node)[: 1 if first_only else None]:
                    links.add(link)
                    reached.add(peer)
        return links


def links_between(
    network: Network, costs: Sequence[int], source: int, goal: int, dead_links: Container[int] = ()
) -> list[int] | None:
    """One shortest path, by a search from both ends, which meets far fewer nodes than a tree."""
    adjacency = network.adjacency
    distances: tuple[dict[int, int], ...] = ({source: 0}, {goal: 0})
    trees: tuple[Tree, ...] = ({source: (source, -1)}, {goal: (goal, -1)})
    frontiers = ([(0, source)], [(0, goal)])
    shortest, meeting = math.inf, -1
    while all(frontiers) and frontiers[0][0][0] + frontiers[1][0][0] < shortest:
        side = len(frontiers[1]) < len(frontiers[0])
        own, other = distances[side], distances[not side]
        distance, node = heapq.heappop(frontiers[side])
        if distance > own[node]:  # A shorter way has been found since this one was queued.
            continue
        for peer, link in adjacency[node]:
            through = distance + costs[link]
            if through < own.get(peer, math.inf) and link not in dead_links:
                own[peer], trees[side][peer] = through, (node, link)
                heapq.heappush(frontiers[side], (through, peer))
                if peer in other and through + other[peer] < shortest:
                    shortest, meeting = through + other[peer], peer
    back, onward = (links_along(tree, meeting) for tree in trees)
    return None if back is None or onward is None else back[::-1] + onward


def links_along(tree: Tree, source: int) -> list[int] | None:
    """The way from `source` to the tree's goal; None if there is none."""
    if source not in tree:
        return None
    links = []
    while (step := tree[source])[1] >= 0:
        source = step[0]
        links.append(step[1])
    return links
