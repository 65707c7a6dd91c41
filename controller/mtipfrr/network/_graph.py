"""Switches and the links between them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mtipfrr._errors import InputError

MAX_NODES, MAX_LINKS = 5000, 100_000


def check_size(source: str, nodes: int, links: int = 0) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise InputError(f"{source}: the limit is {MAX_NODES} switches and {MAX_LINKS} links")


@dataclass(frozen=True)
class Link:
    """A two-way link. `a` and `b` are places in `Network.nodes`."""

    a: int
    b: int
    weight: float = 1.0
    capacity: float | None = None

    def other(self, node: int) -> int:
        return self.b if node == self.a else self.a


@dataclass(frozen=True)
class Network:
    """An undirected multigraph. A node's or a link's id is its place in its tuple.

    `positions` is empty, or has (x, y) or None for each node; x is the longitude on a map.
    `demands` holds (source, destination, rate).
    """

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    positions: tuple[tuple[float, float] | None, ...] = ()
    demands: tuple[tuple[int, int, float], ...] = ()

    def __post_init__(self) -> None:
        if len(set(self.nodes)) != len(self.nodes):
            raise InputError("node names must be unique")
        ids = range(len(self.nodes))
        for link in self.links:
            if link.a == link.b or link.a not in ids or link.b not in ids:
                raise InputError(f"{link} must join two different nodes of the network")
            if not 0 < link.weight < math.inf:
                raise InputError(f"{link} must have a positive, finite weight")

    @cached_property
    def adjacency(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        """For each node, its (neighbour, link) pairs in the order that breaks ties.

        Between equally short routes the neighbour that comes last in `nodes` wins, and then the
        link that comes first in `links`.
        """
        pairs: list[list[tuple[int, int]]] = [[] for _ in self.nodes]
        for link_id, link in enumerate(self.links):
            pairs[link.a].append((link.b, link_id))
            pairs[link.b].append((link.a, link_id))
        return tuple(tuple(sorted(row, key=lambda pair: -pair[0])) for row in pairs)

    def node_id(self, name: str) -> int:
        if name in self.nodes:
            return self.nodes.index(name)
        nearest = difflib.get_close_matches(name, self.nodes, n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"there is no switch named {name!r}{hint}")

    def part(self, nodes: Sequence[int], links: Sequence[int]) -> Network:
        """The network of just these nodes and links, with ids of its own."""
        local = {node: place for place, node in enumerate(nodes)}
        kept = (self.links[link] for link in links)
        return Network(
            tuple(self.nodes[node] for node in nodes),
            tuple(Link(local[k.a], local[k.b], k.weight, k.capacity) for k in kept),
            tuple(self.positions[node] for node in nodes) if self.positions else (),
            tuple((local[a], local[b], r) for a, b, r in self.demands if a in local and b in local),
        )

    def link_name(self, link_id: int) -> str:
        link = self.links[link_id]
        return f"{self.nodes[link.a]}-{self.nodes[link.b]}"

    def links_named(self, name: str) -> list[int]:
        """The links that `A-B` names, in either order. A and B may hold hyphens themselves."""
        return [
            link_id
            for link_id, link in enumerate(self.links)
            if name in (self.link_name(link_id), f"{self.nodes[link.b]}-{self.nodes[link.a]}")
        ]
