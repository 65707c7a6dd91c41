"""Frames of a whole namespace, with the kernel's timestamps.

The kernel queues what it captures, and the lab reads it after a trial, so that capturing costs
the trial almost nothing.
"""

from __future__ import annotations

import ctypes
import socket
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mtipfrr_lab.testbed._system import network_of

_ALL_PROTOCOLS = 3
_SOL_PACKET, _STATISTICS, _AUXDATA = 263, 6, 8
_ATTACH_FILTER, _FORCE_RECEIVE_BUFFER, _TIMESTAMP = 26, 33, 35
_BUFFER_BYTES = 256 << 20
# pcapng's blocks, link type and option.
_SECTION, _INTERFACE, _PACKET, _ETHERNET, _NAME = 0x0A0D0D0A, 1, 6, 1, 2

Instruction = tuple[int, int, int, int]  # of classic BPF: code, jump if true, if false, operand


class Frame(NamedTuple):
    """Linux takes off the outer VLAN tag before it shows a frame."""

    time: float
    interface: str
    head: bytes
    length: int
    vlan: int


class Tap:
    def __init__(self, pid: int, program: Sequence[Instruction], head_bytes: int) -> None:
        with network_of(pid):
            own = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS))
        self._socket, self._buffer = own, bytearray(head_bytes)
        self._unread = 0
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *op) for op in program))
        pointer = struct.pack("HP", len(program), ctypes.addressof(code))
        own.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, pointer)
        own.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, _BUFFER_BYTES)
        own.setsockopt(socket.SOL_SOCKET, _TIMESTAMP, 1)
        own.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        own.settimeout(5)
        for _ in range(self._count()[0]):  # Whatever slipped in before the filter was there.
            own.recv(1)

    def _count(self) -> tuple[int, int]:
        """Reading the statistics resets them, and bounds a read while traffic goes on."""
        total, dropped = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))
        return total - dropped, dropped

    def take(self) -> tuple[Iterator[Frame], int]:
        """The unread frames up to now, and how many more there was no room for."""
        new, dropped = self._count()
        self._unread += new
        return self._read(), dropped

    def _read(self) -> Iterator[Frame]:
        while self._unread:
            self._unread -= 1
            size, extras, _, address = self._socket.recvmsg_into([self._buffer], 128)
            extra = {kind: data for _, kind, data in extras}
            seconds, nanoseconds = struct.unpack("ll", extra[_TIMESTAMP])
            length, vlan = struct.unpack_from("4xI8xH", extra[_AUXDATA])
            when = seconds + nanoseconds / 1e9
            yield Frame(when, address[0], bytes(self._buffer[:size]), length, vlan)


def pcapng(frames: Iterable[Frame]) -> bytes:
    """The older pcap format could not say at which switch each frame was seen."""
    blocks = [_block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    interfaces: dict[str, int] = {}
    for when, interface, head, length, vlan in sorted(frames):
        if interface not in interfaces:
            interfaces[interface], name = len(interfaces), interface.encode()
            fields = struct.pack("<HHIHH", _ETHERNET, 0, 0xFFFF, _NAME, len(name))
            blocks.append(_block(_INTERFACE, fields + _padded(name) + bytes(4)))
        tag = struct.pack("!HH", 0x8100, vlan) if vlan else b""
        head, length = head[:12] + tag + head[12:], length + len(tag)
        high, low = divmod(round(when * 1e6), 1 << 32)
        fields = struct.pack("<5I", interfaces[interface], high, low, len(head), length)
        blocks.append(_block(_PACKET, fields + _padded(head)))
    return b"".join(blocks)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)
