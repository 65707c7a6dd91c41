"""What the actions do in every mode. A mode overrides those that it has work for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Host, Revision
from mtipfrr.control._machine import Action
from mtipfrr.control._rollout import Rollout
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.topology._drains import Drains
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._wiring import Cable, Port, Wiring, far_ends
from mtipfrr.planning._jobs import Planned, Situation
from mtipfrr.planning._planner import Planner

_GROWING_TIME = 1.0  # after a switch has joined, for which more are expected


class Mode:
    def __init__(
        self, fabric: Fabric, rollout: Rollout, planner: Planner, hosts: Hosts, drains: Drains
    ) -> None:
        self._fabric, self._rollout, self._planner = fabric, rollout, planner
        self._hosts, self._drains = hosts, drains
        self.links: set[Cable] = set()  # the thesis's topology database
        self._far_ends: dict[Any, Any] = {}  # of lost links too, since they may return at any time
        self.bound: set[int] = set()  # the frozen switches that the routes have had to work round

    # S0

    def store_link(self, cable: Cable) -> None:
        self.links.add(cable)
        self._far_ends.update(far_ends([cable]))

    def compute_primary_tables(self, _: object) -> None:
        now = self._fabric.now
        self._planner.compute_routes(now, growing=now < self._fabric.grown_at + _GROWING_TIME)

    def compute_backup_tables(self, _: object) -> None:
        if self._fabric.settings.mode != "reactive":
            self._planner.compute_backups()

    # S1

    def activate_primary_route(self, flow: Any) -> None:
        raise NotImplementedError

    def track_flow(self, flow: Any) -> None:
        """Only where flows have rules of their own."""

    # S2. Where the switches hold the backup routes, they have done the first three.

    def find_isolating_topology(self, cable: Cable) -> None: ...

    def find_disrupted_flows(self, cable: Cable) -> None: ...

    def activate_alternate_routes(self, cable: Cable) -> None: ...

    def recompute_primary_tables(self, cable: Cable) -> None:
        self.links.discard(cable)
        self._planner.compute_routes(self._fabric.now)

    def recompute_backup_tables(self, cable: Cable) -> None:
        self.compute_backup_tables(cable)

    def is_done(self, action: Action) -> bool:
        """Tables are done when they are computed; backup tables when they are in force too."""
        if action in (Action.COMPUTE_PRIMARY_TABLES, Action.RECOMPUTE_PRIMARY_TABLES):
            return self._planner.idle
        if action in (Action.COMPUTE_BACKUP_TABLES, Action.RECOMPUTE_BACKUP_TABLES):
            return self.in_force
        return True

    # Plans

    @property
    def in_force(self) -> bool:
        """Whether traffic follows a plan for the network as it is, as confirmed by the switches."""
        return self._planner.idle and not self._rollout.changing

    def situation(self, inherited: Mapping[int, Recalled]) -> Situation:
        """`inherited` is what an earlier controller left, by datapath id."""
        return Situation(self._wiring(), drained=bool(self._drains.names()))

    def _wiring(self) -> Wiring:
        cables = tuple(sorted(self.links))
        names = tuple(map(self._fabric.inventory.name, Wiring(cables).dpids))
        return Wiring(cables, self._drains.weights(cables), names)

    def ready_for_failures(self) -> int:
        """How many further links may fail, with no help from the controller."""
        return 0

    def ready_for_plan(self) -> bool:
        return True

    def put_in_force(self, plan: Planned, inherited: Mapping[int, Recalled]) -> None:
        raise NotImplementedError

    def tick(self) -> None:
        switches = self._fabric.switches
        if thawed := [d for d in self.bound if d not in switches or not switches[d].frozen]:
            self._revise_for(thawed[0], "is no longer frozen")

    def _revise_for(self, dpid: int, news: str) -> None:
        self.bound.clear()
        self._fabric.findings.append(Revision(f"switch {self._fabric.inventory.name(dpid)} {news}"))

    # Switches and hosts

    def switch_found(self, switch: Switch, *, stranger: bool, resuming: bool) -> None:
        if switch.dpid in self.bound:
            self._revise_for(switch.dpid, "has shown what it holds")

    def edge_changed(self, dpid: int) -> None:
        """Only where the switches flood."""

    def flood_problems(self) -> list[str]:
        return []

    def host_lost(self, host: Host) -> None:
        raise NotImplementedError

    def address_moved(self, address: str, owner: Host | None) -> None:
        """Unless the switches do so, the controller passes questions about addresses on."""

    def new_flow(self, source: Host, goal: Host) -> object | None:
        """The flow that a frame between these hosts begins, if it needs rules of its own."""
        return None

    def delivers(self, source: Host, goal: Host) -> bool:
        """Whether the controller should pass on a frame that has found no rule."""
        return True

    @property
    def flows(self) -> int:
        """The number of host pairs that have rules of their own."""
        return 0

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        """Those pairs by MAC, the newest first, and the ports at which each enters switches."""
        return iter(())
