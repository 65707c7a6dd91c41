"""Restore and reactive mode: the path that one flow should take."""

from __future__ import annotations

import heapq
from collections.abc import Callable

import numpy as np

from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._plan import Plan
from mtipfrr.network._tree import Tree, links_along, links_between, tree_towards
from mtipfrr.network._walk import trace

# For each switch on a path, in order: the port where the flow enters, and the one where it leaves.
Path = dict[Port, int]


class Router:
    """Routes on one wiring, less the cables that have failed since. With no plan it is reactive."""

    def __init__(self, wiring: Wiring, plan: Plan | None) -> None:
        self._wiring = wiring
        self._plan = plan
        self._costs = exact_costs(wiring.network)
        self._link_of = {cable: link for link, cable in enumerate(wiring.cables)}
        self._dead: set[int] = set()
        self._trees: dict[int, Tree] = {}
        self._isolating: dict[int, int] = {}  # by destination: the tag for the latest failure

    def isolate(self, cable: Cable) -> None:
        """Look up the topologies that the plan's detours round this link take."""
        plan, link = self._plan, self._link_of.get(cable)
        self._isolating = {}
        if plan and plan.topologies and plan.link.shape[-1] > 1 and link is not None:
            for node in (self._wiring.node_of[end.dpid] for end in cable):
                goals = np.flatnonzero(plan.link[0, node, :, 0] == link)
                tags = plan.next_tag[0, node, goals, 1]
                self._isolating.update(zip(goals.tolist(), tags.tolist(), strict=True))

    def cable_lost(self, cable: Cable) -> None:
        if cable in self._link_of:
            self._dead.add(self._link_of[cable])
            self._trees.clear()

    def primary(self, source: Port, goal: Port) -> Path | None:
        return self._path(source, goal, self._primary_links)

    def alternate(self, source: Port, goal: Port) -> Path | None:
        """For a flow that the latest failure has cut, as quickly as may be."""
        return self._path(source, goal, self._alternate_links)

    def around(
        self, source: Port, goal: Port, frozen_exit: Callable[[Port], int | None]
    ) -> Path | None:
        """The shortest path that leaves each frozen switch by the port that it already names."""
        wiring, came_from = self._wiring, dict[Port, tuple[Port, int] | None]()
        frontier: list[tuple[int, Port, tuple[Port, int] | None]] = [(0, source, None)]
        while frontier:
            distance, entry, step = heapq.heappop(frontier)
            if entry in came_from:
                continue
            came_from[entry], only = step, frozen_exit(entry)
            if entry.dpid == goal.dpid and only in (None, goal.number):
                steps = [(entry, goal.number)]
                while step := came_from[steps[-1][0]]:
                    steps.append(step)
                return dict(reversed(steps))
            node = wiring.node_of.get(entry.dpid)
            for _, link in () if node is None else wiring.network.adjacency[node]:
                near, far = self._ends(link, entry.dpid)
                if link not in self._dead and near != entry and only in (None, near.number):
                    onward = (distance + self._costs[link], far, (entry, near.number))
                    heapq.heappush(frontier, onward)
        return None

    def _ends(self, link: int, dpid: int) -> tuple[Port, Port]:
        a, b = self._wiring.cables[link]
        return (a, b) if a.dpid == dpid else (b, a)

    def _path(
        self, source: Port, goal: Port, find: Callable[[int, int], list[int] | None]
    ) -> Path | None:
        node_of = self._wiring.node_of
        links: list[int] | None = []
        if source.dpid != goal.dpid:
            known = source.dpid in node_of and goal.dpid in node_of
            links = find(node_of[source.dpid], node_of[goal.dpid]) if known else None
        if links is None:
            return None
        path, entry = {}, source
        for link in links:
            near, far = self._ends(link, entry.dpid)
            path[entry], entry = near.number, far
        path[entry] = goal.number
        return path

    def _primary_links(self, source: int, goal: int) -> list[int] | None:
        if links := self._from_tables(source, goal, 0):
            return links
        if goal not in self._trees:
            self._trees[goal] = tree_towards(self._wiring.network, self._costs, goal, self._dead)
        return links_along(self._trees[goal], source)

    def _alternate_links(self, source: int, goal: int) -> list[int] | None:
        tag = self._isolating.get(goal)
        return (
            (self._from_tables(source, goal, tag) if tag else None)
            or self._from_tables(source, goal, 0)
            or links_between(self._wiring.network, self._costs, source, goal, self._dead)
        )

    def _from_tables(self, source: int, goal: int, tag: int) -> list[int] | None:
        if (plan := self._plan) is None:
            return None
        outcome, hops = trace(plan, source, goal, self._dead, tag)
        if outcome != "delivered":
            return None
        # A rule per flow has no use for a detour's way out and back.
        leaves_by = {hop.switch: hop.link for hop in hops}
        links = []
        while source != goal:
            links.append(leaves_by[source])
            source = plan.network.links[links[-1]].other(source)
        return links
