"""Keep a saved plan's detours after a failure, and cover the next failure with a fresh plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr.network._plan import NO_LINK, Plan, check_table_size
from mtipfrr.network._walk import LOOPED, all_pairs, walk


def hand_over(kept: Plan, fresh: Plan) -> Plan | None:
    """Returns one plan of both; or None if that would loop, as loop-free alternates can.

    Packets follow the first choices that remain of `kept`. One that finds none, or finds it dead,
    starts again under `fresh`, whose tags come after those of `kept`.
    """
    width = 1 + fresh.link.shape[-1]
    check_table_size(fresh.network, kept.tags + fresh.tags - 1, width)
    shape = (kept.tags + fresh.tags, *fresh.link.shape[1:3], width)
    link, next_tag = np.full(shape, NO_LINK, dtype=np.int32), np.zeros(shape, dtype=np.int16)
    old, new = slice(kept.tags), slice(kept.tags, None)
    first = (kept.link != NO_LINK).argmax(axis=-1, keepdims=True)
    link[old, ..., :1] = np.take_along_axis(kept.link, first, axis=-1)
    next_tag[old, ..., :1] = np.take_along_axis(kept.next_tag, first, axis=-1)
    link[old, ..., 1:] = np.where(fresh.link[0] == link[old, ..., :1], NO_LINK, fresh.link[0])
    next_tag[old, ..., 1:] = fresh.next_tag[0] + kept.tags
    link[new, ..., :-1], next_tag[new, ..., :-1] = fresh.link, fresh.next_tag + kept.tags
    joined = replace(fresh, link=link, next_tag=next_tag, topologies=())
    outcome, _ = walk(joined, *all_pairs(joined))
    return None if (outcome == LOOPED).any() else joined
