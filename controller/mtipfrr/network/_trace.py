"""The ways of one pair's packets through a Plan, by the rule in `_walk`.

The arrays of `walk` are too slow for one packet: the controller traces each flow that a failure has
cut while that flow waits.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator
from typing import NamedTuple

from mtipfrr.network._plan import Plan


class Hop(NamedTuple):
    """A packet leaves `switch` by `link`, and comes to `peer` under `next_tag`."""

    switch: int
    link: int
    peer: int
    next_tag: int


class Trace(NamedTuple):
    """A loop is followed round once."""

    outcome: str  # delivered, dropped or looped
    hops: list[Hop]
    share: float = 1  # of the pair's traffic


def trace(
    plan: Plan,
    source: int,
    destination: int,
    dead_links: Collection[int] = (),
    tag: int = 0,
    flow: str = "",
) -> Trace:
    """Returns one way. Where entries split, it is that of the `flow` of this name; with no name,
    one that does not arrive if there is any, and otherwise the first."""
    found = _search(plan, source, destination, dead_links, tag, flow, each_entry_once=True)
    first = next(found)
    if first.outcome != "delivered" or not plan.splits:
        return first
    return next((way for way in found if way.outcome != "delivered"), first)


def all_traces(
    plan: Plan, source: int, destination: int, dead_links: Collection[int] = ()
) -> Iterator[Trace]:
    """Yields every way. There may be exponentially many."""
    return _search(plan, source, destination, dead_links, 0, "", each_entry_once=False)


def pick(shares: list[float], *names: object) -> int:
    """Returns a place in `shares`, in proportion to them, and always the same for these names."""
    if len(shares) == 1:
        return 0
    return random.Random(repr(names)).choices(range(len(shares)), shares)[0]


def _search(
    plan: Plan,
    source: int,
    destination: int,
    dead_links: Collection[int],
    first_tag: int,
    flow: str,
    *,
    each_entry_once: bool,
) -> Iterator[Trace]:
    """Depth first. A way that joins an earlier one is given up if `each_entry_once`."""
    hops: list[Hop] = []
    on_the_way: dict[tuple[int, int], None] = {}  # the entry before each of those hops
    seen = set()
    waiting: list[tuple[int, Hop | None, float]] = []  # each with the hops that come before it
    tag, switch, share = first_tag, source, 1.0
    while True:
        if switch == destination:
            yield Trace("delivered", hops.copy(), share)
        elif (tag, switch) in on_the_way:
            yield Trace("looped", hops.copy(), share)
        elif not (each_entry_once and (tag, switch) in seen):
            seen.add((tag, switch))
            on_the_way[tag, switch] = None
            exits = _exits(plan, tag, switch, destination, dead_links)
            if flow and len(exits) > 1:
                shares = [part for _, part in exits]
                exits = [exits[pick(shares, flow, plan.network.nodes[switch], tag)]]
            waiting += [(len(hops), hop, share * part) for hop, part in reversed(exits)]

        hop = None
        while hop is None:
            if not waiting:
                return
            depth, hop, share = waiting.pop()
            del hops[depth:]
            if hop is None:
                yield Trace("dropped", hops.copy(), share)
        while len(on_the_way) > len(hops) + 1:
            on_the_way.popitem()
        hops.append(hop)
        tag, switch = hop.next_tag, hop.peer


def _exits(
    plan: Plan, tag: int, switch: int, destination: int, dead_links: Collection[int]
) -> list[tuple[Hop | None, float]]:
    """Returns the hops that an entry's traffic takes, with their shares. None drops it."""
    links = plan.network.links

    def is_live(link: int) -> bool:
        return link not in dead_links and switch in (links[link].a, links[link].b)

    def hop(link: int, next_tag: int) -> Hop:
        return Hop(switch, link, links[link].other(switch), next_tag)

    if not plan.split_of(tag, switch, destination):
        choices = plan.choices(tag, switch, destination)
        return [(next((hop(*choice) for choice in choices if is_live(choice[0])), None), 1)]
    branches = plan.branches(tag, switch, destination)
    shares: dict[Hop | None, float] = {}
    for branch in branches:
        part = branch.share / sum(own.share for own in branches)
        live = ([own for own in choice if is_live(own[0])] for choice in branch.choices)
        taken = next(filter(None, live), [])
        if not taken:
            shares[None] = shares.get(None, 0) + part
        for link, next_tag, share in taken:
            way = hop(link, next_tag)
            shares[way] = shares.get(way, 0) + part * share / sum(own[2] for own in taken)
    return list(shares.items())
