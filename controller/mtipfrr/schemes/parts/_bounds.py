"""Lower bounds on the number of topologies of a biconnected network.

Nodes whose removal splits the network cannot all be isolated together: one side would have no
neighbour in the backbone. For pairs, that is a graph colouring problem.
"""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block, simple_graph
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import check_table_size

_ALL_PAIRS_LIMIT = 40_000  # nodes times links
_COLOURING_STEPS = 5_000
_ENTRIES_PLANNED, _ALWAYS_PLANNED = 40_000_000, 100  # table entries, and topologies

Conflicts = list[set[int]]


def chain_bound(network: Network) -> int:
    """A lower bound on the number of topologies, from the longest chain.

    On a ring, or a chain of nodes of degree 2, only neighbours can share a topology.
    """
    graph = simple_graph(network)
    inner = graph.subgraph(node for node, degree in graph.degree if degree == 2)
    longest = max(map(len, nx.connected_components(inner)), default=0)
    return max(2, (min(longest + 2, len(graph)) + 1) // 2)


def check_effort(network: Network, parts: Sequence[Block], topologies: int | None = None) -> None:
    """Refuses `topologies`, or those that the longest chain needs, if they are too many to plan.

    Planning takes several times the memory of the tables. Only long chains come to that.
    """
    needed = max([topologies or 2, *(chain_bound(part.network) for part in parts)])
    check_table_size(network, needed)
    size = len(network.nodes)
    if needed > (most := max(_ALWAYS_PLANNED, _ENTRIES_PLANNED // max(size, 1) ** 2)):
        raise InputError(
            f"{needed} topologies for {size} switches exceed the limit of {most}, "
            "beyond which planning takes gigabytes; the scheme mrt would fit"
        )


def conflicts(network: Network) -> Conflicts:
    """For each node, nodes that split the network together with it; all of them if it is small."""
    graph = simple_graph(network)
    found: Conflicts = [set() for _ in graph]
    if len(graph) * graph.size() <= _ALL_PAIRS_LIMIT:
        for node in list(graph):
            edges = list(graph.edges(node))
            graph.remove_edges_from(edges)
            found[node].update(nx.articulation_points(graph))
            graph.add_edges_from(edges)
        return found
    for node, degree in graph.degree:
        if degree == 2:
            a, b = graph[node]
            found[a].add(b)
            found[b].add(a)
    return found


def lower_bound(network: Network, pairs: Conflicts) -> int:
    bound = max(chain_bound(network), len(large_clique(pairs)))
    while _proven_uncolourable(pairs, bound):
        bound += 1
    return bound


def large_clique(pairs: Conflicts) -> list[int]:
    """Nodes that all conflict with each other, found greedily from those with most conflicts."""
    order = sorted(range(len(pairs)), key=lambda node: -len(pairs[node]))
    best: list[int] = []
    for start in order[:20]:
        clique, candidates = [start], set(pairs[start])
        for node in order:
            if node in candidates:
                clique.append(node)
                candidates &= pairs[node]
        best = max(best, clique, key=len)
    return best


def _proven_uncolourable(pairs: Conflicts, colours: int) -> bool:
    """Whether so many colours are surely too few to keep conflicting nodes apart.

    Backtracking, most constrained node first. It says no if it runs out of steps.
    """
    graph = nx.Graph((a, b) for a, peers in enumerate(pairs) for b in peers)
    core = sorted(nx.k_core(graph, colours))  # The other nodes always find a free colour.
    if not core or len(core) > 200 or colours > 6:
        return False
    inside = {node: pairs[node].intersection(core) for node in core}
    given: dict[int, int] = {}
    steps = _COLOURING_STEPS * 20 // len(core)

    def fails() -> bool:
        nonlocal steps
        steps -= 1
        taken = {n: {given[p] for p in inside[n] if p in given} for n in core if n not in given}
        if not taken or steps < 0:
            return False
        node = max(taken, key=lambda n: (len(taken[n]), len(inside[n])))
        for colour in range(min(colours, max(given.values(), default=-1) + 2)):
            if colour not in taken[node]:
                given[node] = colour
                if not fails():
                    return False
                del given[node]
        return True

    return fails()
