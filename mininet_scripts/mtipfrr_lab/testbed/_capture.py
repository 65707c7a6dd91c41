"""See test datagrams arrive at every switch and host, with the kernel's timestamps.

The kernel queues what it captures, and the lab reads it after a trial, so that capturing costs
the trial almost nothing.
"""

from __future__ import annotations

import ctypes
import socket
import struct
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._system import network_of
from mtipfrr_lab.testbed._testbed import Testbed

TEST_PORTS = range(5000, 5100)
PING_PORT = 0

_ALL_PROTOCOLS = 3
_SOL_PACKET, _STATISTICS, _AUXDATA = 263, 6, 8
_ATTACH_FILTER, _FORCE_RECEIVE_BUFFER, _TIMESTAMP = 26, 33, 35
_BUFFER_BYTES = 256 << 20
_HEAD_BYTES = 80
_ADDRESSES = struct.Struct("!23xB2x4s4s")  # the IP protocol, source and destination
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

# pcapng's blocks, link type and option.
_SECTION, _INTERFACE, _PACKET, _ETHERNET, _NAME = 0x0A0D0D0A, 1, 6, 1, 2


class Frame(NamedTuple):
    time: float
    interface: str
    head: bytes
    length: int  # on the wire


def pcapng(frames: Iterable[Frame]) -> bytes:
    """The older pcap format could not say at which switch each frame was seen."""
    blocks = [_block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    interfaces: dict[str, int] = {}
    for when, interface, head, length in sorted(frames):
        if interface not in interfaces:
            interfaces[interface], name = len(interfaces), interface.encode()
            fields = struct.pack("<HHIHH", _ETHERNET, 0, 0xFFFF, _NAME, len(name))
            blocks.append(_block(_INTERFACE, fields + _padded(name) + bytes(4)))
        high, low = divmod(round(when * 1e6), 1 << 32)
        fields = struct.pack("<5I", interfaces[interface], high, low, len(head), length)
        blocks.append(_block(_PACKET, fields + _padded(head)))
    return b"".join(blocks)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


class Flow(NamedTuple):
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


@dataclass
class Datagram:
    sightings: list[Sighting] = field(default_factory=list)
    received: float | None = None

    @property
    def path(self) -> list[int]:
        return [sighting.node for sighting in self.sightings]

    @property
    def links(self) -> list[int]:
        return [sighting.link for sighting in self.sightings if sighting.link is not None]

    @property
    def looped(self) -> bool:
        """A detour may cross a link again, but never in the same direction with the same tag."""
        return len({sighting[1:] for sighting in self.sightings}) < len(self.sightings)


Traffic = dict[Flow, dict[int, Datagram]]  # by sequence number


class Capture:
    def __init__(self, bed: Testbed, *, keep_frames: bool = False) -> None:
        self._keep_frames = keep_frames
        self.frames: list[Frame] = []  # those of the last `take`, if they are kept
        self._at_switches = [_listen(switch.pid) for switch in bed.switches]
        self._at_hosts = [_listen(host.pid) for host in bed.hosts]
        self._host_at = {socket.inet_aton(host.IP()): place for place, host in enumerate(bed.hosts)}
        self._link_at = bed.link_at

    def take(self) -> Traffic:
        """All that has been seen since the last call. Times are those of `time.time`."""
        self.frames = []
        traffic: Traffic = defaultdict(lambda: defaultdict(Datagram))
        for node, listener in enumerate(self._at_switches):
            for flow, number, when, interface, vlan in self._read(listener, at_host=False):
                sighting = Sighting(when, node, self._link_at.get((node, interface)), vlan)
                traffic[flow][number].sightings.append(sighting)
        for host, listener in enumerate(self._at_hosts):
            for flow, number, when, _, _ in self._read(listener, at_host=True):
                receiver = flow.source if flow.port == PING_PORT else flow.destination
                if receiver == host and traffic[flow][number].received is None:
                    traffic[flow][number].received = when
        for datagrams in traffic.values():
            for datagram in datagrams.values():
                datagram.sightings.sort(key=lambda sighting: sighting.time)
        return {flow: dict(datagrams) for flow, datagrams in traffic.items()}

    def _read(
        self, listener: socket.socket, *, at_host: bool
    ) -> list[tuple[Flow, int, float, str, int]]:
        seen = []
        # Reading the statistics resets them, and bounds this loop while traffic goes on.
        total, dropped = struct.unpack("II", listener.getsockopt(_SOL_PACKET, _STATISTICS, 8))
        if dropped:
            raise LabError("the capture cannot keep up: use a lower rate")
        for _ in range(total):
            head, extras, _, address = listener.recvmsg(_HEAD_BYTES, 128)
            extra = {kind: data for _, kind, data in extras}
            seconds, nanoseconds = struct.unpack("ll", extra[_TIMESTAMP])
            length, vlan = struct.unpack_from("4xI8xH", extra[_AUXDATA])
            when = seconds + nanoseconds / 1e9
            if self._keep_frames:
                tag = struct.pack("!HH", 0x8100, vlan) if vlan else b""
                self.frames.append(
                    Frame(when, address[0], head[:12] + tag + head[12:], length + len(tag))
                )
            if identity := self._identify(head.ljust(_HEAD_BYTES), at_host):
                seen.append((*identity, when, address[0], vlan))
        return seen

    def _identify(self, head: bytes, at_host: bool) -> tuple[Flow, int] | None:
        """A ping is followed on its way out, and counts as received when its reply is back."""
        protocol, *addresses = _ADDRESSES.unpack_from(head)
        source, goal = map(self._host_at.get, addresses)
        if source is None or goal is None:
            return None
        if protocol == socket.IPPROTO_ICMP:
            if head[34] != (_ECHO_REPLY if at_host else _ECHO_REQUEST):
                return None
            flow = Flow(goal, source, PING_PORT) if at_host else Flow(source, goal, PING_PORT)
            return flow, int.from_bytes(head[40:42], "big")
        # iperf numbers its datagrams. The IP id tells a TCP segment from its retransmission.
        number = head[42:46] if protocol == socket.IPPROTO_UDP else b"\0" + head[18:20]
        flow = Flow(source, goal, int.from_bytes(head[36:38], "big"))
        return flow, int.from_bytes(number, "big")


def _listen(pid: int) -> socket.socket:
    with network_of(pid):
        listener = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS))
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *op) for op in _FILTER))
    pointer = struct.pack("HP", len(_FILTER), ctypes.addressof(program))
    listener.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, pointer)
    listener.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, _BUFFER_BYTES)
    listener.setsockopt(socket.SOL_SOCKET, _TIMESTAMP, 1)
    listener.setsockopt(_SOL_PACKET, _AUXDATA, 1)
    listener.settimeout(1)
    # Whatever slipped in before the filter was there.
    for _ in range(struct.unpack("II", listener.getsockopt(_SOL_PACKET, _STATISTICS, 8))[0]):
        listener.recv(1)
    return listener
