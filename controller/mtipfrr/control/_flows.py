"""Restore and reactive mode: rules for each pair of hosts, repaired by the controller."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from mtipfrr.control._events import Planned
from mtipfrr.control._fabric import IN_FLIGHT_TIME, Fabric, Fence, Switch
from mtipfrr.control._hosts import Host, Hosts
from mtipfrr.control._machine import Input
from mtipfrr.control._router import Path, Router
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._rules import DROP, Effect, Entries, output
from mtipfrr.dataplane._wiring import Cable, Port, Wiring

_NOWHERE = 0  # as an output port: drop
_FLOWS_PER_SLICE = 200


@dataclass(eq=False)
class _Flow:
    source: Host
    goal: Host
    path: Path = field(default_factory=dict)  # where it should go
    rules: Path = field(default_factory=dict)  # what is planned, with what is left of old paths
    steps: deque[Path] = field(default_factory=deque)  # rules still to go in, a batch at a time
    fence: Fence | None = None
    drained_at: float | None = None


class Flows:
    def __init__(self, fabric: Fabric, hosts: Hosts) -> None:
        self._fabric = fabric
        self._hosts = hosts
        self._router = Router(Wiring(), None)
        self._flows: dict[tuple[str, str], _Flow] = {}
        self._outdated: dict[_Flow, None] = {}  # not yet looked at since the last plan
        self._moving: dict[_Flow, None] = {}
        self._resuming = False
        hosts.listeners.append(self)

    @property
    def flows(self) -> int:
        return len(self._flows)

    @property
    def busy(self) -> bool:
        return bool(self._outdated)

    @property
    def settled(self) -> bool:
        return not self._outdated and all(flow.drained_at for flow in self._moving)

    @property
    def quiet(self) -> bool:
        return not self._moving

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        return ((*pair, flow.path) for pair, flow in reversed(self._flows.items()))

    def switch_added(self, switch: Switch, *, resuming: bool) -> None:
        self._resuming |= resuming

    def ports_changed(self, switch: Switch) -> None:
        """Only cables matter here."""

    def host_added(self, host: Host) -> None:
        """A host costs no rule until it has a flow."""

    def address_changed(self, address: str, owner: Host | None) -> None:
        """The controller passes questions about addresses on by itself."""

    def host_removed(self, host: Host) -> None:
        for pair in [pair for pair in self._flows if host.mac in pair]:
            self._remove(pair)

    def connect(self, source: Host, goal: Host) -> bool:
        if self._resuming or source.port == goal.port:
            return source.port != goal.port
        flow = self._flows.get((source.mac, goal.mac))
        if flow is None:
            if len(self._flows) >= self._fabric.settings.max_flows:
                self._remove(next(iter(self._flows)))
            flow = self._flows[source.mac, goal.mac] = _Flow(source, goal)
            self._reroute_at_once(flow)
            self._fabric.step(Input.NEW_FLOW, f"flow {source.mac} > {goal.mac}")
        return flow.path[source.port] != _NOWHERE

    def cable_lost(self, cable: Cable) -> None:
        self._router.cable_lost(cable)
        a, b = cable
        for flow in self._flows.values():
            # A flow that is part way through a move may still be on its old path.
            used = flow.rules if flow.steps else flow.path
            if a in used or b in used:
                self._reroute_at_once(flow)

    def planned(self, result: Planned, inherited: Mapping[int, Recalled]) -> None:
        self._router = Router(result.wiring, result.plan)
        self._resuming = False
        for dpid, known in inherited.items():
            for (source, goal, in_port), effect in known.flows.items():
                self._take_over(source, goal, Port(dpid, in_port), effect)
        self._outdated = dict.fromkeys(self._flows.values())

    def advance(self) -> None:
        for flow in list(self._outdated)[:_FLOWS_PER_SLICE]:
            del self._outdated[flow]
            self._reroute_without_loss(flow)
        for flow in list(self._moving):
            self._step(flow)

    def _take_over(self, source: str, goal: str, entry: Port, effect: Effect) -> None:
        hosts = self._hosts.by_mac
        if source in hosts and goal in hosts:
            flow = self._flows.setdefault((source, goal), _Flow(hosts[source], hosts[goal]))
            self._plan(flow, {entry: int(effect.actions[0].value) if effect.actions else _NOWHERE})
            flow.path = dict(flow.rules)

    def _route(self, flow: _Flow) -> Path:
        return self._router.path(flow.source.port, flow.goal.port) or {flow.source.port: _NOWHERE}

    def _reroute_at_once(self, flow: _Flow) -> None:
        """Nothing gets through anyway, so wait for no barrier. Old rules go later."""
        flow.path = self._route(flow)
        changed = reversed(flow.path.items())
        self._plan(flow, {entry: out for entry, out in changed if flow.rules.get(entry) != out})
        self._start(flow, [])

    def _reroute_without_loss(self, flow: _Flow) -> None:
        """Add the new rules; then change those in use one by one, from the far end backwards.

        A packet that meets a changed rule then finds the rest of the new path complete.
        """
        path = self._route(flow)
        if path != flow.path:
            flow.path = path
            new = {entry: out for entry, out in path.items() if entry not in flow.rules}
            changed = [{e: out} for e, out in path.items() if flow.rules.get(e, out) != out]
            self._start(flow, [new, *reversed(changed)])

    def _start(self, flow: _Flow, steps: list[Path]) -> None:
        flow.steps, flow.drained_at, flow.fence = deque(steps), None, None
        self._moving[flow] = None

    def _step(self, flow: _Flow) -> None:
        fabric = self._fabric
        if flow.drained_at is None:
            if flow.fence is None:
                dpids = {entry.dpid for entry in flow.rules} & fabric.switches.keys()
                flow.fence = Fence(fabric.switches[dpid] for dpid in dpids)
            if not flow.fence.passed():
                return
            if flow.steps:
                self._plan(flow, flow.steps.popleft())
                flow.fence = None
            else:
                flow.drained_at = fabric.now + IN_FLIGHT_TIME
        elif fabric.now >= flow.drained_at:
            self._unplan(flow, [entry for entry in flow.rules if entry not in flow.path])
            del self._moving[flow]

    def _plan(self, flow: _Flow, rules: Path) -> None:
        flow.rules.update(rules)
        for entry, out in rules.items():
            key = self._fabric.pipeline.flow_key(flow.source.mac, flow.goal.mac, entry.number)
            entries: Entries = {key: DROP if out == _NOWHERE else Effect((output(out),))}
            self._fabric.plan(entry.dpid, key, entries)

    def _unplan(self, flow: _Flow, entries: list[Port]) -> None:
        for entry in entries:
            del flow.rules[entry]
            key = self._fabric.pipeline.flow_key(flow.source.mac, flow.goal.mac, entry.number)
            self._fabric.plan(entry.dpid, key, {})

    def _remove(self, pair: tuple[str, str]) -> None:
        flow = self._flows.pop(pair)
        self._unplan(flow, list(flow.rules))
        self._outdated.pop(flow, None)
        self._moving.pop(flow, None)
