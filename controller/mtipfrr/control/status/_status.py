"""What the controller answers when it is asked: its status, and the path between two hosts."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.analysis._verdict import in_words
from mtipfrr.control._pairing import Pairing
from mtipfrr.control._reload import Reloader
from mtipfrr.control._takeover import Takeover
from mtipfrr.control.machine._machine import Machine
from mtipfrr.control.machine._mode import Mode
from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.status import _problems as problems
from mtipfrr.control.status._fallback import fallback
from mtipfrr.control.status._idle_links import IdleLinks
from mtipfrr.control.status._load import load_of
from mtipfrr.control.status._reach import Reach
from mtipfrr.control.status._report import Report
from mtipfrr.control.status._tracer import OUT_OF_SIGHT, Way
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._compile import first_ports
from mtipfrr.dataplane._foreign import describe
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Cable
from mtipfrr.planning._planner import Planner

_FLOWS_LISTED, _LINKS_IN_HEADLINE = 100, 4
_BFD_MISSES = 3  # Open vSwitch's default
_TOTALS = ("link_failures", "openflow_errors", "damaged_rules")
_KNOWN_TO_A_STANDBY = ("unreachable", "pair", "settings")


@dataclass(kw_only=True)
class Status:
    view: View
    observers: Observers
    machine: Machine
    mode: Mode
    planner: Planner
    report: Report
    reach: Reach
    idle_links: IdleLinks
    reloader: Reloader
    pairing: Pairing
    takeover: Takeover

    def whole(self, *, settled: bool, quiet: bool) -> dict[str, Any]:
        view, latest, name = self.view, self.report.latest, self.view.name
        switches = [view.switches[dpid] for dpid in sorted(view.switches)]
        cables, verdict = sorted(self.observers.links.cables), latest.verdict
        ready = (
            settled
            and any(switch.connected for switch in switches)
            and not self.observers.ports.undecided
            and not any(switch.ledger.unconfirmed for switch in switches if switch.cables)
        )
        faults = self._faults(switches)
        lost = view.lost if self.pairing.standby else self.observers.losses.switches()
        cut_off = self.reach.cut_off()
        forced = list(map(in_words, verdict.unprotectable)) if verdict else []
        status: dict[str, Any] = {
            "state": self.machine.state.name,
            "state_meaning": self.machine.state.value,
            "state_cause": self.machine.cause,
            "actions": [
                {"name": a.name.lower(), "meaning": a.value, "done": self.mode.is_done(a)}
                for a in self.machine.actions
            ],
            "mode": view.settings.mode,
            "scheme": view.settings.scheme,
            "scheme_in_force": latest.scheme,
            "tolerate_in_force": latest.tolerates,
            "fallback": fallback(view, latest),
            "saved_plan_in_use": latest.saved_in_use,
            "rebalanced": view.is_rebalanced,
            "multipath": view.settings.multipath,
            "measure": view.settings.measure,
            "idle_links": list(map(view.inventory.cable_name, self.idle_links.cables)),
            "not_splitting": [name(own.dpid) for own in switches if self._cannot_split(own)],
            "ready": ready,
            "quiet": ready and quiet,
            "protected": ready and bool(verdict) and not faults and not view.settings.dry_run,
            "ready_for_failures": 0 if faults else self.mode.ready_for_failures(),
            "topologies": latest.topologies,
            "backup_topologies": self.report.backup_topologies,
            "coverage": verdict.coverage if verdict else None,
            "unprotected": faults + forced,
            "would_install": self.report.would_install,
            "switches": [self._switch(switch) for switch in switches],
            "links": self._links_in_use(cables, settled=settled),
            "failed_links": [
                {**self._link(cable), "cause": self._bfd_fault(cable) or cause}
                for cable, cause in view.lost_cables.items()
            ],
            "lost_switches": [
                {"name": name(dpid), "dpid": dpid, "cause": own.cause} for dpid, own in lost.items()
            ],
            "cut_off_switches": list(map(name, cut_off)),
            "unreachable": self._unreachable(cut_off),
            "damped": sorted(map(view.inventory.cable_name, self.observers.links.damped)),
            "drained": view.drains.names(),
            "drained_in_use": view.drains.indispensable(cables),
            "cabling": self.observers.losses.differences(),
            "silent_ports": list(map(view.port_name, self.observers.links.unanswered_ports())),
            "muted_ports": sorted(map(view.port_name, self.view.muted)),
            "hosts": [host_fields(view, host) for host in view.hosts.values()],
            "flows": self.mode.count_flows(),
            "flow_paths": [
                {"from": source, "to": goal, "switches": [name(port.dpid) for port in path]}
                for source, goal, path in islice(self.mode.paths(), _FLOWS_LISTED)
            ],
            "pair": self.pairing.status(),
            "reload": self.reloader.status(),
            "totals": {key: view.totals[key] for key in _TOTALS},
            "timings": {key: asdict(timing) for key, timing in view.timings.items()},
            "now": view.now,
            "events": [event._asdict() for event in view.recent],
        }
        status |= {"summary": self._summary(status), "problems": self._problems(status, cut_off)}
        condition, reason = self._condition(status, covered=settled and not faults)
        return {"condition": condition, "condition_reason": reason, **status}

    def _links_in_use(self, cables: list[Cable], *, settled: bool) -> list[dict[str, object]]:
        view, avoided = self.view, self.view.avoided()
        needed = view.drains.needed(cables, view.switches_with_hosts())
        weights, capacities = view.inventory.weights(cables), view.capacities_in_mbit(cables)
        return [
            {
                **self._link(cable),
                **load_of(view, cable, capacity),
                "weight": weight,
                "drained": view.drains.covers(cable),
                "drained_in_use": cable in needed or (view.drains.covers(cable) and not settled),
                "avoided": cable in avoided,
                "loss": list(loss) if (loss := view.lossy.get(cable)) else None,
                "silent_fault": self._noticing(cable),
            }
            for cable, weight, capacity in zip(cables, weights, capacities, strict=True)
        ]

    def _cannot_split(self, switch: Switch) -> bool:
        return self.report.latest.splits and self.view.pipeline.protect and not switch.splits

    def _unreachable(self, cut_off: dict[int, str]) -> list[dict[str, object]]:
        """Returns the known hosts that some other cannot reach, each with the cause."""
        lost, hosts = self.view.lost, self.view.hosts.values()
        causes = {host: lost[host.port.dpid].cause for host in self.observers.losses.hosts()}
        causes |= {host: cut_off[host.port.dpid] for host in hosts if host.port.dpid in cut_off}
        for source, goal, cause in self.reach.broken_pairs():
            causes.setdefault(goal, f"from {source.name}, {cause}")
        unreachable = [
            {**host_fields(self.view, host), "cause": cause} for host, cause in causes.items()
        ]
        listed = {name for host in causes for name in (host.name, *host.addresses)}
        return unreachable + list(map(self._missing_host, self._missing_names(listed)))

    def _missing_names(self, listed: set[str]) -> list[str]:
        view = self.view
        if self.pairing.standby or view.taking_over or view.settings.dry_run:
            return []
        present = (view.hosts, view.owners, listed)
        return [n for n in view.settings.required_hosts if not any(n in own for own in present)]

    def _missing_host(self, name: str) -> dict[str, object]:
        hosts, (address, vlan) = self.observers.hosts, split(name)
        if departure := hosts.departed.get(name):
            cause = f"{name} is required, and {hosts.last_seen(name)}"
            return {**host_fields(self.view, departure.host), "cause": cause}
        is_mac = re.fullmatch("(..:){5}..", address)
        return {
            "mac": address if is_mac else "",
            "vlan": vlan or None,
            "switch": "",
            "port": None,
            "port_name": None,
            "addresses": [] if is_mac else [address],
            "cause": f"{name} is required, and has sent nothing since the controller started",
        }

    def _condition(self, status: dict[str, Any], *, covered: bool) -> tuple[str, str]:
        if hosts := status["unreachable"]:
            count = f"{len(hosts)} hosts are" if hosts[1:] else "1 host is"
            return "outage", f"{count} out of reach: {hosts[0]['cause']}{_failed_links(status)}"
        for problem in status["problems"]:
            if problem["kind"] not in problems.HARMLESS:
                return "degraded", f"{problem['kind']}: {problem['detail']}"
        # Unlike `protected`, this does not flicker while a new host's rules are confirmed.
        planless = not self.mode.plans_backups or not status["links"]
        proved = planless or self.report.latest.verdict
        if not (covered and proved and status["switches"]) or self.view.settings.dry_run:
            return "degraded", status["summary"]
        return "ok", "all known hosts are connected"

    def path(self, source: str, destination: str) -> dict[str, Any]:
        """Returns a pair's ways, by the confirmed rules and the ports as last reported."""
        start, goal = self._find(source), self._find(destination)
        ways = self.reach.between(start, goal)
        passed = dict.fromkeys(port.dpid for way in ways for port in way.entries)
        return {
            "from": host_fields(self.view, start),
            "to": host_fields(self.view, goal),
            **self._way(ways[0]),
            "paths": [{**self._way(way), "share": way.share} for way in ways],
            "foreign_rules": [
                f"switch {self.view.name(dpid)}: {describe(key)}"
                for dpid in passed
                if dpid in self.view.switches
                for key in self.view.switches[dpid].shadows
            ],
        }

    def _way(self, way: Way) -> dict[str, object]:
        return {
            "outcome": way.outcome,
            "reachable": None if way.outcome == OUT_OF_SIGHT else way.cause is None,
            "cause": way.cause,
            "switches": [self.view.name(port.dpid) for port in way.entries],
            "links": [cable.id for cable in way.cables],
        }

    def tree(self, tag: int, switch: str) -> dict[str, Any]:
        """Returns each switch's next link. In `protect` it has one only if a detour reaches it."""
        latest = self.report.latest
        wiring = latest.wiring
        if switch not in wiring.names or not 0 < tag <= latest.topologies:
            raise InputError(f"the plan has no backup topology {tag} towards a switch {switch!r}")
        goal = wiring.names.index(switch)
        if latest.plan:
            links = latest.plan.link[tag, :, goal, 0].tolist()
            cables = {node: wiring.cables[link] for node, link in enumerate(links) if link >= 0}
        else:
            number = self.view.codes.goals.serials.get(wiring.dpids[goal], 0)
            cable_at = {end: cable for cable in wiring.cables for end in cable}
            ports = first_ports(latest.routes, tag, number)
            cables = {wiring.node_of[end.dpid]: cable_at[end] for end in ports if end in cable_at}
        return {"next": {wiring.names[node]: cable.id for node, cable in cables.items()}}

    def _find(self, name: str) -> Host:
        view, key = self.view, name.lower()
        lost = (
            host for host in self.observers.losses.hosts() if key in (host.name, *host.addresses)
        )
        if host := view.hosts.get(key) or view.owners.get(key) or next(lost, None):
            return host
        for dpid in view.switches_named(name):
            there = (
                view.lost[dpid].hosts if dpid in view.lost else view.hosts_at(view.switches[dpid])
            )
            if not there:
                raise InputError(f"switch {name} has no host that has sent anything")
            return there[0]
        known = (*view.hosts.items(), *view.owners.items())
        if in_vlans := {own: host for own, host in known if split(own)[0] == key}:
            if len(in_vlans) == 1:
                return in_vlans.popitem()[1]
            raise InputError(f"{name!r} is in several VLANs: say {' or '.join(sorted(in_vlans))}")
        if refusal := self.observers.hosts.refused.get(key):
            port = self.view.port_name(refusal.port)
            raise InputError(f"the host {name!r} at {port} was not learnt: {refusal.cause}")
        if last_seen := self.observers.hosts.last_seen(key):
            raise InputError(f"the host {name!r} {last_seen}")
        muted = ", ".join(sorted(map(self.view.port_name, self.view.muted)))
        hint = f", unless from a muted port: {muted}" if muted else ""
        raise InputError(f"no host with the MAC or IP address {name!r} has sent anything{hint}")

    def _faults(self, switches: list[Switch]) -> list[str]:
        """Why less is protected than could be."""
        verdict = self.report.latest.verdict
        faults = [
            f"switch {self.view.name(switch.dpid)} refused {count} rules: {cause}"
            for switch in switches
            for cause, count in Counter(switch.ledger.refused.values()).items()
        ]
        faults += [
            f"switch {self.view.name(switch.dpid)} has lost rules, which are put back"
            for switch in switches
            if switch.damaged
        ]
        if self.mode.plans_backups and not self.mode.switches_hold_backups:
            faults += [
                f"switch {self.view.name(switch.dpid)} is frozen and takes no repair"
                for switch in switches
                if switch.frozen
            ]
        return faults + list(map(in_words, verdict.misses if verdict else ()))

    def _summary(self, status: dict[str, Any]) -> str:
        if status["protected"]:
            return "protected, where a second way exists" if status["unprotected"] else "protected"
        reasons = {
            "this is the standby": self.pairing.standby,
            "no switch is connected": not any(own["connected"] for own in status["switches"]),
            "this is a dry run": self.view.settings.dry_run,
            "reactive mode prepares nothing": not self.mode.plans_backups,
            "the routes work round a frozen switch": self.report.latest.frozen,
            "the switches have yet to confirm a plan": not status["ready"],
            "no link is known": not status["links"],
            "the plan or the rules have gaps": True,
        }
        return f"not protected: {next(text for text, holds in reasons.items() if holds)}"

    def _problems(self, status: dict[str, Any], cut_off: dict[int, str]) -> list[dict[str, str]]:
        view, planning = self.view, [*self.planner.problems(), *self.report.latest.warnings]
        found = [
            *problems.in_status(status),
            *problems.of_switches(view),
            *problems.of_links(view, self.observers),
            *(problem for feature in self.mode.features for problem in feature.problems()),
            *problems.of_hosts(view, self.observers, self.reach),
            *self.takeover.problems(),
            *(("cut off", cause) for cause in cut_off.values()),
            *(("pair", detail) for detail in self.pairing.problems()),
            *(("planning", detail) for detail in planning),
            *(("settings", detail) for detail in self.reloader.problems()),
        ]
        if self.pairing.standby:
            found = [(kind, detail) for kind, detail in found if kind in _KNOWN_TO_A_STANDBY]
        return problems.gravest_first(found)

    def _switch(self, switch: Switch) -> dict[str, object]:
        ledger = switch.ledger
        return {
            "name": self.view.name(switch.dpid),
            "dpid": switch.dpid,
            "connected": switch.connected,
            "answering": switch.answering,
            "frozen": switch.frozen,
            "fast_failover": switch.fast_failover,
            "select_groups": switch.splits,
            "planned": len(ledger.intended),
            "installed": len(ledger.installed),
            "confirmed": len(ledger.confirmed),
            "refused": len(ledger.refused),
            "pending": ledger.unconfirmed,
            "changes_sent": ledger.changes_sent,
            "bfd_ports": len(self.observers.bfd.our_ports(switch.dpid)),
        }

    def _link(self, cable: Cable) -> dict[str, object]:
        (a, b), name = cable, self.view.name
        return {
            "id": cable.id,
            "a": name(a.dpid),
            "a_port": a.number,
            "b": name(b.dpid),
            "b_port": b.number,
            "a_port_name": self.view.name_of_port(a),
            "b_port_name": self.view.name_of_port(b),
            "bytes_sent": [(state := self.view.port(end)) and state.bytes_sent for end in cable],
        }

    def _noticing(self, cable: Cable) -> dict[str, object]:
        """Returns what would notice a silent fault of the link, and in how many seconds at most."""
        sessions = [own for end in cable if (own := self.observers.bfd.session(end)) and own.is_up]
        if len(sessions) == 2:
            interval_ms = max(session.interval_ms for session in sessions)
            return {"noticed_by": "bfd", "seconds": _BFD_MISSES * interval_ms / 1000}
        checking = (self.view.settings.lldp_misses + 1) * self.observers.probes.patience(cable.a)
        seconds = self.observers.switches.probe_interval + checking
        return {"noticed_by": "probes", "seconds": round(seconds, 1)}

    def _bfd_fault(self, cable: Cable) -> str | None:
        down = (end for end in cable if (state := self.view.port(end)) and state.bfd_down)
        return next((f"BFD is down on {self.view.port_name(end)}" for end in down), None)


def host_fields(view: View, host: Host) -> dict[str, object]:
    return {
        "mac": host.mac,
        "vlan": host.vlan or None,
        "switch": view.name(host.port.dpid),
        "port": host.port.number or None,
        "port_name": view.name_of_port(host.port),
        "addresses": [split(address)[0] for address in host.addresses],
    }


def _failed_links(status: dict[str, Any]) -> str:
    """Returns the end of an outage's headline. It names first the links that split the network."""
    apart = {*status["cut_off_switches"], *(own["name"] for own in status["lost_switches"])}
    links = sorted(status["failed_links"], key=lambda k: (k["a"] in apart) == (k["b"] in apart))
    names = ", ".join(f"{link['a']}-{link['b']}" for link in links[:_LINKS_IN_HEADLINE])
    more = f" and {len(links) - _LINKS_IN_HEADLINE} more" if links[_LINKS_IN_HEADLINE:] else ""
    return f"; failed links: {names}{more}" if links else ""
