"""Multiple Routing Configurations."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._strict import Strategy, strict_plan


def mrc(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate every node and link of each biconnected block in exactly one backup topology.

    Nodes are taken in an arbitrary order, here drawn from `seed`, and offered to the topologies
    in turn. One attempt with k topologies costs O(k n m). Cevher, "Topology-Aware Fast
    Re-Route Algorithms for Fault Tolerant Networking" (2016), section 3.1.
    """
    return strict_plan(network, "mrc", Strategy, topologies, seed)
