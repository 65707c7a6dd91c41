"""Topology-aware MRC, by backbone degree."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._strict import Draft, Strategy, strict_plan


class Mmrc1(Strategy):
    def _rank(self, node: int, leaving_out: int | None = None) -> tuple[int, ...]:
        peers = (peer for peer, _ in self.network.adjacency[node] if peer != leaving_out)
        return self.degree[node], max((self.degree[peer] for peer in peers), default=0)

    def node_priority(self, node: int) -> tuple[int, ...]:
        return self._rank(node)

    def anchor_priority(self, node: int, peer: int) -> tuple[int, ...]:
        return self._rank(peer, leaving_out=node)

    def topology_cost(self, node: int, draft: Draft) -> float:
        return draft.degree[node]


def mmrc1(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `des+`, with ties broken by the neighbours' degrees, and each node offered first to the
    topology in whose backbone it has the fewest links. Cevher (2016), section 6.1.1."""
    return strict_plan(network, "mmrc1", Mmrc1, topologies, seed)
