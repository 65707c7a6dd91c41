"""Prove a plan against every set of up to K dead links, without listing the sets.

A further dead link changes a packet's way only if the packet would have taken it. So each walk
branches on the links that it takes, and on no others.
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
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Plan, normal_hops
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._walk import DROPPED, LOOPED, Hops, walk

_CELLS_PER_BATCH = 4_000_000
_MOST_WALKS = 300_000_000


class _Packets(NamedTuple):
    """Each has come from its source as far as `switch`. `dead` has a row of links for each."""

    source: Ids
    destination: Ids
    switch: Ids
    tag: Ids
    dead: Ids

    def only(self, chosen: Ids | Mask) -> _Packets:
        return _Packets(*(column[chosen] for column in self))

    def is_dead(self, packet: Ids, link: Ids, _peer: Ids) -> Mask:
        return np.asarray((self.dead[packet] == link[:, None]).any(axis=1))


class _Level(NamedTuple):
    """One depth of the search."""

    batches: Iterator[_Packets]
    estimated_walks: float  # at this depth in the whole search


def prove(plan: Plan, most: int, *, keeps_tag_0: bool) -> tuple[int, Miss | None]:
    """Returns the number of dead links, up to `most`, that never loop a packet or lose one that has
    a path; and if that is less than `most`, a packet that more of them defeat.

    If normal routes keep tag 0, a packet fares as one that starts where it first meets a failure.
    """
    levels, found = [_first_level(plan, keeps_tag_0)], None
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
            estimate = levels[-1].estimated_walks * len(hops.packet) / len(packets.source)
            if estimate <= _MOST_WALKS:
                levels.append(_Level(_branches(plan, packets, hops), estimate))
            elif found:
                most = depth
            else:
                raise InputError(
                    f"a proof for {most} dead links would take too long; tolerate {depth} would fit"
                )
    return max(most, 0), found


def _first_level(plan: Plan, keeps_tag_0: bool) -> _Level:
    """A packet for each normal hop, whose link is dead already; or else one for each pair."""
    if keeps_tag_0:
        source, goal, column = np.nonzero(normal_hops(plan))
    else:
        source, goal = np.nonzero(~np.eye(len(plan.network.nodes), dtype=bool))
        column = np.zeros_like(source)
    first = plan.link[0, source, goal, column].astype(np.int64)
    dead = first[:, None] if keeps_tag_0 else np.zeros((len(source), 0), dtype=np.int64)
    packets = _Packets(source, goal, source, np.zeros_like(source), dead)
    # Packets with the same dead links go together, and share the test of what is connected.
    order = np.argsort(first, kind="stable")
    return _Level(map(packets.only, _batches(plan, order)), len(order))


def _batches(plan: Plan, order: Ids) -> Iterator[Ids]:
    span = max(1, _CELLS_PER_BATCH // (len(plan.network.nodes) + len(plan.network.links)))
    return (order[start : start + span] for start in range(0, len(order), span))


def _branches(plan: Plan, packets: _Packets, hops: Hops) -> Iterator[_Packets]:
    """For each hop, the same packet just before it, with that link dead too."""
    order = np.lexsort((hops.link, *packets.dead[hops.packet].T))
    for batch in _batches(plan, order):
        before = packets.only(hops.packet[batch])
        dead = np.column_stack([before.dead, hops.link[batch]])
        yield before._replace(switch=hops.switch[batch], tag=hops.tag[batch], dead=dead)


def _miss(plan: Plan, lost: _Packets, outcome: NDArray[np.int8]) -> Miss | None:
    """The first of these packets that loops, or is dropped though it has a path."""
    if not len(outcome):
        return None
    network = plan.network
    starts_a_set = np.append(True, np.diff(lost.dead, axis=0).any(axis=1))
    row, sets = starts_a_set.cumsum() - 1, lost.dead[starts_a_set]
    links = np.zeros((len(sets), len(network.links)), dtype=bool)
    np.put_along_axis(links, sets, True, axis=1)
    labels = Scenarios.of_links(network, links).components(network)
    has_path = labels[row, lost.source] == labels[row, lost.destination]
    suspect = has_path | (outcome == LOOPED)
    lost, has_path = lost.only(suspect), has_path[suspect]
    # A branch may have killed a link that its packet took earlier. So walk from the source.
    outcome = walk(plan, lost.source, lost.destination, lost.is_dead).outcome
    missed = (outcome == LOOPED) | (has_path & (outcome == DROPPED))
    if not missed.any():
        return None
    case = missed.argmax()
    dead = sorted(lost.dead[case].tolist())
    failure = "links " + ", ".join(map(Names(network).of_link, dead)) if dead else "nothing"
    return named_trace(plan, failure, dead, int(lost.source[case]), int(lost.destination[case]))
