"""Mend a plan that has lost links, and change as few of its entries as may be.

It takes a plan of the MRC family: first choices keep their tag, and only tag 0 has second choices.
The work grows with the entries whose way led over a lost link, which are few.

Every tag keeps its meaning, and a detour that still works stays. Where no tag offers one, a
topology is added, which costs only the entries that packets reach.

A repair starts from the last fresh plan, so it depends on which links are down and not on their
order, and a link's return brings back the very same rules. After a minute's quiet a fresh plan is
made, and goes in only if it saves a topology.

A frozen switch's confirmed routes are fixed points of the next plan, and the tags that it sends
keep their entries. Packets pass through it only where its first choice is alive and its others
raise the tag, so no failure or return of a link can close a circle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtipfrr.analysis._cuts import Cuts
from mtipfrr.dataplane._compile import DEAD_LINK
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._plan import NO_LINK, Plan, Topology, link_ends
from mtipfrr.network._walk import NOTHING

Column = NDArray[Any]
_NO_WAY = 1 << 61


def repair(plan: Plan) -> Plan:
    """Returns a plan that covers every single failure again. Lost links are NO_LINK in `plan`.

    Each tag keeps its meaning. Where no tag offers a detour any more, a topology is added.
    """
    mending = _Mending(plan)
    uncovered = mending.choose_detours(*mending.doubtful_detours(mending.reconnect()))
    while len(uncovered[0]):
        uncovered = mending.add_topology(*uncovered)
    return mending.plan()


def repair_around(plan: Plan, held: Plan, frozen: Sequence[int]) -> Plan:
    """Returns a repaired plan, with no new topology, in which `frozen` nodes stay as in `held`.

    Packets are sent through such an entry as a last resort, and only if some hops keep the tag, all
    of those are alive, and the others raise it. It counts as far from the destination as the
    farthest of those hops. So no circle passes through a frozen switch, whatever its hash picks and
    whatever else fails.
    """
    tags, width = max(plan.tags, held.tags), max(2, held.link.shape[-1])
    own = np.arange(tags)[:, None, None]

    def widened(table: Column, filler: int) -> Column:
        more = [(0, tags - len(table)), (0, 0), (0, 0), (0, width - table.shape[-1])]
        return np.pad(table, more, constant_values=filler)

    link, next_tag = widened(plan.link, NO_LINK), widened(plan.next_tag, 0)
    link[plan.tags :, ..., 0], next_tag[..., 0] = link[0, ..., 0], own
    kept, kept_tag = widened(held.link, NO_LINK)[:, frozen], widened(held.next_tag, 0)[:, frozen]
    onward = _passable_hops(plan, frozen, kept, kept_tag)
    link[..., 0][:, frozen] = onward.max(axis=-1)

    mending = _Mending(replace(plan, link=link, next_tag=next_tag), frozen, onward)
    mending.choose_detours(*mending.doubtful_detours(mending.reconnect()))
    mended = mending.plan()
    mended.link[:, frozen], mended.next_tag[:, frozen] = np.maximum(kept, NO_LINK), kept_tag
    return mended


def _passable_hops(plan: Plan, frozen: Sequence[int], link: Column, next_tag: Column) -> Column:
    """Of the frozen switches' tables: the live links that keep the tag, in the entries that others
    may send packets to."""
    own, is_live = np.arange(len(link))[:, None, None, None], link >= 0
    lowers = ((link != NO_LINK) & (next_tag < own)).any(axis=-1)
    # The switch would take a dead link again as soon as that returned.
    may_go_elsewhere = ((link == DEAD_LINK) & (next_tag == own)).any(axis=-1)
    # A frozen neighbour could lower a tag that has been raised, as the end of a bypass does.
    peer = link_ends(plan.network).sum(axis=1)[link] - np.array(frozen)[:, None, None]
    raises_for_frozen = ((next_tag > own) & (np.isin(peer, frozen) | (link == DEAD_LINK))).any(
        axis=-1
    )
    is_passable = ~lowers & ~may_go_elsewhere & ~(raises_for_frozen & lowers.any(axis=(0, 1)))
    return np.where(is_live & (next_tag == own) & is_passable[..., None], link, NO_LINK)


class _Mending:
    """A plan under repair. An entry is a (tag, switch, destination), passed as three columns."""

    def __init__(
        self, plan: Plan, frozen: Sequence[int] = (), onward: Column | None = None
    ) -> None:
        """`onward[tag, place in frozen, destination]` has the links that such a switch may take."""
        self._onward, self._place_in_frozen = onward, np.zeros(len(plan.network.nodes), np.int64)
        self._place_in_frozen[list(frozen)] = np.arange(len(frozen))
        self._plan, network = plan, plan.network
        self._first = plan.link[..., 0].copy()  # [tag, switch, destination]
        self._detour = plan.link[0, ..., 1].copy()
        self._detour_tag = plan.next_tag[0, ..., 1].copy()
        self._topologies = list(plan.topologies)
        self._frozen = np.isin(np.arange(len(network.nodes)), frozen)
        self._cuts = Cuts(network)
        self._end_sums = link_ends(network).sum(axis=1)
        self._cost = np.array([*exact_costs(network), _NO_WAY])
        self._peer, self._link = np.array([arc for own in network.adjacency for arc in own]).T
        self._degree = np.array(list(map(len, network.adjacency)))

    def plan(self) -> Plan:
        shape = (*self._first.shape, self._plan.link.shape[-1])
        link, next_tag = np.full(shape, NO_LINK, dtype=np.int32), np.zeros(shape, dtype=np.int16)
        link[..., 0], next_tag[..., 0] = self._first, np.arange(len(link))[:, None, None]
        link[0, ..., 1], next_tag[0, ..., 1] = self._detour, self._detour_tag
        return replace(self._plan, link=link, next_tag=next_tag, topologies=tuple(self._topologies))

    def _arcs(self, nodes: Column) -> tuple[Column, Column, Column]:
        """Each way out of each node, in the order that breaks ties: whose it is, peer and link."""
        degree = self._degree[nodes]
        owner = np.repeat(np.arange(len(nodes)), degree)
        arc = np.arange(len(owner)) + (self._degree.cumsum()[nodes] - degree.cumsum())[owner]
        return owner, self._peer[arc], self._link[arc]

    def _steps(self, tag: Column, node: Column, goal: Column) -> Iterator[tuple[Column, ...]]:
        """Follows first choices. Yields the packets still on their way, their links and peers."""
        packet = np.flatnonzero(node != goal)
        node = node[packet]
        while len(packet):
            link = self._first[tag[packet], node, goal[packet]]
            node = np.where(link == NO_LINK, goal[packet], self._end_sums[link] - node)
            yield packet, link, node
            moving = node != goal[packet]
            packet, node = packet[moving], node[moving]

    # First choices

    def reconnect(self) -> NDArray[np.bool_]:
        """Find new ways for the entries that led to a lost link or frozen switch. Returns them."""
        first = self._first
        loose = (first == NO_LINK) | self._frozen[:, None]
        loose[:, np.eye(first.shape[1], dtype=bool)] = False
        tag, node, goal = np.nonzero(loose)
        while len(tag):
            owner, peer, link = self._arcs(node)
            behind = (tag[owner], peer, goal[owner])
            found = (first[behind] == link) & ~loose[behind]
            tag, node, goal = (column[found] for column in behind)
            loose[tag, node, goal] = True
        self._route(np.flatnonzero(loose))
        return np.asarray(loose)

    def _route(self, loose: Column) -> None:
        """Bellman-Ford among the loose entries, from the distances of their sound neighbours.

        What a topology isolates costs more than any path, so it is used only as a last resort.
        """
        if not len(loose):
            return
        first = self._first
        node_toll = np.zeros(first.shape[:2], dtype=np.int64)
        link_cost, toll = np.tile(self._cost, (len(first), 1)), self._cost[:-1].sum()
        node_toll[:, self._frozen] = 2 * toll  # It does not know hosts that have come since.
        for number, topology in enumerate(self._topologies, 1):
            node_toll[number, list(topology.isolated_nodes)] += toll
            link_cost[number, list(topology.isolated_links)] += toll

        def price(tag: Column, link: Column, peer: Column, goal: Column) -> Column:
            passes_through = peer != goal
            return np.asarray(link_cost[tag, link] + node_toll[tag, peer] * passes_through)

        tag, node, goal = np.unravel_index(loose, first.shape)
        owner, peer, link = self._arcs(node)
        tag, goal = tag[owner], goal[owner]
        step = price(tag, link, peer, goal)
        held = np.flatnonzero(self._frozen[node][owner])
        step_if_held, step[held] = step[held], _NO_WAY
        if self._onward is not None:
            links = self._onward[tag[held], self._place_in_frozen[node[owner[held]]], goal[held]]
            may_be_taken = (links == link[held, None]).any(axis=1)
            held, step_if_held = held[may_be_taken], step_if_held[may_be_taken]
        onward = np.ravel_multi_index((tag, peer, goal), first.shape)
        place = np.searchsorted(loose, onward).clip(max=len(loose) - 1)
        is_loose = loose[place] == onward
        beyond, sound = np.where(is_loose, _NO_WAY, 0), np.flatnonzero(~is_loose)
        for packet, by, to in self._steps(tag[sound], peer[sound], goal[sound]):
            arc = sound[packet]
            beyond[arc] += price(tag[arc], by, to, goal[arc])

        distance = np.full(len(loose), _NO_WAY)
        while True:
            beyond[is_loose] = distance[place[is_loose]]
            best, shorter = _cheapest(owner, step + beyond)
            best[owner[held]], shorter[owner[held]] = held, 0
            np.maximum.at(shorter, owner[held], np.minimum(step_if_held + beyond[held], _NO_WAY))
            if (shorter == distance).all():
                break
            distance = shorter
        first.ravel()[loose] = np.where(distance < _NO_WAY, link[best], NO_LINK)

    # Second choices

    def doubtful_detours(self, loose: NDArray[np.bool_]) -> tuple[Column, Column]:
        """The (switch, destination) pairs whose first choice or detour may have changed."""
        nodes = np.arange(len(self._detour))
        peer = np.where(self._detour == NO_LINK, 0, self._end_sums[self._detour] - nodes[:, None])
        doubtful = loose[0] | (self._detour == NO_LINK) | loose[self._detour_tag, peer, nodes]
        node, goal = np.nonzero(doubtful & ~self._frozen[:, None])
        return node, goal

    def _to_avoid(self, node: Column, goal: Column) -> tuple[Column, Column]:
        """The next link and the next switch, or NOTHING where there is no way round."""
        link, nothing = self._first[0, node, goal].astype(np.int64), np.full(len(node), NOTHING)
        routed = link != NO_LINK
        link, peer = np.where(routed, link, NOTHING), self._end_sums[link] - node
        peer = np.where(routed, peer, NOTHING)
        return (
            np.where(self._cuts.connected(node, goal, link, nothing), link, NOTHING),
            np.where(self._cuts.connected(node, goal, nothing, peer), peer, NOTHING),
        )

    def choose_detours(self, node: Column, goal: Column) -> tuple[Column, Column]:
        """Keep each detour that still works, or take the shortest. Returns those that have none."""
        old, old_tag = self._detour[node, goal], self._detour_tag[node, goal]
        self._detour[node, goal], self._detour_tag[node, goal] = NO_LINK, 0
        bad_link, bad_node = self._to_avoid(node, goal)

        def offer(entry: Column, link: Column, tag: Column) -> Column:
            """Takes the best offer for each of these entries. Returns those that got one."""
            peer = self._end_sums[link] - node[entry]
            clear = (link != bad_link[entry]) & (peer != bad_node[entry])
            length = self._cost[link]
            for packet, by, to in self._steps(tag, peer, goal[entry]):
                length[packet] += self._cost[by]
                clear[packet] &= (by != bad_link[entry[packet]]) & (to != bad_node[entry[packet]])
            best, shortest = _cheapest(entry, np.where(clear, length, _NO_WAY))
            best = best[shortest < _NO_WAY]
            taken = (node[entry[best]], goal[entry[best]])
            self._detour[taken], self._detour_tag[taken] = link[best], tag[best]
            return np.asarray(entry[best])

        needy = np.flatnonzero(bad_link != NOTHING)
        had = needy[old[needy] != NO_LINK]
        needy = np.setdiff1d(needy, offer(had, old[had], old_tag[had]))
        owner, _, link = self._arcs(node[needy])
        tags = np.arange(1, len(self._first))
        # Offer each link under each tag.
        entries, links = needy[owner].repeat(len(tags)), link.repeat(len(tags))
        needy = np.setdiff1d(needy, offer(entries, links, np.tile(tags, len(link))))
        return node[needy], goal[needy]

    def add_topology(self, node: Column, goal: Column) -> tuple[Column, Column]:
        """Add a topology that isolates what these entries must avoid. Returns those still without.

        If isolating all of that gives none of them a detour, it serves just the first one.
        """
        size, network, tag = self._first.shape[1], self._plan.network, len(self._first)
        self._first = np.concatenate([self._first, np.full_like(self._first[:1], NO_LINK)])
        loose = np.zeros((size, size), dtype=bool)
        loose[:, goal] = True
        np.fill_diagonal(loose, False)
        before = self._topologies + [Topology()] * (tag - 1 - len(self._topologies))
        all_entries, first_entry = slice(None), slice(1)
        for chosen in (all_entries, first_entry):
            links, nodes = self._to_avoid(node[chosen], goal[chosen])
            moved = frozenset(nodes[nodes != NOTHING].tolist())
            cut = frozenset(links[nodes == NOTHING].tolist())
            near = frozenset(link for own in moved for _, link in network.adjacency[own])
            self._topologies = [replace(t, isolated_nodes=t.isolated_nodes - moved) for t in before]
            self._topologies.append(Topology(moved, cut, near - cut))
            self._route(tag * size * size + np.flatnonzero(loose))
            left = self.choose_detours(node, goal)
            if len(left[0]) < len(node):
                return left
        raise AssertionError("a topology that isolates one thing has a way round it")


def _cheapest(owner: Column, cost: Column) -> tuple[Column, Column]:
    """For each run of equal owners: the place of its first lowest cost, and that cost."""
    if not len(owner):
        return owner, cost
    is_start = np.diff(owner, prepend=-1) != 0
    starts, cost = np.flatnonzero(is_start), np.minimum(cost, _NO_WAY)
    lowest = np.minimum.reduceat(cost, starts)
    places = np.where(cost == lowest[is_start.cumsum() - 1], np.arange(len(cost)), len(cost))
    return np.minimum.reduceat(places, starts), lowest
