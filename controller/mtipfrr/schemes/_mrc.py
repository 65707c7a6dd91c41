"""Multiple Routing Configurations."""

from __future__ import annotations

import random
from collections import deque
from itertools import count

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block, blocks
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan, Topology
from mtipfrr.schemes._tables import plan_from_topologies


def mrc(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate every node and link of each biconnected block in exactly one backup topology.

    Nodes are taken in an arbitrary order, here drawn from `seed`, and offered to the topologies
    in turn. One attempt with k topologies costs O(k n m). Cevher, "Topology-Aware Fast
    Re-Route Algorithms for Fault Tolerant Networking" (2016), section 3.1.
    """
    parts = blocks(network)
    shuffler = random.Random(seed)
    orders = [shuffler.sample(range(len(part.nodes)), len(part.nodes)) for part in parts]
    if topologies is None:
        # This ends: with a topology for each node, every attempt succeeds.
        attempts = (_isolate_blocks(parts, orders, size) for size in count(2))
        found = next(attempt for attempt in attempts if attempt is not None)
    elif (attempt := _isolate_blocks(parts, orders, topologies)) is not None:
        found = attempt
    else:
        raise InputError(
            f"mrc cannot isolate every switch with {topologies} topologies; "
            "allow more, or try another seed"
        )
    return plan_from_topologies(network, "mrc", found)


def _isolate_blocks(
    parts: list[Block], orders: list[list[int]], size: int
) -> list[tuple[Block, list[Topology]]] | None:
    found = []
    for part, order in zip(parts, orders, strict=True):
        topologies = isolate_in_order(part.network, order, size)
        if topologies is None:
            return None
        found.append((part, topologies))
    return found


def isolate_in_order(network: Network, order: list[int], size: int) -> list[Topology] | None:
    """One run of MRC on a biconnected network, or None if `size` topologies are too few."""
    drafts = [_Draft(network) for _ in range(size)]
    home: dict[int, _Draft] = {}
    queue = deque(order)
    turn = 0
    while queue:
        node = queue.popleft()
        for offset in range(size):
            draft = drafts[(turn + offset) % size]
            if draft.can_isolate(node, home):
                turn += offset + 1
                break
        else:
            return None
        anchor = draft.isolate(node, home)
        home[node] = draft
        if anchor is not None:
            # The anchor's link is isolated nowhere yet, so the anchor must go next and do it.
            queue.remove(anchor)
            queue.appendleft(anchor)
    return [draft.finish() for draft in drafts]


class _Draft:
    """A backup topology under construction."""

    def __init__(self, network: Network) -> None:
        self._adjacency = network.adjacency
        self._nodes: set[int] = set()
        self._isolated: set[int] = set()
        self._restricted: set[int] = set()

    def can_isolate(self, node: int, home: dict[int, _Draft]) -> bool:
        pairs = self._adjacency[node]
        # A restricted link that ends here is the only way in to a node that is already isolated.
        if any(link in self._restricted for _, link in pairs):
            return False
        # A link that its other end restricted must be isolated here, and one link has to stay.
        if all(self._must_isolate(link, home.get(peer)) for peer, link in pairs):
            return False
        return self._connected_without(node, {peer for peer, _ in pairs} - self._nodes)

    def _must_isolate(self, link: int, peer_home: _Draft | None) -> bool:
        return peer_home is not None and (peer_home is self or link in peer_home._restricted)

    def _connected_without(self, node: int, peers: set[int]) -> bool:
        """Whether `peers` still reach each other in the backbone once `node` has left it."""
        frontier = deque([peers.pop()])
        seen = {node, frontier[0]}
        while frontier and peers:
            for peer, _ in self._adjacency[frontier.popleft()]:
                if peer not in seen and peer not in self._nodes:
                    seen.add(peer)
                    peers.discard(peer)
                    frontier.append(peer)
        return not peers

    def isolate(self, node: int, home: dict[int, _Draft]) -> int | None:
        """Isolate `node`. Returns its anchor, if it had to restrict a link to a waiting node."""
        waiting = []
        attached = False
        for peer, link in self._adjacency[node]:
            if peer not in home:
                waiting.append((peer, link))
            elif self._must_isolate(link, home[peer]):
                self._isolated.add(link)
            else:
                self._restricted.add(link)
                attached = True
        anchor = None
        if not attached:
            anchor, link = waiting.pop()
            self._restricted.add(link)
        self._isolated.update(link for _, link in waiting)
        self._nodes.add(node)
        return anchor

    def finish(self) -> Topology:
        return Topology(*map(frozenset, (self._nodes, self._isolated, self._restricted)))
