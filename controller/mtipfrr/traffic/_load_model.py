"""Link loads in one biconnected block under every failure, fast enough to search with.

Only the traffic that reaches a dead link moves, and it moves together for each destination. So a
switch and a destination are one packet here, and all of them are walked at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._graph import Network
from mtipfrr.network._walk import Ids, Mask

Floats = NDArray[np.float64]

MAX_WEIGHT = 63
_RESTRICTED = float(1 << 22)  # above any path's weight


class Routing(NamedTuple):
    """Shortest paths. An entry is switch * size + destination; a packet that has arrived stays."""

    cost: Floats  # of each arc, and last of the arc that stands for none
    distance: Floats
    arc: Ids  # of each entry
    onward: Ids  # the entry that follows each


class Primary(NamedTuple):
    """The normal routes, and the entries among them that carry traffic."""

    routing: Routing
    load: Floats
    entries: Ids
    flow: Floats
    rows: Ids  # [kind of failure, entry]: the scenario that moves it; the last row stands for none
    unmoved: Floats  # [scenario, arc]


class LoadModel:
    """Scenario i is the failure of link i, and the switches' come after. An arc is a direction."""

    def __init__(self, block: Network, demand: Floats, links_fail: bool, nodes_fail: Mask) -> None:
        self.block, self.size = block, len(block.nodes)
        arcs = [(node, *pair) for node, pairs in enumerate(block.adjacency) for pair in pairs]
        self.tail, self.head, self.link = np.array(arcs).T
        self.none = len(arcs)
        self.capacity = np.array([block.links[link].capacity for link in self.link] + [np.inf])
        self.demand = demand
        self._switch, self._goal = np.divmod(np.arange(self.size**2), self.size)
        self._heads = np.append(self.head, 0)
        self._starts = np.flatnonzero(np.diff(self.tail, prepend=-1))
        self._place = (np.arange(self.none) - self._starts[self.tail])[:, None]
        self._width = int(self._place.max()) + 1
        self.arcs_of = np.full((self.size, self._width), self.none)
        self.arcs_of[self.tail, self._place[:, 0]] = np.arange(self.none)
        self._pairs = np.flatnonzero(np.diff(self.tail * self.size + self.head, prepend=-1))
        ends = (
            self.head[self._pairs],
            np.searchsorted(self.tail[self._pairs], range(self.size + 1)),
        )
        self._graph = csr_matrix((np.ones(len(self._pairs)), *ends), shape=(self.size,) * 2)

        self._links_fail, self._nodes_fail = links_fail, bool(nodes_fail.any())
        happens = np.concatenate([np.full(len(block.links), links_fail), nodes_fail])
        self.scenarios = np.flatnonzero(happens)
        self._row = np.where(happens, np.cumsum(happens) - 1, len(self.scenarios))

    def routing(self, weights: Ids, isolated: Mask | None = None) -> Routing:
        """`weights` are for arcs. Ties are broken as by the planner."""
        cost = weights.astype(np.float64)
        if isolated is not None:
            cost += _RESTRICTED * isolated[self.tail] * (1 + isolated[self.head])
        self._graph.data = np.minimum.reduceat(cost, self._pairs)
        distance = dijkstra(self._graph)
        ranked = (distance[self.head] + cost[:, None]).astype(np.int64) * self._width + self._place
        arc = np.minimum.reduceat(ranked, self._starts) % self._width + self._starts[:, None]
        np.fill_diagonal(arc, self.none)
        onward = self._heads[arc] * self.size + np.arange(self.size)
        np.fill_diagonal(onward, np.arange(self.size) * (self.size + 1))
        return Routing(np.append(cost, np.inf), distance, arc.ravel(), onward.ravel())

    def normal_load(self, routing: Routing) -> tuple[Floats, Floats, Ids]:
        """Each arc's load, each entry's flow, and the entries that each entry leads through."""
        passed = self._walk(routing.arc, routing.onward, np.arange(self.size**2))
        flow = _sums(passed, self.demand.ravel(), self.size**2)
        return _sums(routing.arc[None], flow, self.none + 1), flow, passed

    def primary(self, link_weights: Ids) -> Primary:
        routing = self.routing(link_weights[self.link])
        load, flow, passed = self.normal_load(routing)
        entries = np.flatnonzero((flow > 0) & (routing.arc != self.none))
        arc, paths, rows = routing.arc[entries], routing.arc[passed], []
        node_row, nowhere = self._row[len(self.block.links) :], len(self.scenarios)
        if self._links_fail:
            rows.append(self._row[self.link[arc]])
        if self._nodes_fail:
            last_hop = self.head[arc] == self._goal[entries]
            rows.append(np.where(last_hop, nowhere, node_row[self.head[arc]]))
        unmoved = load - sum(self._spread(row, paths[:, entries], flow[entries]) for row in rows)
        if self._nodes_fail:  # What a dead switch would send and receive is gone.
            unmoved -= self._spread(node_row[self._switch], paths, self.demand.ravel())
            unmoved -= self._spread(node_row[self._goal], routing.arc[None], flow)
        return Primary(routing, load, entries, flow[entries], np.array(rows), unmoved)

    def second_choices(
        self, normal: Routing, entries: Ids, homes: Ids, backups: list[Routing]
    ) -> tuple[Ids, Ids]:
        """Each entry's arc and topology by the rule of rMRC."""
        failed, switch, goal = normal.arc[entries], self._switch[entries], self._goal[entries]
        last = np.flatnonzero(self.head[failed] == goal)
        place = homes[self.head[failed]]
        place[last] = homes[switch[last]]
        arc = np.stack([backup.arc for backup in backups])[place, entries]
        ways, own = self.arcs_of[switch[last]], place[last, None]
        length = np.stack([backup.cost for backup in backups])[own, ways]
        length += np.stack([b.distance for b in backups])[own, self._heads[ways], goal[last, None]]
        length[ways == failed[last, None]] = np.inf
        arc[last] = ways[np.arange(len(last)), length.argmin(axis=1)]
        return arc, place

    def detours(self, entries: Ids, arc: Ids, place: Ids, backups: list[Routing]) -> Ids:
        """[step, entry]: the arcs of the detours that start on `arc` and go on in `place`."""
        span = self.size**2
        arcs = np.concatenate([backup.arc for backup in backups])
        onward = np.concatenate([backup.onward + i * span for i, backup in enumerate(backups)])
        start = place * span + self.head[arc] * self.size + self._goal[entries]
        return np.vstack([arc, arcs[self._walk(arcs, onward, start)]])

    def loads(self, primary: Primary, detours: Ids) -> Floats:
        """[scenario, arc]"""
        moved = sum(self._spread(rows, detours, primary.flow) for rows in primary.rows)
        return np.asarray(primary.unmoved + moved)

    def _walk(self, arc: Ids, onward: Ids, entry: Ids) -> Ids:
        passed = [entry]
        while arc.take(entry := onward.take(entry)).min(initial=self.none) < self.none:
            passed.append(entry)
        return np.array(passed)

    def _spread(self, rows: Ids, arcs: Ids, amounts: Floats) -> Floats:
        columns = self.none + 1
        sums = _sums(arcs + rows * columns, amounts, (len(self.scenarios) + 1) * columns)
        return sums.reshape(-1, columns)[:-1]


def _sums(places: Ids, amounts: Floats, size: int) -> Floats:
    """Adds `amounts[j]` at each of `places[:, j]`."""
    weights = np.broadcast_to(amounts, places.shape).ravel()
    return np.asarray(np.bincount(places.ravel(), weights, size), dtype=np.float64)
