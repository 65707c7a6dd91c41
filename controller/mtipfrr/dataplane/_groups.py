"""The groups that carry out an entry: a select group for its branches, over a fast-failover group
for each one's choices, over a select group for each choice's hops. A level of one needs no group.

Open vSwitch gives a flow the same slot in every select group of every switch, so with buckets in a
common order a second split would split nothing. Each switch therefore deals the slots out in orders
of its own. That also spreads a dead member's flows, as each slot passes to the next live one.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from mtipfrr.dataplane._rules import (
    NO_PORT,
    Action,
    Actions,
    AnyGroup,
    Bucket,
    Effect,
    FailoverGroup,
    SelectGroup,
    groups_in,
)
from mtipfrr.network._splits import SLOTS, Branch, slots_for


def actions_for(
    branches: Sequence[Branch], dpid: int, bucket_of: Callable[[int, int], Bucket]
) -> Actions:
    """Returns what a switch does for an entry. `bucket_of` takes a hop's port and next tag."""

    def of_choice(hops: Sequence[tuple[int, int, float]]) -> Bucket:
        members = [(bucket_of(port, tag), share) for port, tag, share in sorted(hops)]
        return _one_of(members, _slot_order(dpid, "hops"))

    def of_branch(branch: Branch) -> Bucket:
        return Bucket(NO_PORT, first_live(list(map(of_choice, branch.choices))))

    members = [(of_branch(branch), branch.share) for branch in branches]
    return _one_of(members, _slot_order(dpid, "branches")).actions


def branches_in(
    actions: Actions, dpid: int, hop_of: Callable[[Actions], tuple[int, int]]
) -> tuple[Branch, ...]:
    """Returns the entry that `actions_for` made these actions of. Its shares are in slots.
    `hop_of` gives the port and next tag of a bucket that sends."""

    def members(actions: Actions, level: str) -> list[tuple[Actions, int]]:
        group = next(groups_in(actions), None)
        if not isinstance(group, SelectGroup):
            return [(actions, 1)]
        if (group.buckets[0].watch_port == NO_PORT) != (level == "branches"):
            return [(actions, 1)]
        dealt = sorted(zip(_slot_order(dpid, level), group.slots, strict=True))
        slots = Counter(place for _, place in dealt)
        return [(group.buckets[place].actions, share) for place, share in slots.items()]

    def choices(actions: Actions) -> tuple[tuple[tuple[int, int, float], ...], ...]:
        group = next(groups_in(actions), None)
        tried = (
            [b.actions for b in group.buckets] if isinstance(group, FailoverGroup) else [actions]
        )
        return tuple(
            tuple((*hop_of(own), share) for own, share in members(choice, "hops"))
            for choice in tried
            if choice
        )

    return tuple(Branch(share, choices(own)) for own, share in members(actions, "branches"))


def first_live(buckets: Sequence[Bucket]) -> Actions:
    if len(buckets) > 1:
        return (Action("group", FailoverGroup(tuple(buckets))),)
    return buckets[0].actions if buckets else ()


def _one_of(members: list[tuple[Bucket, float]], order: Sequence[int]) -> Bucket:
    """Returns a bucket that passes each flow to one of these, in proportion to their shares."""
    if len(members) == 1:
        return members[0][0]
    counts = slots_for([share for _, share in members])
    dealt = [bucket for (bucket, _), n in zip(members, counts, strict=True) for _ in range(n)]
    return Bucket(NO_PORT, (Action("group", SelectGroup.of([dealt[place] for place in order])),))


@lru_cache(maxsize=1 << 12)
def _slot_order(dpid: int, level: str) -> tuple[int, ...]:
    def digest(slot: int) -> bytes:
        return hashlib.sha256(f"{dpid} {level} {slot}".encode()).digest()

    return tuple(sorted(range(SLOTS), key=digest))


def has_splits(effect: Effect) -> bool:
    return any(isinstance(group, SelectGroup) for group in groups_in(effect.actions))


@lru_cache(maxsize=1 << 14)
def without_splits(effect: Effect) -> Effect:
    """Returns the effect for a switch that cannot split: it tries the hops of its largest branch in
    turn. Some hash would do the same, so the plan's proof holds."""
    if not has_splits(effect):
        return effect
    return effect.with_groups(lambda group: first_live(_hops_in_turn(group)))


def _hops_in_turn(group: AnyGroup) -> list[Bucket]:
    buckets = group.buckets
    if isinstance(group, SelectGroup) and buckets[0].watch_port == NO_PORT:
        buckets = (buckets[max(range(len(buckets)), key=group.slots.count)],)
    hops = []
    for bucket in buckets:
        inner = next(groups_in(bucket.actions), None)
        hops += _hops_in_turn(inner) if inner else [bucket]
    return hops
