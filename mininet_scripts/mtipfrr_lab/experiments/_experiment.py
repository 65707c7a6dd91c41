"""What `mtipfrr-lab run` is asked to do."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import simple_graph
from mtipfrr.network._graph import Network
from mtipfrr.schemes._registry import DEFAULT_SCHEME
from mtipfrr_lab.scripting._targets import Target
from mtipfrr_lab.testbed._layout import Layout

_LISTENERS = 3


class FlowRequest(NamedTuple):
    """Its ends are hosts, or switches that stand for their first host."""

    source: str
    destination: str
    mbit: float


class Arm(NamedTuple):
    """One of the controllers that are compared."""

    name: str
    mode: str
    scheme: str
    app: str = ""


@dataclass(frozen=True)
class Experiment:
    flows: tuple[FlowRequest, ...]
    modes: tuple[str, ...] = ("protect",)
    schemes: tuple[str, ...] = (DEFAULT_SCHEME,)
    apps: tuple[str, ...] = ()
    traffic: str = "udp"
    listeners: tuple[str, ...] = ()  # to a multicast stream beside the first flow
    targets: tuple[Target, ...] = ()  # Of parallel links, only one will fail.
    sequence: float | None = None  # seconds between failures that add up; 0 to let each settle
    fault: str = "carrier"
    repeat: int = 1
    controller_down: bool = False
    all_pairs: bool = False
    slow_rate: float = 1.0
    keep_captures: bool = False
    tolerate: int | None = None
    or_switches: bool = False

    @property
    def arms(self) -> list[Arm]:
        """Each mode with each scheme, and then the other apps."""
        ours = []
        for mode in self.modes:
            if mode == "reactive" or len(self.schemes) == 1:  # Reactive mode uses no scheme.
                ours.append(Arm(mode, mode, self.schemes[0]))
            else:
                ours += [Arm(f"{mode}/{scheme}", mode, scheme) for scheme in self.schemes]
        return ours + [Arm(app.removeprefix("ryu.app."), "app", "", app) for app in self.apps]


def find_group(network: Network, name: str) -> Target:
    groups = {group.name: group for group in network.risks}
    if name in groups:
        return Target("group", groups[name])
    nearest = difflib.get_close_matches(name, groups, n=1, cutoff=0)
    hint = f"did you mean {nearest[0]!r}?" if nearest else "name a file of them with --groups"
    raise InputError(f"--fail-group {name}: there is no such group; {hint}")


def choose_ends(layout: Layout, source: str | None, destination: str | None) -> tuple[str, str]:
    """Ends that are not given are as many hops apart as can be: the first source, the last goal."""
    name_at = {home: name for name, home in reversed(_homes(layout).items())}
    graph = simple_graph(layout.network)
    if source and destination:  # Only the user knows whether a host routes.
        graph.add_edges_from(layout.routed_pairs())
    sources = [layout.node(source)] if source else name_at
    goals = {layout.node(destination)} if destination else name_at
    candidates = [
        (hops, -start, goal)
        for start in sources
        for goal, hops in nx.single_source_shortest_path_length(graph, start).items()
        if hops and goal in goals
    ]
    if not candidates:
        raise InputError("the flow needs two different switches with a path between them")
    _, minus_start, goal = max(candidates)
    layout.provide_host(-minus_start)
    layout.provide_host(goal)
    return source or name_at[-minus_start], destination or name_at[goal]


def choose_listeners(
    layout: Layout, flows: Sequence[FlowRequest], doomed: Collection[int]
) -> tuple[str, ...]:
    """Where the flows from the first source go, and then the hosts farthest from it, except
    those on `doomed` nodes."""
    source, homes = flows[0].source, _homes(layout)
    hops = nx.single_source_shortest_path_length(simple_graph(layout.network), layout.node(source))
    chosen = list(dict.fromkeys(flow.destination for flow in flows if flow.source == source))
    taken = {layout.node(name) for name in (source, *chosen)}.union(doomed)
    others = [name for name, home in homes.items() if home in hops and home not in taken]
    others.sort(key=lambda name: -hops[homes[name]])
    return (*chosen, *others[: max(0, _LISTENERS - len(chosen))])


def _homes(layout: Layout) -> dict[str, int]:
    """The user's own hosts go by their names, and the lab's by their switches'."""
    return {
        host if layout.source else layout.network.nodes[home]: home
        for host in layout.hosts
        if (home := layout.home(host)) is not None
    }
