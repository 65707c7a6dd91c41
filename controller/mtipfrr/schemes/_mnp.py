"""Multiple next-hop protection."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import Routes
from mtipfrr.network._plan import NO_LINK, Plan, link_ends
from mtipfrr.schemes._loop_free import Alternates, alternates_plan


def mnp(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """The loop-free alternates that a switch sees in its own shortest-path tree: a node lends its
    first hop to a neighbour if that way cannot lead back. No tag; O(m) for each switch.

    Geng et al., "A hybrid link protection scheme", Theorem 2.
    """
    ends, costs = link_ends(network), np.array(exact_costs(network), dtype=np.float64)
    return alternates_plan(network, "mnp", topologies, partial(_contributions, ends, costs))


def _contributions(
    ends: NDArray[np.int64], costs: NDArray[np.float64], _: Network, routes: Routes, root: int
) -> Alternates:
    distance, first = routes.distance[root], routes.link[root]
    first_hop = np.where(first == NO_LINK, root, ends[first].sum(axis=1) - root)
    u, v = np.concatenate([ends[:-1], ends[:-1, ::-1]]).T
    lends = distance[u] + np.tile(costs, 2) < 2 * distance[first_hop[u]] + distance[v]
    return {
        hop: [
            *np.flatnonzero(first_hop == hop).tolist(),
            *v[lends & (first_hop[u] == hop)].tolist(),
        ]
        for hop in set(first_hop.tolist()) - {root}
    }
