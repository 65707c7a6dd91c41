"""The loads of a network that re-converges with equal-cost multipath, as OSPF and IS-IS do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import Topology, link_ends
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.traffic._loads import Loads, capacities


def ecmp_loads(network: Network, failures: Sequence[Group]) -> Loads:
    """Returns the loads with no failure and under each one.

    Each switch splits a destination's traffic evenly over all links that begin a shortest path.

    That is the mean of what a hash of many small flows does.
    """
    size, ends = len(network.nodes), link_ends(network)[:-1]
    tails, heads = ends.ravel(), ends[:, ::-1].ravel()
    costs = np.repeat(np.array(exact_costs(network), dtype=np.float64), 2)[:, None]
    leaving, entering = (
        csr_matrix((np.ones(len(end)), (end, np.arange(len(end)))), shape=(size, len(end)))
        for end in (tails, heads)
    )
    demand = np.zeros((size, size))  # [source, destination]
    for a, b, rate in network.demands:
        if a != b:
            demand[a, b] += rate
    intact = shortest_routes(network).distance
    rows, lost, stretch = [], [], []
    for failure in (Group("none"), *failures):
        (dead,), (gone,) = Scenarios.of(network, [[failure]])
        left = Topology(isolated_links=frozenset(network.links_lost(failure)))
        distance = shortest_routes(network, left).distance
        offered, reachable = demand * np.outer(~gone, ~gone), np.isfinite(distance)
        onward = (distance[heads] + costs == distance[tails]) & reachable[tails]
        onward[np.repeat(dead, 2)] = False
        share = onward / np.maximum(leaving @ onward, 1)[tails]
        waiting, load = offered * reachable, np.zeros(len(tails))
        carried = waiting > 0
        while waiting.any():  # All traffic moves on by one link.
            moving = share * waiting[tails]
            load += moving.sum(axis=1)
            waiting = entering @ moving
        rows.append(load)
        lost.append(offered[~reachable].sum())
        stretch.append((distance[carried] / intact[carried]).max(initial=1))
    return Loads(failures, np.array(rows) / capacities(network), np.array(lost), np.array(stretch))
