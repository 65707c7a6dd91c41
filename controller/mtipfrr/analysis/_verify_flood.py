"""Proves that a flood tree brings each switch each frame once, with any one link down."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from mtipfrr.network._flood_tree import FROM_HOST, Step
from mtipfrr.network._graph import Network


@dataclass(frozen=True)
class FloodVerdict:
    sources: int
    failures: int
    rules: int
    most_labels: int  # in one direction of one link
    faults: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.faults


class _Spread(NamedTuple):
    """Where a frame goes from a step on, while all links are alive. The sets are bit masks."""

    nodes: int
    links: int
    doubles: bool


def verify_flood(network: Network, steps: Sequence[Step]) -> FloodVerdict:
    """Returns the faults of a flood tree, found by reading each of its steps once.

    A source's frame crosses a link at most once. If that link dies, only that one copy changes its
    way, so it is enough that its detour avoids the link and reaches just the same switches. A step
    leads only to earlier ones, so no frame loops, whatever fails.
    """
    faults = list(_misfits(network, steps)) or list(dict.fromkeys(_faults(network, steps)))
    labels = Counter((step.node, step.link) for step in steps if step.link != FROM_HOST)
    most = max(labels.values(), default=0)
    return FloodVerdict(len(network.nodes), len(network.links), len(steps), most, tuple(faults))


def _misfits(network: Network, steps: Sequence[Step]) -> Iterator[str]:
    for place, step in enumerate(steps):
        for later in (own for copy in step.copies for own in copy):
            link = network.links[steps[later].link]
            if later >= place or {link.a, link.b} != {step.node, steps[later].node}:
                yield f"switch {network.nodes[step.node]} sends frames that may loop"


def _spreads(steps: Sequence[Step]) -> list[_Spread]:
    spreads: list[_Spread] = []
    for step in steps:
        nodes, links, doubles = step.delivers << step.node, 0, False
        for own in (spreads[copy[0]] for copy in step.copies):
            doubles |= own.doubles or bool(nodes & own.nodes)
            nodes, links = nodes | own.nodes, links | own.links
        if step.link != FROM_HOST:
            links |= 1 << step.link
        spreads.append(_Spread(nodes, links, doubles))
    return spreads


def _faults(network: Network, steps: Sequence[Step]) -> Iterator[str]:
    graph = nx.MultiGraph((link.a, link.b) for link in network.links)
    graph.add_nodes_from(range(len(network.nodes)))
    cut_links, spreads = set(map(frozenset, nx.bridges(graph))), _spreads(steps)
    starts = {step.node: place for place, step in enumerate(steps) if step.link == FROM_HOST}
    for part in nx.connected_components(graph):
        everyone = sum(1 << node for node in part)
        for node in part:
            spread = spreads[starts[node]] if node in starts else _Spread(0, 0, False)
            # One link for each switch but the source: then none is crossed twice, or for nothing.
            is_tree = spread.links.bit_count() == len(part) - 1
            if spread.doubles or spread.nodes != everyone or not is_tree:
                yield f"frames from {network.nodes[node]} do not reach each switch once"
    taken = set(starts.values())
    for place in reversed(range(len(steps))):
        if place not in taken:
            continue
        for first, *others in steps[place].copies:
            taken.add(first)
            link, detour = steps[first].link, spreads[others[0]] if others else None
            if not steps[first].delivers:
                yield f"link {network.link_name(link)} carries frames for nobody"
            if frozenset((steps[place].node, steps[first].node)) in cut_links:
                continue
            if not (detour and detour.nodes == spreads[first].nodes and _avoids(detour, link)):
                yield f"with link {network.link_name(link)} down, frames are lost or doubled"


def _avoids(detour: _Spread, link: int) -> bool:
    """Whether the detour keeps off the link, and doubles no frame."""
    takes_link = detour.links & (1 << link)
    return not (detour.doubles or takes_link)
