"""What any set of failures does to the packets between all pairs of switches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._graph import Group
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios, in_batches, intact_components
from mtipfrr.network._walk import DELIVERED, DROPPED, LOOPED, all_pairs, links_down_in, walk

_PACKETS_PER_BATCH = 200_000


class Counts(NamedTuple):
    """Ordered pairs of live switches in each scenario. The fields are those of a Verdict."""

    pairs: Ids
    recoverable: Ids
    affected: Ids
    dropped: Ids
    looped: Ids
    looped_unrecoverable: Ids
    stretched: Ids
    stretch_sum: Floats
    max_stretch: Floats

    @property
    def delivered(self) -> Ids:
        return self.recoverable - self.dropped - self.looped

    @property
    def missed(self) -> Ids:
        return self.dropped + self.looped + self.looped_unrecoverable


class HitPackets(NamedTuple):
    """The packets whose normal path meets a failure, or that are lost even with none."""

    scenario: Ids
    source: Ids
    destination: Ids
    recoverable: Mask
    outcome: NDArray[np.int8]
    cost: Floats
    highest_cost: Floats
    normal_cost: Floats  # NaN if it is lost even with no failure

    @property
    def stretch(self) -> Floats:
        """Each packet's cost over its normal cost; NaN unless it arrives in both cases."""
        return np.where(self.outcome == DELIVERED, self.cost / self.normal_cost, np.nan)


class FailureImpact:
    """Counts the pairs of switches that a plan serves under failures.

    It notes once which pairs' normal paths cross each link. Under failures it walks only those of
    the dead links, since no other packet can notice them.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        sources, destinations = all_pairs(plan)
        self._talks = np.isin(np.arange(len(plan.network.nodes)), plan.network.talking)
        # A pair that does not count is left where it starts.
        destinations = np.where(
            self._talks[sources] & self._talks[destinations], destinations, sources
        )
        crossings: list[tuple[Ids, Ids]] = []
        normal = walk(
            plan, sources, destinations, on_hops=lambda h: crossings.append((h.link, h.packet))
        )
        self.arrives: Mask = normal.delivered & (sources != destinations)
        self.normal_cost: Floats = np.where(self.arrives, normal.cost, np.nan)

        # A pair that is lost even with no failure crosses one further link, which is always dead.
        label, further_link = intact_components(plan.network), len(plan.network.links)
        has_path = label[sources] == label[destinations]
        lost = np.flatnonzero((normal.outcome == LOOPED) | (has_path & ~normal.delivered))
        crossings.append((np.full(len(lost), further_link), lost))
        links, pairs = map(np.concatenate, zip(*crossings, strict=True))
        self.pairs_by_link = csr_matrix(
            (np.ones(len(links), dtype=bool), (links, pairs)),
            shape=(further_link + 1, len(sources)),
        )

    def count(self, scenarios: Scenarios) -> Counts:
        return joined(self.examine(batch)[0] for batch in self.batches(scenarios))

    def count_sets(self, failures: Iterable[Iterable[Group]]) -> Counts:
        """As `count`, with one scenario for each collection of groups that fail together."""
        return joined(map(self.count, in_batches(self._plan.network, failures)))

    def batches(self, scenarios: Scenarios) -> Iterator[Scenarios]:
        """The same scenarios, in parts that hit few enough packets for `examine`."""
        pairs_on_link = np.diff(self.pairs_by_link.indptr)[:-1]
        work = scenarios.links @ pairs_on_link + len(pairs_on_link)
        batch = np.cumsum(work) // _PACKETS_PER_BATCH
        for rows in np.split(np.arange(len(work)), np.flatnonzero(np.diff(batch)) + 1):
            yield Scenarios(scenarios.links[rows], scenarios.nodes[rows])

    def examine(self, scenarios: Scenarios) -> tuple[Counts, HitPackets]:
        """Returns the counts and each packet too, so it is for a few scenarios only."""
        labels, rows = scenarios.components(self._plan.network), len(scenarios.links)
        packets = self._walk_hit_packets(scenarios, labels)
        live = (~scenarios.nodes[:, self._talks]).sum(axis=1)

        def tally(chosen: Mask) -> Ids:
            return np.bincount(packets.scenario[chosen], minlength=rows)

        stretch, loops = packets.stretch, packets.outcome == LOOPED
        arrived = ~np.isnan(stretch)
        longest = np.zeros(rows)
        highest_stretch = packets.highest_cost[arrived] / packets.normal_cost[arrived]
        np.maximum.at(longest, packets.scenario[arrived], highest_stretch)
        labels = labels[:, self._talks]
        component_size = np.bincount(labels.ravel())[labels]
        counts = Counts(
            pairs=live * (live - 1),
            recoverable=(component_size - 1).sum(axis=1),
            affected=tally(packets.recoverable),
            dropped=tally(packets.recoverable & (packets.outcome == DROPPED)),
            looped=tally(packets.recoverable & loops),
            looped_unrecoverable=tally(~packets.recoverable & loops),
            stretched=tally(arrived),
            stretch_sum=np.bincount(packets.scenario[arrived], stretch[arrived], rows),  # type: ignore[arg-type]
            max_stretch=longest,
        )
        return counts, packets

    def _walk_hit_packets(self, scenarios: Scenarios, labels: Ids) -> HitPackets:
        size = len(self._plan.network.nodes)
        dead = np.column_stack([scenarios.links, np.ones(len(labels), dtype=bool)])
        hit = (csr_matrix(dead) @ self.pairs_by_link).tocoo()
        source_lives = ~scenarios.nodes[hit.row, hit.col // size]
        row, pair = hit.row[source_lives].astype(np.int64), hit.col[source_lives].astype(np.int64)
        source, goal = np.divmod(pair, size)
        walks = walk(self._plan, source, goal, links_down_in(dead, row))
        outcome, cost, highest_cost, _ = walks
        recoverable = labels[row, source] == labels[row, goal]
        normal_cost = self.normal_cost[pair]
        return HitPackets(row, source, goal, recoverable, outcome, cost, highest_cost, normal_cost)


def joined(parts: Iterable[Counts]) -> Counts:
    return Counts(*map(np.concatenate, zip(*parts, strict=True)))
