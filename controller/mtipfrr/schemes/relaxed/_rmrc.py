"""Relaxed MRC."""

from __future__ import annotations

import random
from collections.abc import Sequence

import numpy as np

from mtipfrr.network._blocks import blocks
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import Plan, Topology
from mtipfrr.schemes.parts._backbone import first_success, stays_connected
from mtipfrr.schemes.parts._tables import Backups, Normal, assemble, links_by_tag

# For each node, the topology that isolates it, counted from 0.
Homes = list[int]


def rmrc(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Isolate every node in one topology; links need not be isolated.

    On the last hop a switch takes the topology that isolates itself, so that the packet cannot
    come back to the failed link. One attempt with k topologies costs O(k n m). Čičić et al.,
    "Relaxed Multiple Routing Configurations", Algorithm 1 and section III.C.
    """
    parts, rng = blocks(network), random.Random(seed)
    orders = [sorted(range(len(part.nodes)), key=lambda _: rng.random()) for part in parts]

    def attempt(place: int, size: int) -> tuple[Homes, int] | None:
        homes = isolate_in_turn(parts[place].network, orders[place], size)
        return None if homes is None else (homes, size)

    found = first_success(network, "rmrc", parts, topologies, attempt)
    return assemble(network, "rmrc", parts, lambda place, normal: _backups(normal, *found[place]))


def isolate_in_turn(network: Network, order: Sequence[int], size: int) -> Homes | None:
    isolated: list[set[int]] = [set() for _ in range(size)]
    homes = [0] * len(order)
    for turn, node in enumerate(order):
        places = ((turn + offset) % size for offset in range(size))
        home = next(
            (place for place in places if can_isolate(network, isolated[place], node)), None
        )
        if home is None:
            return None
        homes[node] = home
        isolated[home].add(node)
    return homes


def can_isolate(network: Network, isolated: set[int], node: int) -> bool:
    adjacency = network.adjacency
    return all(
        any(other != node and other not in isolated for other, _ in adjacency[peer])
        for peer, _ in adjacency[node]
        if peer in isolated
    ) and stays_connected(network, isolated, node)


def relaxed_topology(network: Network, homes: Homes, place: int) -> Topology:
    """The topology that isolates the nodes whose home is `place`.

    A link with one isolated end is restricted, and a link with two is isolated.
    """
    ends = [(homes[link.a] == place) + (homes[link.b] == place) for link in network.links]
    return Topology(
        frozenset(node for node, home in enumerate(homes) if home == place),
        frozenset(link for link, count in enumerate(ends) if count == 2),
        frozenset(link for link, count in enumerate(ends) if count == 1),
    )


def _backups(normal: Normal, homes: Homes, size: int) -> Backups:
    network, costs = normal.network, exact_costs(normal.network)
    topologies = [relaxed_topology(network, homes, place) for place in range(size)]
    tag = (np.array(homes, dtype=np.int32) + 1)[normal.neighbour]
    last_hops: dict[tuple[int, int], int] = {}
    routes = []
    for topology in topologies:
        first, distance = shortest_routes(network, topology)
        routes.append(first)
        for switch in topology.isolated_nodes:
            pairs = network.adjacency[switch]
            for goal, failed in pairs:
                if normal.link[switch, goal] == failed:
                    # The best way out may be through a neighbour that is isolated too.
                    ways = (pair for pair in pairs if pair[1] != failed)
                    best = min(ways, key=lambda way: costs[way[1]] + distance[way[0], goal])
                    last_hops[switch, goal] = best[1]
    link = links_by_tag(routes, tag)
    for (switch, goal), way in last_hops.items():
        link[switch, goal], tag[switch, goal] = way, homes[switch] + 1
    return Backups(routes, link, tag, topologies)
