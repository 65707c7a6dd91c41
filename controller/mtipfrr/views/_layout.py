"""Where to draw each switch."""

from __future__ import annotations

import math
from itertools import pairwise

import networkx as nx
import numpy as np

from mtipfrr.network._blocks import simple_graph
from mtipfrr.network._graph import Network

_MOST_FOR_KAMADA_KAWAI = 500
_MOST_FOR_SPREADING, _SPREADING_ROUNDS = 1000, 30


def layout(network: Network) -> list[tuple[float, float]]:
    """By coordinates where there are any. The longer side runs from 0 to 1, and y points up."""
    graph, size = simple_graph(network), len(network.nodes)
    if size < 2:
        return [(0.0, 0.0)] * size
    # Forces would drive separate parts far apart.
    graph.add_edges_from(pairwise(sorted(map(min, nx.connected_components(graph)))))
    known = {node: place for node, place in enumerate(network.positions) if place}
    if len(set(known.values())) > 1:
        points = _from_coordinates(graph, known)
    else:
        small = size <= _MOST_FOR_KAMADA_KAWAI
        found = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=0)
        points = np.array([found[node] for node in range(size)])
        points -= points.mean(axis=0)
        points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # Screens are wide.
    points = _in_unit_square(_spread(_in_unit_square(points)))
    return [(round(x, 4), round(y, 4)) for x, y in points.tolist()]


def _from_coordinates(graph: nx.Graph, known: dict[int, tuple[float, float]]) -> np.ndarray:
    """A switch without coordinates settles among its neighbours."""
    given = np.array(list(known.values()), dtype=np.float64)
    if (np.abs(given) <= (180, 90)).all():  # Degrees of longitude shrink towards the poles.
        given[:, 0] *= max(math.cos(math.radians(given[:, 1].mean())), 0.3)
    points = np.tile(given.mean(axis=0), (len(graph), 1))
    points[list(known)] = given
    for node in [node for node in graph if node not in known] * 20:
        points[node] = points[list(graph[node])].mean(axis=0)
    return points


def _in_unit_square(points: np.ndarray) -> np.ndarray:
    return np.asarray((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1))


def _spread(points: np.ndarray) -> np.ndarray:
    """Switches in one city would hide each other."""
    room = min(0.03, 0.35 / math.sqrt(len(points)))
    points += np.random.default_rng(0).normal(0, 1e-5, points.shape)
    for _ in range(_SPREADING_ROUNDS if len(points) <= _MOST_FOR_SPREADING else 0):
        away = points[:, None] - points
        gap = np.linalg.norm(away, axis=-1, keepdims=True) + 1e-12
        points += (away / gap * np.maximum(room - gap, 0)).sum(axis=1) / 3
    return points
