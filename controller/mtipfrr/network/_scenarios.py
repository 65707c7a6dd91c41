"""Many sets of dead links and switches, as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mtipfrr.network._arrays import Ids, Mask
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import link_ends

_CELLS_PER_BATCH = 2_000_000


class Scenarios(NamedTuple):
    """What is dead, by [scenario, link] and [scenario, node]. A dead switch's links are too."""

    links: Mask
    nodes: Mask

    @staticmethod
    def of(network: Network, failures: Sequence[Iterable[Group]]) -> Scenarios:
        """One scenario for each collection of groups that fail together."""
        links = np.zeros((len(failures), len(network.links)), dtype=bool)
        nodes = np.zeros((len(failures), len(network.nodes)), dtype=bool)
        for row, groups in enumerate(failures):
            for group in groups:
                links[row, list(group.links)] = nodes[row, list(group.nodes)] = True
        return Scenarios.of_masks(network, links, nodes)

    @staticmethod
    def of_masks(network: Network, links: Mask, nodes: Mask) -> Scenarios:
        """`links` need not hold those of the dead switches."""
        has_dead_end = nodes[:, link_ends(network)[:-1]].any(axis=2)
        return Scenarios(links | has_dead_end, nodes)

    @staticmethod
    def of_links(network: Network, links: Mask) -> Scenarios:
        return Scenarios(links, np.zeros((len(links), len(network.nodes)), dtype=bool))

    def components(self, network: Network) -> Ids:
        """Labels by [scenario, node], equal where a path remains. No two scenarios share one."""
        count, size = self.nodes.shape
        row, link = np.nonzero(~self.links)
        a, b = link_ends(network)[link].T + row * size
        graph = coo_matrix((np.ones(len(a)), (a, b)), shape=(count * size,) * 2)
        _, labels = connected_components(graph, directed=False)
        return np.asarray(labels).reshape(count, size)


def intact_components(network: Network) -> Ids:
    """A label for each node, equal where a path joins two while nothing is dead."""
    return np.asarray(Scenarios.of(network, [[]]).components(network)[0])


def cut_off(before: Ids, after: Ids, dead: Mask, hosts: Ids) -> Mask:
    """Returns the live nodes that a failure parts from the main piece of their component: that with
    the most hosts, and then the most nodes. `before` and `after` are the components' labels."""
    live = np.flatnonzero(~dead)
    _, piece = np.unique(after[live], return_inverse=True)
    main_last = np.lexsort(
        (-piece, np.bincount(piece)[piece], np.bincount(piece, hosts[live])[piece])
    )
    main = dict(zip(before[live][main_last].tolist(), piece[main_last].tolist(), strict=True))
    apart = np.zeros(len(dead), dtype=bool)
    apart[live] = ~np.isin(piece, list(main.values()))
    return apart


def in_batches(network: Network, failures: Iterable[Iterable[Group]]) -> Iterator[Scenarios]:
    """As `Scenarios.of`, in parts that are small enough for memory."""
    remaining = iter(failures)
    span = max(1, _CELLS_PER_BATCH // (len(network.links) + len(network.nodes)))
    while batch := list(islice(remaining, span)):
        yield Scenarios.of(network, batch)
