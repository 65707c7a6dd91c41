"""Put the tables of each biconnected block together into one plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._blocks import Block
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Fact, Plan, Topology, check_table_size, link_ends

# Indexed [switch, destination], in the ids of one block.
Table = NDArray[np.int32]


class Normal(NamedTuple):
    """A block with its normal routes: the first link, and the neighbour that it leads to."""

    network: Network
    link: Table
    neighbour: Table

    @staticmethod
    def of(network: Network, link: Table) -> Normal:
        switches = np.arange(len(link))[:, None]
        neighbour = np.where(
            link == NO_LINK, switches, link_ends(network).sum(axis=1)[link] - switches
        )
        return Normal(network, link, neighbour.astype(np.int32))

    @property
    def last_hop(self) -> NDArray[np.bool_]:
        return np.asarray(self.neighbour == np.arange(len(self.link)))


class Backups(NamedTuple):
    """A block's routes under each backup tag, and each switch's second choice."""

    routes: Sequence[Table]
    link: Table
    tag: Table
    topologies: Sequence[Topology] = ()
    normal: Table | None = None  # in place of the shortest paths


def assemble(
    network: Network,
    scheme: str,
    parts: Sequence[Block],
    protect: Callable[[int, Normal], Backups],
    facts: Mapping[str, Fact] | None = None,
) -> Plan:
    """Returns one plan from the backups that `protect` gives for each block, by its place.

    A route through a block must leave it at one node, its exit: the destination, or the cut node on
    the way there. So each block needs routes between its own nodes only.
    """
    size = len(network.nodes)
    primary = shortest_routes(network)
    local_link = np.full(len(network.links) + 1, NO_LINK, dtype=np.int32)
    found = []
    for place, block in enumerate(parts):
        local_link[list(block.links)] = np.arange(len(block.links))
        first = local_link[primary.link[np.ix_(block.nodes, block.nodes)]]
        found.append(protect(place, Normal.of(block.network, first)))
    tags = 1 + max((len(backups.routes) for backups in found), default=0)
    check_table_size(network, tags - 1)

    link = np.full((tags, size, size, 2), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    link[..., 0] = primary.link  # Stays as it is on cut links.
    next_tag[..., 0] = np.arange(tags)[:, None, None]
    for block, backups in zip(parts, found, strict=True):
        nodes, links = np.array(block.nodes), np.array([*block.links, NO_LINK], dtype=np.int32)
        exits = primary.distance[nodes].argmin(axis=0)
        crossing = (primary.link[nodes] != NO_LINK) & (exits != np.arange(len(nodes))[:, None])
        local, destinations = np.nonzero(crossing)
        here, there = (nodes[local], destinations), (local, exits[destinations])
        for tag, routes in enumerate(backups.routes, 1):
            link[tag, :, :, 0][here] = links[routes[there]]
        if backups.normal is not None:
            link[0, :, :, 0][here] = links[backups.normal[there]]
        link[0, :, :, 1][here] = links[backups.link[there]]
        next_tag[0, :, :, 1][here] = backups.tag[there]

    count = max((len(backups.topologies) for backups in found), default=0)
    merged = tuple(_merge(parts, found, index) for index in range(count))
    return Plan(network, scheme, link, next_tag, merged, facts or {})


def _merge(parts: Sequence[Block], found: Sequence[Backups], index: int) -> Topology:
    own = [
        (block, backups.topologies[index])
        for block, backups in zip(parts, found, strict=True)
        if index < len(backups.topologies)
    ]
    return Topology(
        frozenset(block.nodes[node] for block, part in own for node in part.isolated_nodes),
        frozenset(block.links[link] for block, part in own for link in part.isolated_links),
        frozenset(block.links[link] for block, part in own for link in part.restricted_links),
    )


def links_by_tag(routes: Sequence[Table], tag: Table) -> Table:
    """Each entry's link in the routes of its own tag; none for tag 0."""
    link = np.full(tag.shape, NO_LINK, dtype=np.int32)
    for number, table in enumerate(routes, 1):
        np.copyto(link, table, where=tag == number)
    return link
