"""Frames that switches hand to the controller: learn from them, and deliver them."""

from __future__ import annotations

from dataclasses import replace

from mtipfrr.control._commands import SendFrame
from mtipfrr.control._events import PacketIn
from mtipfrr.control._fabric import Fabric, Role
from mtipfrr.control._findings import EdgeChanged, Host, Stray, Unrouted
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._frames import Frame, fingerprint, outer_tag, parse_frame, with_tag
from mtipfrr.control.hosts._limits import PortLimits, TokenBucket
from mtipfrr.dataplane._vlans import NO_VLAN, split
from mtipfrr.dataplane._wiring import Port

_HELD_PER_PORT = 8
_TIME_FOR_A_RULE = 0.25  # seconds in which a new host's frames are still copied to us
_FLOOD_MESSAGES_PER_SECOND = 5000
_QUESTION_MEMORY, _FLOOD_MEMORY = 3.0, 0.5  # seconds


class Edge:
    """What the controller floods leaves by host ports only, and never crosses a link."""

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
        if state is None or not state.alive or state.role in (Role.IGNORED, Role.SHUT):
            return
        tag, data = outer_tag(packet.data)
        vlan, plain = self._vlan_of(packet, tag), replace(packet, data=data)
        frame = parse_frame(data, vlan or NO_VLAN)
        if frame and packet.table == self._fabric.pipeline.snoop and self._is_no_news(port, frame):
            return
        if state.role is not Role.LINK and not self.limits.charge(port):
            if frame:
                self._refuse(port, frame, "the port is muted, as it exceeds packet_in_rate")
            return
        if frame is None:
            return
        host = self._hosts.by_name.get(frame.source)
        home = host.port if host else self._fabric.port_macs.get(split(frame.source)[0], port)
        if (
            home != port
            and state.role is Role.EDGE
            and vlan in self._fabric.pipeline.vlans.at(port)
        ):
            self._fabric.findings.append(Stray(port, vlan))
        # A switch's own operating system speaks on its ports, with IPv6 above all.
        if self._hosts.is_a_port(frame.source, port):
            return
        if state.role is Role.EDGE:
            if vlan not in self._fabric.pipeline.vlans.at(port) or (frame.tagged and not vlan):
                self.limits.complain(port, "refused a host's VLAN-tagged frame")
                self._refuse(port, frame, "its frames have VLAN tags that the port does not take")
                return
            self._from_host(plain, frame)
            if tag == 0 and packet.table == self._fabric.pipeline.ingress:
                self._hosts.admit_priority_tags(frame.source)
        elif state.role is Role.UNDECIDED:
            held = self._held.setdefault(port, [])
            held += [packet][: _HELD_PER_PORT - len(held)]
        elif packet.table != self._fabric.pipeline.ingress:
            # This frame overtook its rules on the way.
            source, goal = map(self._hosts.by_name.get, (frame.source, frame.destination))
            if source and goal:
                self._fabric.findings.append(Unrouted(source, goal, plain))

    def _vlan_of(self, packet: PacketIn, tag: int | None) -> int | None:
        """Past the first table, the tag is that of the VLAN, whatever the port."""
        if packet.table == self._fabric.pipeline.ingress:
            return self._fabric.pipeline.vlans.of_frame(packet.port, tag or 0)
        return tag or NO_VLAN

    def _is_no_news(self, port: Port, frame: Frame) -> bool:
        """A host that begins at full speed must not get its port muted."""
        host = self._hosts.by_name.get(frame.source)
        if not host or host.port != port or not self._fabric.pipeline.floods:
            return False
        is_new = self._fabric.now < host.found_at + _TIME_FOR_A_RULE
        return is_new and frame.claims in (None, *host.addresses)

    def opened(self, port: Port) -> None:
        self._fabric.findings.append(EdgeChanged(port.dpid))
        for packet in self._held.pop(port, ()):
            self.packet_in(packet)

    def closed(self, port: Port) -> None:
        self._fabric.findings.append(EdgeChanged(port.dpid))
        self._held.pop(port, None)
        self._hosts.forget_port(port)

    def tick(self) -> None:
        oldest = self._fabric.now - _FLOOD_MEMORY
        self._flooded = {key: when for key, when in self._flooded.items() if when > oldest}
        oldest = self._fabric.now - _QUESTION_MEMORY
        self._questions = {key: when for key, when in self._questions.items() if when > oldest}
        self.limits.tick()

    def _from_host(self, packet: PacketIn, frame: Frame) -> None:
        hosts, pipeline = self._hosts, self._fabric.pipeline
        known = hosts.by_name.get(frame.source)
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
            # Only a copy. The switches forward the frame itself, or it comes to us a second time.
            narrowed = pipeline.protect and not pipeline.floods
            if owner and narrowed and self._needs_everyone(frame, source, owner):
                self._flood(packet, source.vlan)
        elif owner and not self._needs_everyone(frame, source, owner):
            self.deliver(owner, packet)
        elif goal := hosts.by_name.get(frame.destination):
            self._fabric.findings.append(Unrouted(source, goal, packet))
        else:
            self._flood(packet, source.vlan)

    def _refuse(self, port: Port, frame: Frame, cause: str) -> None:
        if frame.source not in self._hosts.by_name:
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

    def deliver(self, host: Host, packet: PacketIn) -> None:
        if (port := host.port) != packet.port:
            tag = self._fabric.pipeline.vlans.at(port)[host.vlan]
            self._fabric.send(SendFrame(port.dpid, (port.number,), with_tag(packet.data, tag)))

    def _flood(self, packet: PacketIn, vlan: int) -> None:
        fabric = self._fabric
        if not self.limits.charge(packet.port):
            return
        if not self._flood_budget.take(len(fabric.switches), fabric.now):
            self.limits.complain(packet.port, "dropped a broadcast: the network sends too many")
            return
        self._flooded[fingerprint(packet.data)] = fabric.now
        for dpid, switch in fabric.switches.items():
            by_tag: dict[int, list[int]] = {}
            for number, state in switch.ports.items():
                if state.role is Role.EDGE and (port := Port(dpid, number)) != packet.port:
                    tag = fabric.pipeline.vlans.at(port).get(vlan, -1)
                    by_tag.setdefault(tag, []).append(number)
            for tag in by_tag.keys() - {-1}:
                fabric.send(SendFrame(dpid, tuple(by_tag[tag]), with_tag(packet.data, tag)))
