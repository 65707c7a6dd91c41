"""Test traffic: iperf or ping for a measured flow, and a trickle between all pairs of hosts."""

from __future__ import annotations

import itertools
import select
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mtipfrr_lab.testbed._capture import MULTICAST_GROUP, PING_PORT, TEST_PORTS, FlowId
from mtipfrr_lab.testbed._system import network_of, wait_for
from mtipfrr_lab.testbed._testbed import Testbed

DATAGRAM_BYTES = 1470
_SEGMENT_BYTES, _IP_AND_UDP_BYTES = 1448, 28
_TCP_RESET = 0x04
TRAFFIC = ("udp", "tcp", "ping", "multicast", "many")
MESH_PORT = TEST_PORTS[0]
_iperf_ports = itertools.cycle(TEST_PORTS[1:])

Pair = tuple[int, int]


class Stream:
    """Evenly paced packets of `kind` udp, tcp, ping or multicast, until it is stopped.

    One that `joins` a multicast stream is only a further listener to it.
    """

    def __init__(
        self,
        bed: Testbed,
        source: int,
        destination: int,
        mbit_per_s: float,
        kind: str = "udp",
        joins: FlowId | None = None,
    ) -> None:
        sender, receiver = bed.hosts[source], bed.hosts[destination]
        port = joins.port if joins else PING_PORT if kind == "ping" else next(_iperf_ports)
        self.flow: FlowId = FlowId(source, destination, port)
        if kind == "ping":
            interval = f"{max(0.001, DATAGRAM_BYTES * 8 / (mbit_per_s * 1e6)):.3f}"
            ping = ["ping", "-q", "-i", interval, "-s", str(DATAGRAM_BYTES), receiver.IP()]
            self._processes = [_start(sender.pid, ping)]
            return
        protocol = "tcp" if kind == "tcp" else "udp"
        common = ["iperf", "--port", str(port), "--len"]
        common += (
            [str(_SEGMENT_BYTES), "--nodelay"] if kind == "tcp" else [str(DATAGRAM_BYTES), "--udp"]
        )
        listen, send = ["--server"], ["--client", receiver.IP()]
        if kind == "multicast":  # Hosts have no route for it.
            listen += ["--bind", f"{MULTICAST_GROUP}%{receiver.defaultIntf()}"]
            send = ["--client", MULTICAST_GROUP, "--bind", sender.IP()]
        self._processes = [server := _start(receiver.pid, [*common, *listen])]
        wait_for(lambda: port in bound_ports(server.pid, protocol), "iperf", pace=0.01)
        pace = ["--bandwidth", str(round(mbit_per_s * 1e6)), "--time", "1000000"]
        if not joins:
            self._processes.insert(0, _start(sender.pid, [*common, *send, *pace]))

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


class ManyFlows:
    """As a UDP `Stream`, but each packet is of another flow, so that switches split them.

    The userspace datapath does not hash UDP ports. So these are TCP resets, which get no answer.
    """

    def __init__(self, bed: Testbed, source: int, destination: int, mbit_per_s: float) -> None:
        self.flow = FlowId(source, destination, next(_iperf_ports))
        self._ends = [bed.hosts[end].IP() for end in (source, destination)]
        with network_of(bed.hosts[source].pid):
            self._socket = socket.socket(type=socket.SOCK_RAW, proto=socket.IPPROTO_RAW)
        self._stopped = threading.Event()
        interval = DATAGRAM_BYTES * 8 / (mbit_per_s * 1e6)
        self._sender = threading.Thread(target=self._send, args=(interval,), daemon=True)
        self._sender.start()

    def _send(self, interval: float) -> None:
        addresses, due = b"".join(map(socket.inet_aton, self._ends)), time.monotonic()
        for number in itertools.cycle(range(1, 1 << 16)):
            # Linux fills in the length and the checksum of the IP header.
            ip = struct.pack("!BxxxHxxBBxx", 0x45, number, 64, socket.IPPROTO_TCP) + addresses
            tcp = struct.pack("!HH8xBB6x", number, self.flow.port, 0x50, _TCP_RESET)
            packet = (ip + tcp).ljust(DATAGRAM_BYTES + _IP_AND_UDP_BYTES, b"\0")
            with suppress(OSError):  # It shows as less load than was predicted.
                self._socket.sendto(packet, (self._ends[1], 0))
            due += interval
            if self._stopped.wait(due - time.monotonic()):
                return

    def stop(self) -> None:
        self._stopped.set()
        self._sender.join()
        self._socket.close()


def bound_ports(pid: int, protocol: str) -> set[int]:
    rows = Path(f"/proc/{pid}/net/{protocol}").read_text().splitlines()[1:]
    return {int(row.split()[1].partition(":")[2], 16) for row in rows}


def _start(pid: int, command: list[str]) -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    with network_of(pid):
        return subprocess.Popen(
            command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
        )


class Mesh:
    """Small numbered datagrams between hosts, from one socket on each."""

    def __init__(self, bed: Testbed) -> None:
        self.pairs: list[Pair] = list(itertools.permutations(range(len(bed.hosts)), 2))
        self._addresses = [(host.IP(), MESH_PORT) for host in bed.hosts]
        self._host_at = {address: place for place, address in enumerate(self._addresses)}
        self._sockets = []
        self._poller = select.epoll()
        for host in bed.hosts:
            with network_of(host.pid):
                self._sockets.append(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
            self._sockets[-1].bind(("", MESH_PORT))
            self._poller.register(self._sockets[-1])
        self._owner = {handle.fileno(): place for place, handle in enumerate(self._sockets)}
        self._numbers = itertools.count(1)
        self._newest: dict[Pair, int] = {}
        self._trickle: threading.Thread | None = None

    def start(self, datagrams_per_s: float) -> None:
        """Keep every pair in `pairs` alive at this rate, evenly spread."""
        self._trickle = threading.Thread(target=self._keep_alive, args=(datagrams_per_s,))
        self._trickle.daemon = True
        self._trickle.start()

    def stop(self) -> None:
        trickle, self._trickle = self._trickle, None
        if trickle:
            trickle.join()

    def _keep_alive(self, datagrams_per_s: float) -> None:
        due = time.monotonic()
        while self._trickle:
            pairs = self.pairs
            for pair in pairs:
                # After a hold-up, carry on at the same pace and do not catch up in a burst.
                due = max(due + 1 / (datagrams_per_s * len(pairs)), time.monotonic() - 0.005)
                time.sleep(max(0, due - time.monotonic()))
                self._send(pair)
            time.sleep(0 if pairs else 0.05)

    def mark(self) -> int:
        """For `unheard`: a number below those of all datagrams still to be sent."""
        return next(self._numbers)

    def unheard(self, pairs: Iterable[Pair], mark: int) -> list[Pair]:
        """The pairs that have delivered no datagram sent after `mark`."""
        self._receive()
        return [pair for pair in pairs if self._newest.get(pair, 0) < mark]

    def unreachable(self, pairs: Iterable[Pair], timeout: float) -> list[Pair]:
        """Try each pair until it gets through or time runs out."""
        mark, deadline, missing = self.mark(), time.monotonic() + timeout, list(pairs)
        while missing and time.monotonic() < deadline:
            for pair in missing:
                self._send(pair)
                time.sleep(0.0003)
            for _ in range(20):
                if missing := self.unheard(missing, mark):
                    time.sleep(0.01)
        return missing

    def _send(self, pair: Pair) -> None:
        payload = next(self._numbers).to_bytes(4, "big") + bytes(60)
        with suppress(OSError):  # Such as an unanswered ARP. It shows as a missing datagram.
            self._sockets[pair[0]].sendto(payload, self._addresses[pair[1]])
        self._receive()

    def _receive(self) -> None:
        for descriptor, _ in self._poller.poll(0):
            host = self._owner[descriptor]
            with suppress(OSError):
                while True:
                    payload, sender = self._sockets[host].recvfrom(4)
                    self._newest[self._host_at[sender], host] = int.from_bytes(payload, "big")
