"""What fails together, and how often. It is kept by name, so that it fits a changing network."""

from __future__ import annotations

import random
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from mtipfrr._errors import InputError
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Group, Link, Network, Underlay
from mtipfrr.network._names import Names, union, with_groups
from mtipfrr.network._tree import Tree, links_along, tree_towards
from mtipfrr.network.formats._columns import is_probability
from mtipfrr.network.formats._draft import Draft, ReadOptions
from mtipfrr.network.formats._edge_list import PairValue, read_pair_values
from mtipfrr.network.formats._groups import Member, read_groups
from mtipfrr.network.formats._numbers import probability
from mtipfrr.network.formats._table import read_pasted, read_rows

# Called for each name that the network lacks. If it returns, that name is left out.
Unknown = Callable[[str], None]


def refuse(problem: str) -> None:
    raise InputError(problem)


@dataclass(frozen=True)
class Risks:
    options: ReadOptions = field(default_factory=ReadOptions)
    members: tuple[Member, ...] = ()
    probabilities: tuple[PairValue, ...] = ()
    span: tuple[float, float] | None = None  # for the links that have no probability of their own
    underlay: Network | None = None

    @staticmethod
    def read(options: ReadOptions, warn: Callable[[str], None], underlay: Network | None) -> Risks:
        members, values = [], []
        if path := options.groups:
            members = read_groups(read_pasted(path), Draft(path, options, warn))
        if path := options.probabilities:
            draft = Draft(path, replace(options, ends=None), warn)
            rows = read_rows(read_pasted(path), draft)
            values = read_pair_values(
                rows, draft, "probability", lambda names: list(filter(is_probability, names))
            )
            for line, a, b, value in values:
                if value >= 1:
                    cause = f"the probability that {a}-{b} is down must be below 1, or end in %"
                    raise draft.error(line, cause)
        span = _span(options.probability) if options.probability else None
        return Risks(options, tuple(members), tuple(values), span, underlay)

    def with_probabilities_of(self, network: Network) -> Risks:
        """Takes the probabilities from a network that has had all of its own applied."""
        values = (
            PairValue(0, network.nodes[link.a], network.nodes[link.b], link.failure_probability)
            for link in network.links
            if link.failure_probability is not None
        )
        return replace(self, probabilities=tuple(values))

    def apply(self, network: Network, unknown: Unknown = refuse) -> Network:
        if not (self.members or self.probabilities or self.span or self.underlay):
            return network
        names = Names(network)
        ours = replace(
            network,
            links=self._links(network, names, unknown),
            groups=self._groups(names, unknown),
            underlay=self._ride(network, self.underlay, unknown) if self.underlay else None,
        )
        return with_groups(ours, network.groups)

    def _groups(self, names: Names, unknown: Unknown) -> tuple[Group, ...]:
        parts: dict[str, list[Group]] = defaultdict(list)
        for line, group, text in self.members:
            for name in names.split(text):
                try:
                    found = names.find(name)
                except InputError as error:
                    unknown(f"{self.options.groups}:{line}: {error}")
                else:
                    parts[group].append(found)
        return tuple(union(name, members) for name, members in parts.items())

    def _links(self, network: Network, names: Names, unknown: Unknown) -> tuple[Link, ...]:
        chances = [link.failure_probability for link in network.links]
        listed: set[int] = set()
        for line, a, b, value in self.probabilities:
            where = f"{self.options.probabilities}:{line}"
            try:
                links = sorted(names.find(f"{a}-{b}").links)
            except InputError as error:
                unknown(f"{where}: {error}")
                continue
            # One row serves all parallel links, and further rows take them in turn.
            free = [link for link in links if link not in listed]
            if not free and value not in (chances[link] for link in links):
                unknown(f"{where}: {a}-{b} has another probability on an earlier line")
            listed.update(free[:1])
            for link in free:
                chances[link] = value
        for link_id, cable in enumerate(network.links):
            if self.span and chances[link_id] is None:
                # Drawn from its ends' names, so that it stays the same when other links go.
                ends = sorted((network.nodes[cable.a], network.nodes[cable.b]))
                chances[link_id] = random.Random(" ".join(ends)).uniform(*self.span)
        return tuple(
            replace(link, failure_probability=chance)
            for link, chance in zip(network.links, chances, strict=True)
        )

    def _ride(self, overlay: Network, below: Network, unknown: Unknown) -> Underlay:
        """Each overlay link takes the underlay's shortest path between its ends."""
        where, places = f"--underlay {self.options.underlay}", list[int | None]()
        for name in overlay.nodes:
            try:
                places.append(below.node_id(name))
            except InputError as error:
                unknown(f"{where}: {error}")
                places.append(None)
        costs, trees, routes = exact_costs(below), dict[int, Tree](), []
        for link_id, link in enumerate(overlay.links):
            a, b, route = places[link.a], places[link.b], None
            if a is not None and b is not None:
                source, goal = sorted((a, b))
                if goal not in trees:
                    trees[goal] = tree_towards(below, costs, goal)
                if (route := links_along(trees[goal], source)) is None:
                    unknown(f"{where}: it has no path for the link {overlay.link_name(link_id)}")
            routes.append(tuple(route or ()))
        return Underlay(below, tuple(routes))


def _span(text: str) -> tuple[float, float]:
    bounds = [probability(part) for part in re.split(r"(?<![eE])-|\.\.", text)]
    low, high = bounds[0], bounds[-1]
    if len(bounds) > 2 or low is None or high is None or low > high:
        raise InputError(f"--probability {text}: expected P or LOW-HIGH, from 0 to below 1")
    return low, high
