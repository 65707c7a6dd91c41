"""The isolation rules of MRC. Its variants differ only in the order in which they try things."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mtipfrr.network._blocks import blocks
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import Plan, Topology
from mtipfrr.schemes.parts._backbone import first_success, stays_connected
from mtipfrr.schemes.parts._tables import Backups, Normal, assemble, links_by_tag


class Strategy:
    """The orders in which a scheme tries nodes, links and topologies.

    These are MRC's own, which are arbitrary: here they are drawn from the seed.
    """

    keeps_order = False

    def __init__(self, network: Network, rng: random.Random) -> None:
        self.network = network
        self.degree = [len(pairs) for pairs in network.adjacency]
        self._node_lots = [rng.random() for _ in network.nodes]
        self._link_lots = [rng.random() for _ in network.links]
        self._tie_seed = rng.random()

    def node_priority(self, node: int) -> tuple[int, ...]:
        """Nodes are isolated in descending order of this."""
        return ()

    def anchor_priority(self, node: int, peer: int) -> tuple[int, ...]:
        """If `node` must restrict a link, it takes that to the peer for which this is highest."""
        return ()

    def topology_cost(self, node: int, draft: Draft) -> float | None:
        """Topologies are tried in ascending order of this; or in turn, if it is None."""
        return None

    @cached_property
    def order(self) -> list[int]:
        nodes = range(len(self.degree))
        return sorted(
            nodes, key=lambda n: (self.node_priority(n), self._node_lots[n]), reverse=True
        )

    def anchors(self, node: int, pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """(peer, link) pairs, the most wanted first."""
        return sorted(
            pairs,
            key=lambda pair: (self.anchor_priority(node, pair[0]), self._link_lots[pair[1]]),
            reverse=True,
        )

    def ties(self) -> random.Random:
        return random.Random(self._tie_seed)


class Draft:
    """A backup topology under construction, with the degrees of its backbone."""

    def __init__(self, network: Network) -> None:
        self._adjacency = network.adjacency
        self.nodes: set[int] = set()
        self.isolated: set[int] = set()
        self.restricted: set[int] = set()
        self.degree = [len(pairs) for pairs in network.adjacency]
        self._sums = (len(self.degree), sum(self.degree), sum(d * d for d in self.degree))

    def heterogeneity(self, without: int | None = None) -> float:
        """The standard deviation of the backbone's degrees over their mean."""
        size, total, squares = self._sums if without is None else self._removal(without)[0]
        return math.sqrt(size * squares - total * total) / total if total else 0.0

    def _removal(self, node: int) -> tuple[tuple[int, int, int], dict[int, int]]:
        after = {node: 0}
        for peer, _ in self._adjacency[node]:
            if peer not in self.nodes:
                after[peer] = after.get(peer, self.degree[peer]) - 1
        size, total, squares = self._sums
        squares += sum(new * new - self.degree[n] ** 2 for n, new in after.items())
        return (size - 1, total - 2 * self.degree[node], squares), after

    def remove(self, node: int) -> None:
        self._sums, after = self._removal(node)
        for changed, degree in after.items():
            self.degree[changed] = degree
        self.nodes.add(node)


class Run:
    """One attempt to isolate every node of a biconnected network in `size` topologies."""

    def __init__(self, strategy: Strategy, size: int) -> None:
        self._strategy = strategy
        self._network = strategy.network
        self._home: dict[int, Draft] = {}
        self.drafts = [Draft(strategy.network) for _ in range(size)]
        self.steps: list[tuple[int, int, bool]] = []  # node, topology, success
        self.failed_by_partition = False

    def complete(self) -> list[Topology] | None:
        strategy, size, ties = self._strategy, len(self.drafts), self._strategy.ties()
        queue, turn = deque(strategy.order), 0
        while queue:
            node = queue.popleft()
            costs = [strategy.topology_cost(node, draft) for draft in self.drafts]
            places = [(turn + offset) % size for offset in range(size)]
            if None not in costs:
                places.sort(key=lambda place: (costs[place], ties.random()))
            for place in places:
                anchors = self._isolate(node, self.drafts[place])
                self.steps.append((node, place, anchors is not None))
                if anchors is not None:
                    turn = place + 1
                    break
            else:
                splits = (not stays_connected(self._network, d.nodes, node) for d in self.drafts)
                self.failed_by_partition = all(splits)
                return None
            # The anchor's link is isolated nowhere yet, so the anchor goes next and does it.
            for anchor in () if strategy.keeps_order else anchors:
                queue.remove(anchor)
                queue.appendleft(anchor)
        return [Topology(*map(frozenset, (d.nodes, d.isolated, d.restricted))) for d in self.drafts]

    def _isolate(self, node: int, draft: Draft) -> list[int] | None:
        """Returns the waiting node, if any, whose link had to be restricted; None on failure."""
        home, pairs = self._home, self._network.adjacency[node]
        # A restricted link that ends here is the only way in to a node that is already isolated.
        if any(link in draft.restricted for _, link in pairs):
            return None
        kept = [
            link
            for peer, link in pairs
            if peer in home and home[peer] is not draft and link not in home[peer].restricted
        ]
        anchors = []
        if not kept:
            waiting = self._strategy.anchors(node, [pair for pair in pairs if pair[0] not in home])
            anchor = next((pair for pair in waiting if self._can_spare(node, *pair)), None)
            if anchor is None:
                return None
            anchors, kept = [anchor[0]], [anchor[1]]
        if not stays_connected(self._network, draft.nodes, node):
            return None
        draft.restricted.update(kept)
        draft.isolated.update(link for _, link in pairs if link not in draft.restricted)
        draft.remove(node)
        home[node] = draft
        return anchors

    def _can_spare(self, node: int, anchor: int, taken: int) -> bool:
        """Whether the waiting nodes round `anchor` can each keep a link, if `node` takes this one.

        They can if they lie on a cycle or have one free link to an isolated node. An anchor that
        goes next always can.
        """
        if not self._strategy.keeps_order:
            return True
        came_by, frontier = {anchor: taken}, [anchor]
        while frontier:
            here = frontier.pop()
            for peer, link in self._network.adjacency[here]:
                if peer in self._home:
                    if link not in self._home[peer].restricted:
                        return True
                elif link != came_by[here]:
                    if peer == node or peer in came_by:
                        return True
                    came_by[peer] = link
                    frontier.append(peer)
        return False


def strict_plan(
    network: Network,
    scheme: str,
    strategy: Callable[[Network, random.Random], Strategy],
    topologies: int | None,
    seed: int,
) -> Plan:
    parts, rng = blocks(network), random.Random(seed)
    strategies = [strategy(part.network, rng) for part in parts]
    facts = {"partition_failures": 0}

    def attempt(place: int, size: int) -> list[Topology] | None:
        run = Run(strategies[place], size)
        result = run.complete()
        facts["partition_failures"] += run.failed_by_partition
        return result

    found = first_success(network, scheme, parts, topologies, attempt)
    return assemble(network, scheme, parts, lambda i, normal: _backups(normal, found[i]), facts)


def _backups(normal: Normal, topologies: Sequence[Topology]) -> Backups:
    """Returns each topology's routes, and each switch's second choices.

    A switch cannot tell a dead link from a dead neighbour, so it takes the topology that isolates
    the neighbour; on the last hop, the one that isolates the link.
    """
    node_tag = np.zeros(len(normal.network.nodes), dtype=np.int32)
    link_tag = np.zeros(len(normal.network.links), dtype=np.int32)
    for number, topology in enumerate(topologies, 1):
        node_tag[list(topology.isolated_nodes)] = number
        link_tag[list(topology.isolated_links)] = number
    routes = [shortest_routes(normal.network, topology).link for topology in topologies]
    tag = np.where(normal.last_hop, link_tag[normal.link], node_tag[normal.neighbour])
    return Backups(routes, links_by_tag(routes, tag), tag, topologies)
