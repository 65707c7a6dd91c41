"""Keep a saved plan's detours after a failure, and cover the next failure with a fresh plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr.network._plan import NO_LINK, Plan
from mtipfrr.network._walk import LOOPED, all_pairs, walk
from mtipfrr.traffic._safety_net import entries_by_split, with_safety_net


def hand_over(kept: Plan, fresh: Plan) -> Plan | None:
    """Returns one plan of both; or None if that would loop, as loop-free alternates can.

    Packets follow the first choices that remain of `kept`, in the same shares. One that finds none,
    or finds it dead, starts again under `fresh`, whose tags come after those of `kept`.
    """
    joined = with_safety_net(_first_choices(kept), fresh)
    if (walk(joined, *all_pairs(joined)).outcome == LOOPED).any():
        return None

    link, next_tag, splits = joined.link, joined.next_tag, joined.splits
    return replace(fresh, link=link, next_tag=next_tag, splits=splits, topologies=())


def _first_choices(plan: Plan) -> Plan:
    """Returns the plan with only the first choice of each branch that still has a link."""
    link = plan.link.copy()
    for _, entries, branches in entries_by_split(plan):
        links = link[entries]
        for branch in branches:
            columns = [column for column, _ in branch]
            choice, own = np.array([rank.choice for _, rank in branch]), links[:, columns]
            first = choice[(own != NO_LINK).argmax(axis=1)]
            links[:, columns] = np.where(choice == first[:, None], own, NO_LINK)
        link[entries] = links
    return replace(plan, link=link)
