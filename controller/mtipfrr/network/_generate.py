"""Random networks by BRITE's router-level models, as section 4.1.3 of Cevher's thesis has them."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.network._families import model_parameters
from mtipfrr.network._graph import Link, Network, check_size

_PLANE = 1000
_HEAVIEST = 100


def generate(
    model: str,
    nodes: int,
    m: int = 2,
    seed: int = 0,
    parameters: Mapping[str, float] | None = None,
    weights: str = "unit",
) -> Network:
    """Grow a network in which each new node brings `m` links."""
    values = model_parameters(model, parameters or {})
    if not 1 <= m < nodes - 1:
        raise InputError(f"{nodes} nodes are too few for m = {m}")
    check_size(model, nodes, round(nodes * m / (1 - values.get("p", 0))))
    growth = _Growth(nodes, m, random.Random(seed))
    if model == "waxman":
        growth.by_distance(values["beta"])
    else:
        # Each node attracts links in proportion to its degree plus this.
        offset = {"ba": 0.0, "ba2": 1.0}.get(model, -values.get("beta", 0))
        start = pairwise(range(m + 1)) if model == "glp" else combinations(range(m + 1), 2)
        for a, b in start:
            growth.join(a, b)
        growth.by_degree(offset, values.get("p", 0), values.get("q", 0), uniform_end=model == "ba2")
    pairs = sorted((a, b) for a, peers in enumerate(growth.peers) for b in peers if a < b)
    links = tuple(Link(a, b, growth.weight(a, b, weights)) for a, b in pairs)
    return Network(tuple(map(str, range(nodes))), links, tuple(growth.positions))


def reweighted(network: Network, weights: str, seed: int) -> Network:
    """The network with unit or random weights. Any other kind leaves them as they were read."""
    rng = random.Random(seed)
    if not (heaviest := {"unit": 1, "random": _HEAVIEST}.get(weights)):
        return network
    links = (replace(link, weight=rng.randint(1, heaviest)) for link in network.links)
    return replace(network, links=tuple(links))


class _Growth:
    def __init__(self, size: int, m: int, rng: random.Random) -> None:
        self._size, self._m, self._rng = size, m, rng
        self._degrees = np.zeros(size)
        self.peers: list[set[int]] = [set() for _ in range(size)]
        cells = rng.sample(range(_PLANE * _PLANE), size)
        self.positions = [(float(cell // _PLANE), float(cell % _PLANE)) for cell in cells]

    def join(self, a: int, b: int) -> None:
        self.peers[a].add(b)
        self.peers[b].add(a)
        self._degrees[[a, b]] += 1

    def _draw(self, odds: NDArray[np.float64]) -> int:
        totals = np.cumsum(odds)
        return int(np.searchsorted(totals, self._rng.random() * totals[-1], side="right"))

    def _attach(self, node: int, odds: NDArray[np.float64]) -> None:
        """Link `node` to one that it has no link to yet, if there is any."""
        odds[[peer for peer in (node, *self.peers[node]) if peer < len(odds)]] = 0
        if odds.any():
            self.join(node, self._draw(odds))

    def by_distance(self, beta: float) -> None:
        """Links nodes by Waxman's model, in which nearer ones are likelier.

        Waxman's alpha scales all odds alike, so with m links to a node it has no effect.
        """
        points = np.array(self.positions)
        # The first m nodes have too few before them, so they choose last, and among all.
        for node in (*range(self._m, self._size), *range(self._m)):
            others = points[:node] if node >= self._m else points
            distances = np.sqrt(((others - points[node]) ** 2).sum(axis=1))
            for _ in range(self._m):
                self._attach(node, np.exp(-distances / (beta * _PLANE * math.sqrt(2))))

    def by_degree(self, offset: float, p: float, q: float, *, uniform_end: bool) -> None:
        """Each round adds m links with probability p, moves m with q, and otherwise adds a node."""
        grown = self._m + 1
        while grown < self._size:
            chance = self._rng.random()
            for _ in range(self._m):
                if chance >= p + q:
                    node = grown
                elif uniform_end:
                    node = self._rng.randrange(grown)
                else:
                    node = self._draw(self._degrees[:grown] + offset)
                if p <= chance < p + q and self.peers[node]:
                    dropped = self._rng.choice(sorted(self.peers[node]))
                    self.peers[node].remove(dropped)
                    self.peers[dropped].remove(node)
                    self._degrees[[node, dropped]] -= 1
                self._attach(node, self._degrees[:grown] + offset)
            grown += chance >= p + q

    def weight(self, a: int, b: int, kind: str) -> float:
        if kind == "distance":
            return round(math.dist(self.positions[a], self.positions[b]), 1)
        return self._rng.randint(1, _HEAVIEST) if kind == "random" else 1
