"""Raw frames in and out of a lab host, with their tags: the kernel may lack 802.1Q devices."""

import os
import socket
import struct
import time
from contextlib import suppress

from mtipfrr_lab.testbed._system import network_of, wait_for
from support import frames

_SOL_PACKET, _AUXDATA, _FORCE_RECEIVE_BUFFER, _HAS_TAG = 263, 8, 33, 0x10
TEST_TYPE = 0x9000


class Wire:
    def __init__(self, host, interface=None):
        with network_of(host.pid):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 64 << 20)
        self._socket.bind((str(interface or host.defaultIntf()), 3))
        self.send = self._socket.send

    def take(self):
        """The frames that have come in since the last call."""
        taken = []
        with suppress(BlockingIOError):
            while True:
                frame, extras, _, address = self._socket.recvmsg(2000, 64)
                status, tag = struct.unpack_from("I12xH", extras[0][2])
                if address[2] != socket.PACKET_OUTGOING:
                    taken.append(frames.tagged(frame, tag) if status & _HAS_TAG else frame)
        return taken


def unique_frame(source, destination, size=46):
    return frames.ethernet(source, destination, TEST_TYPE, os.urandom(size))


def copies(wires, frame, expected, linger=0.15):
    """For each wire, the frames that end as `frame` does. It waits for `expected` in all, and then
    a little for any that should not come."""
    seen = [[] for _ in wires]

    def count():
        for own, wire in zip(seen, wires, strict=True):
            own += [copy for copy in wire.take() if copy.endswith(frame[-28:])]
        return sum(map(len, seen))

    deadline = time.monotonic() + 2
    wait_for(lambda: count() >= expected or time.monotonic() > deadline, "frames", pace=0.005)
    time.sleep(linger)
    count()
    return seen
