"""Taking over from an earlier controller."""

from __future__ import annotations

import numpy as np

from mtipfrr.control._fabric import Fabric, Role, Switch
from mtipfrr.control._findings import Revision
from mtipfrr.control._pairing import Pairing
from mtipfrr.control._rollout import IN_FLIGHT_TIME
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.control.topology._drains import Drains
from mtipfrr.dataplane._codes import FLOWS, GOAL_SHIFT, GROUPS, LABELS, OTHERS
from mtipfrr.dataplane._recall import Recalled, recall
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._wiring import Port

# Open vSwitch waits up to 8 s between attempts to reconnect.
_PATIENCE = 12.0
_TIME_TO_HEAR_A_RIVAL = 3.0


class Takeover:
    """Switches come back one at a time, and a plan for only some of them would cut off the rest.

    So routes are left alone until the network that the old rules describe has been found again.
    """

    def __init__(
        self, fabric: Fabric, pairing: Pairing, discovery: Discovery, hosts: Hosts, drains: Drains
    ) -> None:
        self._fabric = fabric
        self._pairing = pairing
        self._discovery = discovery
        self._hosts = hosts
        self._drains = drains
        self._began = self._deadline = 0.0
        self._expected: set[int] = set()  # the destinations of the old routes
        self._sweep_due = False
        self.recalled: dict[int, Recalled] = {}  # until the first plan

    def add(self, switch: Switch, entries: Entries) -> None:
        fabric, dpid = self._fabric, switch.dpid
        self._sweep_due = True
        # One that the old routes leave out needs a new plan, and must not put that off.
        if not (self.recalled and self._expected) or dpid in self._expected:
            self._deadline = fabric.now + _PATIENCE
        if not self.recalled:
            self._began = fabric.now
            fabric.info("found rules of an earlier run: leaving them until the network is known")
            fabric.findings.append(Revision("taking over"))
        known = self.recalled[dpid] = recall(fabric.pipeline, dpid, entries)
        if fabric.pipeline.protect:
            switch.ledger.adopt(0, FLOWS)
            goals = np.unique(switch.ledger.planned.between(0, FLOWS).arrays()[0] >> GOAL_SHIFT)
            self._expected.update(map(fabric.codes.goals.things.get, goals[goals > 0].tolist()))  # type: ignore[arg-type]
        else:
            switch.ledger.adopt(FLOWS, OTHERS)
        if fabric.pipeline.floods:
            switch.ledger.adopt(LABELS, GROUPS)
        for number in known.link_ports:
            self._discovery.assume_role(Port(dpid, number), Role.LINK)
        for number in known.edge_ports & {n for n, state in switch.ports.items() if state.alive}:
            self._discovery.assume_role(Port(dpid, number), Role.EDGE)
        for mac, number in known.host_ports.items():
            state = switch.ports.get(number)
            usable = state and state.alive and state.role in (Role.UNDECIDED, Role.EDGE)
            if usable and not self._hosts.is_a_port(mac, Port(dpid, number)):
                self._discovery.assume_role(Port(dpid, number), Role.EDGE)
                self._hosts.learn(mac, Port(dpid, number))
        for mac in known.priority_tagged:
            self._hosts.admit_priority_tags(mac)
        for address, mac in known.local_addresses.items():
            if host := self._hosts.by_name.get(mac):
                self._hosts.claim(host, address)
        self._drains.take_over(dpid, known.drained)

    def waiting(self) -> bool:
        """Whether more of the old network is expected, or packets of its last change are."""
        if not self.recalled:
            return False
        now, absent = self._fabric.now, self._expected - self._fabric.switches.keys()
        patient = now < self._deadline
        if now < self._began + IN_FLIGHT_TIME or (
            patient and 2 * len(absent) > len(self._expected)
        ):
            return True
        silent = self._discovery.unanswered_ports()
        if patient and not self._has_found_all(absent):
            return bool(silent)
        # Switches that only another controller reaches are still in the network.
        return not set(self._discovery.rival_ports).isdisjoint(silent)

    def _has_found_all(self, absent: set[int]) -> bool:
        """Whether no further switch can be expected, and the links have had their probes."""
        fabric, switches = self._fabric, self._fabric.switches
        if (absent or not self._expected) and not self._pairing.has_met_all_callers(_PATIENCE):
            return False
        return fabric.now > self._began + _TIME_TO_HEAR_A_RIVAL and all(
            switches[dpid].heartbeats > fabric.settings.lldp_misses
            for dpid in (self._expected - absent) or switches
            if switches[dpid].answering
        )

    def sweep(self, switch: Switch) -> None:
        """Remove what is not ours to keep, unless a takeover may still find a use for it."""
        if not self._sweep_due:
            switch.ledger.sweep()

    def finish(self) -> None:
        """Call it when a plan is in force."""
        if self._sweep_due and not self.recalled:
            self._sweep_due = False
            for switch in self._fabric.switches.values():
                switch.ledger.sweep()
                self._fabric.touch(switch.dpid)
