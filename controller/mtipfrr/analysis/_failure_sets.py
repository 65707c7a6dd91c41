"""Sets of K simultaneous failures: all of them, or a seeded sample."""

from __future__ import annotations

import math
import random
from itertools import combinations

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._names import Names, union

FailureSet = tuple[int, ...]  # places in `FailureSets.elements`


class FailureSets:
    """The things of one kind that can fail, and sets of them.

    `kind` is links, nodes, all (both of those), groups, or underlay.
    """

    def __init__(self, network: Network, kind: str) -> None:
        names, self.kind = Names(network), kind
        links = [Group(names.of_link(i), frozenset([i])) for i in range(len(network.links))]
        nodes = [Group(name, nodes=frozenset([i])) for i, name in enumerate(network.nodes)]
        below = list(network.underlay.groups) if network.underlay else []
        kinds = {
            "links": links,
            "nodes": nodes,
            "all": links + nodes,
            "groups": list(network.groups),
            "underlay": below,
        }
        if kind not in kinds:
            raise InputError(f"there is no kind {kind!r}; choose {', '.join(kinds)}")
        self.elements = kinds[kind]
        if not self.elements:
            raise InputError(f"--kind {kind} needs --{kind}")
        self._network = network

    def choose(
        self, size: int, limit: int, seed: int, *, adjacent: bool
    ) -> tuple[list[FailureSet], bool]:
        """Up to `limit` sets, and whether those are all that there are."""
        total, rng = len(self.elements), random.Random(seed)
        if size > total:
            raise InputError(f"--failures {size}: only {total} things of this kind can fail")
        if not adjacent:
            if math.comb(total, size) <= limit:
                return list(combinations(range(total), size)), True
            drawn: dict[FailureSet, None] = {}
            while len(drawn) < limit:
                drawn[tuple(sorted(rng.sample(range(total), size)))] = None
            return list(drawn), False
        near = self._neighbours()
        if (every := _all_connected(near, size, limit)) is not None:
            sets, complete = every, True
        else:
            grown = (_grow(near, size, rng) for _ in range(limit))
            sets, complete = [choice for choice in grown if len(choice) == size], False
        if not sets:
            raise InputError(f"--adjacent: no {size} of these are adjacent")
        return sets, complete

    def together(self, choice: FailureSet) -> Group:
        members = [self.elements[place] for place in choice]
        return union(", ".join(member.name for member in members), members)

    def _neighbours(self) -> list[set[int]]:
        """For each element, the places of those that are adjacent to it.

        Links are adjacent if they share a switch, and switches if they share a link.
        """
        network, elements = self._network, self.elements
        if self.kind == "underlay" and network.underlay:
            network = network.underlay.network
            elements = FailureSets(network, "links").elements
        users: dict[tuple[str, int], set[int]] = {}
        for place, element in enumerate(elements):
            ends = (end for i in element.links for end in (network.links[i].a, network.links[i].b))
            keys = [("node", node) for node in (*element.nodes, *ends)]
            keys += [
                ("link", link) for node in element.nodes for _, link in network.adjacency[node]
            ]
            for key in keys:
                users.setdefault(key, set()).add(place)
        near: list[set[int]] = [set() for _ in elements]
        for sharing in users.values():
            for place in sharing:
                near[place] |= sharing
        return near


def _all_connected(near: list[set[int]], size: int, limit: int) -> list[FailureSet] | None:
    level = {frozenset([place]) for place in range(len(near))}
    for _ in range(size - 1):
        smaller, level = level, set()
        for members in smaller:
            rim = set().union(*(near[place] for place in members)) - members
            level.update(members | {place} for place in rim)
            if len(level) > limit:
                return None
    return sorted(tuple(sorted(members)) for members in level) if len(level) <= limit else None


def _grow(near: list[set[int]], size: int, rng: random.Random) -> FailureSet:
    """From a random start, add a random neighbour of what has failed so far."""
    members: set[int] = set()
    rim = {rng.randrange(len(near))}
    while rim and len(members) < size:
        members.add(place := rng.choice(sorted(rim)))
        rim = (rim | near[place]) - members
    return tuple(sorted(members))
