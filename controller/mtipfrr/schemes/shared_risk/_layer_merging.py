"""Horie's routing layers: each overlay node makes its own, and neighbours merge them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._graph import Network, Underlay
from mtipfrr.schemes.shared_risk._cover import Cover, Isolation

_OVERLAY_HOP = 1 << 16  # above any path's underlay hops, so that one number holds both counts
_MOST_SOURCES = 64  # A mean path length over this many is close enough to judge a merger.


class Merging:
    """Builds layers, and merges them into fewer.

    `needs[i]` keeps the overlay links that ride on underlay link i out of use.
    """

    def __init__(
        self, network: Network, underlay: Underlay, cover: Cover, needs: Sequence[Isolation]
    ) -> None:
        self._network, self._underlay, self._cover, self._needs = network, underlay, cover, needs

    def layers(self) -> list[Isolation]:
        """Algorithm 2: a depth-first search from the node with the most underlay links."""
        network, below = self._network, self._underlay.network
        degree = dict(zip(below.nodes, map(len, below.adjacency), strict=True))
        starts = sorted(range(len(network.nodes)), key=lambda n: -degree.get(network.nodes[n], 0))
        waiting: set[int] = set()
        stack: list[tuple[Iterator[int], list[tuple[Isolation, float]]]] = [(iter(starts), [])]
        while True:
            peers, own = stack[-1]
            if (node := next((peer for peer in peers if peer not in waiting), None)) is not None:
                waiting.add(node)
                initial = [(layer, self._worth(layer)) for layer in self._initial(node)]
                stack.append(
                    (iter([peer for peer, _ in network.adjacency[node]]), self._merge([], initial))
                )
                continue
            stack.pop()
            if not stack:
                return [layer for layer, _ in own]
            stack[-1] = (stack[-1][0], self._merge(own, stack[-1][1]))

    def _initial(self, node: int) -> Iterator[Isolation]:
        """Algorithm 1: for each of its links, all that share an underlay link with it."""
        for _, link in self._network.adjacency[node]:
            layer: Isolation = {}
            for need in (self._needs[below] for below in self._underlay.routes[link]):
                if (joined := self._cover.join(layer, need)) is None:
                    yield layer
                layer = need if joined is None else joined
            if layer:
                yield layer

    def _merge(
        self, kept: list[tuple[Isolation, float]], incoming: list[tuple[Isolation, float]]
    ) -> list[tuple[Isolation, float]]:
        """Returns the layers of both lists, merged where that pays.

        No two of `kept` can be merged, and that stays so.
        """
        while incoming:
            layer, worth = incoming.pop()
            for place, (other, other_worth) in enumerate(kept):
                if (joined := self._cover.join(other, layer)) is None:
                    continue
                merged = other_worth if joined == other else self._worth(joined)
                if 2 * merged >= worth + other_worth or joined in (layer, other):
                    kept[place] = (joined, merged)
                    if joined != other:
                        incoming.append(kept.pop(place))
                    break
            else:
                kept.append((layer, worth))
        return kept

    def _worth(self, layer: Isolation) -> float:
        """Equation 2 with alpha = beta = 1: isolated links, less the mean underlay hops."""
        network, size = self._network, len(self._network.nodes)
        gone, restricted = self._cover.links_of(layer)
        costs: dict[tuple[int, int], int] = {}
        for link_id, link in enumerate(network.links):
            if link_id not in gone:
                cost = _OVERLAY_HOP * (size if link_id in restricted else 1)
                cost += len(self._underlay.routes[link_id])
                ends = (min(link.a, link.b), max(link.a, link.b))
                costs[ends] = min(cost, costs.get(ends, cost))
        a, b = np.array(list(costs), dtype=np.int32).reshape(-1, 2).T
        graph = csr_matrix((list(costs.values()), (a, b)), shape=(size, size), dtype=np.float64)
        sources = np.arange(0, size, -(-size // _MOST_SOURCES))
        lengths = dijkstra(graph, directed=False, indices=sources)
        hops = lengths[np.isfinite(lengths) & (lengths > 0)] % _OVERLAY_HOP
        return len(gone | restricted) - float(hops.sum()) / max(1, len(hops))
