"""Which failures split a network, and into what. No plan can protect against those."""

from __future__ import annotations

from collections import Counter

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mtipfrr.analysis._verdict import Unprotectable
from mtipfrr.network._arrays import Ids
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import link_ends
from mtipfrr.network._walk import NOTHING

_NAMES_SHOWN = 5


class Cuts:
    """The components of a network with no failure, and after each cut link or cut node fails."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._ends = link_ends(network)[:-1]
        pairs = [frozenset((link.a, link.b)) for link in network.links]
        copies = Counter(pairs)
        graph = nx.Graph(map(tuple, copies))
        cut_pairs = {pair for pair in map(frozenset, nx.bridges(graph)) if copies[pair] == 1}
        self._cut_links = [link for link, pair in enumerate(pairs) if pair in cut_pairs]
        self._cut_nodes = sorted(nx.articulation_points(graph))

        failures = [(NOTHING, NOTHING)]
        failures += [(link, NOTHING) for link in self._cut_links]
        failures += [(NOTHING, node) for node in self._cut_nodes]
        self._labels = np.array([self._components(*failure) for failure in failures])
        # Row 0 serves every failure that splits nothing. NOTHING indexes the padding.
        self._link_row = np.zeros(len(network.links) - NOTHING, dtype=np.int64)
        self._node_row = np.zeros(len(network.nodes) - NOTHING, dtype=np.int64)
        self._link_row[self._cut_links] = 1 + np.arange(len(self._cut_links))
        self._node_row[self._cut_nodes] = np.arange(1 + len(self._cut_links), len(failures))

    def _components(self, dead_link: int, dead_switch: int) -> Ids:
        size = len(self._network.nodes)
        alive = (np.arange(len(self._ends)) != dead_link) & (self._ends != dead_switch).all(axis=1)
        a, b = self._ends[alive].T
        graph = coo_matrix((np.ones(len(a)), (a, b)), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)

    def connected(
        self, sources: Ids, destinations: Ids, dead_link: Ids, dead_switch: Ids
    ) -> NDArray[np.bool_]:
        """Whether any path joins each source to its destination under its one failure."""
        row = self._link_row[dead_link] + self._node_row[dead_switch]
        joined = self._labels[row, sources] == self._labels[row, destinations]
        return np.asarray(joined & (sources != dead_switch) & (destinations != dead_switch))

    def recoverable_cases(self) -> int:
        """The number of (failure, source, destination) cases in which a path remains."""
        whole, talking = self._labels[0], list(self._network.talking)
        sizes = list(map(np.bincount, self._labels[:, talking]))
        pairs, talks = [int((own * (own - 1)).sum()) for own in sizes], set(talking)
        total = sum(pairs[row] for row in self._link_row[:NOTHING])
        for node, row in enumerate(self._node_row[:NOTHING]):
            own_pairs = 2 * (int(sizes[0][whole[node]]) - 1) if node in talks and not row else 0
            total += pairs[row] - own_pairs
        return total

    def unprotectable(self) -> tuple[Unprotectable, ...]:
        network = self._network
        found = []
        for link in self._cut_links:
            lost = self._cut_off(self._link_row[link], network.links[link].a, NOTHING)
            reason = f"a bridge: the only way to {lost}"
            found.append(Unprotectable("link", network.link_name(link), reason))
        for node in self._cut_nodes:
            reason = (
                f"a cut node: the only way to {self._cut_off(self._node_row[node], node, node)}"
            )
            found.append(Unprotectable("switch", network.nodes[node], reason))
        return tuple(found)

    def _cut_off(self, row: int, member: int, dead_switch: int) -> str:
        """Names the nodes of `member`'s component that end up outside its largest remnant."""
        nodes = np.flatnonzero(self._labels[0] == self._labels[0, member])
        nodes = nodes[nodes != dead_switch]
        labels = self._labels[row, nodes]
        lost = nodes[labels != np.bincount(labels).argmax()]
        return list_names(self._network, lost.tolist())


def list_names(network: Network, nodes: list[int]) -> str:
    names = ", ".join(network.nodes[node] for node in nodes[:_NAMES_SHOWN])
    return names + (f" and {len(nodes) - _NAMES_SHOWN} more" if len(nodes) > _NAMES_SHOWN else "")
