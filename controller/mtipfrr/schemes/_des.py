"""MRC with hubs first."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._strict import Strategy, strict_plan


class Des(Strategy):
    def node_priority(self, node: int) -> tuple[int, ...]:
        return (self.degree[node],)


def des(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate nodes in descending order of degree: a hub that comes late has become a cut node
    of every backbone. Cevher (2016), section 5.3.2."""
    return strict_plan(network, "des", Des, topologies, seed)
