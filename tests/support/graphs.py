"""Networks for tests."""

import random
from dataclasses import replace
from itertools import pairwise

from mtipfrr.network._graph import Link, Network

SHAPES = ("biconnected", "bridges", "cut nodes", "parallel links", "islands")


def network_of(*links):
    size = 1 + max(node for link in links for node in link[:2])
    return Network(tuple(map(str, range(size))), tuple(Link(*link) for link in links))


def ring(size):
    return network_of(*((node, (node + 1) % size) for node in range(size)))


def random_network(shape, seed, most=12):
    """Grown from a ring by ears, which keep it biconnected, and by the parts that `shape` names."""
    rng = random.Random(f"{shape} {seed}")
    links, size, wanted = [(0, 1), (1, 2), (2, 0)], 3, rng.randint(4, most)

    def chain(start, length, end):
        nonlocal size
        nodes = [*start, *range(size, size + length), *end]
        size += length
        links.extend(pairwise(nodes))

    while True:
        a, b = rng.sample(range(size), 2)
        special = size >= wanted or rng.random() < 0.3
        last = size >= wanted
        if not special or shape == "biconnected":
            chain([a], rng.randint(0, 3), [b])
        elif shape == "bridges":
            chain([a], rng.randint(1, 2), [])
        elif shape == "cut nodes":
            chain([a], rng.randint(2, 3), [a])
        elif shape == "parallel links":
            chain([a], 1, [a])
            links.append(rng.choice(links))
        else:
            chain([], 3, [size])
        if last:
            break
    weights = rng.choice(([1], [1, 2, 3], [0.1, 0.2, 0.3, 7.5], [1e-9, 1, 1e9]))
    return network_of(*((a, b, rng.choice(weights)) for a, b in links))


def meshed(shape, seed, most=7):
    """With links doubled and added, so that several failures still leave paths."""
    network, rng = random_network(shape, seed, most), random.Random(seed)
    more = [replace(rng.choice(network.links), weight=rng.choice((1, 2))) for _ in range(2)]
    for a, b in (rng.sample(range(4), 2) for _ in range(seed % 3)):
        more.append(replace(more[0], a=a, b=b))
    return replace(network, links=(*network.links, *more))


def with_capacities(network, seed):
    rng = random.Random(seed)
    links = (replace(link, capacity=rng.choice((10, 40, 100))) for link in network.links)
    return replace(network, links=tuple(links))
