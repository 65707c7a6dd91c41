"""The linear programme behind balanced plans: normal flows, and a bypass for each link.

An arc is one direction of a link, numbered as in `Loads`. The variables are each destination's flow
on each arc, each arc's load, and for each arc of a failing link a flow from its tail to its head
that avoids the link and is as large as its load. With no failure, and with any one, each arc must
carry at most U times its capacity. The idea is that of R3 (Wang et al., 2010).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, bmat, coo_matrix, identity, kron, vstack

from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import link_ends
from mtipfrr.traffic._loads import capacities, distances, reconverged_loads

# U comes first, and the length of the paths second: all of it is worth this share of U.
_WORTH_OF_LENGTH = 0.002
_TOLERANCE = 1.002  # A failure binds if it needs U to be higher by this factor.
_FAILURES_ADDED = 8  # in one round


class Programme:
    """Few failures decide U. So they join the programme only as they are found to bind."""

    def __init__(self, network: Network) -> None:
        size, ends = len(network.nodes), link_ends(network)[:-1]
        self.tail, self.head = ends.ravel(), ends[:, ::-1].ravel()
        arcs = np.arange(len(self.tail))
        signs = np.repeat([1.0, -1.0], len(arcs))
        cells = (np.r_[self.tail, self.head], np.r_[arcs, arcs])
        self._leaving = coo_matrix((signs, cells), shape=(size, len(arcs))).tocsc()

        # The units keep all numbers near 1: shortest paths just fill the busiest link.
        capacity = capacities(network)
        self._capacity = capacity / capacity.max()
        rate_unit = capacity.max() * reconverged_loads(network, []).worst or 1
        weights = np.repeat([link.weight for link in network.links], 2)
        self._length, distance = weights / weights.mean(), distances(network) / weights.mean()
        self.demand = np.zeros((size, size))  # [destination, source]
        for a, b, rate in network.demands:
            if a != b and np.isfinite(distance[a, b]):
                self.demand[b, a] += rate / rate_unit
        self._least_length = float(self.demand[self.demand > 0] @ distance[self.demand > 0])

    def flows(self, failing: Sequence[int], progress: Callable[[int, float], None]) -> Floats:
        """Returns the normal flows, by [destination, arc]. `progress` is told of each round the
        number of failures in the programme, and the factor by which U may yet rise."""
        binding: list[int] = []
        while True:
            flows, least = self._solve(binding)
            load = flows.sum(axis=0)
            others = (link for link in failing if link not in binding)
            needs = {link: self.bypasses(link, load, least)[1] for link in others}
            worst_first = sorted(needs, key=lambda link: -needs[link])
            found = [link for link in worst_first if needs[link] > least * _TOLERANCE]
            if not found:
                return flows
            binding += found[:_FAILURES_ADDED]
            progress(len(binding), needs[found[0]] / least)

    def _solve(self, failing: Sequence[int]) -> tuple[Floats, float]:
        """Returns the flows and U. The variables are the flows, loads, bypasses and U, in turn."""
        arcs, goals = len(self.tail), np.flatnonzero(self.demand.any(axis=1))
        flows = np.zeros((len(self.demand), arcs))
        if not len(goals):
            return flows, 0.0
        supply = self.demand[goals]
        supply[np.arange(len(goals)), goals] = -supply.sum(axis=1)
        bypassed = [arc for link in failing for arc in (2 * link, 2 * link + 1)]
        each_arc, scenarios = identity(arcs), 1 + len(failing)

        def conserving(count: int) -> Any:
            return kron(identity(count), self._leaving) if count else coo_matrix((0, 0))

        bypass_supply = [self._leaving[:, [arc]] @ each_arc.tocsr()[[arc]] for arc in bypassed]
        equal = bmat(
            [
                [conserving(len(goals)), None, None, coo_matrix((supply.size, 1))],
                [kron(np.ones((1, len(goals))), each_arc), -each_arc, None, None],
                [
                    None,
                    -vstack([coo_matrix((0, arcs)), *bypass_supply]),
                    conserving(len(bypassed)),
                    None,
                ],
            ]
        )
        both_bypasses = kron(np.ones((1, 2)), each_arc)
        carried = bmat(
            [
                [
                    coo_matrix((scenarios * arcs, len(goals) * arcs)),
                    kron(np.ones((scenarios, 1)), each_arc),
                    block_diag([coo_matrix((arcs, 0)), *[both_bypasses] * len(failing)]),
                    coo_matrix(-np.tile(self._capacity, scenarios)[:, None]),
                ]
            ]
        )
        cost = np.zeros(equal.shape[1])
        loads_at = len(goals) * arcs
        cost[loads_at : loads_at + arcs] = self._length
        cost[-1] = self._least_length / _WORTH_OF_LENGTH
        highest = np.hstack(
            [np.full(loads_at + arcs, np.inf), *map(self._avoiding, bypassed), np.inf]
        )
        solution = _minimum(
            cost,
            A_ub=carried,
            b_ub=np.zeros(carried.shape[0]),
            A_eq=equal,
            b_eq=np.r_[supply.ravel(), np.zeros(equal.shape[0] - supply.size)],
            bounds=np.column_stack([np.zeros_like(highest), highest]),
        )
        flows[goals] = solution[:loads_at].reshape(len(goals), arcs)
        return flows, float(solution[-1])

    def bypasses(self, link: int, load: Floats, enough: float) -> tuple[Floats, float]:
        """Returns the flows round both arcs of a link, by [arc of the link, arc], and their U.

        They are the shortest that keep U to `enough`, or as near to that as may be.
        """
        arcs, own = len(self.tail), [2 * link, 2 * link + 1]
        supply = (self._leaving[:, own].toarray() * load[own]).T.ravel()
        others_load = np.where(self._avoiding(own[0]) > 0, load, 0)
        price = (
            self._length.sum() * max(load[own].sum(), 1e-6) / _WORTH_OF_LENGTH / max(enough, 1e-6)
        )
        lowest = np.r_[np.zeros(2 * arcs), enough]
        solution = _minimum(
            np.r_[self._length, self._length, price],
            A_ub=bmat([[identity(arcs), identity(arcs), coo_matrix(-self._capacity[:, None])]]),
            b_ub=-others_load,
            A_eq=bmat([[block_diag([self._leaving] * 2), coo_matrix((len(supply), 1))]]),
            b_eq=supply,
            bounds=np.column_stack([lowest, np.hstack([*map(self._avoiding, own), np.inf])]),
        )
        return solution[:-1].reshape(2, arcs), float(solution[-1])

    def utilization(self, load: Floats) -> float:
        return float((load / self._capacity).max())

    def _avoiding(self, arc: int) -> Floats:
        """Returns the most that the bypass of an arc may put on each arc."""
        return np.where(np.arange(len(self.tail)) // 2 == arc // 2, 0, np.inf)


def _minimum(cost: Floats, **constraints: object) -> Floats:
    result = linprog(cost, method="highs", **constraints)
    if not result.success:
        raise ArithmeticError(result.message)
    return np.asarray(result.x)
