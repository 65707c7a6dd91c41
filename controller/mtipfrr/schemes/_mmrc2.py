"""Topology-aware MRC, by heterogeneity."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._mmrc1 import Mmrc1
from mtipfrr.schemes._strict import Draft, strict_plan


class Mmrc2(Mmrc1):
    def topology_cost(self, node: int, draft: Draft) -> float:
        return draft.heterogeneity(without=node) - draft.heterogeneity()


def mmrc2(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `mmrc1`, but each node is offered first to the topology whose backbone it would leave
    the most even in degree. Cevher (2016), section 6.1.2."""
    return strict_plan(network, "mmrc2", Mmrc2, topologies, seed)
