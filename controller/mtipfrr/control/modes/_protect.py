"""Protect mode: routes to every switch, and their backups, wait on the switches."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Generator, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from mtipfrr.control._fabric import Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._machine import Action
from mtipfrr.control._rollout import Stalled, Task
from mtipfrr.control.modes._flood import FLOOD, Flood
from mtipfrr.control.modes._host_rules import HostRules
from mtipfrr.control.modes._mode import Mode
from mtipfrr.dataplane._codes import FLOWS, STAMP
from mtipfrr.dataplane._compile import Routes, Version
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._rounds import NoSafeOrder, Rounds, rounds
from mtipfrr.dataplane._rules import DROP, RuleKey
from mtipfrr.dataplane._table import Table, difference
from mtipfrr.dataplane._vlan_rules import peeking_rules
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.planning._jobs import Planned, Situation

_ROUTES = "routes"  # One rollout at a time changes them.
_SWITCHES_PER_TURN = 100
_FILL_DELAY = 0.25


class Protect(Mode):
    _note: tuple[int, RuleKey] | None = None  # which says that the plan in force is a repaired one
    _followed: tuple[Planned, ...] = (Planned(),)  # the plans that packets may be following
    _full_matters_from = math.inf  # Before, a table may be full of a plan that is on its way out.
    _tree_is_stale = _resuming = False
    _tags_peeked = 0  # how many of our tags the switches can look beneath

    @cached_property
    def _flood(self) -> Flood:
        return Flood(self._fabric, self._rollout)

    @cached_property
    def _host_rules(self) -> HostRules:
        return HostRules(self._fabric, self._rollout, self._hosts, self._far_ends)

    def compute_backup_tables(self, subject: object) -> None:
        super().compute_backup_tables(subject)
        self._tree_is_stale = self._fabric.pipeline.floods

    @property
    def in_force(self) -> bool:
        return super().in_force and not self._tree_is_stale

    def edge_changed(self, dpid: int) -> None:
        if self._fabric.pipeline.floods:
            self._flood.plan_ports(dpid)

    def flood_problems(self) -> list[str]:
        return self._flood.problems() if self._fabric.pipeline.floods else []

    # A host stands for all the flows to it.

    def activate_primary_route(self, flow: Host) -> None:
        self._host_rules.publish(flow)

    def is_done(self, action: Action) -> bool:
        if action is Action.ACTIVATE_PRIMARY_ROUTE:
            return not any(switch.ledger.unconfirmed for switch in self._fabric.switches.values())
        return super().is_done(action)

    def host_lost(self, host: Host) -> None:
        self._host_rules.withdraw(host)

    def address_moved(self, address: str, owner: Host | None) -> None:
        self._host_rules.address_moved(address, owner)

    def switch_found(self, switch: Switch, *, stranger: bool, resuming: bool) -> None:
        super().switch_found(switch, stranger=stranger, resuming=resuming)
        self._resuming |= resuming
        self._tree_is_stale = self._fabric.pipeline.floods
        if stranger:
            self._flood.switch_joined(switch.dpid)
        self.edge_changed(switch.dpid)
        self._fabric.plan(switch.dpid, peeking_rules(self._fabric.pipeline, self._tags_peeked))
        self._host_rules.unfilled.add(switch.dpid)
        if not resuming:
            self._host_rules.fill()
            if not switch.ledger.planned.get(STAMP):
                self._fabric.change(switch.dpid, {STAMP: self._versions()[0].stamp})

    def tick(self) -> None:
        super().tick()
        for dpid in self._fabric.frozen() - self.bound:
            if self._fabric.switches[dpid].ledger.unconfirmed and self.in_force:
                self._revise_for(dpid, "is frozen, and lacks rules")
                break
        self._mind_full_tables()
        # Returning switches hold the hosts' rules already, so check them all in one go.
        if self._fabric.now > self._fabric.grown_at + _FILL_DELAY:
            self._host_rules.fill()
            self._renew_tree()

    def _renew_tree(self) -> None:
        """The tree needs no plan, so it is made while the planner works."""
        if self._tree_is_stale and not self._resuming and FLOOD not in self._rollout.changing:
            self._tree_is_stale = False
            self._rollout.start(FLOOD, self._flood.rebuild(self._wiring()))

    def _mind_full_tables(self) -> None:
        for dpid, switch in self._fabric.switches.items() if self._planner.idle else ():
            if switch.full_at >= self._full_matters_from:
                self._full_matters_from, name = math.inf, self._fabric.inventory.name(dpid)
                if self._planner.tolerate_fewer(f"switch {name} has full tables"):
                    self._revise_for(dpid, "has full tables")

    # Plans

    @property
    def _is_deep(self) -> bool:
        """A proof for several failures holds for no mixture of two plans' rules."""
        return any(plan.tolerates > 1 for plan in self._followed)

    def ready_for_failures(self) -> int:
        plans = self._followed
        if self._rollout.is_running(_ROUTES) and _ROUTES not in self._rollout.changing:
            plans = plans[-1:]  # Only the removal of old rules is left.
        if plans[1:] and not self._is_deep:
            return 0
        for switch in self._fabric.switches.values():
            # A switch that has rebooted gets its stamp back in one batch with its routes.
            if switch.cables and not (switch.fast_failover and switch.ledger.confirmed.get(STAMP)):
                return 0
        return max(0, min(p.tolerates - len(set(p.wiring.cables) - self.links) for p in plans))

    def situation(self, inherited: Mapping[int, Recalled]) -> Situation:
        situation, switches = super().situation(inherited), self._fabric.switches
        wiring, version = situation.wiring, self._versions()[0]

        def held(dpids: Iterable[int]) -> Routes | None:
            tables = {d: switches[d].ledger.routes() for d in dpids if d in wiring.node_of}
            return version.routes(tables) if tables else None

        frozen = held(() if self._fabric.settings.dry_run else self._fabric.frozen())
        self.bound.update(frozen.rows if frozen else ())
        notes = {known.repair for known in inherited.values()}
        return replace(
            situation,
            goals=tuple(map(self._fabric.codes.goals.serial, wiring.dpids)),
            frozen=frozen,
            found=held(inherited),
            found_repaired=bool(notes) and self._fingerprint(wiring) in notes,
        )

    def _versions(self) -> list[Version]:
        """The one in use, and the spare one."""
        versions = [Version(self._fabric.codes, number) for number in (0, 1)]
        tables = (switch.ledger.planned for switch in self._fabric.switches.values())
        stamps = Counter(t.get(STAMP) for t in tables if len(t) > 1 and t.keys[1] < FLOWS)
        return sorted(versions, key=lambda version: -stamps[version.stamp])

    def ready_for_plan(self) -> bool:
        """A change of versions may have been cut short. A version that some switch stamps is
        complete on all of them, so they can safely agree on it first."""
        if not self._rollout.is_running(_ROUTES) and not self._fabric.frozen():
            usual, spare = self._versions()
            strays = {
                dpid: {STAMP: usual.stamp}
                for dpid, switch in self._fabric.switches.items()
                if switch.ledger.planned.get(STAMP) == spare.stamp
            }
            if strays:
                self._rollout.start(_ROUTES, self._rollout.send(_ROUTES, Rounds([strays], {})))
        return not self._rollout.is_running(_ROUTES)

    def put_in_force(self, plan: Planned, inherited: Mapping[int, Recalled]) -> None:
        self._host_rules.fill()
        fingerprint = self._fingerprint(plan.wiring) if plan.repaired else None
        for dpid, known in inherited.items():
            if fingerprint and known.repair == fingerprint:
                self._note = (dpid, self._fabric.pipeline.repair_key(fingerprint))
                self._fabric.plan(dpid, {self._note[1]: DROP})
        shallower = plan.tolerates < self._followed[-1].tolerates
        self._full_matters_from = math.inf if shallower else self._fabric.now
        # After a rollout that stalled, packets follow a mixture that nothing is proved for.
        self._followed = (Planned() if self._followed[1:] else self._followed[0], plan)
        self._rollout.start(_ROUTES, self._install(plan, fingerprint))
        self._resuming = False
        self._renew_tree()

    def _install(self, plan: Planned, fingerprint: int | None) -> Task:
        fabric = self._fabric
        if fabric.pipeline.vlans:
            yield from self._peek_beneath(plan.routes)
        yield from self._rollout.send(_ROUTES, (yield from self._rounds_to(plan)))
        self._followed = (plan,)
        retried = fabric.now + fabric.settings.lldp_interval
        self._full_matters_from = min(self._full_matters_from, retried)
        self._note_repair(plan.wiring, fingerprint)
        yield from self._rollout.sweep_groups()

    def _peek_beneath(self, routes: Routes) -> Task:
        fabric = self._fabric
        tags = 1 + max([0, *(tag for kind in routes.kinds for _, tag in kind.choices)])
        if tags > self._tags_peeked:
            self._tags_peeked, rules = tags, peeking_rules(fabric.pipeline, tags)
            for dpid in fabric.switches:
                fabric.plan(dpid, rules)
        yield from self._rollout.send_round(
            {d: {} for d in fabric.switches.keys() - fabric.frozen()}
        )

    def _rounds_to(self, plan: Planned) -> Generator[None, None, Rounds]:
        """In place if that can be done and most rules stay; otherwise under the spare version."""
        fabric, (usual, spare) = self._fabric, self._versions()
        installed = {dpid: switch.ledger.routes() for dpid, switch in fabric.switches.items()}
        intended = yield from self._tables(plan.routes, usual, installed)
        frozen = (fabric.frozen() | plan.frozen) & installed.keys()
        self.bound |= frozen
        for dpid in frozen - plan.frozen:
            if difference(installed[dpid], intended[dpid])[0]:
                raise Stalled(f"switch {fabric.inventory.name(dpid)} is frozen")
        most = sum(map(len, intended.values())) / (1 if frozen else 2)
        most = 0 if self._is_deep and not frozen else most
        try:
            return (
                yield from rounds(
                    fabric.codes, installed, intended, self._far_ends, frozen, most_changes=most
                )
            )
        except NoSafeOrder:
            if frozen:
                raise Stalled("the plan does not go with the frozen switches' rules") from None
        intended = yield from self._tables(plan.routes, spare, installed)
        return (yield from rounds(fabric.codes, installed, intended, self._far_ends))

    def _tables(
        self, routes: Routes, version: Version, dpids: Iterable[int]
    ) -> Generator[None, None, dict[int, Table]]:
        values, tables = version.values(routes), {}
        for count, dpid in enumerate(dpids, 1):
            tables[dpid] = version.table(routes, values, dpid)
            if count % _SWITCHES_PER_TURN == 0:
                yield
        return tables

    def _fingerprint(self, wiring: Wiring) -> int:
        settings = self._fabric.settings
        facts = (settings.scheme, settings.topologies, settings.seed, wiring.cables, wiring.weights)
        return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:7], "big") + 1

    def _note_repair(self, wiring: Wiring, fingerprint: int | None) -> None:
        fabric, old = self._fabric, self._note
        self._note = None
        if fingerprint:
            self._note = (wiring.dpids[0], fabric.pipeline.repair_key(fingerprint))
            fabric.plan(self._note[0], {self._note[1]: DROP})
        if old and old != self._note:
            fabric.unplan(old[0], [old[1]])
