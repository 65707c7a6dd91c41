"""Walk packets through a plan's tables, as switches would forward them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._plan import NO_LINK, Plan, link_ends

Ids = NDArray[np.int64]
Mask = NDArray[np.bool_]

DELIVERED, DROPPED, LOOPED = range(3)
NOTHING = -2  # In place of a dead link or switch. It must differ from NO_LINK.

_columns: WeakKeyDictionary[Plan, tuple[Ids, Ids, NDArray[np.float64]]] = WeakKeyDictionary()


class Hop(NamedTuple):
    switch: int
    link: int
    next_tag: int


def trace(
    plan: Plan, source: int, destination: int, dead_links: Collection[int] = (), tag: int = 0
) -> tuple[str, list[Hop]]:
    """One packet's outcome and hops."""
    hops: list[Hop] = []
    seen = set()
    switch = source
    while switch != destination:
        if (tag, switch) in seen:
            return "looped", hops
        seen.add((tag, switch))
        alive = [
            (link, next_tag)
            for link, next_tag in plan.choices(tag, switch, destination)
            if link not in dead_links
            and switch in (plan.network.links[link].a, plan.network.links[link].b)
        ]
        if not alive:
            return "dropped", hops
        link, tag = alive[0]
        hops.append(Hop(switch, link, tag))
        switch = plan.network.links[link].other(switch)
    return "delivered", hops


def walk(
    plan: Plan, sources: Ids, destinations: Ids, dead_link: Ids, dead_switch: Ids
) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
    """As `walk_past`, with one dead link or switch for each packet."""

    def is_dead(packet: Ids, link: Ids, peer: Ids) -> Mask:
        return np.asarray((link == dead_link[packet]) | (peer == dead_switch[packet]))

    return walk_past(plan, sources, destinations, is_dead)


def _link_columns(plan: Plan) -> tuple[Ids, Ids, NDArray[np.float64]]:
    """Each link's ends and weight. They are kept, since a proof walks in many small batches."""
    if plan not in _columns:
        end_a, end_b = np.ascontiguousarray(link_ends(plan.network).T)
        _columns[plan] = end_a, end_b, np.array([*(k.weight for k in plan.network.links), 0.0])
    return _columns[plan]


def walk_past(
    plan: Plan,
    sources: Ids,
    destinations: Ids,
    is_dead: Callable[[Ids, Ids, Ids], Mask] | None,
    visit: Callable[[Ids, Ids, Ids], object] | None = None,
    *,
    tags: Ids | None = None,
    leaving: Callable[[tuple[Ids, Ids, Ids]], object] | None = None,
) -> tuple[NDArray[np.int8], NDArray[np.float64]]:
    """The outcome and path cost of many packets at once, each under its own failures.

    Both functions are given packets, links and the switches that those lead to: `is_dead` for
    each choice that is tried, and `visit` for each that is taken. `leaving` is told of those too,
    as packets, their states (tag * switches + switch) and links. Packets start under `tags`, or 0.

    Loops are found by Brent's method: a packet's state is noted at each power of two steps, and
    it has looped when it is in that state again.
    """
    size, width = plan.link.shape[2:]
    links, next_tags = plan.link.reshape(-1), plan.next_tag.reshape(-1)
    end_a, end_b, weights = _link_columns(plan)

    def way_out(packet: Ids, here: Ids, link: Ids) -> Ids:
        """The switch that each link leads to, or -1 if it cannot be taken."""
        a, b = end_a[link], end_b[link]
        there = a + b - here
        blocked = (a != here) & (b != here)
        if is_dead:
            blocked |= is_dead(packet, link, there)
        np.putmask(there, blocked, -1)
        return np.asarray(there)

    outcome = np.full(len(sources), DELIVERED, dtype=np.int8)
    cost = np.zeros(len(sources))
    packet = np.flatnonzero(sources != destinations)
    switch, destination = sources[packet], destinations[packet]
    state = switch if tags is None else tags[packet] * size + switch
    noted = np.full(len(packet), -1)
    step = 0
    while len(packet):
        step += 1
        if step & (step - 1) == 0:
            noted = state
        slot = (state * size + destination) * width
        link = links[slot].astype(np.int64)
        peer = way_out(packet, switch, link)
        undecided = np.flatnonzero(peer < 0)
        for _ in range(1, width if len(undecided) else 0):
            slot[undecided] += 1
            link[undecided] = own = links[slot[undecided]]
            peer[undecided] = there = way_out(packet[undecided], switch[undecided], own)
            undecided = undecided[there < 0]
        link[undecided] = NO_LINK
        outcome[packet[undecided]] = DROPPED
        cost[packet] += weights[link]
        if visit:
            visit(packet[peer >= 0], link[peer >= 0], peer[peer >= 0])
        if leaving:
            leaving((packet[peer >= 0], state[peer >= 0], link[peer >= 0]))
        state = next_tags[slot].astype(np.int64) * size + peer
        moving = (peer >= 0) & (peer != destination)
        looped = moving & (state == noted)
        outcome[packet[looped]] = LOOPED
        keep = np.flatnonzero(moving & ~looped)
        packet, switch, state, noted = packet[keep], peer[keep], state[keep], noted[keep]
        destination = destination[keep]
    return outcome, cost
