"""What `mtipfrr-lab run` is asked to do."""

from __future__ import annotations

import difflib
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._names import Names
from mtipfrr.schemes._registry import DEFAULT_SCHEME

FAULTS = ("carrier", "down", "silent", "one-way", "drain", "restart")


class Target(NamedTuple):
    """A link, a switch or a shared-risk group by its id, or the controller."""

    kind: str
    id: int = 0


CONTROLLER = Target("controller")


@dataclass(frozen=True)
class Experiment:
    source: int
    destination: int
    modes: tuple[str, ...] = ("protect",)
    schemes: tuple[str, ...] = (DEFAULT_SCHEME,)
    traffic: str = "udp"
    targets: tuple[tuple[Target, ...], ...] = ()  # each holds the parallel links of one name
    fault: str = "carrier"
    repeat: int = 1
    rate_mbit: float = 10.0
    controller_down: bool = False
    all_pairs: bool = False
    slow_rate: float = 1.0
    keep_captures: bool = False
    tolerate: int | None = None

    @property
    def arms(self) -> list[tuple[str, str]]:
        """The (mode, scheme) pairs to compare. Reactive mode uses no scheme, so it runs once."""
        return [
            (mode, scheme)
            for mode in self.modes
            for scheme in (self.schemes[:1] if mode == "reactive" else self.schemes)
        ]


def find_target(network: Network, name: str) -> tuple[Target, ...]:
    found = Names(network).find(name)
    if found in network.risks:
        return (Target("group", network.risks.index(found)),)
    return (
        *(Target("switch", n) for n in found.nodes),
        *(Target("link", n) for n in sorted(found.links)),
    )


def find_group(network: Network, name: str) -> tuple[Target, ...]:
    names = [group.name for group in network.risks]
    if name in names:
        return (Target("group", names.index(name)),)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)
    hint = f"did you mean {nearest[0]!r}?" if nearest else "name a file of them with --groups"
    raise InputError(f"--fail-group {name}: there is no such group; {hint}")


def members(network: Network, target: Target) -> Group:
    """The links and switches that fail with it."""
    if target.kind == "group":
        return network.risks[target.id]
    own, none = frozenset([target.id]), frozenset[int]()
    return Group(
        "", own if target.kind == "link" else none, own if target.kind == "switch" else none
    )


def choose_ends(network: Network, source: str | None, destination: str | None) -> tuple[int, int]:
    """Ends that are not given are as many hops apart as can be: the first source, the last goal."""
    everyone = range(len(network.nodes))
    sources = [network.node_id(source)] if source else everyone
    goals = {network.node_id(destination)} if destination else everyone
    candidates = [
        (hops, -start, goal)
        for start in sources
        for goal, hops in _hops_from(network, start).items()
        if hops and goal in goals
    ]
    if not candidates:
        raise InputError("the flow needs two different switches with a path between them")
    _, minus_start, goal = max(candidates)
    return -minus_start, goal


def _hops_from(network: Network, start: int) -> dict[int, int]:
    hops, frontier = {start: 0}, deque([start])
    while frontier:
        node = frontier.popleft()
        for peer, _ in network.adjacency[node]:
            if peer not in hops:
                hops[peer] = hops[node] + 1
                frontier.append(peer)
    return hops
