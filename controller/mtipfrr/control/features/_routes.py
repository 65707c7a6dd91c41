"""Protect mode: routes to every switch, and their backups, wait on the switches.

A plan goes in under the other half of `vlan_ids`, with each switch's stamp changed last, if its
choices can make a circle, if more than half of the rules change, or if it is proved for several
failures, which no mixture of two plans is. A stamped version is complete on every switch, so a new
controller can take over at any point.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import replace

import numpy as np

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._requests import (
    Put,
    Remove,
    ReplaceRoutes,
    Round,
    Update,
)
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._codes import FLOWS, GOAL_SHIFT, STAMP
from mtipfrr.dataplane._compile import Routes, Version
from mtipfrr.dataplane._note_rules import repair_key, repairs_in
from mtipfrr.dataplane._rules import DROP, Entries
from mtipfrr.dataplane._wiring import Port, Wiring
from mtipfrr.planning._jobs import Planned, Situation

_ROUTES = "routes"  # the name of their update; one at a time changes them


class PlannedRoutes(Feature):
    adopts = ((0, FLOWS),)

    def __init__(self, view: View, reconciler: Reconciler) -> None:
        super().__init__(view, reconciler)
        # Frames follow the installed plan, and while the next one goes in, that too.
        self._installed = Planned()
        self._incoming: Planned | None = None
        self._repair_notes: dict[int, int] = {}  # by switch: a repaired plan's fingerprint
        self._found_repairs: dict[int, int] = {}  # likewise, of an earlier controller
        self._full_matters_from = math.inf  # Before, a table may be full of the outgoing plan.

    # Switches

    def for_switch(self, switch: Switch) -> Entries:
        fingerprint = self._repair_notes.get(switch.dpid)
        return {repair_key(self._pipeline, fingerprint): DROP} if fingerprint else {}

    def switch_found(self, switch: Switch, *, stranger: bool) -> None:
        if not self._view.taking_over and not switch.ledger.intended.get(STAMP):
            in_use, _ = self._versions()
            stamp = Put({switch.dpid: {STAMP: in_use.stamp}})
            self._reconciler.start((STAMP, switch.dpid), [stamp])

    def recall(self, found: Found, known: Recalled) -> None:
        codes = self._view.codes
        keys, values = found.switch.ledger.installed.between(STAMP + 1, FLOWS).arrays()
        known.goals.update(codes.goals.things[n] for n in np.unique(keys >> GOAL_SHIFT).tolist())
        exits = {port for value in np.unique(values).tolist() for port, _ in codes.hops(value)}
        known.exits.update(Port(found.dpid, number) for number in exits)
        if found.dpid in self._view.inherited:
            for fingerprint in repairs_in(self._pipeline, found.keys_in(self._pipeline.stamp)):
                self._found_repairs[found.dpid] = fingerprint

    def _versions(self) -> list[Version]:
        """Returns the one in use, which most switches with routes stamp, and the spare one."""
        versions = [Version(self._view.codes, number) for number in (0, 1)]
        tables = (switch.ledger.intended for switch in self._view.switches.values())
        with_routes = (table for table in tables if len(table) > 1 and table.keys[1] < FLOWS)
        stamps = Counter(table.get(STAMP) for table in with_routes)
        return sorted(versions, key=lambda version: -stamps[version.stamp])

    # Before a plan

    def describe(self, situation: Situation) -> Situation:
        """Add the routes that a plan must suit, and those that it might adopt."""
        view, wiring = self._view, situation.wiring
        frozen = None if view.settings.dry_run else self._routes_on(view.frozen(), wiring)
        view.worked_round.update(frozen.rows if frozen else ())
        return replace(
            situation,
            frozen=frozen,
            found=self._routes_on(view.inherited, wiring, splitting=view.inherited),
            found_rebalanced=view.taking_over and view.is_rebalanced,
            found_repaired=bool(view.taking_over and self._found_notes(self._fingerprint(wiring))),
        )

    def _routes_on(
        self, dpids: Iterable[int], wiring: Wiring, splitting: Container[int] = ()
    ) -> Routes | None:
        switches = self._view.switches
        tables = {dpid: switches[dpid].ledger.routes() for dpid in dpids if dpid in wiring.node_of}
        return self._versions()[0].routes(tables, splitting) if tables else None

    def ready_for_plan(self) -> bool:
        """A change of versions may have been cut short. A version that some switch stamps is
        complete on all of them, so they can safely agree on it first."""
        if not self._reconciler.is_running(_ROUTES) and not self._view.frozen():
            in_use, spare = self._versions()
            strays = {
                dpid: {STAMP: in_use.stamp}
                for dpid, switch in self._view.switches.items()
                if switch.ledger.intended.get(STAMP) == spare.stamp
            }
            if strays:
                self._reconciler.start(_ROUTES, [Round(strays), Remove({})])
        return not self._reconciler.is_running(_ROUTES)

    # A new plan

    def follow(self, plan: Planned) -> None:
        fingerprint = self._fingerprint(plan.wiring) if plan.repaired else None
        if self._found_repairs:
            self._note_repairs(self._found_notes(fingerprint))
            self._found_repairs.clear()
        tolerates_fewer = plan.tolerates < (self._incoming or self._installed).tolerates
        self._full_matters_from = math.inf if tolerates_fewer else self._view.now
        if self._incoming:  # Its update stalled, and left a mixture that nothing is proved for.
            self._installed = Planned()
        self._incoming = plan
        self._reconciler.start(_ROUTES, self._install(plan, fingerprint))

    def _install(self, plan: Planned, fingerprint: int | None) -> Update:
        view = self._view
        if self._pipeline.vlans:  # The switches must first know the plan's tags.
            yield Round.on(view.switches.keys() - view.frozen())
        in_use, spare = self._versions()
        yield ReplaceRoutes(plan.routes, in_use, spare, plan.frozen, self._may_mix)
        self._installed, self._incoming = plan, None
        refusals_retried = view.now + view.settings.lldp_interval
        self._full_matters_from = min(self._full_matters_from, refusals_retried)
        self._note_repairs({plan.wiring.dpids[0]: fingerprint} if fingerprint else {})

    @property
    def _may_mix(self) -> bool:
        """A proof for several failures holds for no mixture of two plans' rules."""
        return all(plan.tolerates <= 1 for plan in (self._installed, self._incoming) if plan)

    def _fingerprint(self, wiring: Wiring) -> int:
        settings = self._view.settings
        facts = (settings.scheme, settings.topologies, settings.seed, wiring.cables, wiring.weights)
        return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:7], "big") + 1

    def _found_notes(self, fingerprint: int | None) -> dict[int, int]:
        return {dpid: own for dpid, own in self._found_repairs.items() if own == fingerprint}

    def _note_repairs(self, notes: dict[int, int]) -> None:
        self._view.mark_changed(*self._repair_notes, *notes)
        self._repair_notes = notes

    # Questions

    def in_force(self, wiring: Wiring) -> Routes | None:
        """Returns the routes that the switches have confirmed."""
        splitting = {dpid for dpid, switch in self._view.switches.items() if switch.splits}
        return self._routes_on(wiring.dpids, wiring, splitting)

    def take_full_switch(self) -> int | None:
        """Returns a switch that has no room for the plan, once for each plan."""
        for dpid, switch in self._view.switches.items():
            if switch.full_at >= self._full_matters_from:
                self._full_matters_from = math.inf
                return dpid
        return None

    def ready_for_failures(self) -> int:
        """Returns how many further links may fail, with no help from the controller."""
        view, reconciler, plans = self._view, self._reconciler, [self._installed]
        if self._incoming:
            only_removal_is_left = reconciler.is_running(_ROUTES) and not reconciler.is_moving(
                _ROUTES
            )
            if only_removal_is_left:
                plans = [self._incoming]
            elif self._may_mix:
                return 0
            else:
                plans.append(self._incoming)
        for switch in view.switches.values():
            # A switch that has rebooted gets its stamp back in one batch with its routes.
            if switch.cables and not (switch.fast_failover and switch.ledger.confirmed.get(STAMP)):
                return 0
        left = (plan.tolerates - len(set(plan.wiring.cables) - view.links) for plan in plans)
        return max(0, min(left))
