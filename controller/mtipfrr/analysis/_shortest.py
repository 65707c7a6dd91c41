"""The lengths that stretch is measured against: of shortest paths, intact and after failures."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import link_ends


class Shortest:
    def __init__(self, network: Network) -> None:
        self._size, ends = len(network.nodes), link_ends(network)[:-1]
        self._weights = np.array([link.weight for link in network.links], dtype=np.float64)
        # One arc stands for the parallel links in each direction.
        arcs = np.vstack([ends, ends[:, ::-1]])
        order = np.lexsort(arcs.T[::-1])
        distinct, self._starts = np.unique(arcs[order], axis=0, return_index=True)
        self._link_of = order % len(ends)
        shape = (self._size, self._size)
        self._graph = csr_matrix(
            (np.ones(len(distinct)), tuple(distinct.T.astype(np.int32))), shape
        )
        self.intact = self._from(np.arange(self._size), np.zeros(len(ends), dtype=bool))

    def _from(self, roots: Ids, dead: Mask) -> Floats:
        weights = np.where(dead, np.inf, self._weights)[self._link_of]
        self._graph.data[:] = np.minimum.reduceat(weights, self._starts)
        return np.asarray(dijkstra(self._graph, indices=roots))

    def left(self, dead: Mask, scenario: Ids, source: Ids, goal: Ids) -> Floats:
        """Returns each packet's, where `dead` has a row of links for each scenario."""
        lengths, order = np.zeros(len(scenario)), np.argsort(scenario, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(scenario[order])) + 1):
            if len(own):
                # Paths are as long both ways, so search from the ends that many packets share.
                a, b = source[own], goal[own]
                packets_at = np.bincount(np.r_[a, b])
                root = np.where(packets_at[a] >= packets_at[b], a, b)
                roots, place = np.unique(root, return_inverse=True)
                lengths[own] = self._from(roots, dead[scenario[own[0]]])[place, a + b - root]
        return lengths
