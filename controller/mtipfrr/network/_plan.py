"""The forwarding tables that every scheme produces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network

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
    """

    network: Network
    scheme: str
    link: NDArray[np.int32]
    next_tag: NDArray[np.int16]
    topologies: tuple[Topology, ...] = ()
    facts: Mapping[str, Fact] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tuned_weights: tuple[float, ...] = ()

    @property
    def tags(self) -> int:
        """The number of tags, counting tag 0."""
        return int(self.link.shape[0])

    def choices(self, tag: int, switch: int, destination: int) -> list[tuple[int, int]]:
        """The (link, next tag) pairs of one entry, in the order in which they are tried."""
        links = self.link[tag, switch, destination].tolist()
        tags = self.next_tag[tag, switch, destination].tolist()
        return [choice for choice in zip(links, tags, strict=True) if choice[0] != NO_LINK]

    def rows(self) -> Iterator[tuple[int, int, int, int, int, int]]:
        """Every (tag, switch, destination, choice, link, next tag), in that order."""
        for tag, switch in np.ndindex(*self.link.shape[:2]):
            links = self.link[tag, switch]
            present = links != NO_LINK
            columns = (*np.nonzero(present), links[present], self.next_tag[tag, switch][present])
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield (tag, switch, *row)


def plain_routing(network: Network, routes: NDArray[np.int32]) -> Plan:
    """A plan with one tag and no second choices. `routes[switch, destination]` is a link."""
    link = np.ascontiguousarray(routes)[None, :, :, None]
    return Plan(network, "plain", link, np.zeros(link.shape, dtype=np.int16))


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
    return None


def link_ends(network: Network) -> NDArray[np.int64]:
    """Both ends of each link. A last row of -1 answers for NO_LINK."""
    return np.array([(link.a, link.b) for link in network.links] + [(-1, -1)], dtype=np.int64)
