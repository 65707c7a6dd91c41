"""Restore and reactive mode: the path that one flow should take."""

from __future__ import annotations

import heapq
from collections.abc import Callable

import numpy as np

from mtipfrr.control.view._host import Host
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._plan import Plan
from mtipfrr.network._trace import pick, trace
from mtipfrr.network._tree import EqualPaths, links_between

# For each switch on a path, in order: the port where the flow enters, and the one where it leaves.
Path = dict[Port, int]


class Router:
    """Routes on one wiring, less the cables that have failed since. With no plan it is reactive.

    Where there are several ways, a flow's name picks one, as a hash would on the switches.
    """

    def __init__(self, wiring: Wiring, plan: Plan | None, *, multipath: bool = False) -> None:
        self._multipath = multipath
        self._wiring = wiring
        self._plan = plan
        self._costs = exact_costs(wiring.network)
        self._link_of = {cable: link for link, cable in enumerate(wiring.cables)}
        self._dead: set[int] = set()
        self._paths_to: dict[int, EqualPaths] = {}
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
            self._paths_to.clear()

    def primary(self, source: Host, goal: Host) -> Path | None:
        return self._path(source, goal, self._primary_links)

    def alternate(self, source: Host, goal: Host) -> Path | None:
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
        self, sender: Host, receiver: Host, find: Callable[[int, int, str], list[int] | None]
    ) -> Path | None:
        node_of, source, goal = self._wiring.node_of, sender.port, receiver.port
        links: list[int] | None = []
        if source.dpid != goal.dpid:
            known = source.dpid in node_of and goal.dpid in node_of
            flow = f"{sender.name} {receiver.name}"
            links = find(node_of[source.dpid], node_of[goal.dpid], flow) if known else None
        if links is None:
            return None
        path, entry = {}, source
        for link in links:
            near, far = self._ends(link, entry.dpid)
            path[entry], entry = near.number, far
        path[entry] = goal.number
        return path

    def _primary_links(self, source: int, goal: int, flow: str) -> list[int] | None:
        return self._from_tables(source, goal, flow, 0) or self._shortest(source, goal, flow)

    def _shortest(self, source: int, goal: int, flow: str) -> list[int] | None:
        network, links = self._wiring.network, list[int]()
        if goal not in self._paths_to:
            self._paths_to[goal] = EqualPaths(network, goal, self._dead)
        while steps := self._paths_to[goal].steps_from(source):
            shares = network.shares_by_capacity([link for _, link in steps])
            source, link = steps[
                pick(shares, flow, network.nodes[source]) if self._multipath else 0
            ]
            links.append(link)
        return links if source == goal else None

    def _alternate_links(self, source: int, goal: int, flow: str) -> list[int] | None:
        # A backup topology has one path, and a plan that splits may have many left.
        tag = None if self._plan and self._plan.splits else self._isolating.get(goal)
        return (
            (self._from_tables(source, goal, flow, tag) if tag else None)
            or self._from_tables(source, goal, flow, 0)
            or (self._shortest(source, goal, flow) if self._multipath else None)
            or links_between(self._wiring.network, self._costs, source, goal, self._dead)
        )

    def _from_tables(self, source: int, goal: int, flow: str, tag: int) -> list[int] | None:
        if (plan := self._plan) is None:
            return None
        outcome, hops, _ = trace(plan, source, goal, self._dead, tag, flow)
        if outcome != "delivered":
            return None
        # A rule per flow has no use for a detour's way out and back.
        leaves_by = {hop.switch: hop.link for hop in hops}
        links = []
        while source != goal:
            links.append(leaves_by[source])
            source = plan.network.links[links[-1]].other(source)
        return links
