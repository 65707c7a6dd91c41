"""Unreserved backup paths that keep out of each other's way. Chen (2008), chapters 3 and 4.

The thesis counts flows, and leaves other bandwidths to future work. Here each flow counts by its
bandwidth, in units of the mean, so that equal flows give the thesis's weights.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Network
from mtipfrr.traffic._reservations import Arcs, Flow, PathFinder

METHODS = ("disjoint", "avoidpbo", "tp", "tpmax")
_FACTOR = 5  # as in the thesis
_MOST_CELLS = 50_000_000


def risks_of(path: Arcs, *, one_way: bool) -> list[int]:
    """The failures that break a path: those of its arcs, or of its links."""
    return [arc if one_way else arc // 2 for arc in path]


def backup_paths(
    network: Network, flows: Sequence[Flow], method: str, *, one_way: bool
) -> list[Arcs]:
    """A backup path for each flow. It shares a link with the primary path only if it must."""
    finder, conflicts = PathFinder(network), _Conflicts(network, flows, method, one_way)
    order = list(range(len(flows)))
    if method in ("tp", "tpmax"):  # Sources have ranks, and each avoids those before it.
        order.sort(key=lambda place: flows[place].source)
    paths: dict[int, Arcs] = {}
    for place in order:
        flow = flows[place]
        weights = 1 + _FACTOR * conflicts.extra(flow)
        shared = list(flow.primary)
        if not one_way:
            shared += [arc ^ 1 for arc in flow.primary]  # the same links, the other way
        weights[shared] += weights.sum()
        paths[place] = finder.shortest(weights.tolist(), flow.source, flow.destination) or ()
        conflicts.add(flow, paths[place])
    return [paths[place] for place in range(len(flows))]


class _Conflicts:
    """What each flow knows of the other flows' use of each arc.

    A flow knows the paths of the flows in its party: all others in AvoidPBO, and those of its own
    source in TP and TPmax. Of other parties it knows only the tables PTP and BTP, which say how
    much primary and backup traffic each arc carries under each failure.
    """

    def __init__(self, network: Network, flows: Sequence[Flow], method: str, one_way: bool) -> None:
        self._method, self._one_way = method, one_way
        self._unit = math.fsum(flow.bandwidth for flow in flows) / len(flows)
        arcs, parties = 2 * len(network.links), 1 + max(map(self._party, flows))
        shape = (parties, arcs if one_way else arcs // 2, arcs)
        if math.prod(shape) > _MOST_CELLS:
            raise InputError(
                f"{method} would need {math.prod(shape):,} cells; the limit is {_MOST_CELLS:,}"
            )
        self._ptp, self._btp = np.zeros(shape), np.zeros(shape)
        amounts: list[dict[Arcs, float]] = [defaultdict(float) for _ in range(parties)]
        for flow in flows:
            amounts[self._party(flow)][flow.primary] += flow.bandwidth / self._unit
        # For each party, a row for each distinct primary path: its risks, and the weight it adds.
        self._breaks = [np.zeros((len(own), shape[1]), dtype=bool) for own in amounts]
        self._adds = [np.zeros((len(own), arcs)) for own in amounts]
        for party, own in enumerate(amounts):
            for row, (path, amount) in enumerate(own.items()):
                self._breaks[party][row, risks_of(path, one_way=one_way)] = True
                self._adds[party][row, list(path)] = amount * len(path)
                self._ptp[party][np.ix_(~self._breaks[party][row], path)] += amount
        self._settled: dict[Arcs, Floats] = {}

    def _party(self, flow: Flow) -> int:
        return flow.source if self._method in ("tp", "tpmax") else 0

    def extra(self, flow: Flow) -> Floats:
        """What the other flows add to each arc's weight for this one: Tables 5, 14 and 16."""
        if self._method == "disjoint":
            return np.zeros(self._ptp.shape[-1])
        party, risks = self._party(flow), risks_of(flow.primary, one_way=self._one_way)
        if flow.primary not in self._settled:
            survivors = ~self._breaks[party][:, risks].any(axis=1)
            others = np.delete(self._ptp[:, risks], party, axis=0), self._btp[:party, risks]
            gather = np.max if self._method == "tpmax" else np.sum
            outside = sum(gather(table, axis=1).sum(axis=0) for table in others)
            self._settled[flow.primary] = self._adds[party][survivors].sum(axis=0) + outside
        return np.asarray(self._settled[flow.primary] + self._btp[party, risks].sum(axis=0))

    def add(self, flow: Flow, backup: Arcs) -> None:
        risks = risks_of(flow.primary, one_way=self._one_way)
        self._btp[self._party(flow)][np.ix_(risks, backup)] += flow.bandwidth / self._unit
