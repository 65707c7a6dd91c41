"""Records the OpenFlow messages that the controller sends and receives, whichever app it runs."""

from __future__ import annotations

import functools
import os
import socket
import struct
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

from mtipfrr_lab.testbed._controller import OPENFLOW_PORT
from mtipfrr_lab.testbed._taps import Tap

_WHOLE_SEGMENT = 1 << 17
# Classic BPF. The lab's own IP headers have no options.
_FILTER = (
    (0x28, 0, 0, 12),  # load the Ethernet type
    (0x15, 0, 7, 0x0800),  # not IPv4: drop
    (0x30, 0, 0, 23),  # load the protocol
    (0x15, 0, 5, socket.IPPROTO_TCP),  # not TCP: drop
    (0x28, 0, 0, 34),  # load the source port
    (0x15, 2, 0, OPENFLOW_PORT),  # the controller's: keep
    (0x28, 0, 0, 36),  # load the destination port
    (0x15, 0, 1, OPENFLOW_PORT),  # another: drop
    (0x06, 0, 0, _WHOLE_SEGMENT),  # keep
    (0x06, 0, 0, 0),  # drop
)
_TCP = struct.Struct("!26x12sI4xB")  # addresses and ports, sequence number, header length
_OPENFLOW = struct.Struct("!BBH")  # version, type, length
_VERSIONS = range(1, 7)  # on the wire, for OpenFlow 1.0 to 1.5


class Message(NamedTuple):
    time: float
    type: str


@dataclass
class _Direction:
    """Of one connection."""

    next_byte: int
    unread: bytes = b""


class ControlChannel:
    def __init__(self) -> None:
        self._tap = Tap(os.getpid(), _FILTER, _WHOLE_SEGMENT)
        self._directions: dict[bytes, _Direction] = {}

    def take(self) -> list[Message]:
        """Those since the last call. After a hole in the capture, it finds the next message that
        begins a segment."""
        messages = []
        for frame in self._tap.take()[0]:
            ends, first_byte, offset = _TCP.unpack_from(frame.head)
            if not (data := frame.head[34 + (offset >> 4) * 4 :]):
                continue
            own = self._directions.setdefault(ends, _Direction(first_byte))
            seen = (own.next_byte - first_byte) % 2**32  # as in a retransmission
            if seen >= 2**24:
                own.unread, seen = b"", 0
            if seen < len(data):
                own.next_byte = (first_byte + len(data)) % 2**32
                types, own.unread = _split(own.unread + data[seen:])
                messages += [Message(frame.time, name) for name in types]
        return messages


def _split(data: bytes) -> tuple[list[str], bytes]:
    """The types of the whole messages, and what is left."""
    types, start = list[str](), 0
    while len(data) - start >= _OPENFLOW.size:
        version, kind, length = _OPENFLOW.unpack_from(data, start)
        if version not in _VERSIONS or length < 8:
            return types, b""
        if start + length > len(data):
            break
        types.append(_type_names(version).get(kind, f"type {kind}"))
        start += length
    return types, data[start:]


@functools.cache
def _type_names(version: int) -> dict[int, str]:
    # The numbers that 1.1 and later share are all in 1.5.
    module = import_module(f"os_ken.ofproto.ofproto_v1_{ {1: 0, 4: 3}.get(version, 5) }")
    names = (name for name in vars(module) if name.startswith("OFPT_"))
    return {getattr(module, name): name.removeprefix("OFPT_").lower() for name in names}
