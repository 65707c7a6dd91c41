"""Circular routing on arc-disjoint arborescences."""

from __future__ import annotations

import heapq
import math
from collections.abc import Container

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import blocks
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size

Arc = tuple[int, int]  # a node, and the link by which it is left

_MOST_STEPS = 2_000_000_000


def arb(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Returns a plan that goes round failures on arc-disjoint spanning trees.

    A block that no k - 1 links split has k spanning trees towards each destination, of which no two
    use a link in the same direction. A packet that meets a dead link goes on in the next tree, and
    after the last in the first. So it can loop.

    As in every scheme here, packets take shortest paths until they meet a failure. `topologies`
    limits k. It costs O(k^2 n^2 m). Chiesa et al., "On the Resiliency of Static Forwarding Tables".
    """
    parts, size = blocks(network), len(network.nodes)
    counts = [_connectivity(part.network, topologies) for part in parts]
    tags = 1 + max(counts, default=0)
    check_table_size(network, tags - 1, tags)
    steps = [len(part.nodes) ** 2 * len(part.links) for part in parts]
    if sum(k * k * own for k, own in zip(counts, steps, strict=True)) > _MOST_STEPS:
        fitting = math.isqrt(_MOST_STEPS // sum(steps))
        instead = f"{fitting} topologies" if fitting > 1 else "the scheme mrt"
        raise InputError(f"arb on {size} switches would take too long; {instead} would fit")

    normal = shortest_routes(network)
    link = np.full((tags, size, size, max(tags, 2)), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    link[..., 0], next_tag[..., 0] = normal.link, np.arange(tags)[:, None, None]
    for part, count in zip(parts, counts, strict=True):
        nodes, links = np.array(part.nodes), np.array([*part.links, NO_LINK])
        trees = np.array([arborescences(part.network, root, count) for root in range(len(nodes))])
        exits = normal.distance[nodes].argmin(axis=0)  # where each destination's packets leave
        crossing = (normal.link[nodes] != NO_LINK) & (exits != np.arange(len(nodes))[:, None])
        local, goal = np.nonzero(crossing)
        for tag, turn in np.ndindex(tags, count):
            tree = (max(tag - 1, 0) + turn) % count
            slots = (tag, nodes[local], goal, turn + (tag == 0))
            link[slots], next_tag[slots] = links[trees[exits[goal], tree, local]], tree + 1
    # A link that has just been found dead need not be tried again.
    for choice in range(1, link.shape[-1]):
        repeated = (link[..., :choice] == link[..., choice, None]).any(axis=-1)
        link[..., choice][repeated] = NO_LINK
    order = np.argsort(link[0] == NO_LINK, axis=-1, kind="stable")
    link[0], next_tag[0] = (np.take_along_axis(table[0], order, -1) for table in (link, next_tag))
    return Plan(network, "arb", link, next_tag)


def _connectivity(block: Network, most: int | None) -> int:
    count = min(*map(len, block.adjacency), most or len(block.links))
    for node in range(1, len(block.nodes)):
        if count <= 2:  # No block has fewer.
            break
        count = _disjoint_paths(block, set(), node, range(node), count)
    return count


def arborescences(block: Network, root: int, count: int) -> list[list[int]]:
    """Each node's link in each tree. One tree after another grows along the shortest paths that
    leave enough arcs for the rest; by Lovász's proof of Edmonds's theorem it never gets stuck."""
    costs, used, trees = exact_costs(block), set[Arc](), []
    for to_come in reversed(range(count)):
        tree: dict[int, int] = {}
        frontier = [(0, root, NO_LINK, root)]
        while frontier:
            distance, node, link, parent = heapq.heappop(frontier)
            if node in tree:
                continue
            used.add((node, link))
            if (
                node != root
                and _disjoint_paths(block, used, node, (parent, root), to_come) < to_come
            ):
                used.remove((node, link))
                continue
            tree[node] = link
            for peer, back in block.adjacency[node]:
                if peer not in tree and (peer, back) not in used:
                    heapq.heappush(frontier, (distance + costs[back], peer, back, node))
        trees.append([tree[node] for node in range(len(block.nodes))])
    return trees


def _disjoint_paths(
    block: Network, used: set[Arc], start: int, ends: Container[int], most: int
) -> int:
    """Up to `most` paths from `start` to any of `ends`, which share no arc and take no used one."""
    flow: set[Arc] = set()
    for found in range(most):
        came, queue = {start: (start, NO_LINK)}, [start]
        for node in queue:
            if node in ends:
                break
            for peer, link in block.adjacency[node]:
                free = (node, link) not in used and (node, link) not in flow
                if peer not in came and (free or (peer, link) in flow):
                    came[peer] = (node, link)
                    queue.append(peer)
        else:
            return found
        while node != start:
            before, link = came[node]
            flow ^= {(node, link) if (node, link) in flow else (before, link)}
            node = before
    return most
