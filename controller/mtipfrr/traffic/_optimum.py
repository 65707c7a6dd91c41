"""The lowest utilisation that any routing can reach, by linear programming."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_matrix, hstack, identity, kron

from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import link_ends
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.traffic._loads import Loads, capacities

_MOST_VARIABLES = 25_000  # switches times directions of links


def is_small_enough(network: Network) -> bool:
    return 2 * len(network.nodes) * len(network.links) <= _MOST_VARIABLES


def optimum(network: Network, failure: Group | None = None) -> float:
    """The least utilisation that the busiest link can have, by linear programming.

    Every demand may be split at will and routed anew, which no table of a switch can match.
    """
    scenario, size = Scenarios.of(network, [[failure] if failure else []]), len(network.nodes)
    label, alive = scenario.components(network)[0], np.repeat(~scenario.links[0], 2)
    capacity = capacities(network)[alive]
    supply = np.zeros((size, size))  # [destination, switch]
    for a, b, rate in network.demands:
        if label[a] == label[b]:
            supply[b, a] += rate
            supply[b, b] -= rate
    if not len(supply := supply[supply.any(axis=1)]):
        return 0.0
    ends, arcs = link_ends(network)[:-1], np.arange(len(capacity))
    tails, heads = ends.ravel()[alive], ends[:, ::-1].ravel()[alive]
    signs = np.repeat([1.0, -1.0], len(arcs))
    leaving = coo_matrix((signs, (np.r_[tails, heads], np.r_[arcs, arcs])), shape=(size, len(arcs)))
    # The variables are the flow to each destination on each arc, and last the utilisation.
    rate_unit, capacity_unit = supply.max(), capacity.max()
    sharing = kron(np.ones((1, len(supply))), identity(len(arcs)))
    result = linprog(
        np.r_[np.zeros(len(supply) * len(arcs)), 1],
        A_ub=hstack([sharing, coo_matrix(-capacity[:, None] / capacity_unit)]),
        b_ub=np.zeros(len(arcs)),
        A_eq=hstack([kron(identity(len(supply)), leaving), coo_matrix((supply.size, 1))]),
        b_eq=supply.ravel() / rate_unit,
        method="highs",
    )
    if not result.success:
        raise ArithmeticError(result.message)
    return float(result.fun * rate_unit / capacity_unit)


def worst_optimum(network: Network, achieved: Loads) -> float:
    """The highest `optimum` over the failures of `achieved`.

    It skips those whose achieved utilisation shows that they cannot be the worst.
    """
    if not achieved.failures:
        return optimum(network)
    ceilings = achieved.utilization[1:].max(axis=1)
    ceilings[achieved.lost[1:] > achieved.lost[0]] = np.inf
    worst = 0.0
    for place in np.argsort(-ceilings, kind="stable"):
        if ceilings[place] > worst:
            worst = max(worst, optimum(network, achieved.failures[place]))
    return worst
