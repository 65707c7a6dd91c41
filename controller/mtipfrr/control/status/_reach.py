"""Which known hosts can talk, by the rules that the switches have confirmed, and why not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, product, repeat

from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.status._tracer import NO_RULE, OUT_OF_SIGHT, Tracer, Way, why_bypassed
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View

_PAIRS_PER_TICK = 100
_SWITCHES_PER_PAIR = 4  # Following a broadcast through this many costs as much as one pair.
_PAIRS_KEPT, _SOURCES_KEPT = 100, 10
_PAUSE = 1.0  # seconds between two scans
_TIME_FOR_A_PLAN, _TIME_PER_SWITCH = 3.0, 0.005  # Any sooner, a scan would only hold the plan up.


class Reach:
    """Finds the hosts that cannot talk.

    A proved plan that is in force joins all the hosts that the links do. Whenever something
    casts doubt on that, a scan follows frames between all pairs, a few at each tick.
    """

    def __init__(self, view: View, observers: Observers) -> None:
        self._view, self._observers = view, observers
        self._in_force_at = self._paused_until = self._checked_at = view.now
        self._troubled: set[int] = set()
        self._scan: Iterator[None] | None = None
        # What scans have found. These are dictionaries for the sake of their order.
        self._broken: dict[tuple[Host, Host], None] = {}
        self._unheard: dict[Host, None] = {}  # whose broadcasts miss some host

    def _tracer(self) -> Tracer:
        return Tracer(self._view, self._observers)

    # The scan

    def tick(self, *, in_force: bool) -> None:
        view = self._view
        if in_force:
            self._in_force_at = view.now
        if view.now >= self._checked_at + _PAUSE / 2 and not view.settings.dry_run:
            self._start_or_stop_scan()
        if self._scan:
            steps = len(list(islice(self._scan, _PAIRS_PER_TICK)))
            if steps < _PAIRS_PER_TICK:
                self._scan, self._paused_until = None, view.now + _PAUSE

    def _start_or_stop_scan(self) -> None:
        """Scan while there is doubt. New trouble starts afresh, as a scan may take minutes."""
        view = self._view
        troubled = {dpid for dpid, switch in view.switches.items() if _is_troubled(switch)}
        troubled.update(port.dpid for port in self._view.muted)
        troubled.update(self._observers.probes.blind_to_inner_tags())
        time_for_a_plan = _TIME_FOR_A_PLAN + _TIME_PER_SWITCH * len(view.switches)
        plan_is_late = view.now > self._in_force_at + time_for_a_plan
        scan_is_due = self._scan is None and view.now >= self._paused_until
        if not troubled and not plan_is_late:
            self._scan = None
        elif scan_is_due or troubled - self._troubled:
            self._scan = self._scan_all(troubled)
        self._troubled, self._checked_at = troubled, view.now

    def _scan_all(self, troubled: set[int]) -> Iterator[None]:
        """Yields once for each pair's worth of work. The hosts of troubled switches go first."""
        tracer, hosts = self._tracer(), list(self._view.hosts.values())
        near = [host for host in hosts if host.port.dpid in troubled]
        far = [host for host in hosts if host.port.dpid not in troubled]
        sources = hosts
        if self._view.pipeline.protect:  # There, the hosts of one switch share their routes.
            one_for_each = {(host.port.dpid, host.vlan): host for host in far}
            sources = [*near, *one_for_each.values()]
        self.broken_pairs()  # It forgets those that are mended, which makes room.
        to_near = ((source, goal) for goal in near for source in sources)
        for pair in chain(to_near, product(sources, far)):
            ways = self._ways(tracer, *pair) if len(self._broken) < _PAIRS_KEPT else []
            if _why_broken(ways):
                self._broken[pair] = None
            yield from repeat(None, max(1, len(ways)))
        if self._view.pipeline.floods:
            for source in sources:
                if len(self._unheard) < _SOURCES_KEPT and self._missed(tracer, source):
                    self._unheard[source] = None
                yield from repeat(None, len(tracer.part) // _SWITCHES_PER_PAIR + 1)

    def _is_known(self, host: Host) -> bool:
        return self._view.hosts.get(host.name) is host

    def _ways(self, tracer: Tracer, source: Host, goal: Host) -> list[Way]:
        """None, unless the two should be able to talk."""
        are_known = self._is_known(source) and self._is_known(goal)
        return tracer.ways(source, goal) if are_known and tracer.should_reach(source, goal) else []

    def _missed(self, tracer: Tracer, source: Host) -> list[Host]:
        """The hosts that should get this one's broadcasts, and do not."""
        if not self._is_known(source):
            return []
        reached = tracer.ports_flooded(source)
        return [
            host
            for host in self._view.hosts.values()
            if host.port not in reached and tracer.should_reach(source, host)
        ]

    # Answers

    def broken_pairs(self) -> list[tuple[Host, Host, str]]:
        """Some of the pairs that the links join and the rules do not, each checked again now."""
        if not self._broken:
            return []
        tracer = self._tracer()
        broken = [
            (source, goal, cause)
            for source, goal in self._broken
            if (cause := _why_broken(self._ways(tracer, source, goal)))
        ]
        self._broken = {(source, goal): None for source, goal, _ in broken}
        return broken

    def missed_by_broadcasts(self) -> dict[Host, list[Host]]:
        """The hosts that some hosts' broadcasts miss, by sender, each checked again now."""
        if not self._unheard:
            return {}
        tracer = self._tracer()
        missed = {host: others for host in self._unheard if (others := self._missed(tracer, host))}
        self._unheard = dict.fromkeys(missed)
        return missed

    def cut_off(self) -> dict[int, str]:
        """The switches that no link joins to the part with the most hosts, with the cause."""
        switches, part = self._view.switches, self._tracer().part
        hosts = Counter(part[host.port.dpid] for host in self._view.hosts.values())
        answering = Counter(part[dpid] for dpid in sorted(self._view.answering()))
        main = max(answering, key=lambda own: (hosts[own], answering[own]), default=None)
        silence = "is dead" if answering else "has not been heard from since all were lost"
        causes = {}
        for dpid in sorted(switches):
            if part[dpid] != main:
                state = "is in another part of the network" if answering[part[dpid]] else silence
                causes[dpid] = f"switch {self._view.name(dpid)} {state}"
                if switches[dpid].is_bypassed:
                    causes[dpid] = why_bypassed(self._view, dpid)
        return causes

    def between(self, source: Host, goal: Host) -> list[Way]:
        """The ways from one host to another, the worst first. Either may be on a lost switch."""
        switches, tracer = self._view.switches, self._tracer()
        for host in (goal, source):
            if not self._is_known(host):
                may_still_send = host is source and self._returns_probes(host.port.dpid)
                outcome = OUT_OF_SIGHT if may_still_send else NO_RULE
                return [Way(outcome, [], [], self._view.lost[host.port.dpid].cause)]
        if source.vlan != goal.vlan:
            return [Way(NO_RULE, [], [], "they are in different VLANs, which a router must join")]
        ways = tracer.ways(source, goal)
        if tracer.should_reach(source, goal):
            return ways
        # Blame an end that is silent, rather than one that is merely cut off.
        ends = sorted((goal.port.dpid, source.port.dpid), key=lambda end: switches[end].answering)
        cut_off = self.cut_off()
        cause = next(cut_off[dpid] for dpid in ends if dpid in cut_off)
        return [way._replace(cause=cause) for way in ways]

    def _returns_probes(self, lost: int) -> bool:
        """Then it forwards by an earlier controller's rules, which we cannot read."""
        facing = (port for port, far in self._view.peers.items() if far.dpid == lost)
        return any(map(self._observers.links.leads_to_a_stranger, filter(self._view.port, facing)))


def _why_broken(ways: list[Way]) -> str | None:
    """Why frames do not arrive; None if they do, or if the rules are not to blame."""
    return next((way.cause for way in ways if way.cause and way.outcome != OUT_OF_SIGHT), None)


def _is_troubled(switch: Switch) -> bool:
    has_wrong_rules = switch.damaged or switch.shadows or switch.ledger.refused
    blocks = any(not (state.receives and state.forwards) for state in switch.ports.values())
    return bool(switch.frozen or switch.is_bypassed or has_wrong_rules or blocks)
