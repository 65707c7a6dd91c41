"""Switches that speak OpenFlow 1.3 on real sockets, keep their rules, and carry only LLDP."""

from __future__ import annotations

import asyncio
import struct
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wire_tables import Tables

HELLO, ERROR, ECHO, ECHO_REPLY, FEATURES, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD = 10, 12, 13, 14, 15
MULTIPART, MULTIPART_REPLY, BARRIER = 18, 19, 20
FLOWS, AGGREGATE, PORT_STATS, GROUP_DESC, GROUP_FEATURES, PORT_DESC = 1, 2, 4, 7, 8, 13
_LINK_DOWN, _LIVE = 1, 4
_MIRROR, _LLDP_GROUP = bytes.fromhex("026d7469706d"), bytes.fromhex("0180c200000e")
_HEADER = struct.Struct("!BBHI")
_PACKET_IN = struct.Struct("!IHBBQHHII6x")
# As Open vSwitch does, hang up on a controller that leaves an echo unanswered for this long.
ECHO_TIMEOUT = 5.0
_RECONNECT_AFTER = 1.0
# All switches share one event loop, so each reads and answers only so much in one turn.
_BYTES_PER_TURN = 1 << 15
_inbox = memoryview(bytearray(_BYTES_PER_TURN))


class WireSwitch(asyncio.BufferedProtocol):
    def __init__(self, dpid: int, *, has_groups: bool = True, host_ports: int = 1) -> None:
        self.dpid = dpid
        self.has_groups = has_groups
        self.ignores_barriers = False
        self.auxiliary = 0  # the id of its connection; 0 for the main one
        self.alive = dict.fromkeys(range(1, host_ports + 1), True)
        self.peers: dict[int, tuple[WireSwitch, int]] = {}
        self.tables = Tables()
        self.confirmations: list[float] = []  # when it answered a barrier that followed a change
        self.last_work = 0.0  # when it was last changed, or surveyed after connecting
        self.disconnections = 0
        self.slowest_echo = 0.0
        self._confirmed = 0
        self._echo_sent: float | None = None
        self._controller_port: int | None = None
        self._redial: asyncio.Task[None] | None = None
        self._transport: asyncio.Transport | None = None
        self._unread = b""
        self._outbox: deque[Iterator[bytes]] = deque()  # a long reply, and what waits behind it
        self._congested = False

    def cable_to(self, other: WireSwitch) -> int:
        here, there = len(self.alive) + 1, len(other.alive) + 1
        self.alive[here] = other.alive[there] = True
        self.peers[here], other.peers[there] = (other, there), (self, here)
        return here

    def set_link(self, port: int, *, alive: bool) -> None:
        for switch, number in ((self, port), self.peers[port]):
            switch.alive[number] = alive
            switch._send(PORT_STATUS, 0, struct.pack("!B7x", 2) + switch._port(number))

    def packet_in(self, port: int, frame: bytes) -> None:
        head = _PACKET_IN.pack(0xFFFFFFFF, len(frame), 1, 0, 2**64 - 1, 1, 12, 0x80000004, port)
        self._send(PACKET_IN, 0, head + frame)

    # The connection

    async def connect(self, port: int, delay: float = 0.0) -> None:
        """To a controller on loopback; and again whenever the connection ends, until `leave`."""
        self._controller_port = port
        await asyncio.sleep(delay)
        while True:
            try:
                await asyncio.get_running_loop().create_connection(lambda: self, "127.0.0.1", port)
            except OSError:
                await asyncio.sleep(_RECONNECT_AFTER)
            else:
                return

    def hang_up(self) -> None:
        if self._transport:
            self._transport.abort()

    def leave(self) -> None:
        """Hang up for good. This is not counted as a disconnection."""
        self._controller_port = None
        if self._redial:
            self._redial.cancel()
        self.hang_up()

    @property
    def echo_wait(self) -> float:
        return 0.0 if self._echo_sent is None else time.monotonic() - self._echo_sent

    def check_controller(self) -> None:
        """Call this about once a second."""
        self.slowest_echo = max(self.slowest_echo, self.echo_wait)
        if self.echo_wait > ECHO_TIMEOUT:
            self.hang_up()
        elif self._transport and self._echo_sent is None:
            self._echo_sent = time.monotonic()
            self._send(ECHO, 0)

    def _excuse_controller(self) -> None:
        """Our turn ends with work left, and the echo may be waiting behind it. Real switches
        would not take turns, so that wait is not the controller's fault."""
        if self._echo_sent is not None:
            self.slowest_echo = max(self.slowest_echo, self.echo_wait)
            self._echo_sent = time.monotonic()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport, self._unread, self._congested = transport, b"", False
        self._send(HELLO, 0)

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = self._echo_sent = None
        self._outbox.clear()
        if self._controller_port is not None:
            self.disconnections += 1
            again = self.connect(self._controller_port, _RECONNECT_AFTER)
            self._redial = asyncio.create_task(again)

    # From the controller

    def get_buffer(self, sizehint: int) -> memoryview:
        return _inbox

    def buffer_updated(self, nbytes: int) -> None:
        data, start, now = self._unread + _inbox[:nbytes], 0, time.monotonic()
        size, changes, flow_mod = len(data), self.tables.changes, self.tables.flow_mod
        while start + 8 <= size:
            _, kind, length, xid = _HEADER.unpack_from(data, start)
            if (end := start + length) > size:
                break
            if kind == FLOW_MOD:
                flow_mod(data, start, end, now)
            elif kind == GROUP_MOD:
                self.tables.group_mod(data[start + 8 : end], now)
            else:
                self._handle(kind, xid, data[start + 8 : end])
                now = time.monotonic()  # What follows a barrier must be dated after it.
            start = end
        self._unread = data[start:]
        if self.tables.changes != changes:
            self.last_work = now
        if nbytes == _BYTES_PER_TURN:
            self._excuse_controller()

    def _handle(self, kind: int, xid: int, body: bytes) -> None:
        if kind == PACKET_OUT:
            self._packet_out(body)
        elif kind == BARRIER and not self.ignores_barriers:
            if self._confirmed != self.tables.changes:
                self._confirmed = self.tables.changes
                self.confirmations.append(time.monotonic())
            self._send(BARRIER + 1, xid)
        elif kind == ECHO:
            self._send(ECHO_REPLY, xid, body)
        elif kind == ECHO_REPLY:
            self.slowest_echo, self._echo_sent = max(self.slowest_echo, self.echo_wait), None
        elif kind == FEATURES:
            self._send(
                FEATURES_REPLY, xid, struct.pack("!Q4xBB10x", self.dpid, 254, self.auxiliary)
            )
        elif kind == MULTIPART:
            self._multipart(xid, int.from_bytes(body[:2], "big"), body[8] if body[8:] else 0)

    def _packet_out(self, body: bytes) -> None:
        end = 16 + int.from_bytes(body[8:10], "big")
        for (port,) in struct.iter_unpack("!4xI8x", body[16:end]):
            if port in self.peers and self.alive[port]:
                peer, number = self.peers[port]
                frame = body[end:]
                if frame.startswith(_MIRROR):  # as the rule that every switch holds for these does
                    self.packet_in(port, _LLDP_GROUP + frame[len(_MIRROR) :])
                else:
                    peer.packet_in(number, frame)

    def _multipart(self, xid: int, kind: int, table: int) -> None:
        items: Iterable[bytes] = ()
        if kind in (GROUP_DESC, GROUP_FEATURES) and not self.has_groups:
            self._send(ERROR, xid, struct.pack("!HH", 1, 2))  # bad request: bad multipart
            return
        if kind == GROUP_FEATURES:
            items = [struct.pack("!10I", 0b1111, 0b0111, *[1 << 20] * 4, *[0xFFFFFFFF] * 4)]
        elif kind == PORT_DESC:
            items, self.last_work = list(map(self._port, self.alive)), time.monotonic()
        elif kind == AGGREGATE:
            items = [struct.pack("!16xI4x", self.tables.rules)]
        elif kind == PORT_STATS:
            items = [struct.pack("!I108x", number) for number in self.alive]
        elif kind == GROUP_DESC:
            items = self.tables.group_descriptions()
        elif kind == FLOWS:
            # The counters rise, or the controller would forget the hosts during a long run.
            items = self.tables.flow_stats(table, packets=int(time.monotonic()))
        self._outbox.append(_replies(xid, kind, items))
        if len(self._outbox) == 1:
            self._drain()

    def _port(self, number: int) -> bytes:
        # A switch with no groups has no notion of liveness.
        up = _LIVE if self.has_groups else 0
        state = up if self.alive[number] else _LINK_DOWN
        return struct.pack("!I4x6s2x16s8I", number, bytes(6), b"port", 0, state, *[0] * 6)

    # To the controller

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        self._congested = False
        self._drain()

    def _send(self, kind: int, xid: int, body: bytes = b"") -> None:
        if self._outbox:
            self._outbox.append(iter([_message(kind, xid, body)]))
        elif self._transport and not self._transport.is_closing():
            self._transport.write(_message(kind, xid, body))

    def _drain(self) -> None:
        budget, transport = _BYTES_PER_TURN, self._transport
        while self._outbox and transport and not transport.is_closing() and not self._congested:
            if budget <= 0:
                self._excuse_controller()
                asyncio.get_running_loop().call_soon(self._drain)
                return
            if message := next(self._outbox[0], None):
                transport.write(message)
                budget -= len(message)
            else:
                self._outbox.popleft()


Port = tuple[WireSwitch, int]


class Host(NamedTuple):
    mac: int
    switch: WireSwitch
    port: int


def _message(kind: int, xid: int, body: bytes) -> bytes:
    return _HEADER.pack(4, kind, _HEADER.size + len(body), xid) + body


def _replies(xid: int, kind: int, items: Iterable[bytes]) -> Iterator[bytes]:
    part = bytearray()
    for item in items:
        if len(part) >= _BYTES_PER_TURN:
            yield _message(MULTIPART_REPLY, xid, struct.pack("!HH4x", kind, True) + part)
            part.clear()
        part += item
    yield _message(MULTIPART_REPLY, xid, struct.pack("!HH4x", kind, False) + part)
