"""The forwarding tables that every scheme produces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network._splits import (
    NO_SPLIT,
    Branch,
    Split,
    Splits,
    SplitsBuilder,
    branches_of,
    ranked_hops,
    ranks_of,
    split_fault,
)

NO_LINK = -1
MAX_ENTRIES = 150_000_000  # of two choices each; about 2 GB

Fact = int | bool | float


@dataclass(frozen=True)
class Topology:
    """A backup topology, as ids of nodes and links.

    An isolated node carries no transit traffic and an isolated link carries nothing. A restricted
    link carries only what starts or ends at its isolated node.
    """

    isolated_nodes: frozenset[int] = frozenset()
    isolated_links: frozenset[int] = frozenset()
    restricted_links: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Plan:
    """For each (tag, switch, destination), an ordered list of (link, next tag).

    A switch takes the first choice whose link is alive. Tag 0 is normal routing. Both arrays are
    indexed [tag, switch, destination, choice], and `link` holds -1 where there is no choice.
    `topologies[i]` describes tag i + 1, for the schemes that have topologies. `facts` holds
    what a scheme learned on the way, such as a `lower_bound` on their number, and `notes`
    what it warns of. If normal routes follow other weights than the network's, as an optimised
    plan's do, `tuned_weights` has one for each link.

    In a plan with `splits`, some entries spread their traffic over their hops. `branches` tells
    how; `choices` and `rows` list those hops as if they were tried in turn.
    """

    network: Network
    scheme: str
    link: NDArray[np.int32]
    next_tag: NDArray[np.int16]
    topologies: tuple[Topology, ...] = ()
    facts: Mapping[str, Fact] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tuned_weights: tuple[float, ...] = ()
    splits: Splits | None = None

    @property
    def tags(self) -> int:
        """The number of tags, counting tag 0."""
        return int(self.link.shape[0])

    def choices(self, tag: int, switch: int, destination: int) -> list[tuple[int, int]]:
        """The (link, next tag) pairs of one entry, in the order in which they are tried."""
        links = self.link[tag, switch, destination].tolist()
        tags = self.next_tag[tag, switch, destination].tolist()
        return [choice for choice in zip(links, tags, strict=True) if choice[0] != NO_LINK]

    def branches(self, tag: int, switch: int, destination: int) -> tuple[Branch, ...]:
        """One entry in full. If it does not split, it has one branch, and one hop in a choice."""
        entry = (tag, switch, destination)
        hops = zip(self.link[entry].tolist(), self.next_tag[entry].tolist(), strict=True)
        return branches_of(self.split_of(*entry), list(hops), NO_LINK)

    def split_of(self, tag: int, switch: int, destination: int) -> Split:
        if self.splits is None:
            return NO_SPLIT
        split: Split = self.splits.distinct[self.splits.of_entry[tag, switch, destination]]
        return split

    def rows(self) -> Iterator[tuple[int, int, int, int, int, int]]:
        """Every (tag, switch, destination, choice, link, next tag), in that order."""
        for tag, switch in np.ndindex(*self.link.shape[:2]):
            links = self.link[tag, switch]
            present = links != NO_LINK
            columns = (*np.nonzero(present), links[present], self.next_tag[tag, switch][present])
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield (tag, switch, *row)


def promise(tolerate: int | None, or_switches: bool) -> dict[str, Fact]:
    """The facts of a plan that survives so many dead links, or also switches."""
    if not tolerate:
        return {}
    return {"tolerate": tolerate, "or_switches": True} if or_switches else {"tolerate": tolerate}


def plain_routing(network: Network, routes: NDArray[np.int32]) -> Plan:
    """A plan with one tag and no second choices. `routes[switch, destination]` is a link."""
    link = np.ascontiguousarray(routes)[None, :, :, None]
    return Plan(network, "plain", link, np.zeros(link.shape, dtype=np.int16))


def plan_of_entries(
    network: Network, scheme: str, entries: Mapping[tuple[int, int, int], Sequence[Branch]]
) -> Plan:
    """The plan whose entry for (tag, switch, destination) has these branches."""
    rows, ranks = list[tuple[int, ...]](), {}
    for entry, branches in entries.items():
        hops = list(ranked_hops(branches))
        rows += ((*entry, column, *hop[1:]) for column, hop in enumerate(hops))
        if hops:
            ranks[entry] = tuple(rank for rank, _, _ in hops)
    tags = 1 + max((max(row[0], row[5]) for row in rows), default=0)
    width, size = 1 + max([1, *(row[3] for row in rows)]), len(network.nodes)
    check_table_size(network, tags - 1, width)
    link = np.full((tags, size, size, width), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    *cells, by, to = np.array(rows, dtype=np.int64).reshape(-1, 6).T
    link[tuple(cells)], next_tag[tuple(cells)] = by, to
    splits = SplitsBuilder(tags, size)
    for entry, split in ranks.items():
        splits.of_entry[entry] = splits.place_of(split)
    return Plan(network, scheme, link, next_tag, splits=splits.result())


def splits_of(plan: Plan) -> Splits:
    """The plan's splits, or those that say that nothing splits."""
    return plan.splits or Splits(np.broadcast_to(np.int32(0), plan.link.shape[:3]), (NO_SPLIT,))


def normal_hops(plan: Plan) -> NDArray[np.bool_]:
    """By [switch, destination, column]: the hops of tag 0 that are taken while nothing is dead."""
    width, (of_entry, distinct) = plan.link.shape[-1], splits_of(plan)
    is_first = np.array([[rank.choice == 0 for rank in ranks_of(own, width)] for own in distinct])
    return np.asarray(is_first[of_entry[0]] & (plan.link[0] != NO_LINK))


def most_topologies(network: Network, choices: int = 2) -> int:
    """How many backup tags fit in memory, with so many choices in an entry."""
    per_tag = max(len(network.nodes), 1) ** 2 * max(choices, 2)
    return min(2 * MAX_ENTRIES // per_tag, 2**15 - 1) - 1


def check_table_size(network: Network, topologies: int, choices: int = 2) -> None:
    if topologies > most_topologies(network, choices):
        raise InputError(
            f"{topologies} topologies and {choices} choices for {len(network.nodes)} switches "
            f"exceed the limit of {MAX_ENTRIES:,} table entries; the scheme mrt would fit"
        )


def table_fault(plan: Plan) -> str | None:
    """What is wrong with tables from outside, if anything."""
    size, shape = len(plan.network.nodes), plan.link.shape
    if len(shape) != 4 or shape[1:3] != (size, size) or shape != plan.next_tag.shape or 0 in shape:
        return f"both tables must be [tags, {size}, {size}, choices]"
    known_links = NO_LINK <= plan.link.min() <= plan.link.max() < len(plan.network.links)
    if not known_links or not 0 <= plan.next_tag.min() <= plan.next_tag.max() < plan.tags:
        return "the tables name a link or a tag that does not exist"
    if plan.splits is None:
        return None
    of_entry, distinct = plan.splits
    has_one_for_each_entry = of_entry.shape == shape[:3]
    are_known = has_one_for_each_entry and 0 <= of_entry.min() <= of_entry.max() < len(distinct)
    if not are_known or distinct[0] != NO_SPLIT or max(map(len, distinct)) > shape[3]:
        return "the splits do not fit the tables"
    return next(filter(None, map(split_fault, distinct)), None)


def link_ends(network: Network) -> NDArray[np.int64]:
    """Both ends of each link. A last row of -1 answers for NO_LINK."""
    return np.array([(link.a, link.b) for link in network.links] + [(-1, -1)], dtype=np.int64)
