"""An optimised plan is made for one failure. Its safety net takes the packets that meet more."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtipfrr.network._plan import NO_LINK, Plan, check_table_size, splits_of
from mtipfrr.network._splits import Rank, Split, SplitsBuilder, ranks_of

EntryIds = tuple[NDArray[Any], ...]  # tags, switches and destinations
Columns = list[tuple[int, Rank]]  # those of one branch


def with_safety_net(plan: Plan, safety_net: Plan) -> Plan:
    """Returns a plan in which a packet that finds all its choices in `plan` dead starts again under
    `safety_net`, and stays there. The net must not split. Its tags come after those of `plan`.

    So a packet arrives wherever the net would take it, and loops only if that would.
    """
    net_width, size = safety_net.link.shape[-1], len(plan.network.nodes)
    alike = list(entries_by_split(plan))
    most_branches = max(len(branches) for _, _, branches in alike)
    tags, width = plan.tags + safety_net.tags, plan.link.shape[-1] + most_branches * net_width
    check_table_size(plan.network, tags - 1, width)
    link = np.full((tags, size, size, width), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    link[plan.tags :, ..., :net_width] = safety_net.link
    next_tag[plan.tags :, ..., :net_width] = safety_net.next_tag + plan.tags
    splits = SplitsBuilder(tags, size)
    for split, entries, branches in alike:
        links, next_tags, ranks = _followed_by(safety_net, plan, entries, branches)
        if split:
            splits.of_entry[entries] = splits.place_of(ranks)
        else:
            gaps_last = np.argsort(links == NO_LINK, axis=-1, kind="stable")
            links = np.take_along_axis(links, gaps_last, axis=-1)
            next_tags = np.take_along_axis(next_tags, gaps_last, axis=-1)
        cells: tuple[Any, ...] = (*entries, slice(len(ranks)))
        link[cells], next_tag[cells] = links, next_tags
    next_tag[link == NO_LINK] = 0
    return replace(plan, link=link, next_tag=next_tag, splits=splits.result())


def _followed_by(
    safety_net: Plan, plan: Plan, entries: EntryIds, branches: list[Columns]
) -> tuple[NDArray[Any], NDArray[Any], Split]:
    """Returns these entries' links, next tags and ranks, with the net's choices in each branch."""
    _, switch, goal = entries
    net_link, net_tag = safety_net.link[0, switch, goal], safety_net.next_tag[0, switch, goal]
    own_link, own_tag = plan.link[entries], plan.next_tag[entries]
    links, next_tags, ranks = [], [], []
    for branch in branches:
        columns, last = [column for column, _ in branch], branch[-1][1]
        tried = (net_link[:, :, None] == own_link[:, None, columns]).any(axis=-1)
        links += [own_link[:, columns], np.where(tried, NO_LINK, net_link)]
        next_tags += [own_tag[:, columns], net_tag + plan.tags]
        ranks += [rank for _, rank in branch]
        ranks += list(ranks_of((last,), 1 + net_link.shape[-1]))[1:]
    return np.hstack(links), np.hstack(next_tags), tuple(ranks)


def entries_by_split(plan: Plan) -> Iterator[tuple[Split, EntryIds, list[Columns]]]:
    """Yields each split, the entries that have it, and the columns of each of its branches."""
    of_entry, distinct = splits_of(plan)
    order = np.argsort(of_entry, axis=None, kind="stable")
    ends = np.cumsum(np.bincount(of_entry.ravel(), minlength=len(distinct)))
    for split, members in zip(distinct, np.split(order, ends[:-1]), strict=True):
        columns = enumerate(ranks_of(split, plan.link.shape[-1]))
        branches = [list(own) for _, own in groupby(columns, lambda pair: pair[1].branch)]
        yield split, np.unravel_index(members, of_entry.shape), branches
