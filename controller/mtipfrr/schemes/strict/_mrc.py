"""Multiple Routing Configurations: mrc, and its variants des, des+, absdes, mmrc1 and mmrc2."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes.strict._isolation import Draft, Strategy, strict_plan


def mrc(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate every node and link of each biconnected block in exactly one backup topology.

    Nodes are taken in an arbitrary order, here drawn from `seed`, and offered to the topologies
    in turn. One attempt with k topologies costs O(k n m). Cevher, "Topology-Aware Fast
    Re-Route Algorithms for Fault Tolerant Networking" (2016), section 3.1.
    """
    return strict_plan(network, "mrc", Strategy, topologies, seed)


class Des(Strategy):
    def node_priority(self, node: int) -> tuple[int, ...]:
        return (self.degree[node],)


def des(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate nodes in descending order of degree: a hub that comes late has become a cut node
    of every backbone. Cevher (2016), section 5.3.2."""
    return strict_plan(network, "des", Des, topologies, seed)


class DesPlus(Des):
    def anchor_priority(self, node: int, peer: int) -> tuple[int, ...]:
        return (self.degree[peer],)


def des_plus(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `des`, but a node restricts its link to its neighbour of highest degree, which is then
    isolated next. Cevher (2016), section 5.2.2."""
    return strict_plan(network, "des+", DesPlus, topologies, seed)


class AbsDes(Des):
    keeps_order = True


def absdes(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `des`, but the far end of a restricted link waits for its turn. Cevher (2016), section
    5.3.2, which does not say how; here no node takes a link that a later one cannot do without."""
    return strict_plan(network, "absdes", AbsDes, topologies, seed)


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


class Mmrc2(Mmrc1):
    def topology_cost(self, node: int, draft: Draft) -> float:
        return draft.heterogeneity(without=node) - draft.heterogeneity()


def mmrc2(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `mmrc1`, but each node is offered first to the topology whose backbone it would leave
    the most even in degree. Cevher (2016), section 6.1.2."""
    return strict_plan(network, "mmrc2", Mmrc2, topologies, seed)
