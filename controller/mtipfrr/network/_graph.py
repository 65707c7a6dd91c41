"""Switches and the links between them."""

from __future__ import annotations

import difflib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mtipfrr._errors import InputError

MAX_NODES, MAX_LINKS = 5000, 100_000
MOST_TOLERATED = 16  # dead links that a plan may promise to survive
DEFAULT_PROBABILITY = 0.01  # that a link is down


def check_size(source: str, nodes: int, links: int = 0) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise InputError(f"{source}: the limit is {MAX_NODES} switches and {MAX_LINKS} links")


def check_tolerate(links: object) -> int:
    if not isinstance(links, int) or not 1 <= links <= MOST_TOLERATED:
        raise InputError(f"tolerate must be from 1 to {MOST_TOLERATED}, and is {links!r}")
    return links


@dataclass(frozen=True)
class Link:
    """A two-way link. `a` and `b` are places in `Network.nodes`.

    `delay` is one way, in milliseconds: what the file says, or else what its length implies.
    """

    a: int
    b: int
    weight: float = 1.0
    capacity: float | None = None  # in each direction
    failure_probability: float | None = None
    delay: float | None = field(default=None, compare=False)  # No plan depends on it.

    def other(self, node: int) -> int:
        return self.b if node == self.a else self.a


@dataclass(frozen=True)
class Group:
    """Links and switches that fail together, by their ids."""

    name: str
    links: frozenset[int] = frozenset()
    nodes: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Underlay:
    """The network that carries an overlay. Overlay link i rides on its links `routes[i]`."""

    network: Network
    routes: tuple[tuple[int, ...], ...]

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """For each underlay link, the overlay links that fail with it."""
        riders: list[set[int]] = [set() for _ in self.network.links]
        for rider, route in enumerate(self.routes):
            for link in route:
                riders[link].add(rider)
        names = map(self.network.link_name, range(len(riders)))
        return tuple(
            Group(f"underlay {name}", frozenset(own))
            for name, own in zip(names, riders, strict=True)
        )


@dataclass(frozen=True)
class Network:
    """An undirected multigraph. A node's or a link's id is its place in its tuple.

    `positions` is empty, or has (x, y) or None for each node; x is the longitude on a map.
    `demands` holds (source, destination, rate). If there are `endpoints`, only the packets between
    those nodes count in any figure.
    """

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    positions: tuple[tuple[float, float] | None, ...] = ()
    demands: tuple[tuple[int, int, float], ...] = ()
    groups: tuple[Group, ...] = ()
    underlay: Underlay | None = None
    endpoints: frozenset[int] = field(default=frozenset(), repr=False)

    def __post_init__(self) -> None:
        if len(set(self.nodes)) != len(self.nodes):
            raise InputError("node names must be unique")
        ids = range(len(self.nodes))
        for link in self.links:
            if link.a == link.b or link.a not in ids or link.b not in ids:
                raise InputError(f"{link} must join two different nodes of the network")
            if not 0 < link.weight < math.inf:
                raise InputError(f"{link} must have a positive, finite weight")
            if not 0 <= (link.failure_probability or 0) < 1:
                raise InputError(f"{link} must have a failure probability from 0 to below 1")
        for group in self.groups:
            known_links = all(link in range(len(self.links)) for link in group.links)
            if not known_links or not all(node in ids for node in group.nodes):
                raise InputError(f"group {group.name} must hold links and nodes of the network")

    @cached_property
    def risks(self) -> tuple[Group, ...]:
        """The groups, and those that follow from the underlay."""
        below = self.underlay.groups if self.underlay else ()
        return (*self.groups, *(group for group in below if group.links))

    @property
    def talking(self) -> Sequence[int]:
        """The nodes whose packets count: the endpoints, or else all."""
        return sorted(self.endpoints) or range(len(self.nodes))

    @property
    def has_traffic(self) -> bool:
        """Whether it has demands, and a capacity for each link."""
        return bool(self.demands) and all(link.capacity for link in self.links)

    @cached_property
    def units_per_mbit(self) -> float:
        """How many of its capacities' units make 1 Mbit/s: they are bit/s if any is a million."""
        return 1e6 if any((link.capacity or 0) >= 1e6 for link in self.links) else 1

    def links_lost(self, group: Group) -> set[int]:
        """The links that are dead when the group is: its own, and those of its switches."""
        return {*group.links, *(link for node in group.nodes for _, link in self.adjacency[node])}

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
        """The network of just these nodes and links, with ids of its own and no groups."""
        local = {node: place for place, node in enumerate(nodes)}
        kept = (self.links[link] for link in links)
        return Network(
            tuple(self.nodes[node] for node in nodes),
            tuple(replace(k, a=local[k.a], b=local[k.b]) for k in kept),
            tuple(self.positions[node] for node in nodes) if self.positions else (),
            tuple((local[a], local[b], r) for a, b, r in self.demands if a in local and b in local),
            endpoints=frozenset(local[node] for node in self.endpoints if node in local),
        )

    def described_by(self, other: Network) -> Network:
        """The network with the positions, demands and delays of the other, matched by name."""
        ids = {name: node for node, name in enumerate(self.nodes)}
        ours = [ids.get(name) for name in other.nodes]
        places = dict(zip(other.nodes, other.positions, strict=False))
        delays = defaultdict(list)
        for link in reversed(other.links):
            delays[frozenset((ours[link.a], ours[link.b]))].append(link.delay)
        links = (
            replace(k, delay=(delays[frozenset((k.a, k.b))] or [None]).pop()) for k in self.links
        )
        demands = ((ours[a], ours[b], rate) for a, b, rate in other.demands)
        return replace(
            self,
            links=tuple(links),
            positions=tuple(map(places.get, self.nodes)) if places else (),
            demands=tuple(
                (a, b, rate) for a, b, rate in demands if a is not None and b is not None
            ),
        )

    def with_weights(self, weights: Sequence[float]) -> Network:
        """The network with these weights, one for each link. With none it is unchanged."""
        if not weights:
            return self
        links = (replace(k, weight=w) for k, w in zip(self.links, weights, strict=True))
        return replace(self, links=tuple(links))

    def shares_by_capacity(self, links: Sequence[int]) -> list[float]:
        """Each link's capacity; or equal shares, if they are all alike or any is unknown."""
        known = [capacity for link in links if (capacity := self.links[link].capacity)]
        return known if len(known) == len(links) and len(set(known)) > 1 else [1] * len(links)

    def link_name(self, link_id: int) -> str:
        link = self.links[link_id]
        return f"{self.nodes[link.a]}-{self.nodes[link.b]}"
