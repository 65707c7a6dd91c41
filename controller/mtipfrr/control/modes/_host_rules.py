"""Protect mode: every switch's rules for reaching each host."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._rollout import Rollout, Task
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.dataplane._rules import DROP, Effect, RuleKey
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port


class HostRules:
    """While switches disagree on where a host is, they could pass its frames round in a circle.

    So a host that moves is first withdrawn from all of them. Meanwhile its frames are
    flooded, or delivered by the controller.
    A frozen switch cannot be told, so its neighbours drop what it sends to that host.
    """

    def __init__(
        self, fabric: Fabric, rollout: Rollout, hosts: Hosts, far_ends: Mapping[Port, Port]
    ) -> None:
        self._far_ends = far_ends
        self._fabric = fabric
        self._rollout = rollout
        self._hosts = hosts
        self._published: dict[RuleKey, tuple[Host, bool]] = {}  # to whom; whether it readdresses
        self._claims: dict[str, tuple[int, RuleKey]] = {}  # by address: the switch and its rule
        self._withdrawn: dict[str, set[int]] = {}  # with the switches that some may still name
        self._guarded: dict[str, set[Port]] = defaultdict(set)
        self.unfilled: set[int] = set()

    def fill(self) -> None:
        """Give the switches in `unfilled` the rules of all hosts."""
        everywhere, own = Table(), defaultdict[int, dict[int, int]](dict)
        remote = {}
        for key, (host, readdress) in self._published.items() if self.unfilled else ():
            code = self._fabric.codes.of_key(key)
            remote[code] = self._value(host, readdress, local=False)
            if host.port.dpid in self.unfilled:
                own[host.port.dpid][code] = self._value(host, readdress, local=True)
        everywhere.update(remote)
        while self.unfilled:
            dpid, rules = self.unfilled.pop(), Table.of(*everywhere.arrays())
            rules.update(own[dpid])
            self._fabric.change(dpid, rules, lazily=True)

    def publish(self, host: Host) -> None:
        if self._withdrawn.get(host.name, set()) <= {host.port.dpid}:
            self._spread(self._fabric.pipeline.host_key(host.name), host)
        else:
            self._start_moving(host.name)

    def withdraw(self, host: Host) -> None:
        key = self._fabric.pipeline.host_key(host.name)
        if key in self._published:
            self._remove(key)
            self._withdrawn.setdefault(host.name, set()).add(host.port.dpid)
            self._start_moving(host.name)

    def _start_moving(self, mac: str) -> None:
        self._rollout.start(mac, self._move(mac), moves_traffic=False)

    def address_moved(self, address: str, owner: Host | None) -> None:
        """Where the switches do not flood, they turn a question for it into a unicast."""
        fabric, pipeline = self._fabric, self._fabric.pipeline
        if old := self._claims.pop(address, None):
            fabric.unplan(old[0], [old[1]])
        if pipeline.floods and owner:
            key = pipeline.claim_key(owner.name, owner.port.number, address)
            self._claims[address] = (owner.port.dpid, key)
            fabric.plan(owner.port.dpid, {key: Effect(goto=pipeline.stamp)})
        elif owner:
            self._spread(pipeline.address_key(address), owner, readdress=True)
        elif not pipeline.floods:
            self._remove(pipeline.address_key(address))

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
            host = self._hosts.by_name.get(mac)
            if host and key not in self._published:
                if guards := self._guard(mac, behind):
                    marks |= {switch: switch.ledger.mark() for switch in guards}
                    continue
                self._spread(key, host)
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

    def _value(self, host: Host, readdress: bool, *, local: bool) -> int:
        effect = self._fabric.pipeline.towards(
            host.name, host.port, local=local, readdress=readdress
        )
        return self._fabric.codes.of_value(effect)

    def _spread(self, key: RuleKey, host: Host, *, readdress: bool = False) -> None:
        self._published[key], code = (host, readdress), self._fabric.codes.of_key(key)
        local, remote = ({code: self._value(host, readdress, local=own)} for own in (True, False))
        for dpid in self._fabric.switches.keys() - self.unfilled:
            self._fabric.change(dpid, local if dpid == host.port.dpid else remote, lazily=True)

    def _remove(self, key: RuleKey) -> None:
        self._published.pop(key, None)
        gone = {self._fabric.codes.of_key(key): ABSENT}
        for dpid in self._fabric.switches:
            self._fabric.change(dpid, gone, lazily=True)
