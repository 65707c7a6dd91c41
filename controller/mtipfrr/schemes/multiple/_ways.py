"""Shortest ways to one destination that avoid given links. A set of links is a bit mask."""

from __future__ import annotations

import math
from collections.abc import Sequence
from heapq import heappop, heappush

from mtipfrr.network._graph import Network
from mtipfrr.network._tree import tree_towards

Step = tuple[int, int]  # a switch, and the link by which it is left
Basis = tuple[int, ...]  # of the cycles that some dead links have broken


class Ways:
    def __init__(self, network: Network, costs: Sequence[int], goal: int) -> None:
        self.goal = goal
        self.searched = 0  # roughly the switches that its searches have passed
        self.tree = tree_towards(network, costs, goal)  # nearest first
        self._normal, distance = {goal: 0}, {goal: 0}
        for node, (peer, link) in self.tree.items():
            if node != goal:
                self._normal[node] = self._normal[peer] | 1 << link
                distance[node] = distance[peer] + costs[link]
        # Each way out of a switch, by how much it adds to the shortest path.
        self._arcs = {
            node: sorted(
                (costs[link] + distance[peer] - distance[node], -peer, link)
                for peer, link in network.adjacency[node]
            )
            for node in self.tree
        }
        self._cycles = self._cycles_through_links(network)

    def _cycles_through_links(self, network: Network) -> dict[int, int]:
        """For each link, the cycles through it, as a bit mask.

        Each link outside the tree closes one cycle, and lends it its bit.
        """
        cycles: dict[int, int] = {}
        for node, (_, up) in reversed(self.tree.items()):
            crossing = 0
            for _, link in network.adjacency[node]:
                if link != up:
                    crossing ^= cycles.setdefault(link, 1 << link)
            cycles[up] = crossing
        return cycles

    def without(self, broken: Basis, link: int) -> Basis | None:
        """Returns the basis of broken cycles once this link is dead too.

        None if the link has become a cut link: then its cycles are a sum of broken ones.

        This spares the searches that would find nothing, which are the long ones.
        """
        cycles = self._cycles[link]
        for other in broken:
            cycles = min(cycles, cycles ^ other)
        return (*broken, cycles) if cycles else None

    def round(self, start: int, avoided: int) -> tuple[list[Step], int] | None:
        """The steps up to the first switch whose normal path is clear, and that switch.

        This is A*, with the normal distances as its estimate, so it seldom looks far.
        """
        normal, node, extra, enough = self._normal, start, 0, math.inf
        came: dict[int, Step] = {start: (start, -1)}
        frontier: list[tuple[int, bool, int, int, int]] = []
        while normal[node] & avoided:
            for more, minus_peer, link in self._arcs[node]:
                if extra + more > enough:
                    break
                if -minus_peer not in came and not avoided >> link & 1:
                    blocked = normal[-minus_peer] & avoided != 0
                    heappush(frontier, (extra + more, blocked, minus_peer, link, node))
                    if not blocked:
                        enough = extra + more
                        break
            while node in came:
                if not frontier:
                    return None
                extra, _, minus_peer, link, before = heappop(frontier)
                node = -minus_peer
            came[node] = (before, link)
        self.searched += len(came) + len(frontier) // 4
        steps, end = [], node
        while node != start:
            steps.append(came[node])
            node = came[node][0]
        return steps[::-1], end

    def normal_steps(self, node: int) -> list[Step]:
        steps = []
        while node != self.goal:
            peer, link = self.tree[node]
            steps.append((node, link))
            node = peer
        return steps
