"""Link loads in one biconnected block under every failure, fast enough to search with.

Only the traffic that reaches a dead link moves, and it moves together for each destination. So a
switch and a destination are one packet here. The search has weights and no Plan yet, so this is
an estimate for it alone: the loads that are reported come from walking the finished plan.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._graph import Network
from mtipfrr.traffic._loads import distances

MAX_WEIGHT = 63
_RESTRICTED = float(1 << 22)  # above any path's weight


class Routing(NamedTuple):
    """Shortest paths. An entry is switch * size + destination; a packet that has arrived stays."""

    cost: Floats  # of each arc, and last of the arc that stands for none
    distance: Floats
    arc: Ids  # of each entry
    onward: Ids  # the entry that follows each


class NormalTraffic(NamedTuple):
    """Routes with no failure, and their traffic."""

    routing: Routing
    load: Floats  # of each arc
    flow: Floats  # through each entry
    passed: Ids  # [step, entry]: the entries that each leads through
    allowance: Floats  # how long each entry's detour may be
    excess: float  # by how much these routes themselves are too long


class Primary(NamedTuple):
    """The normal routes, and the entries among them whose detours matter."""

    normal: NormalTraffic
    entries: Ids
    rows: Ids  # [kind of failure, entry]: the scenario that moves it; the last row stands for none
    moved: Floats  # the traffic that it moves, in the same shape
    unmoved: Floats  # [scenario, arc]


class LoadModel:
    """Turns weights into the load on each arc, a direction of a link, in each scenario.

    Scenario i is the failure of link i, and the switches' come after.
    """

    def __init__(
        self,
        block: Network,
        demand: Floats,
        max_stretch: float | None,
        links_fail: bool,
        nodes_fail: Mask,
    ) -> None:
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

        self.length = np.array([block.links[link].weight for link in self.link] + [0.0])
        # A hair more, since sums of weights are rounded.
        self._longest = (
            max_stretch * (1 + 1e-11) * distances(block).ravel() if max_stretch else None
        )
        # Parallel links have the same `pair`. Their arcs stand side by side.
        self.pair = np.unique(
            [sorted((k.a, k.b)) for k in block.links], axis=0, return_inverse=True
        )[1].ravel()
        bundles = np.split(np.arange(self.none), self._pairs[1:])
        self._twins = {int(arc): own.tolist() for own in bundles if len(own) > 1 for arc in own}
        self._in_turn = np.tile(np.arange(self.none + 1)[:, None], self.size)  # [arc, destination]
        for arc, twins in self._twins.items():
            self._in_turn[arc] = np.resize(twins, self.size)

        self._links_fail, self._nodes_fail = links_fail, bool(nodes_fail.any())
        happens = np.concatenate([np.full(len(block.links), links_fail), nodes_fail])
        self.scenarios = np.flatnonzero(happens)
        self._row = np.where(happens, np.cumsum(happens) - 1, len(self.scenarios))

    def routing(self, weights: Ids, isolated: Mask | None = None) -> Routing:
        """Returns the shortest paths under these weights of arcs, round the `isolated` nodes.

        Ties are broken as by the planner, but destinations take parallel links of one weight in
        turn.
        """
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
        cost = np.append(cost, np.inf)
        if self._twins:
            twin = self._in_turn[arc, np.arange(self.size)]
            arc = np.where(cost[twin] == cost[arc], twin, arc)
        return Routing(cost, distance, arc.ravel(), onward.ravel())

    def normal(self, link_weights: Ids) -> NormalTraffic:
        routing = self.routing(link_weights[self.link])
        passed = self._entries_passed(routing.arc, routing.onward, np.arange(self.size**2))
        flow = sums(passed, self.demand.ravel(), self.size**2)
        if self._twins:
            self._balance(routing, flow)
        load = sums(routing.arc[None], flow, self.none + 1)
        allowance = np.full(len(flow), np.inf)
        if self._longest is None:
            return NormalTraffic(routing, load, flow, passed, allowance, 0.0)
        # A detour may add only what every source that leads through its entry can spare.
        length = self.length[routing.arc[passed]].sum(axis=0)
        np.minimum.at(allowance, passed.ravel(), np.tile(self._longest - length, len(passed)))
        excess = overshoot(length, self._longest)
        return NormalTraffic(routing, load, flow, passed, length + np.maximum(allowance, 0), excess)

    def _balance(self, routing: Routing, flow: Floats) -> None:
        """Moves each flow, largest first, onto the parallel link that it leaves least utilised."""
        entries = np.flatnonzero(np.isin(routing.arc, list(self._twins)) & (flow > 0))
        entries = entries[np.argsort(-flow[entries], kind="stable")]
        load, cost, capacity = [0.0] * self.none, routing.cost.tolist(), self.capacity.tolist()
        chosen = []
        for arc, amount in zip(routing.arc[entries].tolist(), flow[entries].tolist(), strict=True):
            tied = (twin for twin in self._twins[arc] if cost[twin] == cost[arc])
            chosen.append(min(((load[twin] + amount) / capacity[twin], twin) for twin in tied)[1])
            load[chosen[-1]] += amount
        routing.arc[entries] = chosen

    def primary(self, link_weights: Ids) -> Primary:
        normal = self.normal(link_weights)
        matters = (normal.flow > 0) | (self._longest is not None)
        entries = np.flatnonzero(matters & (normal.routing.arc != self.none))
        return Primary(normal, entries, *self._hits(normal, entries))

    def _hits(self, normal: NormalTraffic, entries: Ids) -> tuple[Ids, Floats, Floats]:
        """Returns the `rows`, `moved` and `unmoved` of a Primary."""
        routing, load, flow, passed = normal.routing, normal.load, normal.flow, normal.passed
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
        return np.array(rows), np.tile(flow[entries], (len(rows), 1)), unmoved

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
        return np.vstack([arc, arcs[self._entries_passed(arcs, onward, start)]])

    def taken(self, rows: Ids | int, entries: Ids | int, detours: Ids) -> Ids:
        """The arcs that packets take in these scenarios, when they set out on these detours."""
        return detours

    def loads(self, primary: Primary, detours: Ids) -> Floats:
        """The load by [scenario, arc], if the entries of `primary` take these detours."""
        moved = sum(
            self._spread(rows, self.taken(rows, primary.entries, detours), amounts)
            for rows, amounts in zip(primary.rows, primary.moved, strict=True)
        )
        return np.asarray(primary.unmoved + moved)

    def too_long(self, primary: Primary, detours: Ids) -> tuple[Ids, float]:
        """Which detours break the limit on stretch; and the excess of all paths."""
        if self._longest is None:
            return np.zeros(0, dtype=np.int64), 0.0
        length, allowed = (
            self.length[detours].sum(axis=0),
            primary.normal.allowance[primary.entries],
        )
        return np.flatnonzero(length > allowed), primary.normal.excess + overshoot(length, allowed)

    def _entries_passed(self, arc: Ids, onward: Ids, entry: Ids) -> Ids:
        """[step, packet]: the entries on the way from each `entry`, until all have arrived."""
        passed = [entry]
        while True:
            entry = onward.take(entry)
            all_arrived = arc.take(entry).min(initial=self.none) == self.none
            if all_arrived:
                return np.array(passed)
            passed.append(entry)

    def _spread(self, rows: Ids, arcs: Ids, amounts: Floats) -> Floats:
        columns = self.none + 1
        added = sums(arcs + rows * columns, amounts, (len(self.scenarios) + 1) * columns)
        return added.reshape(-1, columns)[:-1]


def overshoot(length: Floats, allowed: Floats) -> float:
    """Returns a penalty: 1 for each path that is too long, and up to 2 more by how much."""
    over = length > allowed
    return float(np.float32((3 - 2 * allowed[over] / length[over]).sum()))


def sums(places: Ids, amounts: Floats, size: int) -> Floats:
    """Adds `amounts[j]` at each of `places[:, j]`."""
    weights = np.broadcast_to(amounts, places.shape).ravel()
    return np.asarray(np.bincount(places.ravel(), weights, size), dtype=np.float64)
