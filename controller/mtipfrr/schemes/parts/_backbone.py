"""What the MRC family shares: backbones, and the search for the fewest topologies that work."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container, Sequence
from itertools import count
from typing import TypeVar

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block
from mtipfrr.network._graph import Network
from mtipfrr.schemes.parts._bounds import chain_bound, check_effort

T = TypeVar("T")


def stays_connected(network: Network, isolated: Container[int], node: int) -> bool:
    """Whether the backbone, which is connected, stays so without `node` and still touches it.

    A search spreads from each neighbour in turn, and searches that meet become one. They meet, or
    one runs dry, long before any has covered the network.
    """
    adjacency = network.adjacency
    owner = {peer: peer for peer, _ in adjacency[node] if peer not in isolated}
    frontiers = {peer: deque([peer]) for peer in owner}
    while len(frontiers) > 1:
        for search in list(frontiers):
            if (frontier := frontiers.get(search)) is None:
                continue
            if not frontier:
                return False
            for peer, _ in adjacency[frontier.popleft()]:
                if peer == node or peer in isolated:
                    continue
                if (other := owner.get(peer)) is None:
                    owner[peer] = search
                    frontier.append(peer)
                    continue
                while other not in frontiers:
                    other = owner[other]
                if other != search:
                    owner[other] = search
                    frontier += frontiers.pop(other)
            if len(frontiers) == 1:
                break
    return bool(frontiers)


def first_success(
    network: Network,
    scheme: str,
    parts: Sequence[Block],
    topologies: int | None,
    attempt: Callable[[int, int], T | None],
) -> list[T]:
    """Each block's result at `topologies`, or at the lowest number at which all succeed.

    `attempt` takes a block's place and the number. With a topology for each node it must succeed.
    """
    fewest = max((chain_bound(part.network) for part in parts), default=2)
    for size in count(fewest) if topologies is None else [topologies]:
        check_effort(network, (), size)
        results = []
        for place in range(len(parts)):
            if (result := attempt(place, size)) is None:
                break
            results.append(result)
        else:
            return results
    raise InputError(
        f"{scheme} cannot isolate every switch with {topologies} topologies; "
        "allow more, or try another seed"
    )
