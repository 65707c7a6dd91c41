"""The measures of Cevher's thesis: sections 3.3.1 and 4.1.2."""

from __future__ import annotations

import math
from statistics import fmean, pstdev

import networkx as nx
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mtipfrr.network._blocks import simple_graph
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import NO_LINK, Plan
from mtipfrr.network._walk import one_link_down, walk


def shape(network: Network) -> dict[str, float]:
    """Heterogeneity, centralisation and clustering. Parallel links count once."""
    graph = simple_graph(network)
    degrees, size = [degree for _, degree in graph.degree], len(graph)
    mean = fmean(degrees)
    return {
        "heterogeneity": pstdev(degrees) / mean if mean else 0.0,
        "centralisation": size * (max(degrees) - mean) / ((size - 1) * (size - 2) or math.inf),
        "clustering": nx.average_clustering(graph),
    }


def relative_path_length(plan: Plan) -> float | None:
    """The length of the detours from switches that lose a link, in percent of the shortest
    paths that remain; over all the detours that arrive."""
    network, first = plan.network, plan.link[0, :, :, 0]
    switch, goal = np.nonzero(first != NO_LINK)
    failed = first[switch, goal].astype(np.int64)
    walks = walk(plan, switch, goal, one_link_down(failed))
    arrived = np.zeros(first.shape, dtype=bool)
    arrived[switch, goal] = walks.delivered
    if not arrived.any():
        return None

    weights: dict[tuple[int, int], list[float]] = {}
    for link in network.links:
        for arc in ((link.a, link.b), (link.b, link.a)):
            weights.setdefault(arc, []).append(link.weight)
    tails, heads = np.array(list(weights), dtype=np.int32).T
    lightest = [float(min(parallel)) for parallel in weights.values()]
    graph = csr_matrix((lightest, (tails, heads)), shape=first.shape)
    shortest = 0.0
    for node, pairs in enumerate(network.adjacency):
        for peer, link_id in pairs:
            if (goals := arrived[node] & (first[node] == link_id)).any():
                others = [*weights[node, peer], math.inf]
                others.remove(network.links[link_id].weight)
                graph[node, peer] = min(others)
                shortest += dijkstra(graph, indices=node)[goals].sum()
                graph[node, peer] = min(weights[node, peer])
    return float(100 * walks.cost[walks.delivered].sum() / shortest)
