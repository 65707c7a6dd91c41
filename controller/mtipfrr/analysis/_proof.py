"""Prove a plan against every set of up to K failures, without listing the sets.

A further failure changes a packet's way only if the packet would have met it. So each walk branches
on the links that it takes, and on the switches that they lead to, and on no others.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.analysis._traces import named_trace
from mtipfrr.analysis._verdict import Miss
from mtipfrr.network._arrays import Ids, Mask
from mtipfrr.network._graph import Network
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Plan, link_ends, normal_hops
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._walk import DROPPED, LOOPED, NOTHING, Hops, walk

_CELLS_PER_BATCH = 4_000_000
_MOST_WALKS = 300_000_000


class _Packets(NamedTuple):
    """Each has come from its source as far as `switch`.

    `dead` has a row for each, of links and of switches. Switch s is written as NOTHING - s.
    """

    source: Ids
    destination: Ids
    switch: Ids
    tag: Ids
    dead: Ids

    def only(self, chosen: Ids | Mask) -> _Packets:
        return _Packets(*(column[chosen] for column in self))

    def is_dead(self, packet: Ids, link: Ids, peer: Ids) -> Mask:
        dead = self.dead[packet]
        return np.asarray(
            ((dead == link[:, None]) | (dead == _as_failure(peer)[:, None])).any(axis=1)
        )


def _as_failure(switch: Ids) -> Ids:
    """Its own inverse. No link has such a number, nor has NO_LINK."""
    return np.asarray(NOTHING - switch)


class _Level(NamedTuple):
    """One depth of the search."""

    batches: Iterator[_Packets]
    estimated_walks: float  # at this depth in the whole search


def prove(
    plan: Plan, most: int, *, keeps_tag_0: bool, or_switches: bool = False
) -> tuple[int, Miss | None]:
    """Returns the number of failures, up to `most`, that never loop a packet or lose one that has
    a path; and if that is less than `most`, a packet that more of them defeat.

    If normal routes keep tag 0, a packet fares as one that starts where it first meets a failure.
    """
    levels, found = [_first_level(plan, keeps_tag_0, or_switches)], None
    while levels:
        packets = next(levels[-1].batches, None)
        if packets is None or (depth := packets.dead.shape[1]) > most:
            levels.pop()
            continue
        steps: list[Hops] = []
        walks = walk(
            plan,
            packets.switch,
            packets.destination,
            packets.is_dead,
            tags=packets.tag,
            on_hops=steps.append if depth < most else None,
        )
        lost = ~walks.delivered
        if miss := _miss(plan, packets.only(lost), walks.outcome[lost]):
            found, most = miss, depth - 1
        elif steps:
            hops = Hops(*map(np.concatenate, zip(*steps, strict=True)))
            branches = len(hops.packet) * (2 if or_switches else 1)
            estimate = levels[-1].estimated_walks * branches / len(packets.source)
            if estimate <= _MOST_WALKS:
                levels.append(_Level(_branches(plan, packets, hops, or_switches), estimate))
            elif found:
                most = depth
            else:
                asked = f"{most} {'failures' if or_switches else 'dead links'}"
                raise InputError(
                    f"a proof for {asked} would take too long; tolerate {depth} would fit"
                )
    return max(most, 0), found


def _first_level(plan: Plan, keeps_tag_0: bool, or_switches: bool) -> _Level:
    """A packet for each failure that a normal hop may meet; or else one for each pair."""
    if keeps_tag_0:
        source, goal, column = np.nonzero(normal_hops(plan))
        first = plan.link[0, source, goal, column].astype(np.int64)
        if or_switches:
            peer = link_ends(plan.network).sum(axis=1)[first] - source
            source, goal, first = (
                np.tile(source, 2),
                np.tile(goal, 2),
                np.r_[first, _as_failure(peer)],
            )
        dead = first[:, None]
    else:
        talking = np.array(plan.network.talking)
        source, goal = talking[np.array(np.nonzero(~np.eye(len(talking), dtype=bool)))]
        first, dead = plan.link[0, source, goal, 0], np.zeros((len(source), 0), dtype=np.int64)
    packets = _Packets(source, goal, source, np.zeros_like(source), dead)
    # Packets with the same failures go together, and share the test of what is connected.
    order = np.argsort(first, kind="stable")
    return _Level(map(packets.only, _batches(plan, order)), len(order))


def _batches(plan: Plan, order: Ids) -> Iterator[Ids]:
    span = max(1, _CELLS_PER_BATCH // (len(plan.network.nodes) + len(plan.network.links)))
    return (order[start : start + span] for start in range(0, len(order), span))


def _branches(plan: Plan, packets: _Packets, hops: Hops, or_switches: bool) -> Iterator[_Packets]:
    """For each hop, the same packet just before it, with that link dead too; or with its peer."""
    for further in (hops.link, _as_failure(hops.peer)) if or_switches else (hops.link,):
        order = np.lexsort((further, *packets.dead[hops.packet].T))
        for batch in _batches(plan, order):
            before = packets.only(hops.packet[batch])
            dead = np.column_stack([before.dead, further[batch]])
            yield before._replace(switch=hops.switch[batch], tag=hops.tag[batch], dead=dead)


def _miss(plan: Plan, lost: _Packets, outcome: NDArray[np.int8]) -> Miss | None:
    """The first of these packets that loops, or is dropped though it has a path."""
    if not len(outcome):
        return None
    network = plan.network
    starts_a_set = np.append(True, np.diff(lost.dead, axis=0).any(axis=1))
    row, scenarios = starts_a_set.cumsum() - 1, _scenarios(network, lost.dead[starts_a_set])
    labels = scenarios.components(network)
    has_path = labels[row, lost.source] == labels[row, lost.destination]
    suspect = (has_path | (outcome == LOOPED)) & ~scenarios.nodes[row, lost.source]
    lost, has_path, row = lost.only(suspect), has_path[suspect], row[suspect]
    # A branch may have killed what its packet passed earlier. So walk from the source.
    outcome = walk(plan, lost.source, lost.destination, lost.is_dead).outcome
    missed = (outcome == LOOPED) | (has_path & (outcome == DROPPED))
    if not missed.any():
        return None
    case = missed.argmax()
    dead_links = np.flatnonzero(scenarios.links[row[case]]).tolist()
    ends = int(lost.source[case]), int(lost.destination[case])
    return named_trace(plan, _name_of(network, np.sort(lost.dead[case])), dead_links, *ends)


def _scenarios(network: Network, sets: Ids) -> Scenarios:
    links = np.zeros((len(sets), len(network.links)), dtype=bool)
    nodes = np.zeros((len(sets), len(network.nodes)), dtype=bool)
    row, column = np.nonzero(sets >= 0)
    links[row, sets[row, column]] = True
    row, column = np.nonzero(sets < 0)
    nodes[row, _as_failure(sets[row, column])] = True
    return Scenarios.of_masks(network, links, nodes) if len(row) else Scenarios(links, nodes)


def _name_of(network: Network, dead: Ids) -> str:
    links = ", ".join(map(Names(network).of_link, dead[dead >= 0].tolist()))
    switches = [f"switch {network.nodes[node]}" for node in _as_failure(dead[dead < 0])]
    kind = "links" if (dead >= 0).sum() > 1 or not switches else "link"
    return " and ".join([*switches, f"{kind} {links}"] if links else switches) or "nothing"
