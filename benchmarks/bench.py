"""A network of modelled switches, with the real controller at the other end of their sockets."""

from __future__ import annotations

import asyncio
import itertools
import math
import os
import resource
import socket
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from typing import Any

import networkx as nx

import mtipfrr
from controller_process import WORKING_TREE, ControllerProcess, Version, running
from mtipfrr.terminal._admin import ask
from wire_switch import Host, Port, WireSwitch
from wire_verify import Verdict, verify

Status = dict[str, Any]

_PATIENCE = 180.0  # seconds in which no switch is given anything to do
_LONGEST_WAIT = 1800.0
_HOSTS_PER_PORT = 64
_FRAMES_PER_PORT = 100  # a second: half of what the controller allows
_FRAMES_AHEAD = 1000
_TRIES = 4
_TICK = 0.02
_benches = itertools.count()


class NotSettled(Exception):
    pass


class Bench:
    """`network` is a topology's name, or the size of a BA graph. All links count the same."""

    def __init__(
        self,
        network: int | str,
        without_groups: Collection[int] = (),
        *,
        hosts: int | None = None,
        version: Version = WORKING_TREE,
    ) -> None:
        if isinstance(network, str):
            loaded = mtipfrr.load(network)
            size, edges = len(loaded.nodes), [(link.a, link.b) for link in loaded.links]
        else:
            size, edges = network, list(nx.barabasi_albert_graph(network, 2, seed=0).edges)
        hosts = size if hosts is None else hosts
        ports = max(1, math.ceil(hosts / size / _HOSTS_PER_PORT))
        self.switches = [
            WireSwitch(n, has_groups=n not in without_groups, host_ports=ports)
            for n in range(1, size + 1)
        ]
        self.links: list[Port] = [
            (self.switches[a], self.switches[a].cable_to(self.switches[b])) for a, b in edges
        ]
        self.hosts = [
            Host((2 << 40) + n + 1, self.switches[n % size], 1 + n // size % ports)
            for n in range(hosts)
        ]
        self.version = version
        self.connected_at = 0.0  # when the first switch reached the latest controller
        self.longest_stall = 0.0  # of our own event loop, which would falsify the timings
        self._admin = f"@mtipfrr-bench-{os.getpid()}-{next(_benches)}"
        self._process: ControllerProcess | None = None

    @property
    def changes(self) -> int:
        return sum(switch.tables.changes for switch in self.switches)

    @property
    def disconnections(self) -> int:
        return sum(switch.disconnections for switch in self.switches)

    @asynccontextmanager
    async def controller(
        self, flags: Sequence[str] = (), cpu_share: float | None = None
    ) -> AsyncIterator[ControllerProcess]:
        """Start one and connect the switches. They keep their tables when it is killed."""
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        flags = ["--http=", *flags, f"--port={port}", f"--admin-socket={self._admin}"]
        with running(self.version, flags, cpu_share) as self._process:
            echoes = asyncio.create_task(self._send_echoes())
            try:
                await self.wait(lambda status: True)
                await asyncio.sleep(0.2)  # It answers a moment before it listens for switches.
                await self.switches[0].connect(port)
                self.connected_at = time.monotonic()
                for switch in self.switches[1:]:
                    await switch.connect(port)
                yield self._process
            finally:
                echoes.cancel()
                for switch in self.switches:
                    switch.leave()
                await asyncio.sleep(0)

    async def _send_echoes(self) -> None:
        turns = round(1 / _TICK)
        for turn in itertools.cycle(range(turns)):
            for switch in self.switches[turn::turns]:
                switch.check_controller()
            due = time.monotonic() + _TICK
            await asyncio.sleep(_TICK)
            self.longest_stall = max(self.longest_stall, time.monotonic() - due)

    async def status(self) -> Status | None:
        """None if the controller does not answer."""
        try:
            return await asyncio.to_thread(ask, self._admin, "status")
        except OSError:
            if self._process and self._process.pid not in self._process.members():
                raise RuntimeError(f"the controller has exited:\n{self._log_tail()}") from None
            return None

    async def time_what_if(self, link: Port) -> float | None:
        """Seconds until it is answered; None from a release that has no such command."""
        began, name = time.monotonic(), f"{link[0].dpid}:{link[1]}"
        try:
            await asyncio.to_thread(ask, self._admin, "what-if", name, _LONGEST_WAIT)
        except mtipfrr.InputError:
            if self.version == WORKING_TREE:
                raise
            return None
        return round(time.monotonic() - began, 2)

    async def wait(self, holds: Callable[[Status], object], limit: float = _LONGEST_WAIT) -> Status:
        """For a lull on the wire in which the status `holds`.

        A status costs the controller time. So it is asked for only in a lull, and then so seldom
        that answering takes at most a twentieth of that time.
        """
        began = next_poll = time.monotonic()
        lull = 0.35 + len(self.switches) / 1000
        while True:
            await asyncio.sleep(0.05)
            now, worked = time.monotonic(), max(began, *(s.last_work for s in self.switches))
            if now - began > limit or now - worked > _PATIENCE:
                raise NotSettled(
                    f"after {now - began:.0f} s and {self.disconnections} disconnections; "
                    f"the controller said:\n{self._log_tail()}"
                )
            if now >= max(next_poll, worked + lull):
                changes, status = self.changes, await self.status()
                if status and changes == self.changes and holds(status):
                    return status
                next_poll = now + min(5.0, max(0.2, 20 * (time.monotonic() - now)))

    async def quiet(self, limit: float = _LONGEST_WAIT) -> Status:
        """Until the controller knows the live links, and has nothing more to do."""
        links = sum(switch.alive[port] for switch, port in self.links)
        return await self.wait(lambda s: s["quiet"] and len(s["links"]) == links, limit)

    def _log_tail(self) -> str:
        return "\n".join(self._process.log().splitlines()[-8:]) if self._process else ""

    async def add_hosts(self) -> None:
        # Each host may cost two rules on every switch.
        rate = 25_000 / len(self.switches)
        await self._send([(host, _arp_reply(host)) for host in self.hosts], rate)
        await self.wait(lambda s: s["quiet"] and len(s["hosts"]) == len(self.hosts))

    async def add_flows(self, pairs: Sequence[tuple[Host, Host]]) -> None:
        """For restore and reactive mode. The pairs must have no flow yet."""
        flows = (await self.quiet())["flows"] + len(pairs)
        frames = [(source, _ip_frame(source, goal)) for source, goal in pairs]
        for _ in range(_TRIES):  # A busy controller drops some.
            await self._send(frames, 1000)
            if (found := (await self.quiet())["flows"]) == flows:
                return
        raise NotSettled(f"the controller has {found} of {flows} flows")

    async def _send(self, frames: Sequence[tuple[Host, bytes]], rate: float) -> None:
        """At most `rate` a second, and only while the controller keeps up."""
        ports = len({host[1:] for host, _ in frames})
        rate = min(rate, ports * _FRAMES_PER_PORT)
        batch = math.ceil(rate * _TICK)
        for start in range(0, len(frames), batch):
            for host, frame in frames[start : start + batch]:
                host.switch.packet_in(host.port, frame)
            await asyncio.sleep(batch / rate)
            # The answer queues behind the frames. A controller that falls far behind drops some.
            if start % _FRAMES_AHEAD < batch:
                await self.status()

    def start_journals(self) -> None:
        """From now on, the tables can be looked at as they stood at any moment."""
        for switch in self.switches:
            switch.tables.journal = []

    def stop_journals(self) -> None:
        for switch in self.switches:
            switch.tables.journal = None

    async def verify(self, moment: float = math.inf, *, protected: bool = True) -> Verdict:
        return await verify(self.switches, self.hosts, moment, protected=protected)


def _address(host: Host) -> bytes:
    return b"\x0a" + host.mac.to_bytes(6, "big")[3:]


def _arp_reply(host: Host) -> bytes:
    """Makes a host and its address known. It is addressed to itself, so that nothing is flooded."""
    mac = host.mac.to_bytes(6, "big")
    return mac * 2 + bytes.fromhex("08060001080006040002") + (mac + _address(host)) * 2


def _ip_frame(source: Host, goal: Host) -> bytes:
    macs = goal.mac.to_bytes(6, "big") + source.mac.to_bytes(6, "big")
    return macs + bytes.fromhex("0800450000140000000040fd0000") + _address(source) + _address(goal)
