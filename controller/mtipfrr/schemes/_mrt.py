"""Maximally redundant trees."""

from __future__ import annotations

from collections import deque

import networkx as nx
import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block, blocks, simple_graph
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, Topology
from mtipfrr.schemes.parts._alternates import choose_by_walking
from mtipfrr.schemes.parts._tables import Backups, Normal, Table, assemble

Step = tuple[int, int]  # a neighbour, and the link to it


def mrt(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Two trees towards each destination, blue (tag 1) and red (tag 2), whose paths share no more
    than they must. The lowpoint algorithm of RFC 7811, with the last switch as the root.

    Always two tags, at the price of long detours. O(n m log n).
    """
    if topologies not in (None, 2):
        raise InputError("mrt always has 2 topologies")
    parts, graph = blocks(network), simple_graph(network)
    hops: dict[int, int] = {}
    for component in nx.connected_components(graph):
        hops |= nx.single_source_shortest_path_length(graph, max(component))

    def local_root(block: Block) -> int:
        return min(range(len(block.nodes)), key=lambda node: hops[block.nodes[node]])

    def protect(place: int, normal: Normal) -> Backups:
        trees = redundant_trees(normal.network, local_root(parts[place]))
        return choose_by_walking(normal, trees, (Topology(), Topology()))

    return assemble(network, "mrt", parts, protect)


def redundant_trees(network: Network, root: int) -> tuple[Table, Table]:
    """The blue and red next links of a biconnected network (RFC 7811, section 5.7)."""
    if len(network.nodes) == 2:
        cheapest = sorted(range(len(network.links)), key=lambda link: network.links[link].weight)
        blue, red = (np.array([[NO_LINK, i], [i, NO_LINK]], dtype=np.int32) for i in cheapest[:2])
        return blue, red
    tails = _direct_links(network, root)
    heads = [link.other(tail) for link, tail in zip(network.links, tails, strict=True)]
    no_transit = Topology(isolated_nodes=frozenset([root]))
    up, down = (shortest_routes(network, no_transit, ends).link for ends in (tails, heads))
    higher, lower = up != NO_LINK, down != NO_LINK
    up_to_root, down_to_root = up[:, root, None], down[:, root, None]
    # With no order between two nodes, each colour starts the wrong way until there is one.
    blue = np.where(higher, up, np.where(lower, up_to_root, down_to_root))
    red = np.where(lower, down, np.where(higher, down_to_root, up_to_root))
    for table in (blue, red):
        np.fill_diagonal(table, NO_LINK)
    return blue, red


def _direct_links(network: Network, root: int) -> list[int]:
    """Each link's tail, such that every cycle passes through the root (sections 5.5 and 5.6)."""
    interfaces = [
        sorted(pairs, key=lambda pair: (network.links[pair[1]].weight, pair))
        for pairs in network.adjacency
    ]
    parent, lowpoint_parent = _lowpoints(interfaces, root)
    tail_of: dict[frozenset[int], int] = {}  # Parallel links point the same way.
    inside, stack = {root}, [root]
    while stack:
        start = stack.pop()
        for to_child in (True, False):
            for node, _ in interfaces[start]:
                if node not in inside and (parent[node][0] == start) == to_child:
                    ear, previous = [], start
                    while node not in inside:
                        tail_of[frozenset((previous, node))] = previous
                        inside.add(node)
                        ear.append(node)
                        previous, node = node, (lowpoint_parent if to_child else parent)[node][0]
                    tail_of[frozenset((previous, node))] = previous
                    stack += reversed(ear)

    rank = _topological_ranks(interfaces, tail_of, root)
    ends = ((link.a, link.b) for link in network.links)
    return [tail_of.get(frozenset(pair), min(pair, key=rank.__getitem__)) for pair in ends]


def _lowpoints(interfaces: list[list[Step]], root: int) -> tuple[dict[int, Step], dict[int, Step]]:
    """Each node's parent in a depth-first search, and its step towards its lowpoint."""
    number, low = {root: 0}, {root: 0}
    parent: dict[int, Step] = {root: (-1, NO_LINK)}
    towards_low: dict[int, Step] = {}
    stack = [(root, iter(interfaces[root]))]
    while stack:
        node, remaining = stack[-1]
        for peer, link in remaining:
            if peer not in number:
                number[peer] = low[peer] = len(number)
                parent[peer] = (node, link)
                stack.append((peer, iter(interfaces[peer])))
                break
            if peer != parent[node][0] and number[peer] < low[node]:
                low[node], towards_low[node] = number[peer], (peer, link)
        else:
            stack.pop()
            above, link = parent[node]
            if stack and low[node] < low[above]:
                low[above], towards_low[above] = low[node], (node, link)
    return parent, towards_low


def _topological_ranks(
    interfaces: list[list[Step]], tail_of: dict[frozenset[int], int], root: int
) -> dict[int, int]:
    onward = [
        [
            peer
            for peer in dict.fromkeys(peer for peer, _ in steps)
            if peer != root and tail_of.get(frozenset((node, peer))) == node
        ]
        for node, steps in enumerate(interfaces)
    ]
    waiting = np.bincount([peer for peers in onward for peer in peers], minlength=len(onward))
    rank: dict[int, int] = {}
    ready = deque([root])
    while ready:
        node = ready.popleft()
        rank[node] = len(rank)
        for peer in onward[node]:
            waiting[peer] -= 1
            if not waiting[peer]:
                ready.append(peer)
    return rank
