"""See test datagrams arrive at every switch and host."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._taps import Frame, Tap
from mtipfrr_lab.testbed._testbed import Testbed

TEST_PORTS = range(5000, 5100)
PING_PORT = 0
MULTICAST_GROUP = "239.1.1.1"

_HEAD_BYTES = 80
_ADDRESSES = struct.Struct("!23xB2x4s4s")  # the IP protocol, source and destination
_TTL = 22
_ECHO_REPLY, _ECHO_REQUEST = 0, 8

# Classic BPF: (code, jump if true, jump if false, operand). Linux has removed any VLAN tag.
_FILTER = (
    (0x20, 0, 0, 0xFFFFF004),  # load the direction
    (0x15, 8, 0, 4),  # outgoing: drop
    (0x28, 0, 0, 12),  # load the Ethernet type
    (0x15, 0, 6, 0x0800),  # not IPv4: drop
    (0x30, 0, 0, 23),  # load the protocol
    (0x15, 3, 0, socket.IPPROTO_ICMP),  # ping: keep
    (0x28, 0, 0, 36),  # load the destination port
    (0x35, 0, 2, TEST_PORTS.start),  # too low: drop
    (0x35, 1, 0, TEST_PORTS.stop),  # too high: drop
    (0x06, 0, 0, _HEAD_BYTES),  # keep the headers
    (0x06, 0, 0, 0),  # drop
)


class FlowId(NamedTuple):
    """From one host to another, by their places in `Testbed.hosts`."""

    source: int
    destination: int
    port: int


class Sighting(NamedTuple):
    """A datagram came in at a switch, over a link or, if that is None, from its host."""

    time: float
    node: int
    link: int | None
    vlan: int
    sender: int | None = None  # the node at the link's other end
    ttl: int = 0  # It is one less after each router.


@dataclass
class Datagram:
    sightings: list[Sighting] = field(default_factory=list)
    received: float | None = None
    goal: int | None = None  # the node of the host that it is for
    duplicates: int = 0  # arrivals after the first

    @property
    def way(self) -> list[Sighting]:
        """Traced back from its goal, so that copies which an app flooded elsewhere do not count.

        Empty if the controller carried it part of the way, as when it overtakes its rules.
        """
        way, node = list[Sighting](), self.goal
        for sighting in reversed(self.sightings):
            led_to_a_router = node is None and bool(way) and sighting.ttl > way[-1].ttl
            is_in_time = sighting.time <= (self.received or inf)
            if (sighting.node == node or led_to_a_router) and is_in_time:
                way.append(sighting)
                node = sighting.sender
        return way[::-1] if node is None else []

    @property
    def path(self) -> list[int]:
        return [sighting.node for sighting in self.way]

    @property
    def links(self) -> list[int]:
        return [sighting.link for sighting in self.sightings if sighting.link is not None]

    @property
    def looped(self) -> bool:
        """A detour may cross a link again, but never in the same direction with the same tag.
        After a router, the datagram starts afresh."""
        seen, ttl_from_host = set(), None
        for _, node, link, vlan, _, ttl in self.sightings:
            ttl_from_host = ttl if link is None else ttl_from_host
            seen.add((ttl_from_host, node, link, vlan))
        return len(seen) < len(self.sightings)


Traffic = dict[FlowId, dict[int, Datagram]]  # by sequence number


class Capture:
    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self.frames: list[Frame] | None = None  # Set it to a list, to keep all that are taken.
        self.listeners: set[FlowId] = set()  # a multicast stream is a flow to each of these
        self._at_switches = [Tap(switch.pid, _FILTER, _HEAD_BYTES) for switch in bed.switches]
        self._at_hosts = [Tap(host.pid, _FILTER, _HEAD_BYTES) for host in bed.hosts]
        self._host_at = {socket.inet_aton(host.IP()): place for place, host in enumerate(bed.hosts)}

    def take(self, traffic: Traffic | None = None) -> Traffic:
        """All that has been seen since the last call, added to `traffic` if that is given.

        Times are those of `time.time`.
        """
        bed, traffic = self._bed, {} if traffic is None else traffic
        touched: dict[tuple[FlowId, int], Datagram] = {}

        def datagram(flow: FlowId, number: int, when: float) -> Datagram:
            known = traffic.setdefault(flow, {})
            # TCP's and ping's numbers have 16 bits, and come round again.
            while (
                (own := known.get(number)) and own.sightings and when - own.sightings[0].time > 30
            ):
                number += 1 << 32
            if own is None:
                own = known[number] = Datagram(goal=bed.homes[flow.destination][0])
            touched[flow, number] = own
            return own

        # Hosts first: whatever has arrived by then has been seen at all the switches on its way.
        # Take from all before reading any, or each would fill up while the others are read.
        at_hosts, at_switches = _take(self._at_hosts), _take(self._at_switches)
        for node, frames in enumerate(at_switches):
            for flow, number, frame in self._read(frames, at_host=False):
                link = bed.link_at.get((node, frame.interface))
                sender = None if link is None else bed.network.links[link].other(node)
                sighting = Sighting(frame.time, node, link, frame.vlan, sender, frame.head[_TTL])
                datagram(flow, number, frame.time).sightings.append(sighting)
        for host, frames in enumerate(at_hosts):
            for flow, number, frame in self._read(frames, at_host=True):
                if host == (flow.source if flow.port == PING_PORT else flow.destination):
                    own = datagram(flow, number, frame.time)
                    own.duplicates += own.received is not None
                    own.received = own.received or frame.time
        for own in touched.values():
            own.sightings.sort(key=lambda sighting: sighting.time)
        return traffic

    def _read(
        self, frames: Iterator[Frame], *, at_host: bool
    ) -> Iterator[tuple[FlowId, int, Frame]]:
        for frame in frames:
            if self.frames is not None:
                self.frames.append(frame)
            for flow, number in self._identify(frame.head.ljust(_HEAD_BYTES), at_host):
                yield flow, number, frame

    def _identify(self, head: bytes, at_host: bool) -> list[tuple[FlowId, int]]:
        """A ping is followed on its way out, and counts as received when its reply is back."""
        protocol, *addresses = _ADDRESSES.unpack_from(head)
        source, goal = map(self._host_at.get, addresses)
        port = int.from_bytes(head[36:38], "big")
        # iperf numbers its datagrams. The IP id tells a TCP segment from its retransmission.
        number = int.from_bytes(
            head[42:46] if protocol == socket.IPPROTO_UDP else head[18:20], "big"
        )
        if addresses[1] == socket.inet_aton(MULTICAST_GROUP):
            return [
                (own, number) for own in self.listeners if (own.source, own.port) == (source, port)
            ]
        if source is None or goal is None:
            return []
        if protocol == socket.IPPROTO_ICMP:
            if head[34] != (_ECHO_REPLY if at_host else _ECHO_REQUEST):
                return []
            flow = FlowId(goal, source, PING_PORT) if at_host else FlowId(source, goal, PING_PORT)
            return [(flow, int.from_bytes(head[40:42], "big"))]
        return [(FlowId(source, goal, port), number)]


def _take(taps: list[Tap]) -> list[Iterator[Frame]]:
    taken = [tap.take() for tap in taps]
    if any(dropped for _, dropped in taken):
        raise LabError("the capture cannot keep up: use a lower rate")
    return [frames for frames, _ in taken]
