"""Frames that switches hand to the controller: learn from them, and deliver them."""

from __future__ import annotations

from dataclasses import replace

from mtipfrr.control._commands import SendFrame
from mtipfrr.control._events import PacketIn
from mtipfrr.control.observers._frames import Frame, fingerprint, outer_tag, parse_frame, with_tag
from mtipfrr.control.observers._hosts import Hosts
from mtipfrr.control.observers._limits import PortLimits, TokenBucket
from mtipfrr.control.observers._loops import Loops
from mtipfrr.control.observers._ports import Ports
from mtipfrr.control.view._findings import Unrouted
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._roles import FLOODED_TO, MAY_HAVE_HOSTS, Role
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._rules import LOCAL
from mtipfrr.dataplane._vlans import NO_VLAN, split
from mtipfrr.dataplane._wiring import Port

_TIME_FOR_A_RULE = 0.25  # seconds in which a new host's frames are still copied to us
_FLOOD_MESSAGES_PER_SECOND = 5000
_QUESTION_MEMORY, _FLOOD_MEMORY = 3.0, 0.5  # seconds


class Edge:
    """What the controller floods leaves by host ports only, and never crosses a link."""

    def __init__(
        self, view: View, ports: Ports, loops: Loops, hosts: Hosts, limits: PortLimits
    ) -> None:
        self._view, self._ports, self._loops = view, ports, loops
        self._hosts, self._limits = hosts, limits
        self._flood_budget = TokenBucket(_FLOOD_MESSAGES_PER_SECOND)
        self._flooded: dict[int, float] = {}  # fingerprint -> when
        self._questions: dict[tuple[str, str], float] = {}

    def packet_in(self, packet: PacketIn) -> None:
        view, port, state = self._view, packet.port, self._view.port(packet.port)
        if port.number == LOCAL:
            self._refuse_local(packet)
        if state is None or not state.alive or state.is_overrun:
            return
        tag, data = outer_tag(packet.data)
        vlan, untagged = self._vlan_of(packet, tag), replace(packet, data=data)
        frame = parse_frame(data, vlan or NO_VLAN)
        if state.role is Role.LINK and frame:
            self._from_link(untagged, frame)
        if state.role not in MAY_HAVE_HOSTS or (frame and self._is_no_news(packet, frame)):
            return
        if not self._limits.charge(port):
            if frame:
                self._refuse(port, frame, "the port is muted, as it exceeds packet_in_rate")
            return
        if frame is None:
            return
        tag_at_port = None if vlan is None else view.pipeline.vlans.at(port).get(vlan)
        if state.role in FLOODED_TO and tag_at_port is not None:
            self._mind_stray(port, frame, tag_at_port)
        # A switch's own operating system speaks on its ports, with IPv6 above all.
        if self._hosts.is_a_port(frame.source, port):
            return
        if state.role is not Role.HOST:
            self._ports.hold(packet, frame.source)
        elif tag_at_port is None or (frame.tagged and not vlan):
            self._limits.complain(port, "refused a host's VLAN-tagged frame")
            self._refuse(port, frame, "its frames have VLAN tags that the port does not take")
        else:
            self._from_host(untagged, frame)
            if tag == 0 and packet.table == view.pipeline.ingress:
                self._hosts.admit_priority_tags(frame.source)

    def _from_link(self, packet: PacketIn, frame: Frame) -> None:
        """Pass on a frame that has overtaken its rules on the way."""
        view = self._view
        source, goal = view.hosts.get(frame.source), view.hosts.get(frame.destination)
        if source and goal and packet.table != view.pipeline.ingress:
            view.findings.append(Unrouted(source, goal, packet))

    def _mind_stray(self, port: Port, frame: Frame, vlan_id: int) -> None:
        """Probe a port at which an address that is known elsewhere speaks: it may close a loop."""
        host = self._view.hosts.get(frame.source)
        home = host.port if host else self._view.port_macs.get(split(frame.source)[0], port)
        if home != port:
            self._ports.doubt(port)
            self._loops.suspect(port, vlan_id)

    def _vlan_of(self, packet: PacketIn, tag: int | None) -> int | None:
        """The frame's VLAN. Past the first table it is that of the tag, whatever the port."""
        if packet.table == self._view.pipeline.ingress:
            return self._view.pipeline.vlans.of_frame(packet.port, tag or 0)
        return tag or NO_VLAN

    def _is_no_news(self, packet: PacketIn, frame: Frame) -> bool:
        """Whether this copy came only because a new host's rule was still on its way. A host that
        begins at full speed must not get its port muted."""
        view, host = self._view, self._view.hosts.get(frame.source)
        is_copy = view.pipeline.floods and packet.table == view.pipeline.snoop
        if not (is_copy and host and host.port == packet.port):
            return False
        is_new = view.now < host.found_at + _TIME_FOR_A_RULE
        return is_new and frame.claims in (None, *host.addresses)

    def tick(self) -> None:
        while self._ports.released:
            self.packet_in(self._ports.released.popleft())
        oldest = self._view.now - _FLOOD_MEMORY
        self._flooded = {key: when for key, when in self._flooded.items() if when > oldest}
        oldest = self._view.now - _QUESTION_MEMORY
        self._questions = {key: when for key, when in self._questions.items() if when > oldest}

    def _from_host(self, packet: PacketIn, frame: Frame) -> None:
        hosts, pipeline = self._hosts, self._view.pipeline
        known = self._view.hosts.get(frame.source)
        if known and known.port != packet.port and fingerprint(packet.data) in self._flooded:
            self._limits.complain(packet.port, "our own broadcast came back: is there a loop?")
            return
        if (source := hosts.learn(frame.source, packet.port)) is None:
            limit = hosts.limit_at(packet.port)
            self._limits.complain(packet.port, f"refused a host, over {limit}")
            self._refuse(
                packet.port, frame, f"it is over {limit}", loses_frames=not pipeline.floods
            )
            return
        owner = self._view.owners.get(frame.asks_for or "") if frame.multicast else None
        if frame.claims:
            hosts.claim(source, frame.claims)

        if packet.table == pipeline.snoop:
            # Only a copy. The switches forward the frame itself, or it comes to us a second time.
            narrowed = pipeline.protect and not pipeline.floods
            if owner and narrowed and self._needs_everyone(frame, source, owner):
                self._flood(packet, source.vlan)
        elif owner and not self._needs_everyone(frame, source, owner):
            self.deliver(owner, packet)
        elif goal := self._view.hosts.get(frame.destination):
            self._view.findings.append(Unrouted(source, goal, packet))
        else:
            self._flood(packet, source.vlan)

    def _refuse(self, port: Port, frame: Frame, cause: str, *, loses_frames: bool = False) -> None:
        if frame.source not in self._view.hosts:
            self._hosts.note_refusal(
                port, (frame.source, frame.claims), cause, loses_frames=loses_frames
            )

    def _refuse_local(self, packet: PacketIn) -> None:
        """Every bridge's own port speaks IPv6 when it is up. One with an IPv4 address is a host."""
        frame = parse_frame(packet.data)
        if frame and frame.claims and "." in frame.claims:
            cause = "the LOCAL port is not served: use an internal port, and name it in host_ports"
            self._refuse(packet.port, frame, cause, loses_frames=True)

    def _needs_everyone(self, frame: Frame, source: Host, owner: Host) -> bool:
        """Whether a question must be flooded although its address is known: it announces that
        address, or it is repeated, which means that the address has moved."""
        question = (frame.source, str(frame.asks_for))
        repeated = question in self._questions
        self._questions[question] = self._view.now
        return repeated or owner is source or frame.claims == frame.asks_for

    def forged_probe(self, port: Port, token: bytes) -> None:
        state = self._view.port(port)
        if state and state.role in MAY_HAVE_HOSTS:
            self._limits.charge(port)
            if token and state.role in FLOODED_TO:
                self._limits.complain(port, "ignored a forged or replayed LLDP frame")

    def deliver(self, host: Host, packet: PacketIn) -> None:
        if (port := host.port) != packet.port:
            tag = self._view.pipeline.vlans.at(port)[host.vlan]
            self._view.send(SendFrame(port.dpid, (port.number,), with_tag(packet.data, tag)))

    def _flood(self, packet: PacketIn, vlan: int) -> None:
        view = self._view
        if not self._limits.charge(packet.port):
            return
        if not self._flood_budget.take(len(view.switches), view.now):
            self._limits.complain(packet.port, "dropped a broadcast: the network sends too many")
            return
        self._flooded[fingerprint(packet.data)] = view.now
        for dpid, switch in view.switches.items():
            by_tag: dict[int, list[int]] = {}
            for port in switch.ports_in(*FLOODED_TO):
                tag = view.pipeline.vlans.at(port).get(vlan)
                if tag is not None and port != packet.port:
                    by_tag.setdefault(tag, []).append(port.number)
            for tag, numbers in by_tag.items():
                view.send(SendFrame(dpid, tuple(numbers), with_tag(packet.data, tag)))
