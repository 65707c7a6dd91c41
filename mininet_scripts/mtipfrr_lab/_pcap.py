"""Captured frames as a pcapng file, for Wireshark."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import NamedTuple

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
