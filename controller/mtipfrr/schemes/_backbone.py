"""What the MRC family shares: backbones, and the search for the fewest topologies that work."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container, Sequence
from itertools import count
from typing import TypeVar

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import check_table_size
from mtipfrr.schemes._bounds import chain_bound

T = TypeVar("T")


def stays_connected(network: Network, isolated: Container[int], node: int) -> bool:
    """Whether the backbone, which is connected, stays so without `node` and still touches it."""
    adjacency = network.adjacency
    peers = {peer for peer, _ in adjacency[node] if peer not in isolated}
    if not peers:
        return False
    # From the side that is likeliest to be small, since that ends soonest if it is cut off.
    start = min(peers, key=lambda peer: (len(adjacency[peer]), peer))
    peers.remove(start)
    frontier, seen = deque([start]), {node, start}
    while frontier and peers:
        for peer, _ in adjacency[frontier.popleft()]:
            if peer not in seen and peer not in isolated:
                seen.add(peer)
                peers.discard(peer)
                frontier.append(peer)
    return not peers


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
        check_table_size(network, size)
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
