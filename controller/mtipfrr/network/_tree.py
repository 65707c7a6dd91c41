"""Shortest paths to one node, in plain Python.

This runs during a repair, and in a process that loads no graph library.
"""

from __future__ import annotations

import heapq
from collections.abc import Container, Sequence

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


def links_along(tree: Tree, source: int) -> list[int] | None:
    """The way from `source` to the tree's goal; None if there is none."""
    if source not in tree:
        return None
    links = []
    while (step := tree[source])[1] >= 0:
        source = step[0]
        links.append(step[1])
    return links
