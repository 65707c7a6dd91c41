"""`mtipfrr-lab shell`: Mininet's prompt on the lab's network."""

from __future__ import annotations

import os
import shlex
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mininet.cli import CLI

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group, Network
from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import find_target, members
from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._relay import relay
from mtipfrr_lab.testbed._system import run
from mtipfrr_lab.testbed._testbed import Setup, Testbed, installed_path


def open_shell(network: Network, setup: Setup, page: socket.socket) -> None:
    """`page` listens outside the lab's namespaces, where the user's browser is."""
    note(f"starting {len(network.nodes)} switches ({setup.datapath} datapath, {setup.framework})")
    bed = Testbed(network, setup)
    bed.wait_ready()
    os.environ["PATH"] += f":{Path(installed_script('mtipfrr-controller')).parent}"
    signal.signal(signal.SIGINT, _once_per_keypress())
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: os._exit(1))
    if address := bed.controller.status_page:
        threading.Thread(target=relay, args=(page, address[1], 0), daemon=True).start()
        print(f"The status page is at http://127.0.0.1:{page.getsockname()[1]}/")
    _Shell(bed)


def _once_per_keypress() -> Callable[..., None]:
    """Ctrl-C reaches us from the terminal, and again from each process above us."""
    last = 0.0

    def interrupt(*_: object) -> None:
        nonlocal last
        previous, last = last, time.monotonic()
        if last - previous > 0.2:
            raise KeyboardInterrupt

    return interrupt


class _Shell(CLI):
    readlineInited = True  # Mininet would leave a history file in root's home.

    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._faults = Faults(bed)
        self.do_map("")
        print("Besides Mininet's commands: map, flows, groups, path, fail, mend, controller, log")
        super().__init__(bed.net, stdin=sys.stdin)

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (InputError, LabError, ValueError) as error:
            note(str(error))
            return None
        finally:
            sys.stdout.flush()

    def _node(self, name: str) -> int:
        known = [switch.name for switch in self._bed.switches]
        return known.index(name) if name in known else self._bed.network.node_id(name)

    def do_map(self, line: str) -> None:
        """Show each switch's name, Mininet name, datapath id and hosts."""
        bed, size = self._bed, len(self._bed.switches)
        rows = [
            (name, switch.name, bed.dpids[node], host.name, host.IP(), host.MAC())
            for node, (name, switch) in enumerate(zip(bed.network.nodes, bed.switches, strict=True))
            for host in bed.hosts[node::size]
        ]
        print_table([("name", "switch", "dpid", "host", "ip", "mac"), *rows])

    def do_flows(self, line: str) -> None:
        """flows SWITCH: dump its flow tables."""
        print(self._bed.switches[self._node(line.strip())].dpctl("dump-flows"))

    def do_groups(self, line: str) -> None:
        """groups SWITCH: dump its groups."""
        print(self._bed.switches[self._node(line.strip())].dpctl("dump-groups"))

    def do_path(self, line: str) -> None:
        """path SWITCH SWITCH: where the switches would now send a packet between their hosts."""
        if len(names := shlex.split(line)) != 2:
            raise InputError("usage: path SWITCH SWITCH")
        if self._bed.controller.running:
            self._bed.wait_until(lambda status: status["ready"], "rules to be installed", timeout=5)
        nodes, _ = installed_path(self._bed, *map(self._node, names))
        names = [self._bed.network.nodes[node] for node in nodes]
        print(" ".join(names) or "no path is installed; have these hosts talked yet?")

    def do_fail(self, line: str) -> None:
        """fail A-B [carrier|down|silent|one-way], fail SWITCH or fail GROUP."""
        name, _, kind = line.strip().rpartition(" ")
        if kind not in ("carrier", "down", "silent", "one-way"):
            name, kind = line.strip(), "carrier"
        intact = [
            group
            for group in self._named(name)
            if group.nodes or group.links - self._bed.dead_links
        ]
        for group in intact[:1]:  # Parallel links go one at a time.
            self._faults.fail(group, kind)

    def do_mend(self, line: str) -> None:
        """mend NAME: undo fail."""
        for group in self._named(line.strip()):
            self._faults.restore(group)

    def _named(self, name: str) -> list[Group]:
        network = self._bed.network
        return [members(network, target) for target in find_target(network, name)]

    def do_controller(self, line: str) -> None:
        """controller stop, controller start, or any command of mtipfrr-controller"""
        controller, words = self._bed.controller, shlex.split(line) or ["status"]
        if words == ["stop"]:
            controller.kill()
        elif words == ["start"]:
            if not controller.running:
                controller.start()
            self._bed.wait_ready()
        else:
            print(run([installed_script("mtipfrr-controller"), *words]), end="")

    def do_log(self, line: str) -> None:
        """log [LINES]: the end of the controller's log."""
        print("\n".join(self._bed.controller.log().splitlines()[-int(line or 20) :]))
