"""Backup topologies -> forwarding tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtipfrr.network._blocks import Block
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, Topology, link_ends


def plan_from_topologies(
    network: Network, scheme: str, found: Sequence[tuple[Block, Sequence[Topology]]]
) -> Plan:
    """Build the tables from each block's topologies, which are given in the block's own ids.

    A route through a block must leave it at one node, its exit: the destination, or the cut node
    on the way there. A switch cannot tell a dead link from a dead neighbour, so its second choice
    avoids the neighbour, unless the neighbour is the exit; then it avoids only the link.
    """
    size = len(network.nodes)
    tags = 1 + max((len(topologies) for _, topologies in found), default=0)
    primary = shortest_routes(network)
    link = np.full((tags, size, size, 2), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    link[..., 0] = primary.link  # Stays as it is on bridges.
    next_tag[..., 0] = np.arange(tags)[:, None, None]
    ends = link_ends(network)

    for block, topologies in found:
        nodes, links = np.array(block.nodes), np.array([*block.links, NO_LINK])
        exits = primary.distance[nodes].argmin(axis=0)
        crossing = (primary.link[nodes] != NO_LINK) & (exits != np.arange(len(nodes))[:, None])
        local, destinations = np.nonzero(crossing)
        switches, exits = nodes[local], exits[destinations]

        node_tag = np.zeros(size, dtype=np.int16)
        link_tag = np.zeros(len(network.links), dtype=np.int16)
        for tag, topology in enumerate(topologies, 1):
            node_tag[nodes[list(topology.isolated_nodes)]] = tag
            link_tag[links[list(topology.isolated_links)]] = tag
            routes = shortest_routes(block.network, topology)
            link[tag, switches, destinations, 0] = links[routes.link[local, exits]]

        first = primary.link[switches, destinations]
        neighbours = ends[first].sum(axis=1) - switches
        backup = np.where(neighbours == nodes[exits], link_tag[first], node_tag[neighbours])
        link[0, switches, destinations, 1] = link[backup, switches, destinations, 0]
        next_tag[0, switches, destinations, 1] = backup

    merged = tuple(_merge(found, index) for index in range(tags - 1))
    return Plan(network, scheme, link, next_tag, merged)


def _merge(found: Sequence[tuple[Block, Sequence[Topology]]], index: int) -> Topology:
    parts = [(block, topologies[index]) for block, topologies in found if index < len(topologies)]
    return Topology(
        frozenset(block.nodes[node] for block, part in parts for node in part.isolated_nodes),
        frozenset(block.links[link] for block, part in parts for link in part.isolated_links),
        frozenset(block.links[link] for block, part in parts for link in part.restricted_links),
    )
