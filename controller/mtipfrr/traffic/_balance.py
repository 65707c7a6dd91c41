"""Balanced plans: entries that split so that the worst load after a link failure is least."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan, plan_of_entries, promise
from mtipfrr.network._splits import Branch, slots_for
from mtipfrr.schemes._registry import default_scheme, make_plan
from mtipfrr.traffic._loads import survivable
from mtipfrr.traffic._programme import Programme
from mtipfrr.traffic._safety_net import with_safety_net

MOST_FLOW_VARIABLES = 90_000  # destinations times arcs; beyond, it takes minutes and gigabytes
_MOST_SWITCHES = 200
_NO_FLOW = 1e-7  # the solver's tolerance

# The ways to one switch. For each other: the arcs that it sends on, with their shares. A switch
# comes after all that it sends to.
_Ways = dict[int, dict[int, int]]


def can_balance(network: Network) -> bool:
    goals = {b for a, b, rate in network.demands if a != b and rate}
    variables = len(goals) * 2 * len(network.links)
    return variables <= MOST_FLOW_VARIABLES and len(network.nodes) <= _MOST_SWITCHES


def balance(
    network: Network,
    *,
    topologies: int | None = None,
    seed: int = 0,
    tolerate: int | None = None,
    or_switches: bool = False,
    progress: Callable[[int, float], None] = lambda *_: None,
) -> Plan:
    """Returns a balanced plan for the network's demands.

    Each branch of tag 0 is one normal link. Its second choice is that link's bypass, which has a
    tag of its own as far as the link's other end. A packet that meets a further dead link passes
    to a safety net, which survives a switch, the network's groups, and `tolerate` links.
    """
    scheme = default_scheme(network.groups, network.underlay, None, tolerate)
    safety_net = make_plan(
        network,
        scheme,
        topologies=topologies,
        seed=seed,
        tolerate=tolerate,
        or_switches=or_switches,
    )
    programme = Programme(network)
    failing = [link for failure in survivable(network, "links") for link in failure.links]
    flows = programme.flows(failing, progress)
    normal = [_rounded(network, goal, flow) for goal, flow in enumerate(flows)]
    bypasses = _bypasses(network, programme, failing, _load(programme, normal))
    plan = plan_of_entries(network, "balanced", _entries(programme, normal, bypasses))
    plan = replace(plan, facts=promise(tolerate, or_switches))
    return with_safety_net(plan, safety_net)


def _rounded(network: Network, goal: int, flow: Floats, dead_link: int | None = None) -> _Ways:
    """Returns ways that follow the flow, in whole slots. A switch with no flow joins them by the
    shortest way, and so does one whose flow the solver's rounding has led astray."""
    peers, wanted = {}, {}
    for node, pairs in enumerate(network.adjacency):
        peers[node] = {
            2 * link + (network.links[link].b == node): peer
            for peer, link in pairs
            if link != dead_link
        }
        if used := [arc for arc in peers[node] if flow[arc] > _NO_FLOW]:
            slots = zip(used, slots_for(flow[used].tolist(), at_least=0), strict=True)
            wanted[node] = {arc: n for arc, n in sorted(slots, key=lambda pair: -pair[1]) if n}

    ways, length = _Ways(), {goal: 0.0}

    def through(node: int, arc: int) -> float:
        return network.links[arc // 2].weight + length[peers[node][arc]]

    while True:
        left = [node for node in peers if node not in length]
        ready = {
            node: wanted[node]
            for node in left
            if node in wanted and all(peers[node][arc] in length for arc in wanted[node])
        }
        if not ready:
            exits = [(n, arc) for n in left for arc, peer in peers[n].items() if peer in length]
            if not exits:
                return ways
            node, arc = min(exits, key=lambda own: (own[0] in wanted, through(*own)))
            ready = {node: {arc: 1}}
        for node, shares in ready.items():
            total = sum(share * through(node, arc) for arc, share in shares.items())
            ways[node], length[node] = shares, total / sum(shares.values())


def _load(programme: Programme, normal: list[_Ways]) -> Floats:
    """Returns the load of each arc under the rounded shares."""
    load = np.zeros(len(programme.tail))
    for ways, waiting in zip(normal, programme.demand.copy(), strict=True):
        for node, shares in reversed(ways.items()):
            for arc, share in shares.items():
                moved = waiting[node] * share / sum(shares.values())
                load[arc] += moved
                waiting[programme.head[arc]] += moved
    return load


def _bypasses(
    network: Network, programme: Programme, failing: list[int], load: Floats
) -> dict[int, _Ways]:
    """Returns the ways round each arc. Each is as short as the worst failure leaves room for."""
    least = programme.utilization(load)
    least = max([least, *(programme.bypasses(link, load, least)[1] for link in failing)])
    bypasses = {}
    for link in failing:
        flows, _ = programme.bypasses(link, load, least)
        for arc, flow in enumerate(flows, 2 * link):
            bypasses[arc] = _rounded(network, int(programme.head[arc]), flow, dead_link=link)
    return bypasses


def _passed(programme: Programme, bypass: _Ways, start: int, goal: int | None = None) -> list[int]:
    """Returns the switches that a bypass passes between its ends, with packets for `goal`."""
    reached = {start}
    for node, shares in reversed(bypass.items()):
        if node in reached and node != goal:
            reached.update(int(programme.head[arc]) for arc in shares)
    return [node for node in bypass if node in reached and node not in (start, goal)]


def _tags(programme: Programme, bypasses: dict[int, _Ways]) -> dict[int, int]:
    """Returns a tag for each bypass. Those that pass no common switch may have the same."""
    passed = {
        arc: _passed(programme, own, int(programme.tail[arc])) for arc, own in bypasses.items()
    }
    tags, taken = {}, defaultdict[int, set[int]](set)  # by switch
    for arc in sorted(passed, key=lambda arc: -len(passed[arc])):
        tags[arc] = next(t for t in count(1) if all(t not in taken[node] for node in passed[arc]))
        for node in passed[arc]:
            taken[node].add(tags[arc])
    return tags


def _entries(
    programme: Programme, normal: list[_Ways], bypasses: dict[int, _Ways]
) -> dict[tuple[int, int, int], list[Branch]]:
    tags, head = _tags(programme, bypasses), programme.head.tolist()
    entries: dict[tuple[int, int, int], list[Branch]] = {}

    def round_about(arc: int, node: int) -> list[tuple[int, int, float]]:
        """Returns the hops at one switch of an arc's bypass."""
        return [
            (step // 2, 0 if head[step] == head[arc] else tags[arc], share)
            for step, share in bypasses[arc][node].items()
        ]

    for goal, ways in enumerate(normal):
        for node, shares in ways.items():
            branches = entries[0, node, goal] = []
            for arc, share in shares.items():
                choices: list[list[tuple[int, int, float]]] = [[(arc // 2, 0, 1)]]
                if arc in bypasses:
                    choices.append(round_about(arc, node))
                    for other in _passed(programme, bypasses[arc], node, goal):
                        entries[tags[arc], other, goal] = [Branch(1, [round_about(arc, other)])]
                branches.append(Branch(share, choices))
    return entries
