"""A network as switches know it: datapath ids and port numbers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from mtipfrr.network._graph import Link, Network


class Port(NamedTuple):
    dpid: int
    number: int


class Cable(NamedTuple):
    """A link between two ports, with `a` < `b`."""

    a: Port
    b: Port

    @staticmethod
    def between(one: Port, other: Port) -> Cable:
        return Cable(min(one, other), max(one, other))

    @property
    def id(self) -> str:
        return f"{self.a.dpid}:{self.a.number}-{self.b.dpid}:{self.b.number}"


def far_ends(cables: Iterable[Cable]) -> dict[Port, Port]:
    """The port at the other end, for both ends of each cable."""
    return {near: far for a, b in cables for near, far in ((a, b), (b, a))}


def parts(dpids: Iterable[int], cables: Iterable[Cable]) -> dict[int, int]:
    """A label for each switch, the same for those that the cables join."""
    members = {dpid: [dpid] for dpid in dpids}
    for a, b in cables:
        small, large = sorted((members[a.dpid], members[b.dpid]), key=len)
        if small is not large:
            large += small
            for dpid in small:
                members[dpid] = large
    return {dpid: part[0] for dpid, part in members.items()}


def spare_cables(cables: Sequence[Cable], kept: Collection[Cable]) -> list[Cable]:
    """Returns as many of `cables` as can go together, and leave the same switches joined."""
    dpids = {end.dpid for cable in (*cables, *kept) for end in cable}
    part = parts(dpids, kept)
    spare = []
    for cable in cables:
        a, b = (part[end.dpid] for end in cable)
        if a == b:
            spare.append(cable)
        else:
            part = {dpid: a if label == b else label for dpid, label in part.items()}
    return spare


@dataclass(frozen=True)
class Wiring:
    """A network's cables, sorted so that the same network always gives the same plan.

    Link i of `network` is cable i, and node j is `dpids[j]`. A switch with no cable is left out.
    """

    cables: tuple[Cable, ...] = ()
    weights: tuple[float, ...] = ()
    names: tuple[str, ...] = ()
    capacities: tuple[float | None, ...] = ()

    @cached_property
    def dpids(self) -> tuple[int, ...]:
        return tuple(sorted({port.dpid for cable in self.cables for port in cable}))

    @cached_property
    def node_of(self) -> dict[int, int]:
        return {dpid: node for node, dpid in enumerate(self.dpids)}

    @cached_property
    def network(self) -> Network:
        links = (
            Link(self.node_of[cable.a.dpid], self.node_of[cable.b.dpid], weight, capacity)
            for cable, weight, capacity in zip_longest(self.cables, self.weights, self.capacities)
        )
        return Network(self.names, tuple(links))

    def part(self, links: Sequence[int]) -> Wiring:
        """Returns the wiring of just these links."""
        cables = tuple(self.cables[link] for link in links)
        names = tuple(self.names[self.node_of[dpid]] for dpid in Wiring(cables).dpids)
        weights = tuple(self.weights[link] for link in links)
        return Wiring(cables, weights, names, tuple(self.capacities[link] for link in links))
