"""Equal-cost multipath: a scheme's plan, widened to use all equally short paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.network._arrays import Ids, Mask
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size, link_ends, normal_hops
from mtipfrr.network._splits import SLOTS, Rank, SplitsBuilder
from mtipfrr.network._walk import can_loop


def with_multipath(plan: Plan) -> Plan:
    """Returns the plan with a new first choice for tag 0: all links that begin a shortest path,
    shared by capacity where all have one. A plan that splits already is returned as it is.

    Each such link leads nearer to the destination. Where all of them are dead, a packet fares as
    one that starts there under the old plan. So if no other choice leads to tag 0, the new plan
    survives every failure that the old one does. If one does, it has to pass the proof.
    """
    if plan.splits:
        return plan
    wide = _widened(plan)
    if wide.splits is None:
        return plan
    if _returns_to_tag_0(wide) and (fault := _fault_of(wide, plan)):
        raise InputError(f"{plan.scheme} does not go with multipath: {fault}; best and detour do")
    return wide


def _widened(plan: Plan) -> Plan:
    network, size = plan.network, len(plan.network.nodes)
    equal = _equal_links(network.with_weights(plan.tuned_weights))
    old_width = plan.link.shape[-1]
    width = old_width + max(int(is_equal.sum(axis=1).max(initial=0)) for _, is_equal in equal)
    check_table_size(network, plan.tags - 1, width)
    more_columns = [(0, 0), (0, 0), (0, 0), (0, width - old_width)]
    link = np.pad(plan.link, more_columns, constant_values=NO_LINK)
    next_tag, splits = np.pad(plan.next_tag, more_columns), SplitsBuilder(plan.tags, size)
    for node, (links, is_equal) in enumerate(equal):
        first, old = np.where(is_equal, links, NO_LINK), plan.link[0, node]
        is_tried = (old[:, :, None] == first[:, None, :]).any(axis=-1)
        new_links = np.hstack([first, np.where(is_tried, NO_LINK, old)])
        new_tags = np.hstack([np.zeros_like(first), np.where(is_tried, 0, plan.next_tag[0, node])])
        gaps_last = np.argsort(new_links == NO_LINK, axis=1, kind="stable")[:, :width]
        used = slice(gaps_last.shape[1])
        link[0, node, :, used] = np.take_along_axis(new_links, gaps_last, axis=1)
        next_tag[0, node, :, used] = np.take_along_axis(new_tags, gaps_last, axis=1)

        sets, set_of_goal = np.unique(np.packbits(is_equal, axis=1), axis=0, return_inverse=True)
        members = np.unpackbits(sets, axis=1, count=len(links)).astype(bool)
        shares = (network.shares_by_capacity(links[own].tolist()) for own in members)
        places = [splits.place_of(tuple(Rank(0, 0, 1, share) for share in own)) for own in shares]
        splits.of_entry[0, node] = np.array(places)[set_of_goal.ravel()]
    used = slice(max(old_width, 1 + int(np.nonzero(link[0] != NO_LINK)[-1].max(initial=0))))
    link, next_tag = link[..., used].copy(), next_tag[..., used].copy()
    return replace(plan, link=link, next_tag=next_tag, splits=splits.result())


def _equal_links(network: Network) -> list[tuple[Ids, Mask]]:
    """For each switch: its links, and by [destination, link] which begin a shortest path."""
    distance = shortest_routes(network).distance
    costs, found = np.array(exact_costs(network), dtype=np.float64), []
    for node, arcs in enumerate(network.adjacency):
        peers, links = np.array(arcs, dtype=np.int64).reshape(-1, 2).T
        through = (distance[peers] + costs[links, None]).T
        is_equal = (through == distance[node, :, None]) & np.isfinite(through)
        found.append((links, is_equal & (is_equal.cumsum(axis=1) <= SLOTS)))
    return found


def _returns_to_tag_0(plan: Plan) -> bool:
    """Whether any hop but the normal ones gives a packet tag 0 before its destination."""
    gives_tag_0 = (plan.next_tag == 0) & (plan.link != NO_LINK)
    gives_tag_0[0] &= ~normal_hops(plan)
    _, switch, goal, _ = hops = np.nonzero(gives_tag_0)
    peer = link_ends(plan.network).sum(axis=1)[plan.link[hops]] - switch
    return bool((peer != goal).any())


def _fault_of(wide: Plan, plan: Plan) -> str | None:
    verdict = verify(wide)
    if verdict.misses:
        miss = verdict.misses[0]
        return f"with {miss.failure} down, a packet for {miss.destination} is {miss.outcome}"
    if not verdict.ok or (can_loop(wide) and not can_loop(plan)):
        return "packets could loop when several links are dead"
    return None
