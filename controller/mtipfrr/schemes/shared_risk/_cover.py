"""Topologies that each keep whole groups out of use."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mtipfrr.network._blocks import blocks
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import NO_LINK, Fact, Plan, Topology, check_table_size
from mtipfrr.schemes.parts._bounds import check_effort
from mtipfrr.schemes.parts._detours import Detours, choose_shortest
from mtipfrr.schemes.parts._tables import Backups, Normal, assemble
from mtipfrr.schemes.shared_risk._escalation import escalate, most_choices


class Out(NamedTuple):
    """The nodes and links of one block that are out of use, in the block's ids."""

    nodes: frozenset[int] = frozenset()
    links: frozenset[int] = frozenset()


# By the block's place. A packet's tag never falls, so a group has the same tag in every block.
Isolation = dict[int, Out]


class Cover:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.parts = blocks(network)
        check_effort(network, self.parts)
        self._link_at = {
            link: (place, local)
            for place, part in enumerate(self.parts)
            for local, link in enumerate(part.links)
        }
        self._node_at: list[list[tuple[int, int]]] = [[] for _ in network.nodes]
        for place, part in enumerate(self.parts):
            for local, node in enumerate(part.nodes):
                self._node_at[node].append((place, local))

    def split(self, nodes: Iterable[int], links: Iterable[int]) -> Isolation:
        """These nodes and links, block by block.

        Cut links are left out: there is no way round them.
        """
        own_nodes = [where for node in nodes for where in self._node_at[node]]
        own_links = [self._link_at[link] for link in links if link in self._link_at]
        return {
            place: Out(
                *(frozenset(i for at, i in own if at == place) for own in (own_nodes, own_links))
            )
            for place in sorted({place for place, _ in own_nodes + own_links})
        }

    def need(self, group: Group) -> Isolation:
        """What a topology must keep out of use, so that what is still connected gets through."""
        needs = {}
        for place, (nodes, links) in self.split(group.nodes, group.links).items():
            block = self.parts[place].network
            near = {end for link in links for end in (block.links[link].a, block.links[link].b)}
            near.update(peer for node in nodes for peer, _ in block.adjacency[node])
            # A switch that is cut off is as good as dead, and isolating it splits nothing.
            nodes |= {
                node
                for node in near
                if all(peer in nodes or link in links for peer, link in block.adjacency[node])
            }
            links -= {link for node in nodes for _, link in block.adjacency[node]}
            if len(nodes) < len(block.nodes):
                needs[place] = Out(nodes, links)
        return needs

    def switches(self, order: Iterable[int]) -> list[Isolation]:
        """One need for each switch and block. Nothing crosses a dead cut node, so its blocks
        need not agree on a tag."""
        places = (where for node in order for where in self._node_at[node])
        return [{place: Out(frozenset([local]))} for place, local in places]

    def join(self, one: Isolation, other: Isolation) -> Isolation | None:
        """Both isolations as one, or None if that would not serve each.

        What splits a block has it to itself.
        """
        joined = dict(one)
        for place, out in other.items():
            if (present := one.get(place, out)) != out:
                out = Out(present.nodes | out.nodes, present.links | out.links)
                if not self.holds_together(place, out):
                    return None
            joined[place] = out
        return joined

    def holds_together(self, place: int, out: Out) -> bool:
        """Whether the backbone is connected, and reaches each isolated node."""
        adjacency, (nodes, links) = self.parts[place].network.adjacency, out
        start = next((node for node in range(len(adjacency)) if node not in nodes), None)
        if start is None:
            return False
        frontier, seen = [start], {start}
        for node in frontier:
            for peer, link in adjacency[node]:
                if peer not in seen and link not in links:
                    seen.add(peer)
                    if peer not in nodes:
                        frontier.append(peer)
        return len(seen) == len(adjacency)

    def links_of(self, isolation: Isolation) -> tuple[set[int], set[int]]:
        """The isolated links and the restricted ones, in the whole network's ids."""
        isolated, restricted = set[int](), set[int]()
        for place, out in isolation.items():
            part = self.parts[place]
            topology = _topology(part.network, out)
            isolated.update(part.links[link] for link in topology.isolated_links)
            restricted.update(part.links[link] for link in topology.restricted_links)
        return isolated, restricted

    def place(self, topologies: list[Isolation], need: Isolation, start: int = 0) -> None:
        """Put `need` into the first topology from `start` that has room, or else into a new one."""
        for offset in range(len(topologies) if need else 0):
            tag = (start + offset) % len(topologies)
            if (joined := self.join(topologies[tag], need)) is not None:
                topologies[tag] = joined
                return
        if need:
            topologies.append(need)

    def to_plan(
        self, scheme: str, topologies: Sequence[Isolation], facts: Mapping[str, Fact]
    ) -> Plan:
        """The plan with these backup topologies, which must isolate every switch."""
        check_effort(self._network, (), len(topologies))
        check_table_size(
            self._network, len(topologies), most_choices(self._network, len(topologies))
        )

        def protect(place: int, normal: Normal) -> Backups:
            detours = Detours(normal)
            outs = (topology.get(place, Out()) for topology in topologies)
            backups = choose_shortest([detours.offer(_topology(normal.network, o)) for o in outs])
            # Where a topology has no route, its packets are on their way round something else.
            routes = [np.where(own == NO_LINK, normal.link, own) for own in backups.routes]
            return backups._replace(routes=routes)

        return escalate(assemble(self._network, scheme, self.parts, protect, facts), self.parts)


def _topology(block: Network, out: Out) -> Topology:
    ends = [(link.a in out.nodes) + (link.b in out.nodes) for link in block.links]
    isolated = out.links.union(link for link, count in enumerate(ends) if count == 2)
    restricted = frozenset(link for link, count in enumerate(ends) if count == 1)
    return Topology(out.nodes, isolated, restricted - isolated)
