"""Switches that speak OpenFlow 1.3 on real sockets, count their rules, and carry only LLDP."""

from __future__ import annotations

import asyncio
import struct
import time
from contextlib import suppress

HELLO, ERROR, ECHO, ECHO_REPLY, FEATURES, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD = 10, 12, 13, 14, 15
MULTIPART, MULTIPART_REPLY, BARRIER = 18, 19, 20
FLOWS, GROUP_DESC, GROUP_FEATURES, PORT_DESC = 1, 7, 8, 13
_ITEMS_PER_REPLY = 300
_HEADER = struct.Struct("!BBHI")
# As Open vSwitch does, hang up on a controller that leaves an echo unanswered for this long.
ECHO_TIMEOUT = 5.0


class WireSwitch(asyncio.Protocol):
    def __init__(self, dpid: int, *, has_groups: bool = True) -> None:
        self.dpid = dpid
        self.has_groups = has_groups
        self.alive = {1: True}  # port 1 is a host's
        self.peers: dict[int, tuple[WireSwitch, int]] = {}
        self.rules: dict[bytes, bytes] = {}  # the messages that made them
        self.changes = 0
        self.groups: dict[bytes, bytes] = {}
        self.disconnected = False
        self.slowest_echo = 0.0
        self._echo_sent: float | None = None
        self._transport: asyncio.Transport | None = None
        self._buffer = b""

    def itself(self) -> WireSwitch:
        """A protocol factory that keeps the switch's rules from one connection to the next."""
        return self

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
        head = struct.pack("!IHBBQ", 0xFFFFFFFF, len(frame), 1, 0, 2**64 - 1)
        self._send(PACKET_IN, 0, head + struct.pack("!HHII6x", 1, 12, 0x80000004, port) + frame)

    def check_controller(self) -> None:
        """Call this about once a second."""
        if self._echo_sent is None:
            self._echo_sent = time.monotonic()
            self._send(ECHO, 0)
        elif self._transport and time.monotonic() - self._echo_sent > ECHO_TIMEOUT:
            self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport, self._echo_sent, self._buffer = transport, None, b""
        self.disconnected = False
        self._send(HELLO, 0)

    def connection_lost(self, error: Exception | None) -> None:
        self.disconnected, self._transport = True, None

    def data_received(self, data: bytes) -> None:
        data, start = self._buffer + data, 0
        with suppress(struct.error):
            while True:
                _, kind, length, xid = _HEADER.unpack_from(data, start)
                if start + length > len(data):
                    break
                self._handle(kind, xid, data[start + _HEADER.size : start + length])
                start += length
        self._buffer = data[start:]

    def _handle(self, kind: int, xid: int, body: bytes) -> None:
        if kind == FLOW_MOD:
            key = body[16:17] + body[22:24] + body[40 : 40 + int.from_bytes(body[42:44], "big")]
            self._change(self.rules, key, None if body[17] else body)
        elif kind == GROUP_MOD:
            self._change(self.groups, body[4:8], None if body[1] == 2 else body)
        elif kind == PACKET_OUT:
            self._packet_out(body)
        elif kind in (BARRIER, ECHO):
            self._send(kind + 1, xid, body)
        elif kind == ECHO_REPLY and self._echo_sent is not None:
            self.slowest_echo = max(self.slowest_echo, time.monotonic() - self._echo_sent)
            self._echo_sent = None
        elif kind == FEATURES:
            self._send(FEATURES_REPLY, xid, struct.pack("!QIBB2xII", self.dpid, 0, 254, 0, 0, 0))
        elif kind == MULTIPART:
            self._multipart(xid, int.from_bytes(body[:2], "big"), body[8] if body[8:] else 0)

    def _change(self, table: dict[bytes, bytes], key: bytes, body: bytes | None) -> None:
        self.changes += 1
        if body is None:
            table.pop(key, None)
        else:
            table[key] = body

    def _packet_out(self, body: bytes) -> None:
        end = 16 + int.from_bytes(body[8:10], "big")
        for (port,) in struct.iter_unpack("!4xI8x", body[16:end]):
            if port in self.peers and self.alive[port]:
                peer, number = self.peers[port]
                peer.packet_in(number, body[end:])

    def _multipart(self, xid: int, kind: int, table: int) -> None:
        items: list[bytes] = []
        if kind in (GROUP_DESC, GROUP_FEATURES) and not self.has_groups:
            self._send(ERROR, xid, struct.pack("!HH", 1, 2))  # bad request: bad multipart
            return
        if kind == GROUP_FEATURES:
            items = [struct.pack("!10I", 0b1111, 0, *[1 << 20] * 4, *[0xFFFFFFFF] * 4)]
        elif kind == PORT_DESC:
            items = list(map(self._port, self.alive))
        elif kind == GROUP_DESC:
            items = [struct.pack("!H", len(body)) + body[2:] for body in self.groups.values()]
        elif kind == FLOWS:
            items = [
                struct.pack("!HB9x2s10x8s16x", len(body) + 8, body[16], body[22:24], body[:8])
                + body[40:]
                for body in self.rules.values()
                if table in (0xFF, body[16])
            ]
        for start in range(0, len(items) or 1, _ITEMS_PER_REPLY):
            end = start + _ITEMS_PER_REPLY
            head = struct.pack("!HH4x", kind, end < len(items))
            self._send(MULTIPART_REPLY, xid, head + b"".join(items[start:end]))

    def _port(self, number: int) -> bytes:
        # A switch with no groups has no notion of liveness.
        state = (4 if self.has_groups else 0) if self.alive[number] else 1
        return struct.pack("!I4x6s2x16s8I", number, bytes(6), b"port", 0, state, *[0] * 6)

    def _send(self, kind: int, xid: int, body: bytes = b"") -> None:
        if self._transport:
            self._transport.write(_HEADER.pack(4, kind, _HEADER.size + len(body), xid) + body)
