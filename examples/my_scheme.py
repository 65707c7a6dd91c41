"""A scheme of your own: `mtipfrr verify sprintus --scheme examples/my_scheme.py:scheme`.

It spends a topology on each switch and each link, so its detours are the shortest
that there are.
"""

import math

import mtipfrr


def scheme(network: mtipfrr.Network) -> mtipfrr.Plan:
    def weights_without(left_out: set[int]) -> list[float]:
        return [
            math.inf if link_id in left_out else link.weight
            for link_id, link in enumerate(network.links)
        ]

    # network.adjacency holds each switch's (neighbour, link id) pairs.
    switches = [{link_id for _, link_id in pairs} for pairs in network.adjacency]
    # On the last hop the next switch is the destination, so only its link can be avoided.
    links = [{link_id} for link_id in range(len(network.links))]
    return mtipfrr.plan_from_weights(network, [weights_without(part) for part in switches + links])
