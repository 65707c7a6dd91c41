"""Mininet's parts, changed so that each switch has an Open vSwitch of its own."""

from __future__ import annotations

import itertools
import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.node import Host, Switch

from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import network_of, run, set_interface, wait_for

FABRIC_MTU = 1504  # room for the tag
_interface_numbers = itertools.count(1000)


def _sysctl(pid: int, setting: str, value: int) -> None:
    """Sets a value of that process's network namespace only."""
    with network_of(pid):
        if (path := Path("/proc/sys/net", setting)).exists():
            path.write_text(str(value))


def _run_only_when_idle(pid: int) -> None:
    os.setpriority(os.PRIO_PROCESS, pid, 19)
    with suppress(OSError):  # Where sessions are scheduled as groups, the group's priority counts.
        Path(f"/proc/{pid}/autogroup").write_text("19")


class LabLink(Link):
    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, **_: object
    ) -> None:
        # Linux holds carrier events back for up to a second if both ends have the same index.
        mtu = FABRIC_MTU if isinstance(node1, Switch) and isinstance(node2, Switch) else 1500
        one, other = (
            ["name", name, "index", next(_interface_numbers), "address", mac, "mtu", mtu]
            for name, mac in ((name1, mac1), (name2, mac2))
        )
        near = ["ip", "link", "add", *one, "netns", node1.pid]
        run([*near, "type", "veth", "peer", *other, "netns", node2.pid])


class LabHost(Host):
    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        # There is no router, and every host asking for one at once would disturb measurements.
        _sysctl(self.pid, "ipv6/conf/default/router_solicitations", 0)

    def config(self, **params: Any) -> Any:
        # The userspace datapath forwards checksums that the host left unfinished.
        with network_of(self.pid):
            run(["ethtool", "--offload", self.defaultIntf().name, "tx", "off"])
        return super().config(**params)


class LabSwitch(Switch):
    """One daemon for all switches would forward and handle every switch's events on one thread."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **{**params, "inNamespace": True})
        self.directory = SCRATCH / f"{name}.ovs"
        self.directory.mkdir()
        places = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")
        self._environment = {**os.environ, **dict.fromkeys(places, str(self.directory))}
        # Open vSwitch allocates some 300 blocks for each packet that it wakes up for.
        self._environment["GLIBC_TUNABLES"] = "glibc.malloc.tcache_count=1024"
        self.cmd(f"export OVS_RUNDIR={self.directory}")
        (SCRATCH / f"{name}.mgmt").symlink_to(self.directory / f"{name}.mgmt")
        for scope in ("all", "default"):
            _sysctl(self.pid, f"ipv6/conf/{scope}/disable_ipv6", 1)
        with network_of(self.pid):
            self._handle = socket.socket()
        self.controlIntf = None

    def ovs(self, *command: object) -> str:
        """Run a program in this switch's namespace, against its Open vSwitch."""
        with network_of(self.pid):
            return run(command, self._environment)

    def dpctl(self, command: str, *arguments: str) -> str:
        return self.ovs("ovs-ofctl", "-O", "OpenFlow13", command, self.name, *arguments)

    def appctl(self, *arguments: str) -> str:
        return self.ovs("ovs-appctl", "-t", self.directory / "switch.ctl", *arguments)

    def set_port(self, number: int, *, up: bool) -> None:
        set_interface(self._handle, self.intfs[number].name, up=up)

    def boot(self, controller: str, datapath: str, bfd_ms: int | None, flow_cache: bool) -> None:
        database, listener = self.directory / "conf.db", self.directory / "db.sock"
        self.ovs("ovsdb-tool", "create", database)
        server = self._daemon("ovsdb-server", str(database), f"--remote=punix:{listener}")
        wait_for(listener.exists, f"the database of {self.name}", timeout=30, pace=0.005)
        steps = [
            "init",
            # Statistics that nobody reads would wake the daemon in the middle of a trial.
            "set Open_vSwitch . other_config:stats-update-interval=3600000 "
            "other_config:n-handler-threads=1 other_config:n-revalidator-threads=1",
            f'--id=@c create Controller target="{controller}" max_backoff=1000 '
            "connection_mode=out-of-band",
            f"add-br {self.name}",
            f"set Bridge {self.name} protocols=OpenFlow13 fail_mode=secure controller=@c "
            f"datapath_type={'netdev' if datapath == 'user' else 'system'} "
            f"other_config:datapath-id={self.dpid}",
        ]
        if not flow_cache:
            # Cached flows are checked at most every 5 ms, and outlive a change for that long.
            steps.append("set Open_vSwitch . other_config:flow-limit=0")
        for number, interface in self.intfs.items():
            steps.append(f"add-port {self.name} {interface}")
            steps.append(f"set Interface {interface} ofport_request={number}")
            ends = (interface.link.intf1.node, interface.link.intf2.node)
            if bfd_ms and all(isinstance(node, Switch) for node in ends):
                steps[-1] += f" bfd:enable=true bfd:min_tx={bfd_ms} bfd:min_rx={bfd_ms}"
        self.ovs("ovs-vsctl", "--no-wait", "--retry", *" -- ".join(steps).split())
        self._start_forwarding()
        _run_only_when_idle(server.pid)  # It records each fault just when the cores are busiest.

    def freeze(self) -> None:
        """Fall silent at once, as a switch that loses power does."""
        self._forwarder.send_signal(signal.SIGSTOP)

    def reboot(self) -> None:
        """Start again with empty tables."""
        self._forwarder.kill()
        self._forwarder.wait()
        self._start_forwarding()

    def _start_forwarding(self) -> None:
        self._forwarder = self._daemon("ovs-vswitchd", f"--unixctl={self.directory}/switch.ctl")

    def _daemon(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        with network_of(self.pid), open(self.directory / f"{program}.log", "ab") as log:
            return subprocess.Popen(
                [program, *arguments, "-vsyslog:off", "-vconsole:warn"],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
