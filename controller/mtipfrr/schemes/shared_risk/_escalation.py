"""Choices that take a packet to a higher topology at each failure that it meets.

The topology that isolates a failure has a live link at every switch. A packet below it therefore
always finds a live choice, and no choice takes it past that topology. Tags only rise, so no
packet loops, whatever has failed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtipfrr.network._blocks import Block
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan
from mtipfrr.schemes.parts._tables import Table

_SPARE_CHOICES = 3


def most_choices(network: Network, topologies: int) -> int:
    return min(topologies + 2 + _SPARE_CHOICES, max(1, *map(len, network.adjacency)))


def escalate(plan: Plan, parts: Sequence[Block]) -> Plan:
    """The second choice is the next topology that takes another link, as in the papers. Later
    ones rise by just one tag, which leaves the most for further failures."""
    shape = (*plan.link.shape[:3], most_choices(plan.network, plan.tags - 1))
    link, next_tag = np.full(shape, NO_LINK, dtype=np.int32), np.zeros(shape, dtype=np.int16)
    link[..., 0], next_tag[..., 0] = plan.link[..., 0], plan.next_tag[..., 0]
    for tag in reversed(range(plan.tags - 1)):
        repeat = np.logical_or.accumulate(link[tag + 1, ..., :-1] == link[tag, ..., :1], axis=-1)
        for table in (link, next_tag):
            table[tag, ..., 1:] = np.where(
                repeat, table[tag + 1, ..., 1:], table[tag + 1, ..., :-1]
            )
    if shape[-1] > 1:
        # On the last hop every topology may use the failed link.
        alone = link[0, ..., 1] == NO_LINK
        link[0, alone, 1], next_tag[0, alone, 1] = (
            plan.link[0, alone, 1],
            plan.next_tag[0, alone, 1],
        )
    one_up = link == NO_LINK
    one_up[..., 2:] = True
    np.copyto(
        next_tag, np.arange(1, plan.tags + 1, dtype=np.int16)[:, None, None, None], where=one_up
    )
    _add_other_links(plan.network, parts, link[:-1])
    next_tag[link == NO_LINK] = 0
    return replace(plan, link=link, next_tag=next_tag)


def _add_other_links(network: Network, parts: Sequence[Block], link: Table) -> None:
    """Fill the free choices with the block's remaining links, the most promising first."""
    distance, costs = shortest_routes(network).distance, np.array(exact_costs(network), dtype=float)
    block_of = -1 - np.arange(len(network.links) + 1)
    for place, part in enumerate(parts):
        block_of[list(part.links)] = place
    for switch, pairs in enumerate(network.adjacency):
        if len(pairs) > 1:
            peers, links = np.array(pairs).T
            order = np.argsort(distance[peers] + costs[links, None], axis=0, kind="stable")
            offers, own = links[order].T, link[:, switch]
            fresh = block_of[offers] == block_of[own[..., :1]]
            for choice in range(own.shape[-1]):
                fresh &= offers != own[..., choice, None]
            slot = (own != NO_LINK).sum(axis=-1, keepdims=True) + fresh.cumsum(axis=-1) - 1
            tag, goal, offer = np.nonzero(fresh & (slot < own.shape[-1]))
            own[tag, goal, slot[tag, goal, offer]] = offers[goal, offer]
