"""Components and biconnected blocks."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx

from mtipfrr.network._graph import Network


@dataclass(frozen=True)
class Block:
    """A part that no single failure splits. `nodes` and `links` map its ids to the whole's."""

    network: Network
    nodes: tuple[int, ...]
    links: tuple[int, ...]


def blocks(network: Network) -> list[Block]:
    """The biconnected blocks, cut links left out. Two nodes with parallel links are a block."""
    found = []
    for members in sorted(map(sorted, nx.biconnected_components(simple_graph(network)))):
        inside = set(members)
        ids = sorted(
            {link for node in members for peer, link in network.adjacency[node] if peer in inside}
        )
        if len(ids) > 1:
            found.append(Block(network.part(members, ids), tuple(members), tuple(ids)))
    return found


def count_components(network: Network) -> int:
    return int(nx.number_connected_components(simple_graph(network)))


def is_biconnected(network: Network) -> bool:
    """Whether the network stays connected after any one link or switch fails."""
    return any(len(block.nodes) == len(network.nodes) for block in blocks(network))


def simple_graph(network: Network) -> nx.Graph:
    graph = nx.empty_graph(len(network.nodes))
    graph.add_edges_from((link.a, link.b) for link in network.links)
    return graph
