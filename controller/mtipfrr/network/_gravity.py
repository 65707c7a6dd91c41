"""Demands by the gravity model."""

from __future__ import annotations

import math
import random
from dataclasses import replace

from mtipfrr.network._graph import Network


def with_gravity(network: Network, seed: int, total: float) -> Network:
    """Each pair's rate is the product of what its source sends and what its destination receives.

    Both are drawn from an exponential distribution, and the rates add up to `total`.
    """
    rng, nodes = random.Random(seed), range(len(network.nodes))
    sent, received = ([round(rng.expovariate(1), 6) + 1e-6 for _ in nodes] for _ in range(2))
    products = [(a, b, sent[a] * received[b]) for a in nodes for b in nodes if a != b]
    scale = total / math.fsum(product for *_, product in products)
    return replace(network, demands=tuple((a, b, scale * rate) for a, b, rate in products))
