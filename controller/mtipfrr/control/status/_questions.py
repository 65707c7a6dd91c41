"""Puts the operator's questions into a form that another process can answer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from mtipfrr._errors import InputError, NotNow
from mtipfrr.control.machine._mode import Mode
from mtipfrr.control.status._load import current_demands, unmeasured
from mtipfrr.control.status._status import host_fields
from mtipfrr.control.view._port_names import cables_named
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable
from mtipfrr.network.formats._table import split_cells
from mtipfrr.planning._planner import Planner
from mtipfrr.planning._questions import Balance, Snapshot, WhatIf

_NAMES_SHOWN = 5


class Questions:
    """Each raises InputError if it cannot be asked."""

    def __init__(self, view: View, mode: Mode, planner: Planner) -> None:
        self._view, self._mode, self._planner = view, mode, planner

    def what_if(self, texts: Iterable[str]) -> WhatIf:
        """Each text is a name, or several with commas between."""
        view, snapshot = self._view, self._snapshot()
        names = [
            name
            for text in texts
            for name in (
                [text] if view.switches_named(text) or self._cables(text) else split_cells(text)
            )
            if name
        ]
        cables, dpids, others = set[Cable](), set[int](), []
        for name in names:
            if switches := view.switches_named(name):
                dpids.update(switches)
            elif found := self._cables(name):
                cables.update(found)
            else:
                others.append(name)
        return WhatIf(snapshot, tuple(names), frozenset(cables), frozenset(dpids), tuple(others))

    def _cables(self, name: str) -> list[Cable]:
        view = self._view
        return cables_named(view, name, {*view.links, *view.lost_cables})

    def balance(self) -> Balance:
        snapshot = self._snapshot()
        if obstacle := next(self._obstacles_to_balance(snapshot), None):
            raise InputError(f"cannot rebalance: {obstacle}")
        weights = self._view.inventory.weights(snapshot.wiring.cables)
        return Balance(snapshot, replace(snapshot.wiring, weights=tuple(weights)))

    def _obstacles_to_balance(self, snapshot: Snapshot) -> Iterator[str]:
        view, name = self._view, self._view.inventory.cable_name
        if not view.pipeline.protect:
            yield "the mode must be protect"
        if not view.settings.measure:
            yield "no traffic is measured; set measure, and reload"
        yield from snapshot.doubts
        for drained in view.drains.names():
            yield f"{drained} is drained"
        # One that is emptied for a trial is most likely congested, and soon back.
        for cable in sorted((view.avoided() - view.on_trial) & view.links):
            yield f"link {name(cable)} is avoided"
        for cable, capacity in snapshot.capacities.items():
            if not capacity:
                yield f"link {name(cable)} has no capacity; give it one in the topology"
        for dpid in snapshot.wiring.dpids:
            if not view.switches[dpid].splits:
                yield f"switch {view.name(dpid)} has no select groups"

    def _snapshot(self) -> Snapshot:
        view, mode = self._view, self._mode
        if view.settings.dry_run:
            raise InputError("a dry run has no rules in force")
        if not mode.in_force:
            raise NotNow("the routes are changing; ask again in a moment")
        situation = mode.network_situation()
        if not (cables := situation.wiring.cables):
            raise InputError("no link is known")
        hosts = defaultdict(list)
        for host in view.hosts.values():
            hosts[host.port.dpid].append(host_fields(view, host))
        return Snapshot(
            self._planner.job_for(situation),
            mode.forwarding(situation.wiring),
            dict(hosts),
            dict(zip(cables, view.capacities_in_mbit(cables), strict=True)),
            current_demands(view) if view.settings.measure else None,
            tuple(self._doubts()),
        )

    def _doubts(self) -> Iterator[str]:
        view = self._view
        if view.settings.measure and (names := unmeasured(view)):
            more = " and others" if names[_NAMES_SHOWN:] else ""
            yield f"the traffic of {', '.join(names[:_NAMES_SHOWN])}{more} is not measured yet"
        for dpid in sorted(view.frozen()):
            yield f"switch {view.name(dpid)} is frozen, and would not take the next plan"
