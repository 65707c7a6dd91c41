"""Finds host ports that something outside joins, such as a bridge, and shuts one of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from mtipfrr.control._commands import SendFrame
from mtipfrr.control._events import PacketIn
from mtipfrr.control.observers._frames import loop_probe, outer_tag, token_of_loop_probe
from mtipfrr.control.observers._hosts import Hosts
from mtipfrr.control.observers._limits import PortLimits
from mtipfrr.control.observers._ports import EAGER_PROBE_INTERVAL, Ports
from mtipfrr.control.observers._tokens import LIFETIME, Tokens
from mtipfrr.control.view._roles import FLOODED_TO, MAY_HAVE_HOSTS, Evidence, Role
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Port

_ALL_PORTS = 0  # as the sender's port number
_VLANS_PER_TURN = 8
_LAST_FRAMES = 1.0  # seconds for which those of a storm may still reach us


@dataclass
class _Loop:
    other: Port
    vlan_id: int
    unanswered: int = 0


class Loops:
    """Unlike LLDP, these probes pass through bridges, unless spanning tree has blocked the way.

    One message sends a probe out of all host ports of a switch. A port at which one comes back
    sends one of its own, and is shut for as long as those come back at an open port.
    """

    def __init__(
        self, view: View, ports: Ports, hosts: Hosts, limits: PortLimits, secret: bytes
    ) -> None:
        self._view, self._ports, self._hosts, self._limits = view, ports, hosts, limits
        self._tokens = Tokens(secret + b"loops", LIFETIME)
        self._loops: dict[Port, _Loop] = {}
        self._suspected: dict[Port, int] = {}  # with the VLAN id of the probe that came back
        self._calm_at: dict[Port, float] = {}  # the open ports of loops that were just cut
        self._eager_at = 0.0

    def shut_ports(self) -> dict[Port, Port]:
        """Each with the port that it is joined to."""
        return {port: loop.other for port, loop in self._loops.items() if self._is(port, Role.SHUT)}

    def _is(self, port: Port, *roles: Role) -> bool:
        return bool((state := self._view.port(port)) and state.alive and state.role in roles)

    def tick(self) -> None:
        for port in [port for port, when in self._calm_at.items() if when <= self._view.now]:
            del self._calm_at[port]
            self._hosts.forget_port(port)
        if self._view.now >= self._eager_at:  # A new port is probed before it opens.
            self._eager_at = self._view.now + EAGER_PROBE_INTERVAL
            new: dict[int, list[Port]] = defaultdict(list)
            for port in self._ports.just_up():
                if self._is(port, Role.NEW):
                    new[port.dpid].append(port)
            for dpid, ports in new.items():
                self._probe_all(self._view.switches[dpid], ports)

    def suspect(self, port: Port, vlan_id: int) -> None:
        self._suspected[port] = vlan_id
        self._probe(port, [port.number], vlan_id)

    def take_turn(self, switch: Switch) -> None:
        ports = [Port(switch.dpid, number) for number in switch.ports]
        self._probe_all(switch, switch.ports_in(*FLOODED_TO))
        for port in self._loops.keys() & ports:
            loop = self._loops[port]
            loop.unanswered += 1
            if not self._is(port, Role.SHUT):
                del self._loops[port]
            elif loop.unanswered > self._view.settings.lldp_misses:
                del self._loops[port]
                self._view.info(f"{self._view.port_name(port)} is in no loop any more")
                self._ports.weigh(port, Evidence.NO_LOOP)
                self._ports.came_up(port)
            else:
                self._probe(port, [port.number], loop.vlan_id)

    def _probe_all(self, switch: Switch, ports: Iterable[Port]) -> None:
        by_tag = defaultdict(list)
        for port in ports:
            tags = list(self._view.pipeline.vlans.at(port).values())
            first = switch.heartbeats * _VLANS_PER_TURN
            turn = range(first, first + _VLANS_PER_TURN)
            for tag in {tags[place % len(tags)] for place in turn}:
                by_tag[tag].append(port.number)
        for tag, numbers in by_tag.items():
            self._probe(Port(switch.dpid, _ALL_PORTS), numbers, tag)

    def _probe(self, sender: Port, ports: list[int], vlan_id: int) -> None:
        if not self._view.settings.dry_run:
            frame = loop_probe(self._tokens.issue(sender, self._view.now), vlan_id)
            self._view.send(SendFrame(sender.dpid, tuple(ports), frame))

    def heard(self, packet: PacketIn) -> bool:
        """Returns whether the frame was a probe."""
        if (token := token_of_loop_probe(packet.data)) is None:
            return False
        port, vlan_id = packet.port, outer_tag(packet.data)[0] or 0
        if not self._is(port, *MAY_HAVE_HOSTS, Role.SHUT) or not self._limits.charge_probe(port):
            return True
        sender = self._tokens.sender(token, self._view.now)
        if sender is None or (sender != port and not self._is(port, *MAY_HAVE_HOSTS)):
            return True
        if sender.number == _ALL_PORTS:
            if self._view.pipeline.vlans.of_frame(port, vlan_id) is not None:
                self.suspect(port, vlan_id)
        elif self._is(sender, Role.SHUT) and sender in self._loops:
            self._loops[sender].unanswered, self._loops[sender].other = 0, port
        elif self._is_better_founded(sender, port):
            self._shut(port, _Loop(sender, vlan_id))
        elif self._is(sender, *MAY_HAVE_HOSTS) and sender in self._suspected:
            self._shut(sender, _Loop(port, self._suspected.pop(sender)))
        return True

    def _is_better_founded(self, port: Port, other: Port) -> bool:
        """Whether `port` is in service, and `other` not yet as much."""
        if self._is(port, Role.HOST):
            return not self._is(other, Role.HOST)
        return self._is(port, *FLOODED_TO) and self._is(other, Role.NEW)

    def _shut(self, port: Port, loop: _Loop) -> None:
        if self._is(port, *FLOODED_TO):
            # Frames that came round the loop have put other ports' hosts there, and more will.
            self._hosts.forget_port(loop.other)
            self._calm_at[loop.other] = self._view.now + _LAST_FRAMES
        self._loops[port] = loop
        self._ports.weigh(port, Evidence.LOOP)
        name = self._view.port_name
        self._view.warn(f"{name(port)} is in a loop with {name(loop.other)}: shut", kind="loop")
