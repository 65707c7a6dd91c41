"""Taking over from an earlier controller."""

from __future__ import annotations

from collections.abc import Collection

from mtipfrr.control._discovery import Discovery
from mtipfrr.control._drains import Drains
from mtipfrr.control._fabric import Fabric, Role, Switch
from mtipfrr.control._hosts import Hosts
from mtipfrr.dataplane._recall import Recalled, recall
from mtipfrr.dataplane._rules import IN_PORT, Entries, FailoverGroup
from mtipfrr.dataplane._wiring import Cable, Port

# Open vSwitch waits up to 8 s between attempts to reconnect.
_PATIENCE = 12.0


class Inheritance:
    """Switches come back one at a time, and a plan for only some of them would cut off the rest.

    So routes are left alone until the network that the old rules describe has been found again.
    """

    def __init__(self, fabric: Fabric, discovery: Discovery, hosts: Hosts, drains: Drains) -> None:
        self._fabric = fabric
        self._discovery = discovery
        self._hosts = hosts
        self._drains = drains
        self._deadline = 0.0
        self.recalled: dict[int, Recalled] = {}

    def add(self, switch: Switch, entries: Entries) -> None:
        fabric, dpid = self._fabric, switch.dpid
        self._deadline = fabric.now + _PATIENCE
        if not self.recalled:
            fabric.info("found rules of an earlier run: leaving them until the network is known")
        known = self.recalled[dpid] = recall(fabric.pipeline, entries)
        for number in known.link_ports:
            self._discovery.assume_role(Port(dpid, number), Role.LINK)
        for mac, number in known.host_ports.items():
            state = switch.ports.get(number)
            if state and state.alive and state.role in (Role.UNDECIDED, Role.EDGE):
                self._discovery.assume_role(Port(dpid, number), Role.EDGE)
                self._hosts.learn(mac, Port(dpid, number))
        for address, mac in known.local_addresses.items():
            if host := self._hosts.by_mac.get(mac):
                self._hosts.claim(host, address)
        self._drains.take_over(dpid, known.drained)

    def waiting(self) -> bool:
        """Whether more of the old network is still expected."""
        if not self.recalled or self._fabric.now >= self._deadline:
            return False
        expected = set().union(*(known.other_switches for known in self.recalled.values()))
        absent = expected - self._fabric.switches.keys()
        return 2 * len(absent) > len(expected) or bool(self._discovery.unanswered_ports())

    def protects(self, cables: Collection[Cable]) -> bool:
        """Whether there are old routes, and every link that they use is still there."""
        used = {
            Port(dpid, int(action.value))
            for dpid, known in self.recalled.items()
            if known.stamped_version is not None
            for value in known.routes.get(known.stamped_version, {}).values()
            for part in (value.buckets if isinstance(value, FailoverGroup) else [value])
            for action in part.actions
            if action.kind == "output" and action.value != IN_PORT
        }
        return bool(used) and used <= {port for cable in cables for port in cable}

    def take(self) -> dict[int, Recalled]:
        recalled, self.recalled = self.recalled, {}
        return recalled
