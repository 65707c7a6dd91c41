"""What the controller answers when it is asked: its status, and the path between two hosts."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._machine import Machine
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._limits import PortLimits
from mtipfrr.control.modes._mode import Mode
from mtipfrr.control.status._report import Report
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.control.topology._drains import Drains
from mtipfrr.dataplane._follow import next_hop
from mtipfrr.dataplane._wiring import Cable, Port
from mtipfrr.planning._planner import Planner

_FLOWS_LISTED = 100


@dataclass
class Status:
    fabric: Fabric
    discovery: Discovery
    hosts: Hosts
    drains: Drains
    limits: PortLimits
    report: Report
    machine: Machine
    mode: Mode
    planner: Planner

    def whole(self, *, settled: bool, quiet: bool) -> dict[str, Any]:
        fabric, latest, name = self.fabric, self.report.latest, self.fabric.inventory.name
        switches = [fabric.switches[dpid] for dpid in sorted(fabric.switches)]
        cables, verdict = sorted(self.discovery.cables), latest.verdict
        ready = (
            settled
            and bool(switches)
            and not self.discovery.undecided_ports()
            and not any(switch.ledger.unconfirmed for switch in switches if switch.cables)
        )
        faults = self._faults(switches)
        forced = [
            f"{u.kind} {u.name} is {u.reason}" for u in (verdict.unprotectable if verdict else ())
        ]
        status: dict[str, Any] = {
            "state": self.machine.state.name,
            "state_meaning": self.machine.state.value,
            "actions": [
                {"name": a.name.lower(), "meaning": a.value, "done": self.mode.is_done(a)}
                for a in self.machine.actions
            ],
            "mode": fabric.settings.mode,
            "scheme": fabric.settings.scheme,
            "saved_plan_in_use": latest.saved_in_use,
            "ready": ready,
            "quiet": ready and quiet,
            "protected": ready and bool(verdict) and not faults and not fabric.settings.dry_run,
            "topologies": latest.topologies,
            "backup_topologies": self.report.backup_topologies,
            "coverage": verdict.coverage if verdict else None,
            "unprotected": faults + forced,
            "would_install": self.report.would_install,
            "switches": [self._switch(switch) for switch in switches],
            "links": [
                {**self._link(cable), "weight": weight, "drained": self.drains.covers(cable)}
                for cable, weight in zip(cables, fabric.inventory.weights(cables), strict=True)
            ],
            "failed_links": [
                {**self._link(cable), "cause": cause}
                for cable, cause in self.discovery.lost.items()
            ],
            "damped": sorted(map(fabric.inventory.cable_name, self.discovery.damped)),
            "drained": self.drains.names(),
            "drained_in_use": self.drains.indispensable(cables),
            "cabling": self.report.cabling(),
            "silent_ports": list(map(fabric.port_name, self.discovery.unanswered_ports())),
            "muted_ports": sorted(map(fabric.port_name, self.limits.muted)),
            "hosts": list(map(self._host, self.hosts.by_mac.values())),
            "flows": self.mode.flows,
            "flow_paths": [
                {"from": source, "to": goal, "switches": [name(port.dpid) for port in path]}
                for source, goal, path in islice(self.mode.paths(), _FLOWS_LISTED)
            ],
            "totals": {key: fabric.totals[key] for key in ("link_failures", "openflow_errors")},
            "timings": {key: asdict(timing) for key, timing in fabric.timings.items()},
            "now": fabric.now,
            "events": [event._asdict() for event in fabric.recent],
        }
        return {**status, "summary": self._summary(status), "problems": self._problems(status)}

    def path(self, source: str, destination: str) -> dict[str, Any]:
        """By the rules that the switches have confirmed, and their ports as last reported."""
        fabric, start, goal = self.fabric, self._find(source), self._find(destination)
        cable_at = {end: cable for cable in self.discovery.cables for end in cable}
        entry, vlan_id = start.port, 0
        seen, links, outcome = {(entry, vlan_id): None}, [], "delivered"
        while start.port != goal.port:
            switch = fabric.switches[entry.dpid]
            alive = {number for number, state in switch.ports.items() if state.alive}.__contains__
            macs = (start.mac, goal.mac)
            hop = next_hop(
                fabric.codes, switch.ledger.confirmed, alive, macs, entry.number, vlan_id
            )
            if hop and (entry.dpid, hop[0]) == goal.port:
                break
            if not hop or not (cable := cable_at.get(Port(entry.dpid, hop[0]))):
                outcome = "the link is down" if hop else "no rule sends it on"
                break
            entry, vlan_id = cable.b if cable.a.dpid == entry.dpid else cable.a, hop[1]
            if (entry, vlan_id) in seen:
                outcome = "looped"
                break
            seen[entry, vlan_id] = None
            links.append(cable.id)
        return {
            "from": self._host(start),
            "to": self._host(goal),
            "outcome": outcome,
            "switches": [fabric.inventory.name(port.dpid) for port, _ in seen],
            "links": links,
        }

    def _find(self, name: str) -> Host:
        if host := self.hosts.by_mac.get(name.lower()) or self.hosts.by_address.get(name.lower()):
            return host
        raise InputError(f"no host with the MAC or IP address {name!r} has sent anything")

    def _faults(self, switches: list[Switch]) -> list[str]:
        """Why less is protected than could be."""
        verdict = self.report.latest.verdict
        faults = [
            f"switch {self.fabric.inventory.name(switch.dpid)} refused {count} rules: {cause}"
            for switch in switches
            for cause, count in Counter(switch.ledger.refused.values()).items()
        ]
        if self.fabric.settings.mode == "restore":
            faults += [
                f"switch {self.fabric.inventory.name(switch.dpid)} is frozen and takes no repair"
                for switch in switches
                if switch.frozen
            ]
        for miss in verdict.misses if verdict else ():
            faults.append(
                f"with {miss.failure} down, packets from {miss.source} to {miss.destination} "
                f"are {miss.outcome}"
            )
        return faults

    def _summary(self, status: dict[str, Any]) -> str:
        reasons = {
            "no switch is connected": not status["switches"],
            "this is a dry run": self.fabric.settings.dry_run,
            "reactive mode prepares nothing": status["mode"] == "reactive",
            "the routes work round a frozen switch": self.report.latest.frozen,
            "the switches have yet to confirm a plan": not status["ready"],
            "no link is known": not status["links"],
            "the plan or the rules have gaps": True,
        }
        if not status["protected"]:
            return f"not protected: {next(text for text, holds in reasons.items() if holds)}"
        return "protected" + ", where a second way exists" * bool(status["unprotected"])

    def _problems(self, status: dict[str, Any]) -> list[dict[str, str]]:
        """All that an operator should know of, in one list."""
        kinds = {
            "disconnected": [
                f"switch {s['name']}" for s in status["switches"] if not s["connected"]
            ],
            "slow switch": [
                f"switch {self.fabric.inventory.name(dpid)} does not confirm its rules, "
                "so its routes are frozen until it has caught up"
                for dpid, switch in self.fabric.switches.items()
                if switch.slow
            ],
            "failed link": [f"{k['a']}-{k['b']}, as {k['cause']}" for k in status["failed_links"]],
            "unprotected": status["unprotected"],
            "planning": [*self.planner.problems(), *self.report.latest.warnings],
            "cabling": status["cabling"],
            "drained": status["drained"],
            "damped": status["damped"],
            "silent port": status["silent_ports"],
            "muted port": status["muted_ports"],
        }
        return [{"kind": kind, "detail": detail} for kind, own in kinds.items() for detail in own]

    def _switch(self, switch: Switch) -> dict[str, object]:
        ledger = switch.ledger
        return {
            "name": self.fabric.inventory.name(switch.dpid),
            "dpid": switch.dpid,
            "connected": switch.connected,
            "frozen": switch.frozen,
            "fast_failover": switch.fast_failover,
            "planned": len(ledger.planned),
            "installed": len(ledger.installed),
            "confirmed": len(ledger.confirmed),
            "refused": len(ledger.refused),
            "changes_sent": ledger.changes_sent,
        }

    def _link(self, cable: Cable) -> dict[str, object]:
        (a, b), name = cable, self.fabric.inventory.name
        return {
            "id": cable.id,
            "a": name(a.dpid),
            "a_port": a.number,
            "b": name(b.dpid),
            "b_port": b.number,
        }

    def _host(self, host: Host) -> dict[str, object]:
        return {
            "mac": host.mac,
            "switch": self.fabric.inventory.name(host.port.dpid),
            "port": host.port.number,
            "addresses": list(host.addresses),
        }
