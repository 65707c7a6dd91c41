"""An optimised plan is made for one failure. A plan behind it takes the packets that meet more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtipfrr.network._blocks import Block
from mtipfrr.network._fates import Scenarios
from mtipfrr.network._graph import Group
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size
from mtipfrr.network._walk import Ids, Mask, walk_past
from mtipfrr.traffic._load_model import Floats, LoadModel, Normal, sums


def backed_by(plan: Plan, backing: Plan) -> Plan:
    """A packet that finds all of its choices dead starts again under `backing`, and stays there.

    So it arrives wherever `backing` would take it, and loops only if that would.
    """
    own, tags = plan.link.shape[-1], plan.tags + backing.tags
    shape = (tags, *plan.link.shape[1:3], own + backing.link.shape[-1])
    check_table_size(plan.network, tags - 1, shape[-1])
    link, next_tag = np.full(shape, NO_LINK, dtype=np.int32), np.zeros(shape, dtype=np.int16)
    link[plan.tags :, ..., :-own] = backing.link
    next_tag[plan.tags :, ..., :-own] = backing.next_tag + plan.tags
    for tag in range(plan.tags):
        tried = (backing.link[0, ..., None] == plan.link[tag, ..., None, :]).any(axis=-1)
        links = np.dstack([plan.link[tag], np.where(tried, NO_LINK, backing.link[0])])
        onward = np.dstack([plan.next_tag[tag], backing.next_tag[0] + plan.tags])
        order = np.argsort(links == NO_LINK, axis=-1, kind="stable")
        link[tag], next_tag[tag] = (np.take_along_axis(t, order, axis=-1) for t in (links, onward))
    next_tag[link == NO_LINK] = 0
    return replace(plan, link=link, next_tag=next_tag)


class GroupModel(LoadModel):
    """Scenario i is the failure of group i. A detour may meet a second of its links, and from
    there the packet takes the path of the backing plan, which the search does not change."""

    def __init__(
        self,
        part: Block,
        demand: Floats,
        max_stretch: float | None,
        groups: Sequence[Group],
        backing: Plan,
    ) -> None:
        super().__init__(part.network, demand, max_stretch, False, np.zeros(0, dtype=bool))
        dead, gone = Scenarios.of(backing.network, [*([group] for group in groups), []])
        inside = dead[:, list(part.links)]
        self.scenarios = inside[:-1].argmax(axis=1)  # one link of each, for the search to avoid
        self._dead = np.pad(inside[:, self.link], ((0, 0), (0, 1)))
        self._alive = ~gone[:-1, list(part.nodes)]
        # [kind, arc]: the first group that holds the arc, the second, and so on.
        ranked = np.argsort(~self._dead, axis=0, kind="stable")[: self._dead.sum(axis=0).max() or 1]
        self._holders = np.where(np.take_along_axis(self._dead, ranked, 0), ranked, len(groups))
        paths = [self._paths(part, backing, links) for links in dead[:-1]]
        shape = (max(map(len, paths)), len(dead), self.size**2)
        self._backing = np.full(shape, self.none, dtype=np.int32)
        for row, own in enumerate(paths):
            self._backing[: len(own), row] = own

    def _paths(self, part: Block, backing: Plan, dead: Mask) -> Ids:
        """[step, entry]"""
        nodes, links = np.array(part.nodes), np.array(part.links)
        first_end = np.array([link.a for link in backing.network.links])
        arc_of = np.full((len(first_end), 2), self.none)
        backwards = nodes[self.head] == first_end[links[self.link]]
        arc_of[links[self.link], backwards.astype(int)] = np.arange(self.none)
        steps: list[Ids] = []

        def visit(packet: Ids, link: Ids, peer: Ids) -> None:
            steps.append(np.full(self.size**2, self.none, dtype=np.int32))
            steps[-1][packet] = arc_of[link, (peer == first_end[link]).astype(int)]

        walk_past(backing, nodes[self._switch], nodes[self._goal], lambda _, k, __: dead[k], visit)
        return np.array(steps)

    def _hits(self, normal: Normal, entries: Ids) -> tuple[Ids, Floats, Floats]:
        routing, _, flow, passed = normal[:4]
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
        rest = self._backing[:, rows, start * self.size + goal]
        return np.vstack([np.where(stopped, self.none, detours), rest])
