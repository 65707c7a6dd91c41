"""The model of forwarding by a Plan. Whatever asks where a plan sends packets asks here.

A switch looks up the entry for a packet's tag and destination, and takes the first choice whose
link is its own and alive. That choice gives the packet its next tag. With no such choice the packet
is dropped, and if it comes to the same entry twice it loops. `_splits` has the rule for entries
that split.

`walk` applies these rules to many packets at once, `can_loop` to every choice, and `_trace` to one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._plan import NO_LINK, Plan, link_ends
from mtipfrr.network._splits import Splits, ranks_of

DELIVERED, DROPPED, LOOPED = range(3)
NOTHING = -2  # In place of a dead link or switch. It must differ from NO_LINK.
_NOWHERE = -1  # In place of the switch that a link leads to, if the link cannot be taken.
_ENTRIES_PER_BATCH = 4_000_000

# Is given packets, the link that each tries, and the switch at its far end.
IsDead = Callable[[Ids, Ids, Ids], Mask]


class Hops(NamedTuple):
    """One hop for each of many packets.

    `packet` holds their places in the walk's arguments, and `tag` the tags under which they came to
    `switch`. Where entries split, a packet may take several hops at once, each with a `share`.
    """

    packet: Ids
    tag: Ids
    switch: Ids
    link: Ids
    peer: Ids
    share: Floats


class Walks(NamedTuple):
    """For each packet: DELIVERED, DROPPED or LOOPED, and the weight of the links that it took.

    Where entries split, a packet stands for all flows of its pair. It has the worst of their
    outcomes, and the mean of their costs.
    """

    outcome: NDArray[np.int8]
    cost: Floats
    highest_cost: Floats
    share_delivered: NDArray[Any]

    @property
    def delivered(self) -> Mask:
        return np.asarray(self.outcome == DELIVERED)


def links_down(dead: Mask) -> IsDead:
    """The same links are dead for every packet."""
    return lambda _packet, link, _peer: dead[link]


def links_down_in(dead: Mask, scenario: NDArray[Any]) -> IsDead:
    """Each packet is in one scenario, and `dead` has a row of links for each."""
    return lambda packet, link, _peer: dead[scenario[packet], link]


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
    if plan.splits:
        return _walk_all_flows(plan, plan.splits, sources, destinations, is_dead, tags, on_hops)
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
            hops = Hops(packet, state // size, switch, link, peer, np.ones(len(packet)))
            on_hops(hops if sent.all() else Hops(*(column[sent] for column in hops)))

        state = next_tag * size + peer
        moving = sent & (peer != destination)
        looped = moving & (state == noted)
        outcome[packet[~sent]] = DROPPED
        outcome[packet[looped]] = LOOPED
        keep = np.flatnonzero(moving & ~looped)
        packet, switch, destination = packet[keep], peer[keep], destination[keep]
        state, noted = state[keep], noted[keep]
    return Walks(outcome, cost, cost, outcome == DELIVERED)


def _far_ends(plan: Plan, packet: Ids, switch: Ids, link: Ids, is_dead: IsDead | None) -> Ids:
    """Returns the switch that each link leads to, or _NOWHERE."""
    links = _links_of(plan)
    a, b = links.a[link], links.b[link]
    peer = a + b - switch
    unusable = (a != switch) & (b != switch)
    if is_dead:
        unusable |= is_dead(packet, link, peer)
    np.putmask(peer, unusable, _NOWHERE)
    return np.asarray(peer)


def _first_live_choices(
    plan: Plan, packet: Ids, switch: Ids, entry: Ids, is_dead: IsDead | None
) -> tuple[Ids, Ids, Ids]:
    """Returns each packet's link, peer and next tag; NO_LINK and _NOWHERE if it is dropped."""
    table, width = plan.link.reshape(-1), plan.link.shape[-1]
    choice = entry * width
    link = table[choice].astype(np.int64)
    peer = _far_ends(plan, packet, switch, link, is_dead)
    blocked = np.flatnonzero(peer == _NOWHERE)
    for _ in range(1, width):
        if not len(blocked):
            break
        choice[blocked] += 1
        link[blocked] = table[choice[blocked]]
        peer[blocked] = _far_ends(plan, packet[blocked], switch[blocked], link[blocked], is_dead)
        blocked = blocked[peer[blocked] == _NOWHERE]
    link[blocked] = NO_LINK
    return link, peer, plan.next_tag.reshape(-1)[choice].astype(np.int64)


class _Flows(NamedTuple):
    """Each member stands for those of a packet's flows that are at one switch under one tag."""

    packet: Ids
    state: Ids
    share: Floats
    highest_cost: Floats
    noted: Ids

    def only(self, chosen: Mask | Ids) -> _Flows:
        columns: list[Any] = [column[chosen] for column in self]
        return _Flows(*columns)

    def merged(self, states: int) -> _Flows:
        """Joins those that have met again. The lowest noted state wins, and gets round a loop."""
        key = self.packet * states + self.state
        order = np.argsort(key, kind="stable")
        own, starts = self.only(order), np.flatnonzero(np.diff(key[order], prepend=-1))
        return _Flows(
            own.packet[starts],
            own.state[starts],
            np.add.reduceat(own.share, starts),
            np.maximum.reduceat(own.highest_cost, starts),
            np.minimum.reduceat(own.noted, starts),
        )


def _walk_all_flows(
    plan: Plan,
    splits: Splits,
    sources: Ids,
    destinations: Ids,
    is_dead: IsDead | None,
    tags: Ids | None,
    on_hops: Callable[[Hops], object] | None,
) -> Walks:
    """As `walk`, along every hop that any hash may pick."""
    size, count, weight = len(plan.network.nodes), len(sources), _links_of(plan).weight
    outcome = np.full(count, DELIVERED, dtype=np.int8)
    cost, highest_cost, delivered = np.zeros((3, count))
    packet = np.flatnonzero(sources != destinations)
    state = sources[packet] if tags is None else tags[packet] * size + sources[packet]
    flows = _Flows(packet, state, np.ones(len(packet)), np.zeros(len(packet)), state)
    step, next_noting = 0, 1
    while len(flows.packet):
        step += 1
        if step == next_noting:
            flows, next_noting = flows._replace(noted=flows.state), 2 * step
        entry = flows.state * size + destinations[flows.packet]
        taken, loses_a_branch = _live_hops(plan, splits, flows.packet, entry, is_dead)
        outcome[flows.packet[loses_a_branch]] = DROPPED
        before = flows.only(taken.sender)
        packet, share = before.packet, before.share * taken.share
        cost += np.bincount(packet, share * weight[taken.link], count)
        if on_hops:
            on_hops(Hops(packet, *np.divmod(before.state, size), taken.link, taken.peer, share))

        state, so_far = taken.next_tag * size + taken.peer, before.highest_cost + weight[taken.link]
        arrived = taken.peer == destinations[packet]
        delivered += np.bincount(packet[arrived], share[arrived], count)
        np.maximum.at(highest_cost, packet[arrived], so_far[arrived])
        outcome[packet[~arrived & (state == before.noted)]] = LOOPED
        flows = _Flows(packet, state, share, so_far, before.noted)
        flows = flows.only(~arrived & (outcome[packet] != LOOPED)).merged(plan.tags * size)
    return Walks(outcome, cost, highest_cost, np.where(outcome == DELIVERED, 1, delivered))


class _Taken(NamedTuple):
    sender: Ids  # a place among the entries that were asked about
    link: Ids
    peer: Ids
    next_tag: Ids
    share: Floats  # of that entry's traffic


def _live_hops(
    plan: Plan, splits: Splits, packet: Ids, entry: Ids, is_dead: IsDead | None
) -> tuple[_Taken, Mask]:
    """Returns the hops that these entries take, and which entries have a branch with none."""
    size, width = plan.link.shape[2:]
    ranks, split_of_entry = _ranks_of(plan, splits), splits.of_entry.reshape(-1)[entry]
    sender, column = np.nonzero(plan.link.reshape(-1, width)[entry] != NO_LINK)
    cell = entry[sender] * width + column
    link = plan.link.reshape(-1)[cell].astype(np.int64)
    peer = _far_ends(plan, packet[sender], entry[sender] // size % size, link, is_dead)
    rank = split_of_entry[sender] * width + column

    live = np.flatnonzero(peer != _NOWHERE)
    begins_branch = np.diff(sender[live] * width + ranks.branch[rank[live]], prepend=-1) != 0
    branch, choice = begins_branch.cumsum() - 1, ranks.choice[rank[live]]
    is_first_live_choice = choice == choice[begins_branch][branch]
    taken, branch = live[is_first_live_choice], branch[is_first_live_choice]
    share = ranks.share[rank[taken]]
    share = ranks.branch_share[rank[taken]] * share / np.bincount(branch, share)[branch]

    next_tag = plan.next_tag.reshape(-1)[cell[taken]].astype(np.int64)
    live_branches = np.bincount(sender[live[begins_branch]], minlength=len(entry))
    loses_a_branch = live_branches < ranks.branches[split_of_entry]
    return _Taken(sender[taken], link[taken], peer[taken], next_tag, share), loses_a_branch


class _Ranks(NamedTuple):
    """A plan's distinct splits. All but `branches` are indexed by split * width + column."""

    branch: Ids
    choice: Ids
    branch_share: Floats  # of the entry's traffic
    share: Floats
    branches: Ids


_known_ranks: WeakKeyDictionary[Plan, _Ranks] = WeakKeyDictionary()


def _ranks_of(plan: Plan, splits: Splits) -> _Ranks:
    if plan not in _known_ranks:
        table = [list(ranks_of(split, plan.link.shape[-1])) for split in splits.distinct]
        branch, choice, branch_share, share = np.array(table, dtype=np.float64).transpose(2, 0, 1)
        begins_branch = np.diff(branch, prepend=-1) != 0
        whole = (branch_share * begins_branch).sum(axis=1, keepdims=True)
        _known_ranks[plan] = _Ranks(
            branch.astype(np.int64).ravel(),
            choice.astype(np.int64).ravel(),
            (branch_share / whole).ravel(),
            share.ravel(),
            begins_branch.sum(axis=1),
        )
    return _known_ranks[plan]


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
