"""Restore and reactive mode: rules for each pair of hosts, repaired by the controller."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from mtipfrr.control._fabric import Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._machine import Action
from mtipfrr.control._rollout import Stalled, Task
from mtipfrr.control.modes._mode import Mode
from mtipfrr.control.modes._router import Path, Router
from mtipfrr.dataplane._codes import UNSURE
from mtipfrr.dataplane._pipeline import POP
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._rounds import NoSafeOrder, rounds
from mtipfrr.dataplane._rules import DROP, Effect, output
from mtipfrr.dataplane._table import ABSENT
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.planning._jobs import Planned

_NOWHERE = 0  # as an output port: drop
_FLOWS_PER_TURN = 50


@dataclass(eq=False)
class _Flow:
    source: Host
    goal: Host
    path: Path = field(default_factory=dict)  # where it should go
    entries: set[Port] = field(default_factory=set)  # of its rules, with those of old paths
    finished: bool = False  # The switches hold `path` and no more. A frozen one may prevent that.

    @property
    def pair(self) -> tuple[str, str]:
        return self.source.name, self.goal.name


class Flows(Mode):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._router = Router(Wiring(), None)
        self._flows: dict[tuple[str, str], _Flow] = {}
        self._entering: dict[Port, dict[_Flow, None]] = defaultdict(dict)
        self._latest: list[_Flow] = []  # those that the machine's last transition was about
        self._resuming = False

    # S1

    def new_flow(self, source: Host, goal: Host) -> _Flow | None:
        if self._resuming or source.port == goal.port or (source.name, goal.name) in self._flows:
            return None
        return _Flow(source, goal)

    def activate_primary_route(self, flow: _Flow) -> None:
        self._latest = [flow]
        self._move(flow, self._router.primary(flow.source.port, flow.goal.port), urgent=True)

    def track_flow(self, flow: _Flow) -> None:
        if len(self._flows) >= self._fabric.settings.max_flows:
            self._remove(next(iter(self._flows.values())))
        self._flows[flow.pair] = flow
        self._index(flow)

    def delivers(self, source: Host, goal: Host) -> bool:
        flow = self._flows.get((source.name, goal.name))
        return flow is None or flow.path.get(source.port) != _NOWHERE

    # S2

    def find_isolating_topology(self, cable: Cable) -> None:
        self._router.isolate(cable)

    def find_disrupted_flows(self, cable: Cable) -> None:
        # A flow that is part way through a move may still be on its old path.
        self._latest = [
            flow
            for end in cable
            for flow in self._entering.get(end, ())
            if end in flow.path or flow in self._rollout.changing
        ]

    def activate_alternate_routes(self, cable: Cable) -> None:
        self._router.cable_lost(cable)
        for flow in self._latest:
            self._move(flow, self._router.alternate(flow.source.port, flow.goal.port), urgent=True)
            self._index(flow)

    def is_done(self, action: Action) -> bool:
        if action in (Action.ACTIVATE_PRIMARY_ROUTE, Action.ACTIVATE_ALTERNATE_ROUTES):
            return self._rollout.changing.isdisjoint(self._latest)
        return super().is_done(action)

    # Plans

    def put_in_force(self, plan: Planned, inherited: Mapping[int, Recalled]) -> None:
        self._router, self._resuming = Router(plan.wiring, plan.plan), False
        for cable in set(plan.wiring.cables) - self.links:
            self._router.cable_lost(cable)
        self._take_over(inherited)
        self._rollout.start("all flows", self._move_all())

    def _take_over(self, inherited: Mapping[int, Recalled]) -> None:
        hosts = self._hosts.by_name
        for dpid, known in inherited.items():
            for (source, goal, port), out in known.flows.items():
                if source in hosts and goal in hosts:
                    flow = self._flows.setdefault((source, goal), _Flow(hosts[source], hosts[goal]))
                    flow.path[Port(dpid, port)] = out
                    flow.entries.add(Port(dpid, port))
                    self._index(flow)
                else:
                    self._fabric.unplan(dpid, [self._fabric.pipeline.flow_key(source, goal, port)])

    def _move_all(self) -> Task:
        for count, flow in enumerate(list(self._flows.values()), 1):
            if self._flows.get(flow.pair) is flow:
                path = self._router.primary(flow.source.port, flow.goal.port)
                on_its_way = flow.finished or self._rollout.is_running(flow)
                if not on_its_way or (path or _dropped(flow)) != flow.path:
                    self._move(flow, path, urgent=False)
                    self._index(flow)
            if count % _FLOWS_PER_TURN == 0:
                yield None

    # One flow

    def _move(self, flow: _Flow, path: Path | None, *, urgent: bool) -> None:
        switches, lane = self._fabric.switches, self._fabric.codes.of_flow(*flow.pair)

        def frozen_exit(entry: Port) -> int | None:
            """None if the switch can be changed; else where it surely sends this flow, or 0."""
            if not (switch := switches.get(entry.dpid)) or not switch.frozen:
                return None
            self.bound.add(entry.dpid)
            value = switch.ledger.holds(lane | entry.number)
            hops = () if value in (ABSENT, UNSURE) else self._fabric.codes.hops(value)
            return hops[0][0] if hops else 0

        if path and any(frozen_exit(entry) not in (None, out) for entry, out in path.items()):
            path = self._router.around(flow.source.port, flow.goal.port, frozen_exit)
            if path is None:
                return
        elif path is None and frozen_exit(flow.source.port) is not None:
            return
        flow.path = path or _dropped(flow)
        flow.entries.update(flow.path)
        self._rollout.start(flow, self._send(flow, lane, urgent))

    def _send(self, flow: _Flow, lane: int, urgent: bool) -> Task:
        switches, codes, vlan = self._fabric.switches, self._fabric.codes, flow.goal.vlan
        installed: dict[int, dict[int, int]] = defaultdict(dict)
        intended: dict[int, dict[int, int]] = defaultdict(dict)
        for dpid, port in flow.entries:
            if dpid in switches and (value := switches[dpid].ledger.holds(lane | port)):
                installed[dpid][lane | port] = value
        for (dpid, port), out in flow.path.items():
            untags = vlan and codes.pipeline.vlans.untags(Port(dpid, out), vlan)
            intended[dpid][lane | port] = codes.of_value(_sending_to(out, bool(untags)))
        frozen = [dpid for dpid in installed if switches[dpid].frozen]
        self.bound.update(frozen)
        path, flow.finished = flow.path, False
        try:
            steps = yield from rounds(
                codes, installed, intended, self._far_ends, frozen, urgent=urgent
            )
        except NoSafeOrder:
            raise Stalled("a flow's path does not go with a frozen switch's rules") from None
        yield from self._rollout.send(flow, steps)
        flow.finished = not frozen
        if not frozen:
            self._forget(flow, flow.entries - path.keys())

    def _index(self, flow: _Flow) -> None:
        for entry in flow.entries:
            self._entering[entry][flow] = None

    def _forget(self, flow: _Flow, entries: set[Port]) -> None:
        flow.entries = flow.entries - entries
        for entry in entries & self._entering.keys():
            self._entering[entry].pop(flow, None)

    def _remove(self, flow: _Flow) -> None:
        lane = self._fabric.codes.of_flow(*flow.pair)
        del self._flows[flow.pair]
        self._rollout.cancel(flow)
        for dpid, port in flow.entries:
            self._fabric.change(dpid, {lane | port: ABSENT})
        self._forget(flow, flow.entries)

    # Switches and hosts

    def switch_found(self, switch: Switch, *, stranger: bool, resuming: bool) -> None:
        super().switch_found(switch, stranger=stranger, resuming=resuming)
        self._resuming |= resuming

    def host_lost(self, host: Host) -> None:
        for flow in [flow for pair, flow in self._flows.items() if host.name in pair]:
            self._remove(flow)

    @property
    def flows(self) -> int:
        return len(self._flows)

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        return ((*pair, flow.path) for pair, flow in reversed(self._flows.items()))


def _dropped(flow: _Flow) -> Path:
    return {flow.source.port: _NOWHERE}


@lru_cache(maxsize=1 << 12)
def _sending_to(port: int, untags: bool) -> Effect:
    return DROP if port == _NOWHERE else Effect((*[POP] * untags, output(port)))
