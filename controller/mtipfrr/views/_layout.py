"""Where to draw each switch. A point is a complex number.

The controller runs this between its own tasks, so it needs only NumPy, and works in short steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from mtipfrr.network._graph import Network

_PIVOTS = 30
_PAIRS_PER_STEP, _PAIRS_IN_ALL = 30_000, 30_000_000

Pause = Callable[[], object]


def layout(network: Network, pause: Pause = lambda: None) -> list[tuple[float, float]]:
    """A point for each switch, from its coordinates where there are any.

    The longer side runs from 0 to 1, and y points up. `pause` is called after each step.
    """
    size = len(network.nodes)
    if size < 2:
        return [(0.0, 0.0)] * size
    neighbours = _joined([sorted({peer for peer, _ in own}) for own in network.adjacency], pause)
    known = {node: complex(*place) for node, place in enumerate(network.positions) if place}
    if len(set(known.values())) > 1:
        points = _from_coordinates(neighbours, known, pause)
    else:
        points = _from_distances(neighbours, pause)
    points = _in_unit_square(_spread(_in_unit_square(points), pause))
    return [(round(point.real, 4), round(point.imag, 4)) for point in points.tolist()]


def _hops(neighbours: list[list[int]], start: int) -> list[int]:
    """The number of hops from `start` to each node; -1 where there is no way."""
    hops, queue = [-1] * len(neighbours), [start]
    hops[start] = 0
    for node in queue:
        for peer in neighbours[node]:
            if hops[peer] < 0:
                hops[peer] = hops[node] + 1
                queue.append(peer)
    return hops


def _joined(neighbours: list[list[int]], pause: Pause) -> list[list[int]]:
    """Adds a link from the first part of the network to each other one, for drawing only."""
    while -1 in (hops := _hops(neighbours, 0)):
        neighbours[0].append(hops.index(-1))
        neighbours[hops.index(-1)].append(0)
        pause()
    return neighbours


def _from_coordinates(
    neighbours: list[list[int]], known: dict[int, complex], pause: Pause
) -> np.ndarray:
    """Projects coordinates onto the plane.

    A switch without coordinates settles among its neighbours.
    """
    given = np.array(list(known.values()))
    if abs(given.real).max() <= 180 and abs(given.imag).max() <= 90:
        # Degrees of longitude shrink towards the poles.
        given.real *= max(math.cos(math.radians(given.imag.mean())), 0.3)
    points = np.full(len(neighbours), given.mean())
    points[list(known)] = given
    for _ in range(20):
        for node in (node for node in range(len(points)) if node not in known):
            points[node] = points[neighbours[node]].mean()
        pause()
    return points


def _from_distances(neighbours: list[list[int]], pause: Pause) -> np.ndarray:
    """Each pair should lie as far apart as it has hops: stress majorisation (Gansner, Koren and
    North), started from Brandes and Pich's pivot MDS."""
    size = len(neighbours)
    hops = np.empty((size, size), dtype=np.int16)
    for node in range(size):
        hops[node] = _hops(neighbours, node)
        pause()
    squares = hops[:, :: -(-size // _PIVOTS)].astype(float) ** 2
    squares -= squares.mean(axis=0)
    axes, spans, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = _shaken(_in_unit_square(axes[:, :2] * spans[:2] ** 0.5 @ (1, 1j)), 0.01)
    points = (points * hops.max()).astype(np.complex64)
    for rows in _steps(size, 200, pause):
        away, wanted = points[rows, None] - points, hops[rows].astype(np.float32)
        weight = (wanted > 0) / np.maximum(wanted, 1) ** 2
        pull = (away * (weight * (wanted / (abs(away) + 1e-9) - 1))).sum(axis=1)
        points[rows] += 0.9 * pull / weight.sum(axis=1)  # A whole step could swing for ever.
    turned = points * np.exp(1j * np.radians(range(180)))[:, None]
    return np.asarray(turned[np.ptp(turned.imag, axis=1).argmin()])  # Screens are wide.


def _spread(points: np.ndarray, pause: Pause) -> np.ndarray:
    """Pushes close points apart, since switches in one city would hide each other."""
    room, points = min(0.03, 0.35 / math.sqrt(len(points))), _shaken(points, 1e-5)
    for rows in _steps(len(points), 30, pause):
        away = points[rows, None] - points
        gap = abs(away) + 1e-12
        points[rows] += (away * (np.maximum(room - gap, 0) / gap)).sum(axis=1) / 3
    return points


def _steps(size: int, rounds: int, pause: Pause) -> Iterator[slice]:
    """The switches, some at a time, again and again. A large network gets fewer rounds."""
    span = max(1, _PAIRS_PER_STEP // size)
    for _ in range(min(rounds, max(3, _PAIRS_IN_ALL // size**2))):
        for start in range(0, size, span):
            yield slice(start, start + span)
            pause()


def _shaken(points: np.ndarray, amount: float) -> np.ndarray:
    """Moves each point a little, since points that coincide cannot push each other apart."""
    return np.asarray(points + amount * np.exp(1j * np.arange(len(points)) ** 2))


def _in_unit_square(points: np.ndarray) -> np.ndarray:
    points = points.astype(complex) - complex(points.real.min(), points.imag.min())
    return np.asarray(points / (max(points.real.max(), points.imag.max()) or 1))
