"""Frames that switches hand to the controller: learn from them, and deliver them."""

from __future__ import annotations

from dataclasses import replace

from mtipfrr.control._commands import SendFrame
from mtipfrr.control._events import PacketIn
from mtipfrr.control._fabric import Fabric, Role
from mtipfrr.control._findings import Host, Unrouted
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._frames import Frame, fingerprint, parse_frame, without_priority_tag
from mtipfrr.control.hosts._limits import PortLimits, TokenBucket
from mtipfrr.dataplane._wiring import Port

_HELD_PER_PORT = 8
_FLOOD_COST = 4  # in frames of a port's packet_in_rate
_FLOOD_MESSAGES_PER_SECOND = 5000
_MEMORY = 3.0  # seconds for which a flood or a question is remembered


class Edge:
    """Broadcasts leave by host ports only and never cross a link, so they cannot loop."""

    def __init__(self, fabric: Fabric, hosts: Hosts) -> None:
        self._fabric = fabric
        self._hosts = hosts
        self._flood_budget = TokenBucket(_FLOOD_MESSAGES_PER_SECOND)
        self._held: dict[Port, list[PacketIn]] = {}
        self._flooded: dict[int, float] = {}  # fingerprint -> when
        self._questions: dict[tuple[str, str], float] = {}
        self.limits = PortLimits(fabric)

    def packet_in(self, packet: PacketIn) -> None:
        port, state = packet.port, self._fabric.port(packet.port)
        if state is None or not state.alive or state.role is Role.IGNORED:
            return
        plain = replace(packet, data=without_priority_tag(packet.data))
        frame = parse_frame(plain.data)
        if state.role is not Role.LINK and not self.limits.charge(port):
            if frame:
                self._refuse(port, frame, "the port is muted, as it exceeds packet_in_rate")
            return
        # A switch's own operating system speaks on its ports, with IPv6 above all.
        if frame is None or self._hosts.is_a_port(frame.source, port):
            return
        if state.role is Role.EDGE:
            self._from_host(plain, frame)
            if plain.data != packet.data and not frame.tagged:
                self._hosts.admit_priority_tags(frame.source)
        elif state.role is Role.UNDECIDED:
            held = self._held.setdefault(port, [])
            held += [packet][: _HELD_PER_PORT - len(held)]
        elif packet.table != self._fabric.pipeline.ingress:
            # This frame overtook its rules on the way.
            source, goal = map(self._hosts.by_mac.get, (frame.source, frame.destination))
            if source and goal:
                self._fabric.findings.append(Unrouted(source, goal, packet))

    def opened(self, port: Port) -> None:
        for packet in self._held.pop(port, ()):
            self.packet_in(packet)

    def closed(self, port: Port) -> None:
        self._held.pop(port, None)
        self._hosts.forget_port(port)

    def tick(self) -> None:
        oldest = self._fabric.now - _MEMORY
        self._flooded = {key: when for key, when in self._flooded.items() if when > oldest}
        self._questions = {key: when for key, when in self._questions.items() if when > oldest}
        self.limits.tick()

    def _from_host(self, packet: PacketIn, frame: Frame) -> None:
        hosts, pipeline = self._hosts, self._fabric.pipeline
        if frame.tagged:
            self.limits.complain(packet.port, "refused a host's VLAN-tagged frame")
            self._refuse(packet.port, frame, "its frames have VLAN tags")
            return
        known = hosts.by_mac.get(frame.source)
        if known and known.port != packet.port and fingerprint(packet.data) in self._flooded:
            self.limits.complain(packet.port, "our own broadcast came back: is there a loop?")
            return
        if (source := hosts.learn(frame.source, packet.port)) is None:
            limit = hosts.limit_at(packet.port)
            self.limits.complain(packet.port, f"refused a host, over {limit}")
            self._refuse(packet.port, frame, f"it is over {limit}")
            return
        owner = hosts.by_address.get(frame.asks_for or "") if frame.multicast else None
        if frame.claims:
            hosts.claim(source, frame.claims)

        if packet.table == pipeline.snoop:
            # Only a copy. The frame itself went to the owner, or comes to us a second time.
            if owner and pipeline.protect and self._needs_everyone(frame, source, owner):
                self._flood(packet)
        elif owner and not self._needs_everyone(frame, source, owner):
            self.deliver(owner.port, packet)
        elif goal := hosts.by_mac.get(frame.destination):
            self._fabric.findings.append(Unrouted(source, goal, packet))
        else:
            self._flood(packet)

    def _refuse(self, port: Port, frame: Frame, cause: str) -> None:
        if frame.source not in self._hosts.by_mac:
            self._hosts.note_refusal(port, (frame.source, frame.claims), cause)

    def _needs_everyone(self, frame: Frame, source: Host, owner: Host) -> bool:
        """An announcement is for all. A repeated question means that the address has moved."""
        question = (frame.source, str(frame.asks_for))
        repeated = question in self._questions
        self._questions[question] = self._fabric.now
        return repeated or owner is source or frame.claims == frame.asks_for

    def forged_probe(self, port: Port, token: bytes) -> None:
        state = self._fabric.port(port)
        if state and state.role in (Role.EDGE, Role.UNDECIDED):
            self.limits.charge(port)
            if token and state.role is Role.EDGE:
                self.limits.complain(port, "ignored a forged or replayed LLDP frame")

    def deliver(self, port: Port, packet: PacketIn) -> None:
        if port != packet.port:
            self._fabric.send(SendFrame(port.dpid, (port.number,), packet.data))

    def _flood(self, packet: PacketIn) -> None:
        fabric = self._fabric
        if not self.limits.charge(packet.port, _FLOOD_COST):
            return
        if not self._flood_budget.take(len(fabric.switches), fabric.now):
            self.limits.complain(packet.port, "dropped a broadcast: the network sends too many")
            return
        self._flooded[fingerprint(packet.data)] = fabric.now
        for dpid, switch in fabric.switches.items():
            ports = tuple(
                number
                for number, state in switch.ports.items()
                if state.role is Role.EDGE and (dpid, number) != packet.port
            )
            if ports:
                fabric.send(SendFrame(dpid, ports, packet.data))
