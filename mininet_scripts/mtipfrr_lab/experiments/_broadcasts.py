"""The soak's broadcasts: numbered frames, and how often each host gets each."""

from __future__ import annotations

import itertools
import socket
import threading
import time
from collections.abc import Collection
from contextlib import suppress

from mtipfrr_lab.testbed._system import network_of
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import Pair

_EXPERIMENTAL_TYPE = 0x88B6  # The loop probes have the one before.
_TIME_TO_ARRIVE = 1.0
_SECONDS_PER_COPY = 0.0002  # which the switches need, when a round is paced
_FORCE_RECEIVE_BUFFER = 33


class Broadcasts:
    def __init__(self, bed: Testbed) -> None:
        self._sockets, self._addresses = [], []
        for host in bed.hosts:
            with network_of(host.pid):
                own = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            own.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 4 << 20)
            own.bind(place := (str(host.defaultIntf()), _EXPERIMENTAL_TYPE))
            self._sockets.append(own)
            self._addresses.append((*place, 0, 0, b"\xff" * 6))
        self._numbers = itertools.count()
        self._holders: dict[int, int] = {}  # by number, a bit for each host that has had the frame
        self._delivered = self._doubled = 0

    def start(self, frames_per_s: float) -> None:
        """From each host in turn, for as long as the lab lasts."""

        def trickle() -> None:
            for host in itertools.cycle(range(len(self._sockets))):
                self._send(host)
                time.sleep(1 / frames_per_s)

        threading.Thread(target=trickle, daemon=True).start()

    def unheard(self, pairs: Collection[Pair]) -> list[Pair]:
        """Each host sends one frame. Returns the pairs whose second host has not got it."""
        numbers = []
        for host in range(len(self._sockets)):
            numbers.append(self._send(host))
            time.sleep(_SECONDS_PER_COPY * len(self._sockets))
        missing, deadline = sorted(pairs), time.monotonic() + _TIME_TO_ARRIVE
        while missing and time.monotonic() < deadline:
            time.sleep(0.02)
            self._receive()
            missing = [(a, b) for a, b in missing if not self._holders[numbers[a]] >> b & 1]
        return missing

    def take_counts(self) -> tuple[int, int]:
        """Since the last call: the copies that hosts got, and those that they had had before."""
        self._receive()
        counts, self._delivered, self._doubled = (self._delivered, self._doubled), 0, 0
        return counts

    def _send(self, host: int) -> int:
        number = next(self._numbers)
        self._holders[number] = 1 << host
        with suppress(OSError):  # Its switch may have no power.
            self._sockets[host].sendto(number.to_bytes(46, "big"), self._addresses[host])
        return number

    def _receive(self) -> None:
        for host, own in enumerate(self._sockets):
            with suppress(OSError):
                while True:
                    number = int.from_bytes(own.recv(46), "big")
                    self._delivered += 1
                    self._doubled += self._holders[number] >> host & 1
                    self._holders[number] |= 1 << host
