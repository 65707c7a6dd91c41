"""Restore and reactive mode: each flow has its own rules, and the controller moves it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from mtipfrr.control.features._flows import Flow, Flows
from mtipfrr.control.machine._machine import MachineAction
from mtipfrr.control.machine._mode import Mode
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port
from mtipfrr.planning._planner import Planner

_ACTIVATIONS = (MachineAction.ACTIVATE_PRIMARY_ROUTE, MachineAction.ACTIVATE_ALTERNATE_ROUTES)


class Restore(Mode):
    """The thesis's controller: it looks a flow's detour up in a backup topology."""

    def __init__(self, view: View, reconciler: Reconciler, planner: Planner) -> None:
        super().__init__(view, reconciler, planner)
        self._flows = Flows(view, reconciler)
        self.features.append(self._flows)
        self._latest: list[Flow] = []  # those that the machine's last transition was about

    # S1

    def flow_between(self, source: Host, goal: Host) -> Flow | None:
        return self._flows.begun_by(source, goal)

    def activate_primary_route(self, flow: Flow) -> None:
        self._latest = [flow]
        path = self._flows.router.primary(flow.source, flow.goal)
        self._flows.move(flow, path, urgent=True)

    def track_flow(self, flow: Flow) -> None:
        self._flows.track(flow)

    # S2

    def find_isolating_topology(self, cable: Cable) -> None:
        self._flows.router.isolate(cable)

    def find_disrupted_flows(self, cable: Cable) -> None:
        self._latest = self._flows.over(cable)

    def activate_alternate_routes(self, cable: Cable) -> None:
        router = self._flows.router
        router.cable_lost(cable)
        for flow in self._latest:
            self._flows.move(flow, router.alternate(flow.source, flow.goal), urgent=True)

    # Questions

    def is_done(self, action: MachineAction) -> bool:
        if action in _ACTIVATIONS:
            return not any(map(self._reconciler.is_moving, self._latest))
        return super().is_done(action)

    def delivers(self, source: Host, goal: Host) -> bool:
        return not self._flows.is_dropped(source, goal)

    def count_flows(self) -> int:
        return len(self._flows)

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        return self._flows.paths()


class Reactive(Restore):
    """The baseline: with no backup topology, it searches for each flow's detour."""

    plans_backups = False
