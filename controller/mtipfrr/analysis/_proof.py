"""Prove a plan against every set of up to K dead links, without listing the sets.

A further dead link changes a packet's fate only if the packet would have taken it. So each walk
branches on the links that it takes, and on no others.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mtipfrr._errors import InputError
from mtipfrr.analysis._traces import named_trace
from mtipfrr.analysis._verdict import Miss
from mtipfrr.network._fates import Scenarios
from mtipfrr.network._names import Names
from mtipfrr.network._plan import NO_LINK, Plan, link_ends
from mtipfrr.network._walk import DELIVERED, DROPPED, LOOPED, Ids, Mask, walk_past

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

    def is_dead(self, packet: Ids, link: Ids, _: Ids) -> Mask:
        return np.asarray((self.dead[packet] == link[:, None]).any(axis=1))


def prove(plan: Plan, most: int, *, is_forest: bool) -> tuple[int, Miss | None]:
    """The number of dead links, up to `most`, that never loop a packet or lose one that has a path;
    and if that is less than `most`, a packet that more of them defeat.

    If normal routes form trees, a packet fares as one that starts where it first meets a failure.
    """
    size, first = len(plan.network.nodes), plan.link[0, :, :, 0]
    source, goal = np.nonzero(first != NO_LINK if is_forest else ~np.eye(size, dtype=bool))
    dead = first[source, goal, None].astype(np.int64)
    # Packets with the same dead links go together, and share the test of what is connected.
    roots = _Packets(source, goal, source, source * 0, dead[:, : int(is_forest)])
    order, span = np.argsort(dead[:, 0], kind="stable"), _span(plan)
    batches = (roots.only(order[start : start + span]) for start in range(0, len(order), span))
    # Each level of the search, with the number of walks that it seems to have in all.
    pending: list[tuple[Iterator[_Packets], float]] = [(batches, len(order))]
    found = None
    while pending:
        packets, walks = next(pending[-1][0], None), pending[-1][1]
        if packets is None or (depth := packets.dead.shape[1]) > most:
            pending.pop()
            continue
        hops: list[tuple[Ids, Ids, Ids]] = []
        outcome, _ = walk_past(
            plan,
            packets.switch,
            packets.destination,
            packets.is_dead,
            tags=packets.tag,
            leaving=hops.append if depth < most else None,
        )
        if miss := _miss(plan, packets.only(outcome != DELIVERED), outcome[outcome != DELIVERED]):
            found, most = miss, depth - 1
        elif hops:
            packet, state, link = map(np.concatenate, zip(*hops, strict=True))
            walks *= len(packet) / len(outcome)
            if walks <= _MOST_WALKS:
                pending.append((_branches(plan, packets, packet, state, link), walks))
            elif found:
                most = depth
            else:
                raise InputError(
                    f"a proof for {most} dead links would take too long; tolerate {depth} would fit"
                )
    return max(most, 0), found


def _span(plan: Plan) -> int:
    return max(1, _CELLS_PER_BATCH // (len(plan.network.nodes) + len(plan.network.links)))


def _branches(
    plan: Plan, packets: _Packets, packet: Ids, state: Ids, link: Ids
) -> Iterator[_Packets]:
    """For each hop, the same packet just before it, with that link dead too."""
    order, span = np.lexsort((link, *packets.dead[packet].T)), _span(plan)
    for start in range(0, len(order), span):
        own = order[start : start + span]
        before = packets.only(packet[own])
        tag, switch = np.divmod(state[own], len(plan.network.nodes))
        dead = np.column_stack([before.dead, link[own]])
        yield before._replace(switch=switch, tag=tag, dead=dead)


def _miss(plan: Plan, lost: _Packets, outcome: NDArray[np.int8]) -> Miss | None:
    if not len(outcome):
        return None
    network = plan.network
    is_new = np.append(True, (lost.dead[1:] != lost.dead[:-1]).any(axis=1))
    row, sets = is_new.cumsum() - 1, lost.dead[is_new]
    links = np.zeros((len(sets), len(network.links)), dtype=bool)
    np.put_along_axis(links, sets, True, axis=1)
    labels = Scenarios.of_links(network, links).components(network)
    has_path = labels[row, lost.source] == labels[row, lost.destination]
    chosen = has_path | (outcome == LOOPED)
    lost, has_path = lost.only(chosen), has_path[chosen]
    # A branch may have killed a link that its packet took earlier. So walk from the source.
    outcome, _ = walk_past(plan, lost.source, lost.destination, lost.is_dead)
    for case in np.flatnonzero((outcome == LOOPED) | (has_path & (outcome == DROPPED)))[:1]:
        dead = sorted(lost.dead[case].tolist())
        failure = ", ".join(map(Names(network).of_link, dead))
        ends = int(lost.source[case]), int(lost.destination[case])
        return named_trace(plan, f"links {failure}" if dead else "nothing", dead, *ends)
    return None


def never_loops(plan: Plan) -> bool:
    """Whether no sequence of choices leads back to an entry, so that no failures at all can."""
    tags, size = plan.link.shape[:2]
    end_sums, span = link_ends(plan.network).sum(axis=1), 1 + _CELLS_PER_BATCH // (tags * size + 1)
    for start in range(0, size, span):
        link, next_tag = (table[:, :, start : start + span] for table in (plan.link, plan.next_tag))
        tag, switch, goal, _ = choices = np.nonzero(link != NO_LINK)
        here = (goal * tags + tag) * size + switch
        there = (goal * tags + next_tag[choices]) * size + (end_sums[link[choices]] - switch) % size
        entries = link[..., 0].size
        graph = coo_matrix((np.ones(len(here), dtype=bool), (here, there)), shape=(entries,) * 2)
        if connected_components(graph, connection="strong")[0] < entries:
            return False
    return True
