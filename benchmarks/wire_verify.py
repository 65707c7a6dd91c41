"""Whether the modelled switches' tables deliver, and would survive one more failure."""

from __future__ import annotations

import asyncio
import itertools
import random
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import networkx as nx

from wire_switch import WireSwitch
from wire_tables import GROUPS, matched
from wire_walk import METADATA, Host, Port, Snapshot, both_ends, walk

_PAIRS = 4000  # of switches; a network with more is sampled


class Verdict(NamedTuple):
    walks: int
    faults: list[str]


async def verify(
    switches: Sequence[WireSwitch], hosts: Sequence[Host], moment: float, *, protected: bool
) -> Verdict:
    """Walk frames through the tables as they stood at `moment`, with the links that are down now.

    If `protected`, walk each frame again for each link and switch that its way depends on, with
    that one down as well. No other failure can change its way, so all are covered.
    """
    hosts_at: dict[WireSwitch, list[Host]] = {}
    for host in hosts:
        hosts_at.setdefault(host.switch, []).append(host)
    graph = nx.MultiGraph()
    for switch in switches:
        graph.add_node(switch)
        for number, (peer, _) in switch.peers.items():
            graph.add_edge(switch, peer, both_ends([(switch, number)]))
    down = frozenset((s, n) for s in graph for n, alive in s.alive.items() if not alive)

    @cache
    def parts(dead: frozenset[Port]) -> dict[WireSwitch, int]:
        left = nx.subgraph_view(graph, filter_edge=lambda a, b, ends: dead.isdisjoint(ends))
        return {s: n for n, part in enumerate(nx.connected_components(left)) for s in part}

    tables, chance, walks, faults = Snapshot(moment), random.Random(0), 0, []
    for ends in _pairs(list(hosts_at), chance):
        source, goal = (chance.choice(hosts_at[switch]) for switch in ends)
        first = walk(tables, source, goal, down)
        tried = [("nothing more", down, first)]
        if protected and not first.fault:
            for name, ports in _failures(first.ports, ends):
                tried.append((name, down | ports, walk(tables, source, goal, down | ports)))
        walks += len(tried)
        faults += [
            f"with {name} down, a frame from switch {ends[0].dpid} to {ends[1].dpid} {way.fault}"
            for name, dead, way in tried
            if way.fault and parts(dead)[ends[0]] == parts(dead)[ends[1]]
        ]
        await asyncio.sleep(0)  # The switches have a controller to answer.
    return Verdict(walks, faults)


def _failures(way: list[Port], ends: Sequence[WireSwitch]) -> Iterator[tuple[str, frozenset[Port]]]:
    failures = {}
    for switch, number in way:
        if number in switch.peers:
            peer = switch.peers[number][0]
            failures[f"switch {switch.dpid}'s port {number}"] = [(switch, number)]
            if peer not in ends:
                failures[f"switch {peer.dpid}"] = [(peer, port) for port in peer.peers]
    for name, ports in failures.items():
        # A switch without groups waits for the controller, which the tables cannot show.
        dead = both_ends(ports)
        if all(switch.has_groups for switch, _ in dead):
            yield name, dead


def _pairs(switches: list[WireSwitch], chance: random.Random) -> Iterator[Sequence[WireSwitch]]:
    """All of them; or a sample, of which two thirds lead to a destination whose rules changed."""
    if len(switches) * (len(switches) - 1) <= _PAIRS:
        yield from itertools.permutations(switches, 2)
        return
    by_dpid = {switch.dpid: switch for switch in switches}
    changed = [(switch, switch.tables.journal) for switch in switches if switch.tables.journal]
    weights = list(itertools.accumulate(len(journal) for _, journal in changed))
    for turn in range(_PAIRS):
        source, goal = chance.sample(switches, 2)
        if changed and turn % 3:
            ((place, journal),) = chance.choices(changed, cum_weights=weights)
            _, table, key, _, _ = chance.choice(journal)
            values = {} if table == GROUPS else {f.number: value for f, value in matched(key)}
            goal = by_dpid.get(values.get(METADATA, 0), goal)
            source = place if turn % 3 == 1 else source
        if source is not goal:
            yield source, goal
