"""`mtipfrr-lab shell`: Mininet's prompt on the lab's network."""

from __future__ import annotations

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mininet.cli import CLI

from mtipfrr._errors import InputError
from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab._errors import LabError, TimedOut
from mtipfrr_lab.scripting._targets import find_target, operators_names
from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._faults import LINK_FAULTS, Faults, loss_of
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._relay import relay
from mtipfrr_lab.testbed._system import network_of, run, wait_for
from mtipfrr_lab.testbed._testbed import Setup, Testbed, installed_path
from mtipfrr_lab.testbed._traffic import bound_ports

_IPERF_PORT, _IPERF_SECONDS = 5201, 5


def open_shell(layout: Layout, setup: Setup, page: socket.socket) -> None:
    """`page` listens outside the lab's namespaces, where the user's browser is."""
    bed = Testbed(layout, setup)
    if not setup.app:
        bed.wait_ready()
    os.environ["PATH"] += f":{Path(installed_script('mtipfrr-controller')).parent}"
    signal.signal(signal.SIGINT, _once_per_keypress())
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: os._exit(1))
    if not setup.app and (address := bed.controller.status_page):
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
            done = super().onecmd(line)
            self._faults.follow_mininet()
            return done
        except (InputError, LabError, ValueError) as error:
            note(str(error))
            return None
        finally:
            sys.stdout.flush()

    def _node(self, name: str) -> int:
        return self._bed.node(name)

    def do_switch(self, line: str) -> None:
        """switch SWITCH stop|start: remove its bridge, or bring it back with empty tables."""
        name, _, verb = line.strip().rpartition(" ")
        if verb not in ("start", "stop"):
            raise InputError("usage: switch SWITCH stop|start")
        node = self._node(name := name.strip())
        if name not in (self._bed.network.nodes[node], self._bed.switches[node].name):
            raise InputError(f"{name} is not a switch")
        if verb == "stop":
            self._bed.switches[node].stop(deleteIntfs=False)
        elif node in self._bed.dead_switches:
            self._faults.power_on(node)
        else:
            self._bed.switches[node].start()

    def do_sh(self, line: str) -> None:
        """sh COMMAND: run it. Each switch has a namespace and daemons of its own, so a command
        that names one switch or its ports runs there, and ovs-vsctl otherwise runs on each."""
        words, switches = set(re.findall(r"[\w.-]+", line)), self._bed.switches
        named = [own for own in switches if words & {own.name, *own.intfNames()}]
        if len(named) != 1 and not words & {"ovs-vsctl", "ovs-appctl", "ovs-dpctl"}:
            super().do_sh(line)
            return
        # Its default, OpenFlow 1.0, cannot show our rules. A later -O overrides this one.
        line = re.sub(r"\bovs-ofctl(?= )", "ovs-ofctl -O OpenFlow13", line)
        for switch in named or switches:
            if switch.frozen and any(word.startswith("ovs-") for word in words):
                note(f"{switch.name} is down")
                continue
            with network_of(switch.pid):
                subprocess.run(
                    line, shell=True, env=switch.environment | {"PATH": os.environ["PATH"]}
                )

    def do_source(self, line: str) -> None:
        """source FILE: read commands from it."""
        if not os.path.isfile(line.strip()):  # Mininet's own would raise, and end the lab.
            raise InputError(f"source {line}: there is no such file")
        super().do_source(line)

    def do_dpctl(self, line: str) -> None:
        """dpctl COMMAND [ARGUMENTS]: run ovs-ofctl on each switch that is up."""
        if not (words := shlex.split(line)):
            raise InputError("usage: dpctl COMMAND [ARGUMENTS]")
        for node, switch in enumerate(self._bed.switches):
            print(f"*** {switch.name} {'-' * 72}")
            print("down\n" if node in self._bed.dead_switches else switch.dpctl(*words), end="")

    # Mininet's own begin by killing every iperf, which would end the user's flows.
    def do_iperf(self, line: str) -> None:
        """iperf [CLIENT SERVER]: measure TCP's rate, by default from the first host to the last."""
        self._iperf(shlex.split(line))

    def do_iperfudp(self, line: str) -> None:
        """iperfudp [RATE CLIENT SERVER]: the same for UDP, at a rate such as 10M."""
        rate, *names = shlex.split(line) or ["10M"]
        self._iperf(names, "udp", "--udp", "--bandwidth", rate)

    def _iperf(self, names: list[str], protocol: str = "tcp", *flags: str) -> None:
        if len(names) not in (0, 2):
            raise InputError("name two hosts, or none")
        client, server = (self._bed.hosts[n] for n in [*map(self._bed.host, names)] or (0, -1))
        common = ["iperf", "--port", str(_IPERF_PORT), "--format", "m"]
        with network_of(server.pid):
            listener = subprocess.Popen(
                [*common, "--server", *flags[:1]], stdout=subprocess.DEVNULL
            )
        try:
            wait_for(lambda: _IPERF_PORT in bound_ports(listener.pid, protocol), "iperf", 10)
            with network_of(client.pid):
                words = ["--client", server.IP(), "--time", _IPERF_SECONDS, *flags]
                print(run([*common, *words]), end="")
        finally:
            listener.kill()
            listener.wait()

    def do_map(self, line: str) -> None:
        """Show each switch's name, Mininet name, datapath id and hosts."""
        bed, rows = self._bed, list[tuple[object, ...]]()
        for node, (name, switch) in enumerate(zip(bed.network.nodes, bed.switches, strict=True)):
            hosts = [own for own, home in zip(bed.hosts, bed.homes, strict=True) if home[0] == node]
            details = [(host.name, host.IP(), host.MAC()) for host in hosts] or [(None,) * 3]
            rows += [(name, switch.name, bed.dpids[node], *own) for own in details]
        print_table([("name", "switch", "dpid", "host", "ip", "mac"), *rows])

    def do_flows(self, line: str) -> None:
        """flows SWITCH: dump its flow tables."""
        self._dump(line, "dump-flows")

    def do_groups(self, line: str) -> None:
        """groups SWITCH: dump its groups."""
        self._dump(line, "dump-groups")

    def _dump(self, name: str, command: str) -> None:
        node = self._node(name.strip())
        print(
            "down" if node in self._bed.dead_switches else self._bed.switches[node].dpctl(command)
        )

    def do_path(self, line: str) -> None:
        """path A B: where the switches would now send a packet between two hosts, or switches."""
        bed = self._bed
        if len(names := shlex.split(line)) != 2:
            raise InputError("usage: path A B")
        if bed.controller.running and not bed.controller.app:
            try:
                bed.wait_until(
                    lambda s: s["ready"] and bed.knows_the_network(s), "rules", timeout=6
                )
            except TimedOut:
                note("the controller has not caught up yet, so this may change")
        nodes, _ = installed_path(bed, *map(bed.host, names))
        names = [bed.network.nodes[node] for node in nodes]
        print(" ".join(names) or "no path is installed; have these hosts talked yet?")

    def do_fail(self, line: str) -> None:
        """fail A-B [carrier|down|silent|one-way|lossy:PERCENT], or fail SWITCH|GROUP|A-B,C-D."""
        name, _, kind = line.strip().rpartition(" ")
        if kind not in LINK_FAULTS and not loss_of(kind):
            name, kind = line.strip(), "carrier"
        what, group = find_target(self._bed, name)
        if what == "link":  # Parallel links go one at a time.
            group = replace(group, links=frozenset(sorted(group.links - self._bed.dead_links)[:1]))
        self._faults.fail(group, kind)

    def do_mend(self, line: str) -> None:
        """mend NAME: undo fail."""
        self._faults.restore(find_target(self._bed, line.strip()).group)

    def do_controller(self, line: str) -> None:
        """controller stop, controller start, or any command of mtipfrr-controller"""
        controller, words = self._bed.controller, shlex.split(line) or ["status"]
        if words == ["stop"]:
            controller.kill()
        elif words == ["start"]:
            if not controller.running:
                controller.start()
            if not controller.app:
                self._bed.wait_ready()
        else:
            command, *rest = words
            if command in ("drain", "undrain", "forget", "what-if") and controller.status():
                rest = list(map(self._as_the_controller_has_it, rest))
            print(controller.command([command, *rest]), end="")

    def _as_the_controller_has_it(self, word: str) -> str:
        """So that what `fail` takes as a link or a switch will do for the controller too."""
        with suppress(InputError):
            kind, group = find_target(self._bed, word)
            if kind in ("link", "switch"):
                return operators_names(self._bed, group)[0]
        return word

    def do_log(self, line: str) -> None:
        """log [LINES]: the end of the controller's log."""
        print("\n".join(self._bed.controller.log().splitlines()[-int(line or 20) :]))
