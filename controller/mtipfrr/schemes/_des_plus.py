"""MRC with hubs first, and links restricted towards hubs."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._des import Des
from mtipfrr.schemes._strict import strict_plan


class DesPlus(Des):
    def anchor_priority(self, node: int, peer: int) -> tuple[int, ...]:
        return (self.degree[peer],)


def des_plus(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `des`, but a node restricts its link to its neighbour of highest degree, which is then
    isolated next. Cevher (2016), section 5.2.2."""
    return strict_plan(network, "des+", DesPlus, topologies, seed)
