"""Entries that split traffic. An entry has three levels, any of which may have one member:

1. The flow's hash picks a branch, in proportion to the branches' shares.
2. In that branch, the first choice that has a live link is taken.
3. The hash picks one of that choice's live hops, in proportion to their shares.

A plan's tables list each entry's hops in that order, and a `Split` says how they are grouped.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, groupby, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Open vSwitch deals a hash into this many slots at most, and each member of a set needs one.
SLOTS = 64


class Branch(NamedTuple):
    """A part of an entry's traffic, and its choices in the order that they are tried.

    Each choice is a sequence of hops: (link, next tag, share).
    """

    share: float
    choices: Sequence[Sequence[tuple[int, int, float]]]


class Rank(NamedTuple):
    """Where one hop stands in its entry."""

    branch: int
    choice: int
    branch_share: float = 1
    share: float = 1


# The ranks of an entry's first hops. Each further hop is one more choice of the last branch.
Split = tuple[Rank, ...]
NO_SPLIT: Split = ()


class Splits(NamedTuple):
    """`of_entry[tag, switch, destination]` is a place in `distinct`, which begins with NO_SPLIT."""

    of_entry: NDArray[np.int32]
    distinct: tuple[Split, ...]


class SplitsBuilder:
    def __init__(self, tags: int, switches: int) -> None:
        self.of_entry = np.zeros((tags, switches, switches), dtype=np.int32)
        self._places = {NO_SPLIT: 0}

    def place_of(self, split: Split) -> int:
        is_plain = all(rank[:2] == (0, place) for place, rank in enumerate(split))
        return 0 if is_plain else self._places.setdefault(split, len(self._places))

    def result(self) -> Splits | None:
        """Returns None if no entry splits."""
        return Splits(self.of_entry, tuple(self._places)) if self.of_entry.any() else None


def ranks_of(split: Split, hops: int) -> Iterator[Rank]:
    """Yields the ranks of so many hops."""
    last = split[-1] if split else Rank(0, -1)
    further = (Rank(last.branch, choice, last.branch_share) for choice in count(last.choice + 1))
    return islice(chain(split, further), hops)


def branches_of(split: Split, hops: Sequence[tuple[int, int]], gap: int) -> tuple[Branch, ...]:
    """Groups an entry's (link, next tag) pairs. Those whose link is `gap` are left out."""
    branches = []
    ranked = zip(ranks_of(split, len(hops)), hops, strict=True)
    for (_, share), own in groupby(ranked, lambda pair: (pair[0].branch, pair[0].branch_share)):
        present = ((rank, hop) for rank, hop in own if hop[0] != gap)
        choices = groupby(present, lambda pair: pair[0].choice)
        members = tuple(tuple((*hop, rank.share) for rank, hop in choice) for _, choice in choices)
        branches.append(Branch(share, members))
    return tuple(branches)


def ranked_hops(branches: Iterable[Branch]) -> Iterator[tuple[Rank, int, int]]:
    """Yields each hop's rank, link and next tag."""
    for place, branch in enumerate(branches):
        for choice, hops in enumerate(branch.choices):
            for link, next_tag, share in hops:
                yield Rank(place, choice, branch.share, share), link, next_tag


def split_fault(split: Split) -> str | None:
    """Returns what is wrong with a split from outside, if anything."""
    if not all(0 < share < np.inf for rank in split for share in rank[2:]):
        return "a share must be positive and finite"
    before = Rank(0, 0, split[0].branch_share) if split else Rank(0, 0)
    for rank in split:
        stays = (rank.branch, rank.branch_share) == (before.branch, before.branch_share)
        goes_on = stays and rank.choice - before.choice in (0, 1)
        if not goes_on and rank[:2] != (before.branch + 1, 0):
            return "the branches and choices of an entry must be numbered in order"
        before = rank
    sizes = (len(list(hops)) for _, hops in groupby(split, lambda rank: rank[:2]))
    if max(sizes, default=0) > SLOTS or before.branch >= SLOTS:
        return f"an entry can split at most {SLOTS} ways at once"
    return None


def slots_for(shares: Sequence[float], *, at_least: int = 1) -> list[int]:
    """Returns the number of slots for each share, by the largest remainders."""
    exact = [SLOTS * share / sum(shares) for share in shares]
    slots = [max(at_least, int(own)) for own in exact]
    members = range(len(slots))
    while sum(slots) < SLOTS:
        slots[max(members, key=lambda i: exact[i] - slots[i])] += 1
    while sum(slots) > SLOTS:
        spare = (i for i in members if slots[i] > at_least)
        slots[min(spare, key=lambda i: exact[i] - slots[i])] -= 1
    return slots
