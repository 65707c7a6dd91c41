"""The model of forwarding by a Plan. Whatever asks where a plan sends packets asks here.

A switch looks up the entry for a packet's tag and destination, and takes the first choice whose
link is its own and alive. That choice gives the packet its next tag. With no such choice the packet
is dropped, and if it comes to the same entry twice it loops.

`walk` applies this rule to many packets at once, `trace` to one, and `can_loop` to every choice.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._plan import NO_LINK, Plan, link_ends

DELIVERED, DROPPED, LOOPED = range(3)
NOTHING = -2  # In place of a dead link or switch. It must differ from NO_LINK.
_NOWHERE = -1  # In place of the switch that a link leads to, if the link cannot be taken.
_ENTRIES_PER_BATCH = 4_000_000

# Is given packets, the link that each tries, and the switch at its far end.
IsDead = Callable[[Ids, Ids, Ids], Mask]


class Hop(NamedTuple):
    """A packet leaves `switch` by `link`, and comes to `peer` under `next_tag`."""

    switch: int
    link: int
    peer: int
    next_tag: int


class Hops(NamedTuple):
    """One hop for each of many packets.

    `packet` holds their places in the walk's arguments, and `tag` the tags under which they came to
    `switch`.
    """

    packet: Ids
    tag: Ids
    switch: Ids
    link: Ids
    peer: Ids


class Walks(NamedTuple):
    """For each packet: DELIVERED, DROPPED or LOOPED, and the weight of the links that it took."""

    outcome: NDArray[np.int8]
    cost: Floats

    @property
    def delivered(self) -> Mask:
        return np.asarray(self.outcome == DELIVERED)


def links_down(dead: Mask) -> IsDead:
    """The same links are dead for every packet."""
    return lambda _packet, link, _peer: dead[link]


def one_link_down(dead_link: Ids) -> IsDead:
    """Each packet has a dead link of its own."""
    return lambda packet, link, _peer: np.asarray(link == dead_link[packet])


def one_switch_down(dead_switch: Ids) -> IsDead:
    """Each packet has a dead switch of its own."""
    return lambda packet, _link, peer: np.asarray(peer == dead_switch[packet])


def all_pairs(plan: Plan) -> tuple[Ids, Ids]:
    """Sources and destinations, such that a pair's place is source * switches + destination."""
    size = len(plan.network.nodes)
    return np.divmod(np.arange(size * size), max(size, 1))


def walk(
    plan: Plan,
    sources: Ids,
    destinations: Ids,
    is_dead: IsDead | None = None,
    *,
    tags: Ids | None = None,
    on_hops: Callable[[Hops], object] | None = None,
) -> Walks:
    """Returns what becomes of many packets, each under its own failures.

    They start under `tags`, or 0, and move in step. `on_hops` is told of each step.

    Loops are found by Brent's method, which needs no list of visits: a packet's state is noted at
    each power of two steps, and it has looped when it is in that state again. So it may go round
    more than once.
    """
    size, links = len(plan.network.nodes), _links_of(plan)
    outcome = np.full(len(sources), DELIVERED, dtype=np.int8)
    cost = np.zeros(len(sources))
    # The arrays from here on hold only the packets that are still on their way.
    packet = np.flatnonzero(sources != destinations)
    switch, destination = sources[packet], destinations[packet]
    state = switch if tags is None else tags[packet] * size + switch
    noted, step, next_noting = state, 0, 1
    while len(packet):
        step += 1
        if step == next_noting:
            noted, next_noting = state, 2 * step
        entry = state * size + destination
        link, peer, next_tag = _first_live_choices(plan, packet, switch, entry, is_dead)
        sent = peer != _NOWHERE
        cost[packet] += links.weight[link]
        if on_hops:
            hops = Hops(packet, state // size, switch, link, peer)
            on_hops(hops if sent.all() else Hops(*(column[sent] for column in hops)))

        state = next_tag * size + peer
        moving = sent & (peer != destination)
        looped = moving & (state == noted)
        outcome[packet[~sent]] = DROPPED
        outcome[packet[looped]] = LOOPED
        keep = np.flatnonzero(moving & ~looped)
        packet, switch, destination = packet[keep], peer[keep], destination[keep]
        state, noted = state[keep], noted[keep]
    return Walks(outcome, cost)


def _first_live_choices(
    plan: Plan, packet: Ids, switch: Ids, entry: Ids, is_dead: IsDead | None
) -> tuple[Ids, Ids, Ids]:
    """Returns each packet's link, peer and next tag; NO_LINK and _NOWHERE if it is dropped."""
    links, table, width = _links_of(plan), plan.link.reshape(-1), plan.link.shape[-1]

    def far_end(packet: Ids, switch: Ids, link: Ids) -> Ids:
        a, b = links.a[link], links.b[link]
        peer = a + b - switch
        unusable = (a != switch) & (b != switch)
        if is_dead:
            unusable |= is_dead(packet, link, peer)
        np.putmask(peer, unusable, _NOWHERE)
        return np.asarray(peer)

    choice = entry * width
    link = table[choice].astype(np.int64)
    peer = far_end(packet, switch, link)
    blocked = np.flatnonzero(peer == _NOWHERE)
    for _ in range(1, width):
        if not len(blocked):
            break
        choice[blocked] += 1
        link[blocked] = table[choice[blocked]]
        peer[blocked] = far_end(packet[blocked], switch[blocked], link[blocked])
        blocked = blocked[peer[blocked] == _NOWHERE]
    link[blocked] = NO_LINK
    return link, peer, plan.next_tag.reshape(-1)[choice].astype(np.int64)


def trace(
    plan: Plan, source: int, destination: int, dead_links: Collection[int] = (), tag: int = 0
) -> tuple[str, list[Hop]]:
    """Returns one packet's outcome, as a word, and its hops. A loop is followed round once.

    It does not call `walk`, whose arrays are too slow for one packet: the controller traces each
    flow that a failure has cut while that flow waits.
    """
    hops: list[Hop] = []
    seen = set()
    switch = source
    while switch != destination:
        if (tag, switch) in seen:
            return "looped", hops
        seen.add((tag, switch))
        for link, next_tag in plan.choices(tag, switch, destination):
            ends = plan.network.links[link]
            if link not in dead_links and switch in (ends.a, ends.b):
                hops.append(Hop(switch, link, ends.other(switch), next_tag))
                break
        else:
            return "dropped", hops
        switch, tag = hops[-1].peer, hops[-1].next_tag
    return "delivered", hops


def can_loop(plan: Plan) -> bool:
    """Whether some sequence of choices leads back to an entry. If not, no failures cause a loop."""
    # Imported here, since the controller's first process traces packets and loads no SciPy.
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    size, links = len(plan.network.nodes), _links_of(plan)
    span = 1 + _ENTRIES_PER_BATCH // (plan.tags * size + 1)
    for start in range(0, size, span):
        table = plan.link[:, :, start : start + span]
        tag, switch, goal, _ = choices = np.nonzero(table != NO_LINK)
        link, next_tag = table[choices], plan.next_tag[:, :, start : start + span][choices]
        # The remainder keeps a link that is not the switch's own inside the table.
        peer = (links.a[link] + links.b[link] - switch) % size
        here = (goal * plan.tags + tag) * size + switch
        there = (goal * plan.tags + next_tag) * size + peer
        entries = table[..., 0].size
        graph = coo_matrix((np.ones(len(here), dtype=bool), (here, there)), shape=(entries,) * 2)
        components, _ = connected_components(graph, connection="strong")
        if components < entries:
            return True
    return False


class _Links(NamedTuple):
    """Each link's ends and weight. A last row answers for NO_LINK."""

    a: Ids
    b: Ids
    weight: Floats


_known_links: WeakKeyDictionary[Plan, _Links] = WeakKeyDictionary()


def _links_of(plan: Plan) -> _Links:
    if plan not in _known_links:
        a, b = np.ascontiguousarray(link_ends(plan.network).T)
        weights = np.array([*(link.weight for link in plan.network.links), 0.0])
        _known_links[plan] = _Links(a, b, weights)
    return _known_links[plan]
