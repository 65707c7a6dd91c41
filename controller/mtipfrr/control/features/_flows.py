"""Restore and reactive mode: rules for each pair of hosts, repaired by the controller."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.features._router import Path, Router
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._requests import MoveFlow, Put, Update
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._codes import FLOWS, OTHERS, PORT_BITS, UNSURE
from mtipfrr.dataplane._pipeline import POP
from mtipfrr.dataplane._rules import DROP, Effect, output
from mtipfrr.dataplane._table import ABSENT
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.planning._jobs import Planned

_NOWHERE = 0  # as an output port: drop
_FLOWS_PER_TURN = 50

_Pair = tuple[str, str]  # the names of a source and a goal


@dataclass(eq=False)
class Flow:
    source: Host
    goal: Host
    path: Path = field(default_factory=dict)  # where it should go
    entries: set[Port] = field(default_factory=set)  # of its rules, with those of old paths
    finished: bool = False  # The switches hold `path` and no more. A frozen one may prevent that.

    @property
    def pair(self) -> _Pair:
        return self.source.name, self.goal.name


class Flows(Feature):
    adopts = ((FLOWS, OTHERS),)

    def __init__(self, view: View, reconciler: Reconciler) -> None:
        super().__init__(view, reconciler)
        self.router = Router(Wiring(), None)
        self._flows: dict[_Pair, Flow] = {}  # the oldest first
        self._entering: dict[Port, dict[Flow, None]] = defaultdict(dict)
        self._inherited: dict[_Pair, Path] = defaultdict(dict)

    # Questions

    def __len__(self) -> int:
        return len(self._flows)

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        """Yields each pair, the newest first, and the ports at which it enters switches."""
        return ((*pair, flow.path) for pair, flow in reversed(self._flows.items()))

    def begun_by(self, source: Host, goal: Host) -> Flow | None:
        """Returns the flow that a frame between these hosts begins, if it should get rules."""
        is_known = (source.name, goal.name) in self._flows
        if is_known or source.port == goal.port or self._view.taking_over:
            return None
        return Flow(source, goal)

    def is_dropped(self, source: Host, goal: Host) -> bool:
        flow = self._flows.get((source.name, goal.name))
        return flow is not None and flow.path == _dropped(flow)

    def over(self, cable: Cable) -> list[Flow]:
        """Returns the flows that cross a cable. One that is moving may be on its old path."""
        return [
            flow
            for end in cable
            for flow in self._entering.get(end, ())
            if end in flow.path or self._reconciler.is_moving(flow)
        ]

    # One flow

    def track(self, flow: Flow) -> None:
        if len(self._flows) >= self._view.settings.max_flows:
            self._remove(next(iter(self._flows.values())))
        self._flows[flow.pair] = flow
        self._index(flow)

    def move(self, flow: Flow, path: Path | None, *, urgent: bool) -> None:
        """Send a flow along `path`, or as near to it as frozen switches allow. None drops it."""
        pair_code = self._view.codes.of_flow(*flow.pair)

        def frozen_exit(entry: Port) -> int | None:
            return self._frozen_exit(entry, pair_code)

        if path is None:
            if frozen_exit(flow.source.port) is not None:
                return
        elif any(frozen_exit(entry) not in (None, out) for entry, out in path.items()):
            path = self.router.around(flow.source.port, flow.goal.port, frozen_exit)
            if path is None:
                return
        flow.path = path or _dropped(flow)
        flow.entries.update(flow.path)
        if self._is_tracked(flow):
            self._index(flow)
        self._reconciler.start(flow, self._send(flow, pair_code, urgent))

    def _frozen_exit(self, entry: Port, pair_code: int) -> int | None:
        """Returns where a frozen switch surely sends the flow, or 0. None if it is not frozen."""
        switch = self._view.switches.get(entry.dpid)
        if switch is None or not switch.frozen:
            return None
        self._view.worked_round.add(entry.dpid)
        return self._exit_of(switch.ledger.holds(pair_code | entry.number))

    def _exit_of(self, value: int) -> int:
        hops = () if value in (ABSENT, UNSURE) else self._view.codes.hops(value)
        return hops[0][0] if hops else _NOWHERE

    def _send(self, flow: Flow, pair_code: int, urgent: bool) -> Update:
        path, vlan = flow.path, flow.goal.vlan
        intended: dict[int, dict[int, int]] = defaultdict(dict)
        for (dpid, port), out in path.items():
            untags = bool(vlan) and self._pipeline.vlans.untags(Port(dpid, out), vlan)
            intended[dpid][pair_code | port] = self._view.codes.of_value(_sending_to(out, untags))
        keys = [(dpid, pair_code | port) for dpid, port in flow.entries]
        flow.finished = False
        yield (request := MoveFlow(keys, intended, urgent))
        flow.finished = request.is_complete
        if flow.finished:
            self._forget_entries(flow, flow.entries - path.keys())

    def _is_tracked(self, flow: Flow) -> bool:
        return self._flows.get(flow.pair) is flow

    def _index(self, flow: Flow) -> None:
        for entry in flow.entries:
            self._entering[entry][flow] = None

    def _forget_entries(self, flow: Flow, entries: set[Port]) -> None:
        flow.entries = flow.entries - entries
        for entry in entries & self._entering.keys():
            self._entering[entry].pop(flow, None)

    def _remove(self, flow: Flow) -> None:
        del self._flows[flow.pair]
        self._reconciler.start(flow, self._removal(flow.pair, flow.entries))
        self._forget_entries(flow, flow.entries)

    def _removal(self, pair: _Pair, entries: Iterable[Port]) -> Update:
        pair_code = self._view.codes.of_flow(*pair)
        return [Put({dpid: {pair_code | port: ABSENT}}) for dpid, port in entries]

    def host_lost(self, host: Host) -> None:
        for flow in [flow for pair, flow in self._flows.items() if host.name in pair]:
            self._remove(flow)

    # All flows

    def follow(self, plan: Planned) -> None:
        self.router = Router(plan.wiring, plan.plan, multipath=self._view.settings.multipath)
        for cable in set(plan.wiring.cables) - self._view.links:
            self.router.cable_lost(cable)
        self._take_over()
        self._reconciler.start("all flows", self._move_all())

    def _move_all(self) -> Update:
        for count, flow in enumerate(list(self._flows.values()), 1):
            if self._is_tracked(flow):
                path = self.router.primary(flow.source, flow.goal)
                is_seen_to = flow.finished or self._reconciler.is_running(flow)
                if not is_seen_to or (path or _dropped(flow)) != flow.path:
                    self.move(flow, path, urgent=False)
            if count % _FLOWS_PER_TURN == 0:
                yield None

    # Taking over

    def recall(self, found: Found, known: Recalled) -> None:
        if found.dpid not in self._view.inherited:
            return
        for code, value in found.switch.ledger.installed.between(FLOWS, OTHERS).items():
            out = self._exit_of(value)
            self._inherited[self._view.codes.pair_of(code)][Port(found.dpid, code & PORT_BITS)] = (
                out
            )
            known.exits.add(Port(found.dpid, out))

    def hosts_at_absent_switches(self) -> dict[str, int]:
        """An unknown host is taken to be at the absent switch that its flows lead into."""
        view, places = self._view, {}
        for (_, goal), path in self._inherited.items():
            for entry, out in path.items():
                far = view.peers.get(Port(entry.dpid, out))
                if far and far.dpid not in view.switches and goal not in view.hosts:
                    places[goal] = far.dpid
        return places

    def _take_over(self) -> None:
        hosts = self._view.hosts
        for (source, goal), path in self._inherited.items():
            if source in hosts and goal in hosts:
                flow = self._flows.setdefault((source, goal), Flow(hosts[source], hosts[goal]))
                flow.path |= path
                flow.entries.update(path)
                self._index(flow)
            else:
                self._reconciler.start((source, goal), self._removal((source, goal), path))
        self._inherited.clear()


def _dropped(flow: Flow) -> Path:
    return {flow.source.port: _NOWHERE}


@lru_cache(maxsize=1 << 12)
def _sending_to(port: int, untags: bool) -> Effect:
    if port == _NOWHERE:
        return DROP
    return Effect((POP, output(port)) if untags else (output(port),))
