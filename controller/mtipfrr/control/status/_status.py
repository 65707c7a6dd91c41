"""What the controller answers when it is asked: its status, and the path between two hosts."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric, Role, Switch
from mtipfrr.control._findings import Host
from mtipfrr.control._machine import Machine
from mtipfrr.control._pairing import Pairing
from mtipfrr.control._reload import Reloader
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._limits import PortLimits
from mtipfrr.control.modes._mode import Mode
from mtipfrr.control.status._reach import Reach
from mtipfrr.control.status._report import Report
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.control.topology._drains import Drains
from mtipfrr.control.topology._loops import Loops
from mtipfrr.control.topology._losses import Losses
from mtipfrr.dataplane._compile import first_ports
from mtipfrr.dataplane._foreign import describe
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Cable
from mtipfrr.planning._planner import Planner

_FLOWS_LISTED = 100
_TOTALS = ("link_failures", "openflow_errors", "damaged_rules")
# Problems of these kinds take nothing from the network that the operator did not ask for.
_HARMLESS = ("drained", "unprotected", "planning", "cabling", "refused host", "settings")


@dataclass
class Status:
    fabric: Fabric
    discovery: Discovery
    hosts: Hosts
    drains: Drains
    limits: PortLimits
    report: Report
    loops: Loops
    losses: Losses
    reach: Reach
    machine: Machine
    mode: Mode
    planner: Planner
    reloader: Reloader
    pairing: Pairing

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
        lost = fabric.lost if self.pairing.standby else self.losses.switches()
        cut_off = self.reach.cut_off()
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
            "ready_for_failures": 0 if faults else self.mode.ready_for_failures(),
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
                {**self._link(cable), "cause": self._bfd_fault(cable) or cause}
                for cable, cause in fabric.lost_cables.items()
            ],
            "lost_switches": [
                {"name": name(dpid), "dpid": dpid, "cause": own.cause} for dpid, own in lost.items()
            ],
            "cut_off_switches": list(map(name, cut_off)),
            "unreachable": self._unreachable(cut_off),
            "damped": sorted(map(fabric.inventory.cable_name, self.discovery.damped)),
            "drained": self.drains.names(),
            "drained_in_use": self.drains.indispensable(cables),
            "cabling": self.losses.differences(),
            "silent_ports": list(map(fabric.port_name, self.discovery.unanswered_ports())),
            "muted_ports": sorted(map(fabric.port_name, self.limits.muted)),
            "hosts": list(map(self._host, self.hosts.by_name.values())),
            "flows": self.mode.flows,
            "flow_paths": [
                {"from": source, "to": goal, "switches": [name(port.dpid) for port in path]}
                for source, goal, path in islice(self.mode.paths(), _FLOWS_LISTED)
            ],
            "pair": self.pairing.status(),
            "reload": self.reloader.status(),
            "totals": {key: fabric.totals[key] for key in _TOTALS},
            "timings": {key: asdict(timing) for key, timing in fabric.timings.items()},
            "now": fabric.now,
            "events": [event._asdict() for event in fabric.recent],
        }
        status |= {"summary": self._summary(status), "problems": self._problems(status, cut_off)}
        condition, reason = self._condition(status, covered=settled and not faults)
        return {"condition": condition, "condition_reason": reason, **status}

    def _unreachable(self, cut_off: dict[int, str]) -> list[dict[str, object]]:
        """The known hosts that some other cannot reach, or that cannot reach it."""
        lost, hosts = self.fabric.lost, self.hosts.by_name.values()
        causes = {host: lost[host.port.dpid].cause for host in self.losses.hosts()}
        causes |= {host: cut_off[host.port.dpid] for host in hosts if host.port.dpid in cut_off}
        for source, goal, cause in self.reach.broken_pairs():
            causes.setdefault(goal, f"from {source.name}, {cause}")
        return [{**self._host(host), "cause": cause} for host, cause in causes.items()]

    def _condition(self, status: dict[str, Any], *, covered: bool) -> tuple[str, str]:
        if hosts := status["unreachable"]:
            count = f"{len(hosts)} hosts are" if hosts[1:] else "1 host is"
            return "outage", f"{count} out of reach: {hosts[0]['cause']}"
        for problem in status["problems"]:
            if problem["kind"] not in _HARMLESS:
                return "degraded", f"{problem['kind']}: {problem['detail']}"
        # Unlike `protected`, this does not flicker while a new host's rules are confirmed.
        planless = self.fabric.settings.mode == "reactive" or not status["links"]
        proved = planless or self.report.latest.verdict
        if not (covered and proved and status["switches"]) or self.fabric.settings.dry_run:
            return "degraded", status["summary"]
        return "ok", "all known hosts are connected"

    def path(self, source: str, destination: str) -> dict[str, Any]:
        """By the rules that the switches have confirmed, and their ports as last reported."""
        start, goal = self._find(source), self._find(destination)
        way = self.reach.between(start, goal)
        return {
            "from": self._host(start),
            "to": self._host(goal),
            "outcome": way.outcome,
            "reachable": way.cause is None,
            "cause": way.cause,
            "switches": [self.fabric.inventory.name(port.dpid) for port in way.entries],
            "links": [cable.id for cable in way.cables],
        }

    def tree(self, tag: int, switch: str) -> dict[str, Any]:
        """In `protect`, only the switches that some detour reaches have a rule, and so a link."""
        latest = self.report.latest
        wiring = latest.wiring
        if switch not in wiring.names or not 0 < tag <= latest.topologies:
            raise InputError(f"the plan has no backup topology {tag} towards a switch {switch!r}")
        goal = wiring.names.index(switch)
        if latest.plan:
            links = latest.plan.link[tag, :, goal, 0].tolist()
            cables = {node: wiring.cables[link] for node, link in enumerate(links) if link >= 0}
        else:
            number = self.fabric.codes.goals.serials.get(wiring.dpids[goal], 0)
            cable_at = {end: cable for cable in wiring.cables for end in cable}
            ports = first_ports(latest.routes, tag, number)
            cables = {wiring.node_of[end.dpid]: cable_at[end] for end in ports if end in cable_at}
        return {"next": {wiring.names[node]: cable.id for node, cable in cables.items()}}

    def _find(self, name: str) -> Host:
        hosts, key = self.hosts, name.lower()
        lost = (host for host in self.losses.hosts() if key in (host.name, *host.addresses))
        if host := hosts.by_name.get(key) or hosts.by_address.get(key) or next(lost, None):
            return host
        known = (*hosts.by_name.items(), *hosts.by_address.items())
        if in_vlans := {own: host for own, host in known if split(own)[0] == key}:
            if len(in_vlans) == 1:
                return in_vlans.popitem()[1]
            raise InputError(f"{name!r} is in several VLANs: say {' or '.join(sorted(in_vlans))}")
        if refusal := hosts.refused.get(key):
            port = self.fabric.port_name(refusal.port)
            raise InputError(f"the host {name!r} at {port} was not learnt: {refusal.cause}")
        muted = ", ".join(sorted(map(self.fabric.port_name, self.limits.muted)))
        hint = f", unless from a muted port: {muted}" if muted else ""
        raise InputError(f"no host with the MAC or IP address {name!r} has sent anything{hint}")

    def _faults(self, switches: list[Switch]) -> list[str]:
        """Why less is protected than could be."""
        verdict = self.report.latest.verdict
        faults = [
            f"switch {self.fabric.inventory.name(switch.dpid)} refused {count} rules: {cause}"
            for switch in switches
            for cause, count in Counter(switch.ledger.refused.values()).items()
        ]
        faults += [
            f"switch {self.fabric.inventory.name(switch.dpid)} has lost rules, which are put back"
            for switch in switches
            if switch.damaged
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
            "this is the standby": self.pairing.standby,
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

    def _problems(self, status: dict[str, Any], cut_off: dict[int, str]) -> list[dict[str, str]]:
        """All that an operator should know of, in one list, the gravest first."""
        fabric, name, port_name = self.fabric, self.fabric.inventory.name, self.fabric.port_name
        switches = [(name(dpid), switch) for dpid, switch in sorted(fabric.switches.items())]
        refusals = {(refusal.port, refusal.cause) for refusal in self.hosts.refused.values()}
        missing = self.losses.cabling()[0]
        frozen = "its routes are frozen, and hosts that appear or move may be out of its reach"
        kinds = {
            "unreachable": [
                f"host {' '.join([h['mac'], *h['addresses']])} at {h['switch']}: {h['cause']}"
                for h in status["unreachable"]
            ],
            "lost switch": [own["cause"] for own in status["lost_switches"]],
            "cut off": cut_off.values(),
            "another controller": [
                f"{port_name(port)} hears the probes of one that is not our standby"
                for port in self.discovery.rival_ports[:1]
            ],
            "duplicate datapath id": [
                f"the switch at {address} has the id of {own}, and is ignored"
                for own, switch in switches
                for address in switch.duplicates
            ],
            "disconnected": [f"switch {own}" for own, switch in switches if not switch.connected],
            "frozen": [
                f"switch {own} has no control connection: {frozen}"
                for own, switch in switches
                if switch.frozen and not switch.connected
            ],
            "slow switch": [
                f"switch {own} does not confirm its rules: {frozen}"
                for own, switch in switches
                if switch.slow and switch.connected
            ],
            "shared segment": [
                f"{', '.join(map(port_name, ports))} hear each other; a link must join just two"
                for ports in self.discovery.shared_segments()
            ],
            "failed link": [f"{k['a']}-{k['b']}, as {k['cause']}" for k in status["failed_links"]],
            "BFD": [
                f"{own} port {number} has carrier, and its BFD session is down"
                for own, switch in switches
                for number, state in switch.ports.items()
                if state.bfd_down and state.role is not Role.IGNORED
            ],
            "MTU": [
                f"the link at {port_name(port)} loses full-size frames: its MTU must be at least "
                f"{self.discovery.frame_size() - 14}"
                for port in self.discovery.too_narrow()
            ],
            "VLAN": [
                f"switch {name(dpid)} does not see a tag beneath ours (Open vSwitch: vlan-limit=2)"
                for dpid in sorted(self.discovery.blind_to_inner_tags())
            ],
            "loop": [
                f"{port_name(port)} is shut, as something outside joins it to {port_name(other)}"
                for port, other in sorted(self.loops.shut_ports().items())
            ],
            "broadcast": [*self.mode.flood_problems(), *self._missed_by_broadcasts()],
            "foreign rule": [
                f"switch {own}: {describe(key)} shadows ours"
                for own, switch in switches
                for key in switch.shadows
            ],
            "missing": [f"{len(missing)} links of the topology file"] * bool(missing),
            "pair": self.pairing.problems(),
            "damped": status["damped"],
            "silent port": status["silent_ports"],
            "muted port": status["muted_ports"],
            "refused host": [f"at {port_name(port)}: {cause}" for port, cause in sorted(refusals)],
            "unprotected": status["unprotected"],
            "planning": [*self.planner.problems(), *self.report.latest.warnings],
            "cabling": status["cabling"],
            "drained": status["drained"],
            "settings": self.reloader.problems(),
        }
        if self.pairing.standby:
            kinds = {kind: kinds[kind] for kind in ("unreachable", "pair", "settings")}
        return [{"kind": kind, "detail": detail} for kind, own in kinds.items() for detail in own]

    def _missed_by_broadcasts(self) -> list[str]:
        name = self.fabric.inventory.name
        return [
            f"those of {source.name} at {name(source.port.dpid)} miss the hosts at "
            + ", ".join(sorted({name(host.port.dpid) for host in missed}))
            for source, missed in self.reach.missed_by_broadcasts().items()
        ]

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
            "pending": ledger.unconfirmed,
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
            "bytes_sent": [(state := self.fabric.port(end)) and state.bytes_sent for end in cable],
        }

    def _bfd_fault(self, cable: Cable) -> str | None:
        down = (end for end in cable if (state := self.fabric.port(end)) and state.bfd_down)
        return next((f"BFD is down on {self.fabric.port_name(end)}" for end in down), None)

    def _host(self, host: Host) -> dict[str, object]:
        return {
            "mac": host.mac,
            "vlan": host.vlan or None,
            "switch": self.fabric.inventory.name(host.port.dpid),
            "port": host.port.number,
            "addresses": [split(address)[0] for address in host.addresses],
        }
