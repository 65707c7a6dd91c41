"""What the actions do in every mode. A mode overrides those that it has work for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from mtipfrr.control.features._counting import Counting
from mtipfrr.control.features._feature import Feature
from mtipfrr.control.features._notes import Notes
from mtipfrr.control.features._ports import Admission
from mtipfrr.control.features._sources import Sources
from mtipfrr.control.features._tables import Tables
from mtipfrr.control.machine._machine import MachineAction
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._compile import Routes
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._plan import Plan
from mtipfrr.planning._jobs import Situation
from mtipfrr.planning._planner import Planner

_GROWING_TIME = 1.0  # after a switch has joined, for which the planner expects more
_PRIMARY_TABLES = (MachineAction.COMPUTE_PRIMARY_TABLES, MachineAction.RECOMPUTE_PRIMARY_TABLES)
_BACKUP_TABLES = (MachineAction.COMPUTE_BACKUP_TABLES, MachineAction.RECOMPUTE_BACKUP_TABLES)


class Mode:
    plans_backups = True
    switches_hold_backups = False

    def __init__(self, view: View, reconciler: Reconciler, planner: Planner) -> None:
        self._view, self._reconciler, self._planner = view, reconciler, planner
        self.notes = Notes(view, reconciler)
        self.features: list[Feature] = [
            Tables(view, reconciler),
            Admission(view, reconciler),
            Sources(view, reconciler),
            Counting(view, reconciler),
            self.notes,
        ]

    # S0

    def store_link(self, cable: Cable) -> None:
        self._view.links.add(cable)

    def compute_primary_tables(self, _: object) -> None:
        now = self._view.now
        self._planner.compute_routes(now, growing=now < self._view.grown_at + _GROWING_TIME)

    def compute_backup_tables(self, _: object) -> None:
        if self.plans_backups:
            self._planner.compute_backups()

    # S1

    def flow_to(self, host: Host) -> object | None:
        """Returns what stands for the flows to a new host, if they need rules before they begin."""
        return None

    def flow_between(self, source: Host, goal: Host) -> object | None:
        """Returns the flow that a frame between these hosts begins, if it needs rules."""
        return None

    def activate_primary_route(self, flow: Any) -> None:
        raise NotImplementedError

    def track_flow(self, flow: Any) -> None: ...

    # S2. Where the switches hold the backup routes, they have done the first three.

    def find_isolating_topology(self, cable: Cable) -> None: ...

    def find_disrupted_flows(self, cable: Cable) -> None: ...

    def activate_alternate_routes(self, cable: Cable) -> None: ...

    def recompute_primary_tables(self, cable: Cable) -> None:
        self._view.links.discard(cable)
        self._planner.compute_routes(self._view.now)

    def recompute_backup_tables(self, cable: Cable) -> None:
        self.compute_backup_tables(cable)

    # Plans

    def situation(self) -> Situation:
        """Returns what the planner must know of the network, and of the rules that bind it."""
        return self.network_situation()

    def network_situation(self) -> Situation:
        view = self._view
        wiring, avoided = view.wiring(), view.avoided()
        goals = tuple(map(view.codes.goals.serial, wiring.dpids))
        links = tuple(link for link, cable in enumerate(wiring.cables) if cable in avoided)
        return Situation(wiring, goals, drained=bool(view.drains.places), avoided=links)

    def ready_for_plan(self) -> bool:
        return True

    def tick(self) -> None:
        for feature in self.features:
            feature.tick()

    # Questions

    @property
    def in_force(self) -> bool:
        """Whether traffic follows a plan for the network as it is, as confirmed by the switches."""
        return self._planner.idle and not self._reconciler.moves_traffic

    @property
    def holds_loose_codes(self) -> bool:
        """Whether an update has made rules that are in no ledger yet."""
        return False

    def is_done(self, action: MachineAction) -> bool:
        """Tables are done when they are computed; backup tables when they are in force too."""
        if action in _PRIMARY_TABLES:
            return self._planner.idle
        return self.in_force if action in _BACKUP_TABLES else True

    def forwarding(self, wiring: Wiring) -> Routes | Plan | None:
        """Returns what decides the traffic's ways; None for shortest paths with no backups."""
        return self._planner.current.plan

    def ready_for_failures(self) -> int:
        """Returns how many further links may fail, with no help from the controller."""
        return 0

    def delivers(self, source: Host, goal: Host) -> bool:
        """Whether the controller should pass on a frame that has found no rule."""
        return True

    def count_flows(self) -> int:
        """Returns the number of host pairs that have rules of their own."""
        return 0

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        """Yields those pairs, the newest first, and the ports at which each enters switches."""
        return iter(())
