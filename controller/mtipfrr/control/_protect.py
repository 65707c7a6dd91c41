"""Protect mode: backup routes wait on the switches, and plans change with no packet lost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum

from mtipfrr.control._events import Planned
from mtipfrr.control._fabric import IN_FLIGHT_TIME, Fabric, Fence, Switch
from mtipfrr.control._host_rules import HostRules
from mtipfrr.control._hosts import Host, Hosts
from mtipfrr.dataplane._compile import route_rules
from mtipfrr.dataplane._pipeline import VERSIONS
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._wiring import Cable, Port

# A plan goes out in slices, so that other events get their turn.
_RULES_PER_SLICE = 300


class _Phase(Enum):
    STEADY = "one plan is on the switches"
    STAGING = "a new plan goes in under the spare version"
    SWITCHING = "the edges begin to stamp the new version"
    DRAINING = "the last packets of the old version are on their way"


class Protect:
    flows = 0

    def __init__(self, fabric: Fabric, hosts: Hosts) -> None:
        self._fabric = fabric
        self._host_rules = HostRules(fabric, hosts)
        self._phase = _Phase.STEADY
        self._active = 0
        self._plans: dict[int, Planned | None] = dict.fromkeys(range(VERSIONS))
        self._waiting: Planned | None = None
        self._unfilled: list[int] = []  # switches whose spare version is not up to date
        self._fence: Fence | None = None
        self._drained_at = 0.0

    @property
    def _spare(self) -> int:
        return 1 - self._active

    @property
    def busy(self) -> bool:
        return bool(self._unfilled)

    @property
    def settled(self) -> bool:
        in_force = self._phase in (_Phase.STEADY, _Phase.DRAINING) and self._waiting is None
        return in_force and self._host_rules.settled

    @property
    def quiet(self) -> bool:
        return self._phase is _Phase.STEADY and not self._unfilled

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        return iter(())

    def switch_added(self, switch: Switch, *, resuming: bool) -> None:
        self._host_rules.fill(switch.dpid)
        if not resuming:
            self._fabric.plan(switch.dpid, "stamp", self._fabric.pipeline.stamp_rules(self._active))
        for version, plan in self._plans.items():
            if plan:
                self._fill(switch, version)

    def ports_changed(self, switch: Switch) -> None:
        if not switch.fast_failover:
            for version, plan in self._plans.items():
                if plan:
                    self._fill(switch, version)

    def cable_lost(self, cable: Cable) -> None:
        """The switches have moved the traffic already."""

    def connect(self, source: Host, goal: Host) -> bool:
        return True

    def planned(self, result: Planned, inherited: Mapping[int, Recalled]) -> None:
        self._waiting = result
        if inherited:
            self._take_over(result, inherited)
        self.advance()

    def advance(self) -> None:
        self._host_rules.advance()
        fabric = self._fabric
        if self._waiting and self._phase in (_Phase.STEADY, _Phase.STAGING):
            # No packet carries the spare version yet, so a newer plan may replace one half in.
            active = self._plans[self._active]
            same_network = active is not None and active.wiring == self._waiting.wiring
            unchanged = active and same_network and active.stand_in <= self._waiting.stand_in
            self._stage(None if unchanged else self._waiting)
            self._waiting = None
        if self._unfilled:
            self._fill_slice()
        elif self._phase is _Phase.STAGING and self._fence_passed():
            self._switch_to(self._spare)
        elif self._phase is _Phase.SWITCHING and self._fence_passed():
            self._phase, self._drained_at = _Phase.DRAINING, fabric.now + IN_FLIGHT_TIME
        elif self._phase is _Phase.DRAINING and fabric.now >= self._drained_at:
            self._stage(None)

    def _fence_passed(self) -> bool:
        self._fence = self._fence or Fence(self._fabric.switches.values())
        return self._fence.passed()

    def _stage(self, plan: Planned | None) -> None:
        self._plans[self._spare] = plan
        self._phase = _Phase.STAGING if plan else _Phase.STEADY
        self._unfilled, self._fence = list(self._fabric.switches), None

    def _switch_to(self, version: int) -> None:
        self._active, self._phase, self._fence = version, _Phase.SWITCHING, None
        for dpid in self._fabric.switches:
            self._fabric.plan(dpid, "stamp", self._fabric.pipeline.stamp_rules(version))

    def _fill_slice(self) -> None:
        budget = _RULES_PER_SLICE
        while self._unfilled and budget > 0:
            if switch := self._fabric.switches.get(self._unfilled.pop()):
                self._fill(switch, self._spare)
                budget -= len(switch.ledger.planned)

    def _fill(self, switch: Switch, version: int) -> None:
        rules = self._rules(switch, version, self._plans[version])
        self._fabric.plan(switch.dpid, ("routes", version), rules)

    def _rules(self, switch: Switch, version: int, plan: Planned | None) -> Entries:
        if plan is None or switch.dpid not in plan.routes:
            return {}
        rows, dead = plan.routes[switch.dpid], None
        if not switch.fast_failover:
            alive = {number for number, state in switch.ports.items() if state.alive}
            dead = set(rows[:, 3::2].ravel().tolist()) - alive
        return route_rules(self._fabric.pipeline, version, plan.wiring, rows, dead)

    def _take_over(self, result: Planned, inherited: Mapping[int, Recalled]) -> None:
        """Carry on from wherever the last controller stopped, even in the middle of an update."""
        fabric = self._fabric
        left = {dpid: known for dpid, known in inherited.items() if dpid in fabric.switches}
        self._plans, self._unfilled = dict.fromkeys(range(VERSIONS)), []
        for dpid, known in left.items():
            for version, entries in known.routes.items():
                fabric.plan(dpid, ("routes", version), entries)
        stamps = Counter(
            known.stamped_version for known in left.values() if known.stamped_version is not None
        )
        usual = stamps.most_common(1)[0][0] if stamps else 0
        for version in (usual, 1 - usual):
            if all(
                known.routes.get(version, {}) == self._rules(fabric.switches[dpid], version, result)
                for dpid, known in left.items()
            ):
                self._active, self._waiting = 1 - version, None
                self._stage(result)
                return
        # A stamped version is complete on every switch, so all edges can safely agree on it.
        self._switch_to(usual)
