"""What `mtipfrr-lab run` is asked to do."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.schemes._registry import DEFAULT_SCHEME

FAULTS = ("carrier", "down", "silent", "one-way", "drain", "restart")


class Target(NamedTuple):
    """A link or a switch by its id, or the controller."""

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

    @property
    def arms(self) -> list[tuple[str, str]]:
        """The (mode, scheme) pairs to compare. Reactive mode uses no scheme, so it runs once."""
        return [
            (mode, scheme)
            for mode in self.modes
            for scheme in (self.schemes[:1] if mode == "reactive" else self.schemes)
        ]


def find_target(network: Network, name: str) -> tuple[Target, ...]:
    if name in network.nodes:
        return (Target("switch", network.node_id(name)),)
    if links := network.links_named(name):
        return tuple(Target("link", link) for link in links)
    raise InputError(f"--fail {name}: there is no such switch, and no such link (A-B)")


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
