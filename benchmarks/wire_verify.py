"""Whether the modelled switches' tables deliver, and would survive one more failure."""

from __future__ import annotations

import asyncio
import itertools
import random
from collections.abc import Collection, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import networkx as nx

from mtipfrr.dataplane import _wiring
from mtipfrr.dataplane._follow import follow
from mtipfrr.dataplane._interpreter import Datapath, Frame
from mtipfrr.dataplane._rules import CONTROLLER
from wire_switch import Host, Port, WireSwitch
from wire_tables import GROUPS, Entries, datapath_of, decode_key

_PAIRS = 4000  # of switches; a network with more is sampled
_IPV4 = (("eth_type", 0x0800),)


class Verdict(NamedTuple):
    walks: int
    faults: list[str]


class Walk(NamedTuple):
    fault: str | None  # None if the frame arrived
    ports: list[Port]  # by which it left for another switch


class Snapshot(dict[WireSwitch, Entries]):
    """The switches' tables as they stood at one moment, worked out when they are first needed."""

    def __init__(self, switches: Sequence[WireSwitch], moment: float) -> None:
        self._moment = moment
        self._by_dpid = {switch.dpid: switch for switch in switches}
        self._far_ends = {
            _wiring.Port(switch.dpid, number): _wiring.Port(peer.dpid, far)
            for switch in switches
            for number, (peer, far) in switch.peers.items()
        }

    def __missing__(self, switch: WireSwitch) -> Entries:
        return self.setdefault(switch, switch.tables.before(self._moment))

    def _datapath(self, dead: Collection[Port], dpid: int) -> Datapath:
        switch = self._by_dpid[dpid]
        return datapath_of(self[switch], lambda n: n in switch.alive and (switch, n) not in dead)

    def walk(self, source: Host, goal: Host, dead: Collection[Port]) -> Walk:
        """Follow an IPv4 frame. One that only the controller could deliver has not arrived."""
        frame = Frame(mac_text(source), mac_text(goal), payload=_IPV4)
        start = _wiring.Port(source.switch.dpid, source.port)
        ports: list[Port] = []
        for visit in follow(start, frame, partial(self._datapath, dead), self._far_ends):
            switch = self._by_dpid[visit.entry.dpid]
            sent = [output for output in visit.outputs if output.port != CONTROLLER]
            if visit.repeated:
                fault = "loops"
            elif len(sent) != 1:
                fault = "is doubled" if sent else "is not sent on"
            elif (switch, sent[0].port, sent[0].frame) == (goal.switch, goal.port, frame):
                return Walk(None, ports)
            elif sent[0].port not in switch.peers:
                fault = "is delivered wrongly"
            else:
                ports.append((switch, sent[0].port))
                if ports[-1] not in dead:
                    continue
                fault = "is sent into a dead link"
            break
        return Walk(f"{fault} at switch {switch.dpid}", ports)


def mac_text(host: Host) -> str:
    return host.mac.to_bytes(6, "big").hex(":")


def both_ends(ports: Collection[Port]) -> frozenset[Port]:
    return frozenset([*ports, *(switch.peers[number] for switch, number in ports)])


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

    tables, chance, walks, faults = Snapshot(switches, moment), random.Random(0), 0, []
    for ends in _pairs(list(hosts_at), chance):
        source, goal = (chance.choice(hosts_at[switch]) for switch in ends)
        first = tables.walk(source, goal, down)
        tried = [("nothing more", down, first)]
        if protected and not first.fault:
            for name, ports in _failures(first.ports, ends):
                tried.append((name, down | ports, tables.walk(source, goal, down | ports)))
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
            dpid = None if table == GROUPS else decode_key(table, key).field("metadata")
            if isinstance(dpid, int):
                goal = by_dpid.get(dpid, goal)
            source = place if turn % 3 == 1 else source
        if source is not goal:
            yield source, goal
