"""Protect mode: every switch's rules for reaching each host."""

from __future__ import annotations

from collections import defaultdict

from mtipfrr.control._fabric import Fabric
from mtipfrr.control._findings import Host
from mtipfrr.control._rollout import Rollout, Task
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.dataplane._rules import RuleKey
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port


class HostRules:
    """While switches disagree on where a host is, they could pass its frames round in a circle.

    So a host that moves is first withdrawn from all of them. The controller delivers meanwhile.
    """

    def __init__(self, fabric: Fabric, rollout: Rollout, hosts: Hosts) -> None:
        self._fabric = fabric
        self._rollout = rollout
        self._hosts = hosts
        self._published: dict[RuleKey, tuple[Port, str | None]] = {}  # where, and as which MAC
        self._withdrawn: dict[str, int] = {}  # with the switch that some may still name
        self.unfilled: set[int] = set()

    def fill(self) -> None:
        """Give the switches in `unfilled` the rules of all hosts."""
        everywhere, own = Table(), defaultdict[int, dict[int, int]](dict)
        remote = {}
        for key, (port, mac) in self._published.items() if self.unfilled else ():
            remote[code := self._fabric.codes.of_key(key)] = self._value(port, mac, local=False)
            if port.dpid in self.unfilled:
                own[port.dpid][code] = self._value(port, mac, local=True)
        everywhere.update(remote)
        while self.unfilled:
            dpid, rules = self.unfilled.pop(), Table.of(*everywhere.arrays())
            rules.update(own[dpid])
            self._fabric.change(dpid, rules, lazily=True)

    def publish(self, host: Host) -> None:
        if self._withdrawn.get(host.mac, host.port.dpid) == host.port.dpid:
            self._spread(self._fabric.pipeline.host_key(host.mac), host.port, None)

    def withdraw(self, host: Host) -> None:
        key = self._fabric.pipeline.host_key(host.mac)
        if key in self._published:
            self._remove(key)
            self._withdrawn[host.mac] = host.port.dpid
            self._rollout.start(host.mac, self._publish_when_gone(host.mac), moves_traffic=False)

    def address_moved(self, address: str, owner: Host | None) -> None:
        """This rule sets the owner's MAC, so the next switch goes by the host's own rule."""
        key = self._fabric.pipeline.address_key(address)
        if owner:
            self._spread(key, owner.port, owner.mac)
        else:
            self._remove(key)

    def _publish_when_gone(self, mac: str) -> Task:
        yield from self._rollout.barrier(self._fabric.switches.values())
        del self._withdrawn[mac]
        if host := self._hosts.by_mac.get(mac):
            self.publish(host)

    def _value(self, port: Port, mac: str | None, *, local: bool) -> int:
        effect = self._fabric.pipeline.towards(port, local=local, readdress=mac)
        return self._fabric.codes.of_value(effect)

    def _spread(self, key: RuleKey, port: Port, mac: str | None) -> None:
        self._published[key], code = (port, mac), self._fabric.codes.of_key(key)
        local, remote = ({code: self._value(port, mac, local=own)} for own in (True, False))
        for dpid in self._fabric.switches.keys() - self.unfilled:
            self._fabric.change(dpid, local if dpid == port.dpid else remote, lazily=True)

    def _remove(self, key: RuleKey) -> None:
        self._published.pop(key, None)
        gone = {self._fabric.codes.of_key(key): ABSENT}
        for dpid in self._fabric.switches:
            self._fabric.change(dpid, gone, lazily=True)
