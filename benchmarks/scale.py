"""The real controller with many modelled switches on real sockets. Needs no root.

    .venv/bin/python benchmarks/scale.py --switches 30 300

Reactive mode, which prepares nothing, is measured beside protect mode as the baseline.
"""

from __future__ import annotations

import argparse
import asyncio
import os
import random
import socket
import subprocess
import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from statistics import median

import networkx as nx

from mtipfrr.cli._admin import ask
from mtipfrr.cli._console import print_table
from mtipfrr_lab._controller import Status, installed_script, resident_mb
from wire_switch import WireSwitch

_PATIENCE = 180


class Bench:
    def __init__(self, size: int, without_groups: Collection[int] = ()) -> None:
        self.switches = [
            WireSwitch(n, has_groups=n not in without_groups) for n in range(1, size + 1)
        ]
        edges = nx.barabasi_albert_graph(size, 2, seed=0).edges
        self.links = [
            (self.switches[a], self.switches[a].cable_to(self.switches[b])) for a, b in edges
        ]
        self._admin = f"@mtipfrr-scale-{os.getpid()}"

    async def measure(self, flags: list[str], failures: int) -> dict[str, object]:
        echoes = asyncio.create_task(self._send_echoes())
        async with self._controller(flags) as (pid, start_s):
            await self._add_hosts()
            delays = [
                await self._fail(*link) for link in random.Random(0).sample(self.links, failures)
            ]
            peak_mb, disconnected = resident_mb(pid, "VmHWM"), self._disconnected()
        changes = sum(switch.changes for switch in self.switches)
        async with self._controller(flags) as (pid, restart_s):
            peak_mb = max(peak_mb, resident_mb(pid, "VmHWM"))
            disconnected += self._disconnected()
        echoes.cancel()
        rules = [len(switch.rules) for switch in self.switches]
        return {
            "start_s": round(start_s, 1),
            "replanned_s": round(median(delays), 2),
            "worst_s": round(max(delays), 2),
            "restart_s": round(restart_s, 1),
            "restart_changes": sum(switch.changes for switch in self.switches) - changes,
            "rules": round(median(rules)),
            "most_rules": max(rules),
            "most_groups": max(len(switch.groups) for switch in self.switches),
            "peak_mb": round(peak_mb),
            "slowest_echo_s": round(max(switch.slowest_echo for switch in self.switches), 2),
            "disconnected": disconnected,
        }

    @asynccontextmanager
    async def _controller(self, flags: list[str]) -> AsyncIterator[tuple[int, float]]:
        """Gives its process id, and the time from the first connection to the final plan."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        command = [installed_script("mtipfrr-controller"), *flags, f"--port={port}"]
        command.append(f"--admin-socket={self._admin}")
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                await self._wait(lambda status: True)
                await asyncio.sleep(0.2)  # It answers a moment before it listens for switches.
                began, connect = time.monotonic(), asyncio.get_running_loop().create_connection
                for switch in self.switches:
                    await connect(switch.itself, "127.0.0.1", port)
                status = await self._quiet(len(self.links))
                yield process.pid, max(_plan_times(status, began))
            finally:
                process.kill()

    def _disconnected(self) -> int:
        return sum(switch.disconnected for switch in self.switches)

    async def _send_echoes(self) -> None:
        while True:
            for switch in self.switches:
                switch.check_controller()
                await asyncio.sleep(1 / len(self.switches))

    async def _wait(self, holds: Callable[[Status], object]) -> Status:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            await asyncio.sleep(0.5)
            try:
                status = await asyncio.to_thread(ask, self._admin, "status")
            except ConnectionRefusedError:
                continue
            if holds(status):
                return status
        lost = self._disconnected()
        raise TimeoutError(f"the controller did not settle; {lost} switches were disconnected")

    async def _quiet(self, links: int) -> Status:
        return await self._wait(lambda status: status["quiet"] and len(status["links"]) == links)

    async def _add_hosts(self) -> None:
        for switch in self.switches:
            switch.packet_in(1, _arp_reply(switch.dpid))
            await asyncio.sleep(0.02)
        await self._wait(lambda s: s["quiet"] and len(s["hosts"]) == len(self.switches))

    async def _fail(self, switch: WireSwitch, port: int) -> float:
        """The time until protection is back, which may be before the final plan is."""
        began = time.monotonic()
        switch.set_link(port, alive=False)
        delay = min(_plan_times(await self._quiet(len(self.links) - 1), began))
        switch.set_link(port, alive=True)
        await self._quiet(len(self.links))
        return delay


def _plan_times(status: Status, since: float) -> list[float]:
    plans = (event for event in status["events"] if event["kind"] == "plan_in_force")
    return [plan["time"] - since for plan in plans if plan["time"] > since]


def _arp_reply(number: int) -> bytes:
    """Makes a host and its address known. It is addressed to itself, so that nothing is flooded."""
    mac, address = b"\2\0" + number.to_bytes(4, "big"), b"\x0a" + number.to_bytes(3, "big")
    return mac * 2 + bytes.fromhex("08060001080006040002") + (mac + address) * 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, nargs="+", default=[30, 300])
    parser.add_argument("--failures", type=int, default=5)
    args, controller_flags = parser.parse_known_args()
    rows = [
        {"switches": size, "mode": mode}
        | asyncio.run(Bench(size).measure([f"--mode={mode}", *controller_flags], args.failures))
        for size in args.switches
        for mode in ("protect", "reactive")
    ]
    print_table([list(rows[0]), *(list(row.values()) for row in rows)])


if __name__ == "__main__":
    main()
