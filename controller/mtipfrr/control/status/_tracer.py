"""Where the confirmed rules send a host's frames, and the cause if they do not arrive."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._follow import Visit, follow, host_frame, is_flooded
from mtipfrr.dataplane._foreign import describe
from mtipfrr.dataplane._interpreter import Datapath, HashSlots
from mtipfrr.dataplane._lookup import datapath_of
from mtipfrr.dataplane._pipeline import BROADCAST, IPV4, IPV6
from mtipfrr.dataplane._rules import CONTROLLER, DROP, Match
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Cable, Port, far_ends, parts
from mtipfrr.network._splits import SLOTS

NO_RULE, _LINK_DOWN = "no rule sends it on", "the link is down"
OUT_OF_SIGHT = "it passes a switch whose rules are not known"


class Way(NamedTuple):
    outcome: str
    entries: list[Port]  # where the frame enters each switch
    cables: list[Cable]
    cause: str | None  # why it does not arrive, even with the controller's help
    share: float = 1  # of the pair's flows


class Tracer:
    """Follows hosts' frames through the confirmed rules. It keeps the links as they were when it
    was made, and reads rules and ports as it goes."""

    def __init__(self, view: View, observers: Observers) -> None:
        self._view, self._links = view, observers.links
        self._cables, self._lost_cables = list(observers.links.cables), list(view.lost_cables)
        self._parsing_one_tag = observers.probes.blind_to_inner_tags()
        # While the old routes stay, links that we have yet to find may join any of their switches.
        silent = observers.links.unanswered_ports() if view.taking_over else []
        neighbours = sorted({port.dpid for port in silent if self._links.is_out_of_sight(port)})
        unseen = [Cable(Port(a, 0), Port(b, 0)) for a, b in pairwise(neighbours)]
        self.part = parts(view.switches, [*self._cables, *unseen])

    @cached_property
    def _far_ends(self) -> dict[Port, Port]:
        return far_ends(self._cables)

    @cached_property
    def _lost_far_ends(self) -> dict[Port, Port]:
        return far_ends(self._lost_cables)

    def should_reach(self, source: Host, goal: Host) -> bool:
        """Whether the hosts share a VLAN, and links join their switches."""
        joined = self.part.get(source.port.dpid) == self.part.get(goal.port.dpid)
        return joined and source.vlan == goal.vlan

    def ways(self, source: Host, goal: Host) -> list[Way]:
        """The ways of all flows between two hosts of one VLAN, those that fail first."""
        ways, slots = list[Way](), list(range(SLOTS))
        while slots:
            flows = HashSlots(slots)
            ways.append(self._way_of(flows, source, goal)._replace(share=len(flows.slots) / SLOTS))
            slots = sorted(set(slots).difference(flows.slots)) if flows.slots != slots else []
        return sorted(ways, key=lambda way: (way.cause is None, -way.share))

    def _way_of(self, flows: HashSlots, source: Host, goal: Host) -> Way:
        """The way of the first of these flows, which are left as those that share it."""
        if source.port == goal.port:
            return Way("delivered", [source.port], [], None)
        for port, setting in self._blocked_ports(source, goal):
            cause = f"{self._view.port_name(port)} is set to {setting}"
            return Way("a port's setting drops it", [], [], cause)
        entries: list[Port] = []
        for visit in self._visits(source, goal.mac, _ip_header(source, goal), flows):
            if visit.repeated:
                cause = f"it loops through switch {self._name(entries[-1].dpid)}"
                return self._way("looped", entries, cause)
            entries.append(visit.entry)
            if way := self._way_if_it_ends(visit, entries, source, goal):
                return way
        raise AssertionError("a frame that neither ends nor loops")

    def ports_flooded(self, source: Host) -> set[Port]:
        """The ports that have a host's broadcast in the end, its own among them."""
        switches, reached = self._view.switches, {source.port}
        for visit in self._visits(source, BROADCAST):
            ports = self._ports_out(visit)
            if CONTROLLER in ports and switches[visit.entry.dpid].answering:
                host_ports = (host.port for host in self._view.hosts.values())
                reached.update(port for port in host_ports if switches[port.dpid].answering)
            for number in ports:
                reached.add(Port(visit.entry.dpid, number))
        return reached

    def _blocked_ports(self, source: Host, goal: Host) -> Iterator[tuple[Port, str]]:
        """A link's port that is set so loses its probes too, and is taken out of use."""
        if (state := self._view.port(source.port)) and not state.receives:
            yield source.port, "no-receive"
        if (state := self._view.port(goal.port)) and not state.forwards:
            yield goal.port, "no-forward"

    # The switches, as the interpreter needs them

    def _visits(
        self, source: Host, goal_mac: str, payload: Match = (), flows: HashSlots | None = None
    ) -> Iterator[Visit]:
        frame = host_frame(self._view.pipeline, source.port, source.vlan, source.mac, goal_mac)
        datapath_at = partial(self._datapath, flows)
        return follow(source.port, frame._replace(payload=payload), datapath_at, self._far_ends)

    def _ports_out(self, visit: Visit) -> list[int]:
        """The ports that a frame leaves by, less the copies that the controller learns from."""
        snoop = self._view.pipeline.snoop
        return [output.port for output in visit.outputs if output.table != snoop]

    def _datapath(self, flows: HashSlots | None, dpid: int) -> Datapath | None:
        if (switch := self._view.switches.get(dpid)) is None:
            return None
        # Other foreign rules may use groups and tables that we do not read.
        drops = {key: effect for key, effect in switch.shadows.items() if effect == DROP}
        is_live = partial(self._is_live, switch)
        tags_parsed = 1 if dpid in self._parsing_one_tag else 2
        codes, rules = self._view.codes, switch.ledger.confirmed
        return datapath_of(codes, rules, is_live, drops, tags_parsed, flows)

    def _is_live(self, switch: Switch, number: int) -> bool:
        state = switch.ports.get(number)
        if state is None or not state.alive:
            return False
        if switch.answering:
            return True
        # It cannot tell us of its ports, but it has lost carrier where the far end has.
        far = self._lost_far_ends.get(Port(switch.dpid, number))
        return far is None or self._has_carrier(far)

    def _has_carrier(self, port: Port) -> bool:
        switches = self._view.switches
        switch = switches.get(port.dpid)
        if switch and (switch.answering or switch.cables):
            return self._is_reported_alive(port)
        # A dead switch still has power if some neighbour has carrier from it.
        neighbours = (far for near, far in self._lost_far_ends.items() if near.dpid == port.dpid)
        return any(
            self._is_reported_alive(end) and switches[end.dpid].answering for end in neighbours
        )

    def _is_reported_alive(self, port: Port) -> bool:
        state = self._view.port(port)
        return state is not None and state.alive

    # Causes

    def _way_if_it_ends(
        self, visit: Visit, entries: list[Port], source: Host, goal: Host
    ) -> Way | None:
        """The whole way if the frame ends at this visit, or None if it goes on over a link."""
        dpid, ports = visit.entry.dpid, self._ports_out(visit)
        if (switch := self._view.switches.get(dpid)) is None:
            return self._way(_LINK_DOWN, entries, "a switch is gone")
        if switch.is_bypassed:
            return self._way(NO_RULE, entries, why_bypassed(self._view, dpid))
        if is_flooded(visit):
            arrives = goal.port in self.ports_flooded(source)
            cause = None if arrives else self._why_no_rule(switch, [*entries, goal.port])
            return self._way("flooded", entries, cause)
        if not ports:
            return self._dropped(switch, visit, entries, source)
        if dpid == goal.port.dpid and goal.port.number in ports:
            return self._way("delivered", entries, None)
        if CONTROLLER in ports:
            return self._way(NO_RULE, entries, self._why_no_help(switch, source, goal))
        for number in ports:
            if self._links.is_out_of_sight(port := Port(dpid, number)):
                cause = f"{self._view.port_name(port)} leads to a switch that has not connected"
                return self._way(OUT_OF_SIGHT, entries, cause)
            if port not in self._far_ends:
                cause = f"switch {self._name(dpid)} sends it to port {number}, which leads nowhere"
                return self._way(_LINK_DOWN, entries, cause)
        return None

    def _dropped(self, switch: Switch, visit: Visit, entries: list[Port], source: Host) -> Way:
        name, from_host = self._name(switch.dpid), visit.entry == source.port
        for key, effect in visit.rules:
            if effect == DROP and switch.shadows.get(key) == DROP:
                cause = f"a foreign rule of switch {name} drops it ({describe(key)})"
                return self._way("a foreign rule drops it", entries, cause)
        if from_host and source.port in self._view.muted:
            return self._way(NO_RULE, entries, self._muted(source))
        if not from_host and source.vlan and switch.dpid in self._parsing_one_tag:
            return self._way(NO_RULE, entries, f"switch {name} does not see a tag beneath ours")
        return self._way(NO_RULE, entries, self._why_no_rule(switch, entries))

    def _why_no_help(self, switch: Switch, source: Host, goal: Host) -> str | None:
        """Why the controller cannot deliver a frame that has no rule, or None if it can."""
        if source.port in self._view.muted and source.port.dpid == switch.dpid:
            return self._muted(source)
        for needed in (switch, self._view.switches[goal.port.dpid]):
            if not needed.answering:
                name = self._name(needed.dpid)
                return f"it has no rule, and switch {name} is out of the controller's reach"
        return None

    def _why_no_rule(self, last: Switch, entries: list[Port]) -> str:
        for entry in entries:
            switch = self._view.switches.get(entry.dpid)
            if switch and not switch.answering:
                return f"switch {self._name(entry.dpid)} is frozen with rules that are out of date"
        why = "has refused rules" if last.ledger.refused else "has no route for it yet"
        return f"switch {self._name(last.dpid)} {why}"

    def _muted(self, source: Host) -> str:
        return f"it has no rule, and {self._view.port_name(source.port)} is muted"

    def _name(self, dpid: int) -> str:
        return self._view.name(dpid)

    def _way(self, outcome: str, entries: list[Port], cause: str | None) -> Way:
        cables = [Cable.between(entry, self._far_ends[entry]) for entry in entries[1:]]
        return Way(outcome, entries, cables, cause)


def why_bypassed(view: View, dpid: int) -> str:
    table = view.pipeline.ingress
    return f"no rule of switch {view.name(dpid)} sends frames on to table {table}, our first_table"


def _ip_header(source: Host, goal: Host) -> Match:
    """Returns the fields of an IP packet between them, as far as their addresses are known."""
    ends = {"src": source, "dst": goal}
    addresses = [(end, split(own)[0]) for end, host in ends.items() for own in host.addresses]
    is_ipv6 = bool(addresses) and all(":" in address for _, address in addresses)
    prefix = "ipv6" if is_ipv6 else "ipv4"
    fields = {f"{prefix}_{end}": own for end, own in addresses if (":" in own) == is_ipv6}
    return (("eth_type", IPV6 if is_ipv6 else IPV4), *sorted(fields.items()))
