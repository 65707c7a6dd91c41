"""What becomes of the packets between all pairs of switches, when any set of things has failed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components

from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import Plan, link_ends
from mtipfrr.network._walk import DELIVERED, DROPPED, LOOPED, Ids, Mask, walk_past

_PACKETS_PER_BATCH = 200_000
_CELLS_PER_BATCH = 2_000_000


class Scenarios(NamedTuple):
    """Indexed [scenario, link] and [scenario, node]. A dead switch's links are dead too."""

    links: Mask
    nodes: Mask

    @staticmethod
    def of(network: Network, failures: Sequence[Iterable[Group]]) -> Scenarios:
        links = np.zeros((len(failures), len(network.links)), dtype=bool)
        nodes = np.zeros((len(failures), len(network.nodes)), dtype=bool)
        for row, groups in enumerate(failures):
            for group in groups:
                links[row, list(group.links)] = nodes[row, list(group.nodes)] = True
        return Scenarios(links | nodes[:, link_ends(network)[:-1]].any(axis=2), nodes)

    @staticmethod
    def of_links(network: Network, links: Mask) -> Scenarios:
        return Scenarios(links, np.zeros((len(links), len(network.nodes)), dtype=bool))

    def components(self, network: Network) -> Ids:
        """A label for each scenario and node. No two scenarios share one."""
        count, size = self.nodes.shape
        row, link = np.nonzero(~self.links)
        a, b = link_ends(network)[link].T + row * size
        graph = coo_matrix((np.ones(len(a)), (a, b)), shape=(count * size,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1]).reshape(count, size)


class Counts(NamedTuple):
    """Ordered pairs of live switches in each scenario. The fields are those of a Verdict."""

    pairs: Ids
    recoverable: Ids
    affected: Ids
    dropped: Ids
    looped: Ids
    looped_unrecoverable: Ids
    stretched: Ids
    stretch_sum: NDArray[np.float64]
    max_stretch: NDArray[np.float64]

    @property
    def delivered(self) -> Ids:
        return self.recoverable - self.dropped - self.looped

    @property
    def missed(self) -> Ids:
        return self.dropped + self.looped + self.looped_unrecoverable


class Packets(NamedTuple):
    """The packets whose normal path meets a failure."""

    scenario: Ids
    source: Ids
    destination: Ids
    recoverable: Mask
    outcome: NDArray[np.int8]
    stretch: NDArray[np.float64]  # NaN unless it arrives, with the failures and without


class Fates:
    """Only packets whose normal path meets a failure are walked: the others cannot notice it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        network, size = plan.network, len(plan.network.nodes)
        sources, destinations = np.divmod(np.arange(size * size), size)
        hops: list[tuple[Ids, Ids]] = []
        outcome, self._cost = walk_past(
            plan, sources, destinations, None, visit=lambda pair, link, _: hops.append((link, pair))
        )
        self.arrives: Mask = (outcome == DELIVERED) & (sources != destinations)
        self._cost[~self.arrives] = np.nan
        # A pair that is lost even with no failure gets a link of its own, which is always dead.
        label = Scenarios.of(network, [[]]).components(network)[0]
        joined = label[sources] == label[destinations]
        lost = np.flatnonzero((outcome != DELIVERED) & (joined | (outcome == LOOPED)))
        hops.append((np.full(len(lost), len(network.links)), lost))
        links, pairs = map(np.concatenate, zip(*hops, strict=True))
        shape = (len(network.links) + 1, size * size)
        self.users = csr_matrix((np.ones(len(links), dtype=bool), (links, pairs)), shape=shape)

    def _packets(self, scenarios: Scenarios, labels: Ids) -> Packets:
        plan, size = self._plan, len(self._plan.network.nodes)
        dead = np.column_stack([scenarios.links, np.ones(len(labels), dtype=bool)])
        hit = (csr_matrix(dead) @ self.users).tocoo()
        keep = ~scenarios.nodes[hit.row, hit.col // size]
        row, pair = hit.row[keep].astype(np.int64), hit.col[keep].astype(np.int64)
        source, goal = np.divmod(pair, size)
        outcome, cost = walk_past(
            plan, source, goal, lambda packet, link, _: dead[row[packet], link]
        )
        stretch = np.where(outcome == DELIVERED, cost / self._cost[pair], np.nan)
        recoverable = labels[row, source] == labels[row, goal]
        return Packets(row, source, goal, recoverable, outcome, stretch)

    def count(self, scenarios: Scenarios) -> Counts:
        work = scenarios.links @ np.diff(self.users.indptr)[:-1] + scenarios.links.shape[1]
        batch = np.cumsum(work) // _PACKETS_PER_BATCH
        rows = np.split(np.arange(len(work)), np.flatnonzero(np.diff(batch)) + 1)
        return _joined(self.examine(Scenarios(*(part[r] for part in scenarios)))[0] for r in rows)

    def count_sets(self, failures: Iterable[Iterable[Group]]) -> Counts:
        return _joined(map(self.count, in_batches(self._plan.network, failures)))

    def examine(self, scenarios: Scenarios) -> tuple[Counts, Packets]:
        """As `count`, with each packet too, and so for a few scenarios only."""
        labels, rows = scenarios.components(self._plan.network), len(scenarios.links)
        packets, live = self._packets(scenarios, labels), (~scenarios.nodes).sum(axis=1)

        def tally(chosen: Mask) -> Ids:
            return np.bincount(packets.scenario[chosen], minlength=rows)

        arrived, loops = ~np.isnan(packets.stretch), packets.outcome == LOOPED
        longest = np.zeros(rows)
        np.maximum.at(longest, packets.scenario[arrived], packets.stretch[arrived])
        counts = Counts(
            pairs=live * (live - 1),
            recoverable=(np.bincount(labels.ravel())[labels] - 1).sum(axis=1),
            affected=tally(packets.recoverable),
            dropped=tally(packets.recoverable & (packets.outcome == DROPPED)),
            looped=tally(packets.recoverable & loops),
            looped_unrecoverable=tally(~packets.recoverable & loops),
            stretched=tally(arrived),
            stretch_sum=np.bincount(packets.scenario[arrived], packets.stretch[arrived], rows),  # type: ignore[arg-type]
            max_stretch=longest,
        )
        return counts, packets


def in_batches(network: Network, failures: Iterable[Iterable[Group]]) -> Iterator[Scenarios]:
    remaining = iter(failures)
    span = max(1, _CELLS_PER_BATCH // (len(network.links) + len(network.nodes)))
    while batch := list(islice(remaining, span)):
        yield Scenarios.of(network, batch)


def _joined(parts: Iterable[Counts]) -> Counts:
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))
