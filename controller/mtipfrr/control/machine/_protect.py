"""Protect mode: the switches hold the routes to every switch, and their backups."""

from __future__ import annotations

from mtipfrr.control.features._flood import Flood
from mtipfrr.control.features._hosts import HostRoutes
from mtipfrr.control.features._routes import PlannedRoutes
from mtipfrr.control.features._vlans import HostVlans
from mtipfrr.control.machine._machine import MachineAction
from mtipfrr.control.machine._mode import Mode
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._compile import Routes
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.planning._jobs import Situation
from mtipfrr.planning._planner import Planner


class Protect(Mode):
    switches_hold_backups = True

    def __init__(self, view: View, reconciler: Reconciler, planner: Planner) -> None:
        super().__init__(view, reconciler, planner)
        self._hosts = HostRoutes(view, reconciler)
        self._routes = PlannedRoutes(view, reconciler)
        self._flood = Flood(view, reconciler) if view.pipeline.floods else None
        if view.pipeline.vlans:
            self.features.append(HostVlans(view, reconciler))
        self.features += [self._hosts, self._routes]
        if self._flood:
            self.features.append(self._flood)

    # Actions

    def compute_backup_tables(self, subject: object) -> None:
        super().compute_backup_tables(subject)
        if self._flood:
            self._flood.is_outdated = True

    def flow_to(self, host: Host) -> Host:
        return host

    def activate_primary_route(self, flow: Host) -> None:
        self._hosts.publish(flow)

    # Plans

    def situation(self) -> Situation:
        return self._routes.describe(self.network_situation())

    def ready_for_plan(self) -> bool:
        return self._routes.ready_for_plan()

    def tick(self) -> None:
        self._mind_frozen_switches()
        self._mind_full_tables()
        super().tick()

    def _mind_frozen_switches(self) -> None:
        view = self._view
        for dpid in view.frozen() - view.worked_round:
            if view.switches[dpid].ledger.unconfirmed and self.in_force:
                view.revise_for(dpid, "is frozen, and lacks rules")
                break

    def _mind_full_tables(self) -> None:
        dpid = self._routes.take_full_switch() if self._planner.idle else None
        if dpid is None:
            return
        if self._planner.tolerate_fewer(f"switch {self._view.name(dpid)} has full tables"):
            self._view.revise_for(dpid, "has full tables")

    # Questions

    @property
    def in_force(self) -> bool:
        return super().in_force and not (self._flood and self._flood.is_outdated)

    @property
    def holds_loose_codes(self) -> bool:
        return self._flood is not None and self._flood.is_rebuilding

    def is_done(self, action: MachineAction) -> bool:
        if action is MachineAction.ACTIVATE_PRIMARY_ROUTE:
            return not any(switch.ledger.unconfirmed for switch in self._view.switches.values())
        return super().is_done(action)

    def forwarding(self, wiring: Wiring) -> Routes | None:
        return self._routes.in_force(wiring)

    def ready_for_failures(self) -> int:
        return self._routes.ready_for_failures()
