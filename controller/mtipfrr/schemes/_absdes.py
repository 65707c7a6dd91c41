"""MRC strictly in descending order of degree."""

from __future__ import annotations

from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._des import Des
from mtipfrr.schemes._strict import strict_plan


class AbsDes(Des):
    keeps_order = True


def absdes(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """As `des`, but the far end of a restricted link waits for its turn. Cevher (2016), section
    5.3.2, which does not say how; here no node takes a link that a later one cannot do without."""
    return strict_plan(network, "absdes", AbsDes, topologies, seed)
