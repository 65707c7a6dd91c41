"""What the controller tells the operator: log lines about plans, and its status."""

from __future__ import annotations

from collections import Counter

from mtipfrr.control._discovery import Discovery
from mtipfrr.control._drains import Drains
from mtipfrr.control._events import Planned
from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._hosts import Hosts
from mtipfrr.control._limits import PortLimits
from mtipfrr.dataplane._compile import route_rules
from mtipfrr.dataplane._wiring import Cable, Wiring

# Cabling is compared with the topology file once discovery has been quiet for this long.
_CABLING_DELAY = 2.0


class Report:
    def __init__(
        self, fabric: Fabric, discovery: Discovery, hosts: Hosts, drains: Drains, limits: PortLimits
    ) -> None:
        self._fabric = fabric
        self._discovery = discovery
        self._hosts = hosts
        self._drains = drains
        self._limits = limits
        self._latest = Planned(0, Wiring())
        self._changed_at: float | None = None
        self._check_cabling_at: float | None = None
        self._differences: list[str] = []
        self._would_install: dict[str, int] | None = None

    @property
    def wiring(self) -> Wiring:
        """The wiring of the latest plan."""
        return self._latest.wiring

    def switch_connected(self, switch: Switch, rules: int) -> None:
        fabric = self._fabric
        name = fabric.inventory.name(switch.dpid)
        fabric.info(f"switch {name} connected, holding {rules} of our rules")
        fabric.record("connected", name)
        if fabric.pipeline.protect and not switch.fast_failover:
            fabric.warn(f"switch {name} has no fast-failover groups: the controller will repair")
        self._check_cabling_at = fabric.now + _CABLING_DELAY

    def planned(self, result: Planned, changed_at: float) -> None:
        fabric = self._fabric
        for warning in result.warnings:
            if warning not in self._latest.warnings:
                fabric.warn(warning)
        self._latest, self._changed_at = result, changed_at
        self._check_cabling_at = fabric.now + _CABLING_DELAY
        if fabric.settings.dry_run:
            self._would_install = self._count_rules(result)

    def _count_rules(self, result: Planned) -> dict[str, int]:
        """Rules and groups, before any host is known."""
        pipeline, wiring = self._fabric.pipeline, result.wiring
        link_ports = Counter(port.dpid for cable in wiring.cables for port in cable)
        rules, groups = [], []
        for dpid in wiring.dpids:
            keys = [*pipeline.base_rules(), *list(pipeline.link_rules(1)) * link_ports[dpid]]
            if dpid in result.routes:
                switch = self._fabric.switches[dpid]
                dead = None if switch.fast_failover else ()
                keys += pipeline.stamp_rules(0)
                keys += route_rules(pipeline, 0, wiring, result.routes[dpid], dead)
            groups.append(sum(isinstance(key, int) for key in keys))
            rules.append(len(keys) - groups[-1])
        return {"rules": sum(rules), "groups": sum(groups), "most_rules": max(rules, default=0)}

    def settled(self) -> None:
        """Say, once for each plan, that it is in force."""
        fabric, latest = self._fabric, self._latest
        if self._changed_at is None:
            return
        text = f"{len(latest.wiring.dpids)} switches, {len(latest.wiring.cables)} links"
        if latest.verdict:
            text += f", {latest.topologies} backup topologies"
            text += f", {latest.verdict.coverage:.1%} of recoverable packets covered"
        text += "; searching for a better plan" * latest.stand_in
        if counts := self._would_install:
            fabric.info(
                f"dry run: {text}; would install {counts['rules']} rules (at most "
                f"{counts['most_rules']} on a switch) and {counts['groups']} groups, hosts aside"
            )
        else:
            fabric.info(
                f"plan in force {fabric.now - self._changed_at:.2f} s after the change: {text}"
            )
        fabric.record("plan_in_force", text)
        self._changed_at = None

    def tick(self) -> None:
        fabric = self._fabric
        if self._check_cabling_at is not None and fabric.now >= self._check_cabling_at:
            self._check_cabling_at = None
            known = set(self._differences)
            self._differences = fabric.inventory.differences(self._discovery.cables)
            for difference in self._differences:
                if difference not in known:
                    fabric.warn(difference)

    def status(self, settled: bool, quiet: bool, flows: int) -> dict[str, object]:
        fabric, verdict = self._fabric, self._latest.verdict
        switches = [fabric.switches[dpid] for dpid in sorted(fabric.switches)]
        ready = (
            settled
            and bool(switches)
            and not self._discovery.undecided_ports()
            and all(switch.ledger.settled for switch in switches if switch.cables)
        )
        faults = self._faults(switches)
        forced = (
            [f"{u.kind} {u.name} is {u.reason}" for u in verdict.unprotectable] if verdict else []
        )
        return {
            "state": fabric.machine.state.name,
            "mode": fabric.settings.mode,
            "scheme": fabric.settings.scheme,
            "saved_plan_in_use": self._latest.saved_in_use,
            "ready": ready,
            "quiet": ready and quiet,
            "protected": ready and bool(verdict) and not faults and not fabric.settings.dry_run,
            "topologies": self._latest.topologies,
            "coverage": verdict.coverage if verdict else None,
            "unprotected": faults + forced,
            "would_install": self._would_install,
            "switches": [self._switch(switch) for switch in switches],
            "links": self._links(),
            "damped": sorted(map(fabric.inventory.cable_name, self._discovery.damped)),
            "drained": self._drains.names(),
            "drained_in_use": self._drains.indispensable(self._discovery.cables),
            "cabling": fabric.inventory.differences(self._discovery.cables),
            "silent_ports": list(map(fabric.port_name, self._discovery.unanswered_ports())),
            "muted_ports": sorted(map(fabric.port_name, self._limits.muted)),
            "hosts": [
                {
                    "mac": host.mac,
                    "switch": fabric.inventory.name(host.port.dpid),
                    "port": host.port.number,
                    "addresses": list(host.addresses),
                }
                for host in self._hosts.by_mac.values()
            ],
            "flows": flows,
            "now": fabric.now,
            "events": [
                dict(zip(("time", "kind", "detail"), e, strict=True)) for e in fabric.recent
            ],
        }

    def _faults(self, switches: list[Switch]) -> list[str]:
        """Why less is protected than could be."""
        verdict = self._latest.verdict
        faults = [
            f"switch {self._fabric.inventory.name(switch.dpid)} refused {count} rules: {cause}"
            for switch in switches
            for cause, count in Counter(switch.ledger.refused.values()).items()
        ]
        for miss in verdict.misses if verdict else ():
            faults.append(
                f"with {miss.failure} down, packets from {miss.source} to {miss.destination} "
                f"are {miss.outcome}"
            )
        return faults

    def _switch(self, switch: Switch) -> dict[str, object]:
        ledger = switch.ledger
        return {
            "name": self._fabric.inventory.name(switch.dpid),
            "dpid": switch.dpid,
            "connected": switch.connected,
            "fast_failover": switch.fast_failover,
            "planned": len(ledger.planned),
            "installed": len(ledger.installed),
            "confirmed": len(ledger.confirmed),
            "refused": len(ledger.refused),
            "changes_sent": ledger.changes_sent,
        }

    def _links(self) -> list[dict[str, object]]:
        inventory = self._fabric.inventory
        cables: list[Cable] = sorted(self._discovery.cables)
        return [
            {
                "a": inventory.name(cable.a.dpid),
                "a_port": cable.a.number,
                "b": inventory.name(cable.b.dpid),
                "b_port": cable.b.number,
                "weight": weight,
                "drained": self._drains.covers(cable),
            }
            for cable, weight in zip(cables, inventory.weights(cables), strict=True)
        ]
