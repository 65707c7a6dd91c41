"""The demands that a network is to carry: its own, or the gravity model's."""

from __future__ import annotations

import math
import random
from dataclasses import replace
from itertools import permutations

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import GRAVITY, Warn
from mtipfrr.traffic._loads import capacities, scaled_to_capacity


def with_gravity(network: Network, seed: int, total: float) -> Network:
    """The network with demands by the gravity model.

    Each pair's rate is the product of what its source sends and what its destination receives.

    Both are drawn from an exponential distribution, and the rates add up to `total`.
    """
    rng, nodes = random.Random(seed), range(len(network.nodes))
    sent, received = ([round(rng.expovariate(1), 6) + 1e-6 for _ in nodes] for _ in range(2))
    products = [(a, b, sent[a] * received[b]) for a, b in permutations(network.talking, 2)]
    scale = total / math.fsum(product for *_, product in products)
    return replace(network, demands=tuple((a, b, scale * rate) for a, b, rate in products))


def with_traffic(
    network: Network, warn: Warn, *, demands: str | None, total: float | None, seed: int
) -> Network:
    """The network with its own demands, or else with the gravity model's."""
    capacities(network)
    if network.demands and total:
        raise InputError(f"--total goes with --demands {GRAVITY}")
    if not network.demands:
        if demands not in (None, GRAVITY):
            raise InputError(f"{demands}: there are no demands between these switches")
        if not demands:
            warn("the topology has no demands, so these are the gravity model's; see --demands")
        network = with_gravity(network, seed, total or 1)
        network = network if total else scaled_to_capacity(network)
    if not any(rate for a, b, rate in network.demands if a != b):
        raise InputError("every demand is 0")
    return network
