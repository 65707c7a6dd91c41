"""Mininet's nodes, changed so that each switch has an Open vSwitch of its own."""

from __future__ import annotations

import io
import os
import signal
import socket
import string
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mininet import nodelib
from mininet.node import Host, Node, Switch

from mtipfrr.dataplane._pipeline import BFD_HELLOS
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import is_up, network_of, run, set_interface, wait_for

_LONGEST_INTERFACE_NAME = 15
# As ovs-ctl starts it, so that `ovs-vsctl set-ssl` applies to the database too.
_DATABASE_FLAGS = (
    "--pidfile",
    "--private-key=db:Open_vSwitch,SSL,private_key",
    "--certificate=db:Open_vSwitch,SSL,certificate",
    "--ca-cert=db:Open_vSwitch,SSL,ca_cert",
)


class Bridge(NamedTuple):
    """How a switch is set up."""

    controllers: tuple[str, ...]
    datapath: str
    bfd_ms: int | None
    flow_cache: bool
    vlans: bool  # whether hosts have VLANs, so that frames on links have two tags


def _shortened(name: str, room: int) -> str:
    """The number at its end is kept, since that is what tells most names apart."""
    number = name[len(name.rstrip(string.digits)) :][1 - room :]
    return name if len(name) <= room else name[: room - len(number)] + number


def interface_name(node: str, port: int) -> str:
    """Mininet's name for it, as far as Linux has room."""
    ending = f"-eth{port}"
    return _shortened(node, _LONGEST_INTERFACE_NAME - len(ending)) + ending


def confine_nat() -> None:
    """Mininet's NAT adds to /etc/network/interfaces, and restarts the machine's NetworkManager."""

    def cmd(self: Any, *words: object, **options: object) -> object:
        return "" if "network-manager" in str(words) else Node.cmd(self, *words, **options)

    nodelib.open = lambda *_, **__: io.StringIO()
    nodelib.NAT.cmd = cmd


def _run_only_when_idle(pid: int) -> None:
    os.setpriority(os.PRIO_PROCESS, pid, 19)
    with suppress(OSError):  # Where sessions are scheduled as groups, the group's priority counts.
        Path(f"/proc/{pid}/autogroup").write_text("19")


class LabHost(Host):
    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        # There is no router, and every host asking for one at once would disturb measurements.
        setting = Path("/proc/sys/net/ipv6/conf/default/router_solicitations")
        with network_of(self.pid), suppress(FileNotFoundError):
            setting.write_text("0")


class LabSwitch(Switch):
    """One daemon for all switches would forward and handle every switch's events on one thread."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **{**params, "inNamespace": True})
        self.directory = SCRATCH / f"{name}.ovs"
        self.directory.mkdir()
        places = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")
        self.environment = {**os.environ, **dict.fromkeys(places, str(self.directory))}
        # Open vSwitch allocates some 300 blocks for each packet that it wakes up for.
        self.environment["GLIBC_TUNABLES"] = "glibc.malloc.tcache_count=1024"
        self.cmd(f"export OVS_RUNDIR={self.directory}")
        self.bridge = _shortened(name, _LONGEST_INTERFACE_NAME)
        listener = self.directory / f"{self.bridge}.mgmt"
        for alias in {SCRATCH / f"{name}.mgmt", self.directory / f"{name}.mgmt"} - {listener}:
            alias.symlink_to(listener)
        with network_of(self.pid):
            self._handle = socket.socket()
        self.controlIntf = None
        self.attached: set[Any] = set()  # the interfaces that are ports of the bridge
        self.offered: set[Any] = set()  # those, and the ones that were detached on purpose
        self.frozen = self.stopped = True  # its daemon does not run; it has no bridge

    def ovs(self, *command: object) -> str:
        """Run a program in this switch's namespace, against its Open vSwitch."""
        with network_of(self.pid):
            return run(command, self.environment)

    def dpctl(self, command: str, *arguments: str) -> str:
        return self.ovs("ovs-ofctl", "-O", "OpenFlow13", command, self.bridge, *arguments)

    def appctl(self, *arguments: str) -> str:
        return self.ovs("ovs-appctl", *arguments)

    def set_port(self, number: int, *, up: bool) -> None:
        set_interface(self._handle, self.intfs[number].name, up=up)

    def port_is_up(self, number: int) -> bool:
        return is_up(self._handle, self.intfs[number].name)

    def vanished(self) -> list[Any]:
        """The interfaces that Mininet has, and Linux no longer."""
        with network_of(self.pid):
            present = {name for _, name in socket.if_nameindex()}
        return [own for own in self.intfs.values() if own.name not in present]

    def boot(self, bridge: Bridge) -> None:
        self._bridge = bridge
        database, listener = self.directory / "conf.db", self.directory / "db.sock"
        self.ovs("ovsdb-tool", "create", database)
        remotes = (f"--remote=punix:{listener}", "--remote=ptcp:6640")  # in its own namespace
        server = self._daemon("ovsdb-server", str(database), *remotes, *_DATABASE_FLAGS)
        wait_for(listener.exists, f"the database of {self.name}", pace=0.005)
        steps = [
            "init",
            # Statistics that nobody reads would wake the daemon in the middle of a trial.
            "set Open_vSwitch . other_config:stats-update-interval=3600000 "
            "other_config:n-handler-threads=1 other_config:n-revalidator-threads=1",
        ]
        if not bridge.flow_cache:
            # Cached flows are checked at most every 5 ms, and outlive a change for that long.
            steps.append("set Open_vSwitch . other_config:flow-limit=0")
        if bridge.vlans:
            steps.append("set Open_vSwitch . other_config:vlan-limit=2")
        self._add_bridge(*steps)
        self._start_forwarding()
        _run_only_when_idle(server.pid)  # It records each fault just when the cores are busiest.

    def start(self, controllers: object = None) -> None:
        """Like `stop`, `attach` and `detach`, this does what Mininet's OVSSwitch does."""
        self.stop(deleteIntfs=False)
        self._add_bridge()

    def stop(self, deleteIntfs: bool = True) -> None:
        self._configure(f"--if-exists del-br {self.bridge}")
        self.stopped, self.attached = True, set()
        super().stop(deleteIntfs)

    def attach(self, interface: Any) -> None:
        interface = self.nameToIntf[str(interface)]
        if interface not in self.attached:
            self._configure(*self._port_steps(interface))
            self.attached.add(interface)
            self.offered.add(interface)

    def detach(self, interface: Any) -> None:
        self._configure(f"--if-exists del-port {interface}")
        self.attached = {own for own in self.attached if own.name != str(interface)}

    def _configure(self, *steps: str) -> None:
        """Waits until the daemon has done it, if the daemon runs."""
        flags = ["--no-wait"] * self.frozen
        self.ovs("ovs-vsctl", "--retry", *flags, "--", *" -- ".join(steps).split())

    def _add_bridge(self, *first_steps: str) -> None:
        bridge = self._bridge
        steps = [
            *first_steps,
            f"add-br {self.bridge}",
            *self._controller_steps(bridge.controllers),
            f"set Bridge {self.bridge} fail_mode=secure "
            f"datapath_type={'netdev' if bridge.datapath == 'user' else 'system'} "
            f"other_config:datapath-id={self.dpid}",
        ]
        steps += [step for own in self.intfs.values() for step in self._port_steps(own)]
        self._configure(*steps)
        self.stopped, self.attached = False, set(self.intfs.values())
        self.offered |= self.attached

    def set_controllers(self, targets: Sequence[str]) -> None:
        """A connection to one that stays in the list is kept."""
        self._configure(*self._controller_steps(targets))

    def read_settings_again(self) -> None:
        self._configure(f"set Bridge {self.bridge} other_config:read-at={time.monotonic_ns()}")

    def _controller_steps(self, targets: Sequence[str]) -> list[str]:
        options = "max_backoff=1000 connection_mode=out-of-band"
        records = {f"@c{number}": target for number, target in enumerate(targets)}
        return [
            *(f'--id={k} create Controller target="{v}" {options}' for k, v in records.items()),
            f"set Bridge {self.bridge} controller=[{','.join(records)}]",
        ]

    def _port_steps(self, interface: Any) -> list[str]:
        number, settings = self.ports[interface], ""
        ends = (interface.link.intf1.node, interface.link.intf2.node)
        if all(isinstance(end, Switch) for end in ends):
            if bfd_ms := self._bridge.bfd_ms:
                settings = f"bfd:enable=true bfd:min_tx={bfd_ms} bfd:min_rx={bfd_ms}"
                settings += f' bfd:bfd_remote_dst_mac="{BFD_HELLOS}"'
            settings += " mtu_request=1508" * self._bridge.vlans
        return [
            # Without this, Open vSwitch removes the queues that shape the link.
            f"--id=@q{number} create QoS type=linux-noop",
            f"add-port {self.bridge} {interface} qos=@q{number}",
            f"set Interface {interface} ofport_request={number} {settings}",
        ]

    def freeze(self) -> None:
        """Fall silent at once, as a switch that loses power does."""
        self._forwarder.send_signal(signal.SIGSTOP)
        self.frozen = True

    def stall(self) -> None:
        """Freeze with the ports up. The kernel's datapath would go on with what it has cached."""
        self.freeze()
        if self._bridge.datapath == "kernel":
            self.ovs("ovs-dpctl", "del-flows")

    def thaw(self) -> None:
        self._forwarder.send_signal(signal.SIGCONT)
        self.frozen = False

    def reboot(self) -> None:
        """Start again with empty tables."""
        self._forwarder.kill()
        self._forwarder.wait()
        self._start_forwarding()
        if self.stopped:
            self._add_bridge()

    def _start_forwarding(self) -> None:
        self._forwarder = self._daemon("ovs-vswitchd", "--pidfile")
        self.frozen = False

    def _daemon(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        with network_of(self.pid), open(self.directory / f"{program}.log", "ab") as log:
            return subprocess.Popen(
                [program, *arguments, "-vsyslog:off", "-vconsole:warn"],
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
