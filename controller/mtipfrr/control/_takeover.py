"""Taking over from an earlier controller."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from mtipfrr.control._pairing import Pairing
from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._requests import IN_FLIGHT_TIME
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._host import UNKNOWN_PORT, Host
from mtipfrr.control.view._roles import MAY_HAVE_HOSTS, Evidence
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import LostSwitch, View
from mtipfrr.dataplane._wiring import Cable, Port, parts

# Open vSwitch waits up to 8 s between attempts to reconnect.
WAIT_FOR_SWITCHES = 12.0
_TIME_TO_HEAR_A_RIVAL = 3.0


class Takeover:
    """Switches come back one at a time, and a plan for only some of them would cut off the rest.

    So routes are left alone until the network that the old rules describe has been found again.
    """

    def __init__(
        self,
        view: View,
        observers: Observers,
        reconciler: Reconciler,
        features: Sequence[Feature],
        pairing: Pairing,
    ) -> None:
        self._view, self._observers, self._reconciler = view, observers, reconciler
        self._features, self._pairing = features, pairing
        self._began = self._deadline = 0.0
        self._expected: set[int] = set()  # the destinations of the old routes
        self._goals_of: dict[int, set[int]] = {}  # the same, for each switch's own
        self._exits: set[Port] = set()  # the ports that they send to
        self._sweep_due = False
        self.held_for: list[int] = []  # absent switches, for whose sake the old routes stay

    # Switches that join

    def switch_joined(self, switch: Switch, *, has_plan: bool) -> None:
        """Read the switch's rules. If no plan has been made yet, believe them."""
        view, dpid = self._view, switch.dpid
        if not switch.ledger.installed:
            return
        if not has_plan:
            self._inherit(dpid)
        found, known = Found(view.codes, switch), Recalled()
        for feature in self._features:
            feature.recall(found, known)
        if not has_plan:
            self._expected |= known.goals
            self._goals_of[dpid] = known.goals
            self._exits |= known.exits
            self._believe_ports(known)
            self._believe_hosts(known)

    def _inherit(self, dpid: int) -> None:
        view = self._view
        # One that the old routes leave out needs a new plan, and must not put that off.
        if not (view.taking_over and self._expected) or dpid in self._expected:
            self._deadline = view.now + WAIT_FOR_SWITCHES
        if not view.taking_over:
            self._began, self._sweep_due = view.now, True
            view.lost.clear()  # The rules and notes will tell.
            view.lost_cables.clear()
            view.info("found rules of an earlier run: leaving them until the network is known")
            view.findings.append(Revision("taking over"))
        view.inherited.add(dpid)
        self._reconciler.adopt(dpid, (span for own in self._features for span in own.adopts))

    def _believe_ports(self, known: Recalled) -> None:
        view, ports = self._view, self._observers.ports
        for port in sorted(known.link_ports):
            if view.port(port) and port not in view.settings.host_ports:
                ports.weigh(port, Evidence.PROBE)
        for port, far in known.peers.items():
            is_forgotten = tuple(sorted((port.dpid, far.dpid))) in view.forgotten
            if port not in view.peers and far not in view.peers and not is_forgotten:
                view.remember_cable(Cable.between(port, far))
        for port in filter(self._may_have_hosts, sorted(known.flooded_to)):
            ports.weigh(port, Evidence.SILENCE)
        for port in filter(self._may_have_hosts, sorted(known.host_ports)):
            ports.weigh(port, Evidence.DECLARED)

    def _believe_hosts(self, known: Recalled) -> None:
        view, hosts = self._view, self._observers.hosts
        for name, port in known.hosts.items():
            if self._may_have_hosts(port) and not hosts.is_a_port(name, port):
                self._observers.ports.weigh(port, Evidence.DECLARED)
                hosts.learn(name, port)
        for name in known.priority_tagged:
            hosts.admit_priority_tags(name)
        for address, name in known.owners.items():
            if host := view.hosts.get(name):
                hosts.claim(host, address)

    def _may_have_hosts(self, port: Port) -> bool:
        state = self._view.port(port)
        return state is not None and state.alive and state.role in MAY_HAVE_HOSTS

    def sweep(self, dpid: int) -> None:
        """Remove what no feature asks for, unless a takeover may still find a use for it."""
        if not self._sweep_due:
            self._reconciler.sweep([dpid])

    # Waiting

    def waiting(self) -> bool:
        """Whether more of the old network is expected, or frames of its last change are."""
        view, self.held_for = self._view, []
        if not view.taking_over:
            return False
        absent, is_patient = self._expected - view.switches.keys(), view.now < self._deadline
        most_are_absent = 2 * len(absent) > len(self._expected)
        if view.now < self._began + IN_FLIGHT_TIME or (is_patient and most_are_absent):
            return True
        unanswered = self._observers.links.unanswered_ports()
        if is_patient and not self._has_found_all(absent, unanswered):
            return bool(unanswered)
        # Switches that only another controller reaches are still in the network.
        if not set(self._observers.rivals.ports).isdisjoint(unanswered):
            return True
        self.held_for = self._still_forwarding(unanswered)
        return bool(self.held_for)

    def _has_found_all(self, absent: set[int], unanswered: Sequence[Port]) -> bool:
        """Whether no further switch can be expected, and the links have had their probes."""
        view, switches = self._view, self._view.switches
        more_may_come = bool(absent)
        if not self._expected:  # Flows name no switches, so only the ports can tell.
            far_ends = map(view.peers.get, unanswered)
            more_may_come = not all(far and far.dpid in switches for far in far_ends)
        if more_may_come and not self._pairing.has_met_all_callers(WAIT_FOR_SWITCHES):
            return False
        return view.now > self._began + _TIME_TO_HEAR_A_RIVAL and all(
            switches[dpid].heartbeats > view.settings.lldp_misses
            for dpid in (self._expected - absent) or switches
            if switches[dpid].answering
        )

    def _still_forwarding(self, unanswered: Sequence[Port]) -> list[int]:
        """Returns the absent switches that return our probes, if the old routes still serve.

        We know neither their rules nor their other links, so no new plan could include them.
        """
        view, links = self._view, self._observers.links
        echoing = {port for port in unanswered if links.leads_to_a_stranger(port)}
        absent = {view.peers[port].dpid for port in echoing & self._exits if port in view.peers}
        if not absent or not self._routes_cover_known_links():
            return []
        dead = {
            Cable.between(port, view.peers[port])
            for port in self._exits - echoing
            if port in view.peers and not links.has_cable(port)
        }
        failures_covered = 1 if view.pipeline.protect else 0
        return sorted(absent) if len(dead) <= failures_covered else []

    def _routes_cover_known_links(self) -> bool:
        """Whether each switch has old routes to all that our own links join it to."""
        view = self._view
        if any(own.cables and dpid not in view.inherited for dpid, own in view.switches.items()):
            return False
        if not self._expected:  # Flows name no switches.
            return True
        part, members = parts(view.switches, view.links), defaultdict(set)
        for dpid, label in part.items():
            members[label].add(dpid)
        return all(
            members[label] - self._goals_of.get(dpid, set()) <= {dpid}
            for dpid, label in part.items()
        )

    def problems(self) -> list[tuple[str, str]]:
        cause = "forwards, and has not connected: the earlier controller's routes stay"
        return [("frozen", f"switch {self._view.name(dpid)} {cause}") for dpid in self.held_for]

    # The end

    def end(self) -> None:
        """List what the old rules tell of and is missing. Call it before the first plan goes in."""
        view = self._view
        if not view.taking_over:
            return
        view.inherited.clear()
        self._goals_of.clear()
        self._list_lost_switches()
        for cable in view.noted_cables:
            a, b = cable.a.dpid, cable.b.dpid
            if view.peers.keys().isdisjoint(cable) and view.forgotten.isdisjoint([a, b, (a, b)]):
                view.remember_cable(cable)
        for port, far in view.peers.items():
            cable = Cable.between(port, far)
            if cable not in view.links and not self._observers.links.has_cable(port):
                view.lost_cables.setdefault(cable, self._why_lost(cable))

    def _list_lost_switches(self) -> None:
        view = self._view
        hosts = {k: v for own in self._features for k, v in own.hosts_at_absent_switches().items()}
        named = {*self._expected, *hosts.values(), *(far.dpid for far in view.peers.values())}
        for dpid in sorted(named - view.switches.keys() - view.forgotten - view.lost.keys()):
            cause = f"switch {view.name(dpid)} has not connected since the controller took over"
            view.lost[dpid] = LostSwitch(cause, [])
            for name, at in sorted(hosts.items()):
                if at == dpid and name not in view.hosts:
                    view.lost[dpid].hosts.append(Host(name, Port(dpid, UNKNOWN_PORT)))

    def _why_lost(self, cable: Cable) -> str:
        view = self._view
        present = [end for end in cable if end.dpid in view.switches]
        for end in present:
            if not ((state := view.port(end)) and state.alive):
                return f"{view.port_name(end)} is down"
        return f"no LLDP reaches {view.port_name((present or cable)[0])}"

    def finish(self) -> None:
        """Remove the old rules that nothing has taken up. Call it when a plan is in force."""
        if self._sweep_due and not self._view.taking_over:
            self._sweep_due = False
            self._reconciler.sweep(self._view.switches)
