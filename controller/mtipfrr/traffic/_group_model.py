"""The optimiser's model of link loads, for the failures of shared-risk groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._blocks import Block
from mtipfrr.network._graph import Group
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._walk import Hops, links_down, walk
from mtipfrr.traffic._load_model import LoadModel, NormalTraffic, sums


class GroupModel(LoadModel):
    """A LoadModel in which scenario i is the failure of group i.

    A detour may meet a second link of the group. From there the packet takes the path of the safety
    net, which the search does not change.
    """

    def __init__(
        self,
        part: Block,
        demand: Floats,
        max_stretch: float | None,
        groups: Sequence[Group],
        safety_net: Plan,
    ) -> None:
        super().__init__(part.network, demand, max_stretch, False, np.zeros(0, dtype=bool))
        dead, gone = Scenarios.of(safety_net.network, [*([group] for group in groups), []])
        inside = dead[:, list(part.links)]
        self.scenarios = inside[:-1].argmax(axis=1)  # one link of each, for the search to avoid
        self._dead = np.pad(inside[:, self.link], ((0, 0), (0, 1)))
        self._alive = ~gone[:-1, list(part.nodes)]
        # [kind, arc]: the first group that holds the arc, the second, and so on.
        most_holders = max(self._dead.sum(axis=0).max(), 1)
        ranked = np.argsort(~self._dead, axis=0, kind="stable")[:most_holders]
        self._holders = np.where(np.take_along_axis(self._dead, ranked, 0), ranked, len(groups))
        paths = [self._paths(part, safety_net, links) for links in dead[:-1]]
        shape = (max(map(len, paths)), len(dead), self.size**2)
        self._net_paths = np.full(shape, self.none, dtype=np.int32)
        for row, own in enumerate(paths):
            self._net_paths[: len(own), row] = own

    def _paths(self, part: Block, safety_net: Plan, dead: Mask) -> Ids:
        """The arcs by [step, entry] that the safety net takes while these links are dead."""
        nodes, links = np.array(part.nodes), np.array(part.links)
        first_end = np.array([link.a for link in safety_net.network.links])
        arc_of = np.full((len(first_end), 2), self.none)
        backwards = nodes[self.head] == first_end[links[self.link]]
        arc_of[links[self.link], backwards.astype(int)] = np.arange(self.none)
        steps: list[Ids] = []

        def note(hops: Hops) -> None:
            backwards = hops.peer == first_end[hops.link]
            steps.append(np.full(self.size**2, self.none, dtype=np.int32))
            steps[-1][hops.packet] = arc_of[hops.link, backwards.astype(int)]

        walk(safety_net, nodes[self._switch], nodes[self._goal], links_down(dead), on_hops=note)
        return np.array(steps)

    def _hits(self, normal: NormalTraffic, entries: Ids) -> tuple[Ids, Floats, Floats]:
        routing, flow, passed = normal.routing, normal.flow, normal.passed
        paths, unmoved = routing.arc[passed], []
        moved = np.zeros((len(self._dead), self.size**2))
        for row, alive in enumerate(self._alive):
            demand = (self.demand * np.outer(alive, alive)).ravel()
            stopped = np.logical_or.accumulate(self._dead[row][paths])
            unmoved.append(sums(np.where(stopped, self.none, paths), demand, self.none + 1))
            hit = np.flatnonzero(stopped[-1])
            moved[row] = sums(passed[stopped[:, hit].argmax(axis=0), hit], demand[hit], len(flow))
        rows = self._holders[:, routing.arc[entries]]
        return rows, moved[rows, entries], np.array(unmoved)

    def taken(self, rows: Ids | int, entries: Ids | int, detours: Ids) -> Ids:
        stopped = np.logical_or.accumulate(self._dead[rows, detours])
        blocked = np.take_along_axis(detours, stopped.argmax(axis=0)[None], 0)[0]
        goal = self._goal[entries]
        start = np.where(stopped[-1], self.tail.take(blocked, mode="clip"), goal)
        rest = self._net_paths[:, rows, start * self.size + goal]
        return np.vstack([np.where(stopped, self.none, detours), rest])
