"""Protect mode: every switch's rules for reaching each host."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._rollout import Rollout, Task
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.dataplane._rules import DROP, RuleKey
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port


class HostRules:
    """While switches disagree on where a host is, they could pass its frames round in a circle.

    So a host that moves is first withdrawn from all of them. The controller delivers meanwhile.
    A frozen switch cannot be told, so its neighbours drop what it sends to that host.
    """

    def __init__(
        self, fabric: Fabric, rollout: Rollout, hosts: Hosts, far_ends: Mapping[Port, Port]
    ) -> None:
        self._far_ends = far_ends
        self._fabric = fabric
        self._rollout = rollout
        self._hosts = hosts
        self._published: dict[RuleKey, tuple[Port, str | None]] = {}  # where, and as which MAC
        self._withdrawn: dict[str, set[int]] = {}  # with the switches that some may still name
        self._guarded: dict[str, set[Port]] = defaultdict(set)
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
        if self._withdrawn.get(host.mac, set()) <= {host.port.dpid}:
            self._spread(self._fabric.pipeline.host_key(host.mac), host.port, None)
        else:
            self._start_moving(host.mac)

    def withdraw(self, host: Host) -> None:
        key = self._fabric.pipeline.host_key(host.mac)
        if key in self._published:
            self._remove(key)
            self._withdrawn.setdefault(host.mac, set()).add(host.port.dpid)
            self._start_moving(host.mac)

    def _start_moving(self, mac: str) -> None:
        self._rollout.start(mac, self._move(mac), moves_traffic=False)

    def address_moved(self, address: str, owner: Host | None) -> None:
        """This rule sets the owner's MAC, so the next switch goes by the host's own rule."""
        key = self._fabric.pipeline.address_key(address)
        if owner:
            self._spread(key, owner.port, owner.mac)
        else:
            self._remove(key)

    def _move(self, mac: str) -> Task:
        fabric, key = self._fabric, self._fabric.pipeline.host_key(mac)
        marks = {switch: switch.ledger.mark() for switch in fabric.switches.values()}
        while True:
            behind = [s for s, mark in marks.items() if s.cables and s.ledger.last_confirmed < mark]
            if awaited := [switch for switch in behind if not switch.frozen]:
                for switch in awaited:
                    while switch.cables and not switch.frozen:
                        if switch.ledger.last_confirmed >= marks[switch]:
                            break
                        yield switch
                continue
            host = self._hosts.by_mac.get(mac)
            if host and key not in self._published:
                if guards := self._guard(mac, behind):
                    marks |= {switch: switch.ledger.mark() for switch in guards}
                    continue
                self._spread(key, host.port, None)
            if not behind:
                break
            marks = {switch: marks[switch] for switch in behind}
            yield behind[0]
        del self._withdrawn[mac]
        for port in self._guarded.pop(mac, ()):
            fabric.unplan(port.dpid, [fabric.pipeline.guard_key(mac, port.number)])

    def _guard(self, mac: str, stale: list[Switch]) -> set[Switch]:
        """Returns the switches that have got a new guard."""
        fabric, guards = self._fabric, set()
        for port in (Port(switch.dpid, number) for switch in stale for number in switch.ports):
            far = self._far_ends.get(port)
            if far and far.dpid in fabric.switches and far not in self._guarded[mac]:
                self._guarded[mac].add(far)
                fabric.plan(far.dpid, {fabric.pipeline.guard_key(mac, far.number): DROP})
                guards.add(fabric.switches[far.dpid])
        return guards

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
