"""Restore and reactive mode: the path that one flow should take."""

from __future__ import annotations

from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._plan import Plan
from mtipfrr.network._tree import Tree, links_along, tree_towards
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

    def cable_lost(self, cable: Cable) -> None:
        if cable in self._link_of:
            self._dead.add(self._link_of[cable])
            self._trees.clear()

    def path(self, source: Port, goal: Port) -> Path | None:
        wiring = self._wiring
        links: list[int] | None = []
        if source.dpid != goal.dpid:
            if source.dpid not in wiring.node_of or goal.dpid not in wiring.node_of:
                return None
            ends = wiring.node_of[source.dpid], wiring.node_of[goal.dpid]
            links = (self._plan and self._from_tables(self._plan, *ends)) or self._shortest(*ends)
        if links is None:
            return None
        path, entry = {}, source
        for link in links:
            a, b = wiring.cables[link]
            near, far = (a, b) if a.dpid == entry.dpid else (b, a)
            path[entry], entry = near.number, far
        path[entry] = goal.number
        return path

    def _from_tables(self, plan: Plan, source: int, goal: int) -> list[int] | None:
        """The primary route; or the route in the topology that isolates the failure it meets."""
        outcome, hops = trace(plan, source, goal, self._dead)
        tag = next((hop.next_tag for hop in hops if hop.next_tag), 0)
        if tag and plan.topologies:
            from_source = trace(plan, source, goal, self._dead, tag)
            if from_source[0] == "delivered":
                outcome, hops = from_source
        if outcome != "delivered":
            return None
        # A rule per flow has no use for a detour's way out and back.
        leaves_by = {hop.switch: hop.link for hop in hops}
        links = []
        while source != goal:
            links.append(leaves_by[source])
            source = plan.network.links[links[-1]].other(source)
        return links

    def _shortest(self, source: int, goal: int) -> list[int] | None:
        if goal not in self._trees:
            self._trees[goal] = tree_towards(self._wiring.network, self._costs, goal, self._dead)
        return links_along(self._trees[goal], source)
