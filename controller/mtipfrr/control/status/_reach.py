"""Which known hosts can talk, by the rules that the switches have confirmed, and why not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, islice, repeat
from typing import NamedTuple

from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Host
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._limits import PortLimits
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.dataplane._follow import Passage, flooded_through
from mtipfrr.dataplane._foreign import describe, takes_all
from mtipfrr.dataplane._rules import CONTROLLER, DROP, FLOODED, VLAN_PRESENT, RuleKey
from mtipfrr.dataplane._wiring import Cable, Port, far_ends, parts

_PAIRS_PER_TICK, _PAIRS_KEPT, _SOURCES_KEPT = 100, 100, 10
_PAUSE = 1.0  # between two walks through all pairs
_TIME_FOR_A_PLAN, _TIME_PER_SWITCH = 3.0, 0.005  # Before, a walk would only hold the plan up.


class Way(NamedTuple):
    outcome: str
    entries: list[Port]
    cables: list[Cable]
    cause: str | None  # why frames do not arrive, even with the controller's help


class _View(NamedTuple):
    far_end: Mapping[Port, Port]
    lost_end: Mapping[Port, Port]
    part: Mapping[int, int]
    blind: set[int]  # to hosts' tags


class Reach:
    """A proved plan that is in force joins all that the links do. Whenever something casts doubt
    on that, frames are followed between all pairs, a few at each tick."""

    def __init__(
        self, fabric: Fabric, discovery: Discovery, hosts: Hosts, limits: PortLimits
    ) -> None:
        self._fabric, self._discovery, self._hosts, self._limits = fabric, discovery, hosts, limits
        self._planned_at = self._rests_until = self._looked_at = fabric.now
        self._troubled: set[int] = set()
        self._scan: Iterator[None] | None = None
        self._suspects: dict[tuple[Host, Host], None] = {}
        self._unheard: dict[Host, None] = {}  # whose broadcasts may miss some host

    def _view(self) -> _View:
        cables = self._discovery.cables
        lost = far_ends(self._fabric.lost_cables)
        blind = self._discovery.blind_to_inner_tags()
        return _View(far_ends(cables), lost, parts(self._fabric.switches, cables), blind)

    def tick(self, *, in_force: bool) -> None:
        fabric = self._fabric
        self._planned_at = fabric.now if in_force else self._planned_at
        if fabric.now >= self._looked_at + _PAUSE / 2 and not fabric.settings.dry_run:
            self._look_for_doubts()
        if self._scan and len(list(islice(self._scan, _PAIRS_PER_TICK))) < _PAIRS_PER_TICK:
            self._scan, self._rests_until = None, fabric.now + _PAUSE

    def _look_for_doubts(self) -> None:
        """A walk takes minutes in a large network: it ends with its cause, and yields to news."""
        fabric = self._fabric
        troubled = {dpid for dpid, switch in fabric.switches.items() if _is_troubled(switch)}
        troubled.update(port.dpid for port in self._limits.muted)
        troubled.update(self._discovery.blind_to_inner_tags())
        due = self._planned_at + _TIME_FOR_A_PLAN + _TIME_PER_SWITCH * len(fabric.switches)
        if not troubled and fabric.now <= due:
            self._scan = None
        elif troubled - self._troubled or not (self._scan or fabric.now < self._rests_until):
            self._scan = self._follow_all(troubled)
        self._troubled, self._looked_at = troubled, fabric.now

    def _follow_all(self, troubled: set[int]) -> Iterator[None]:
        view, goals = self._view(), list(self._hosts.by_name.values())
        sources = goals
        if self._fabric.pipeline.protect:  # There, the hosts of one switch share their routes.
            others = {
                (h.port.dpid, h.vlan): h for h in goals if h.port.dpid not in troubled
            }.values()
            sources = [*(h for h in goals if h.port.dpid in troubled), *others]
        near, far = (
            [h for h in goals if (h.port.dpid in troubled) is own] for own in (True, False)
        )
        self.broken_pairs()
        for pair in chain(
            ((source, goal) for goal in near for source in sources),
            ((source, goal) for source in sources for goal in far),
        ):
            if len(self._suspects) < _PAIRS_KEPT and self._cause_within_part(view, *pair):
                self._suspects[pair] = None
            yield
        for source in sources if self._fabric.pipeline.floods else ():
            if len(self._unheard) < _SOURCES_KEPT and self._missed(view, source):
                self._unheard[source] = None
            yield from repeat(None, len(view.part) // 4 + 1)

    def missed_by_broadcasts(self) -> dict[Host, list[Host]]:
        """For some of the hosts whose broadcasts do not get everywhere, checked again now."""
        view = self._view() if self._unheard else None
        missed = {h: own for h in self._unheard if view and (own := self._missed(view, h))}
        self._unheard = dict.fromkeys(missed)
        return missed

    def _missed(self, view: _View, source: Host) -> list[Host]:
        hosts, part = self._hosts.by_name, view.part.get
        if hosts.get(source.name) is not source:
            return []
        reached, home = {source.port, *self._flooded_to(view, source)}, part(source.port.dpid)
        peers = (h for h in hosts.values() if h.vlan == source.vlan and part(h.port.dpid) == home)
        return [host for host in peers if host.port not in reached]

    def _flooded_to(self, view: _View, source: Host) -> set[Port]:
        switches, start = self._fabric.switches, source.port
        entries = flooded_through(start, view.far_end, partial(self._passage, view))
        if start not in entries and switches[start.dpid].answering:  # The controller floods.
            ports = (host.port for host in self._hosts.by_name.values())
            return {port for port in ports if switches[port.dpid].answering}
        return {
            port
            for entry, passage in entries.items()
            if entry == start or not (source.vlan and entry.dpid in view.blind)
            for port in passage.host_ports(source.vlan)
        }

    def _passage(self, view: _View, entry: Port) -> Passage:
        switch = self._fabric.switches[entry.dpid]
        alive = self._live_ports(view, switch).__contains__
        return Passage(self._fabric.codes, switch.ledger.confirmed, alive, entry)

    def _cause_within_part(self, view: _View, source: Host, goal: Host) -> str | None:
        known = all(self._hosts.by_name.get(host.name) is host for host in (source, goal))
        if not known or source.vlan != goal.vlan:
            return None
        if view.part.get(source.port.dpid) != view.part.get(goal.port.dpid):
            return None
        return self._follow(view, source, goal).cause

    def broken_pairs(self) -> list[tuple[Host, Host, str]]:
        """Some of those that the links join and the rules do not, each checked again now."""
        view = self._view() if self._suspects else None
        broken = [
            (*pair, cause)
            for pair in self._suspects
            if view and (cause := self._cause_within_part(view, *pair))
        ]
        self._suspects = {(source, goal): None for source, goal, _ in broken}
        return broken

    def cut_off(self) -> dict[int, str]:
        """The switches that no link joins to the part with the most hosts, with the cause."""
        switches, part = self._fabric.switches, self._view().part
        hosts = Counter(part[host.port.dpid] for host in self._hosts.by_name.values())
        alive = Counter(part[dpid] for dpid, switch in switches.items() if switch.answering)
        main = max(alive, key=lambda own: (hosts[own], alive[own], -own), default=None)
        return {
            dpid: f"switch {self._fabric.inventory.name(dpid)} "
            + ("is in another part of the network" if alive[part[dpid]] else "is dead")
            for dpid in sorted(switches)
            if part[dpid] != main
        }

    def between(self, source: Host, goal: Host) -> Way:
        switches, view = self._fabric.switches, self._view()
        for host in (goal, source):
            if self._hosts.by_name.get(host.name) is not host:
                return Way("no rule sends it on", [], [], self._fabric.lost[host.port.dpid].cause)
        if source.vlan != goal.vlan:
            return Way("no rule sends it on", [], [], "they are in different VLANs")
        way = self._follow(view, source, goal)
        if view.part[source.port.dpid] != view.part[goal.port.dpid]:
            ends = sorted((goal.port.dpid, source.port.dpid), key=lambda d: switches[d].answering)
            apart = self.cut_off()
            return way._replace(cause=next(apart[dpid] for dpid in ends if dpid in apart))
        return way

    def _follow(self, view: _View, source: Host, goal: Host) -> Way:
        fabric, macs = self._fabric, (source.mac, goal.mac)
        entries, cables, seen = [source.port], list[Cable](), set[tuple[Port, int]]()
        vlan_id = None
        while source.port != goal.port:
            entry = entries[-1]
            if (switch := fabric.switches.get(entry.dpid)) is None:
                return Way("the link is down", entries, cables, "a switch is gone")
            name = fabric.inventory.name(entry.dpid)
            if cables and source.vlan and entry.dpid in view.blind:
                cause = f"switch {name} does not see a tag beneath ours"
                return Way("no rule sends it on", entries, cables, cause)
            passage = self._passage(view, entry)
            hop = passage.unicast(source.name, goal.name, vlan_id)
            if found := self._foreign_drop(switch, passage.matched, hop.vlan_id, entry, macs):
                return Way("a foreign rule drops it", entries, cables, found)
            if (entry.dpid, hop.port) == goal.port:
                break
            if hop.port == FLOODED:
                missed = goal.port not in self._flooded_to(view, source)
                found = self._no_rule(switch, [*entries, goal.port]) if missed else None
                return Way("flooded", entries, cables, found)
            if hop.port == CONTROLLER:
                return Way(
                    "no rule sends it on", entries, cables, self._no_help(switch, source, goal)
                )
            if not hop.port:
                return Way("no rule sends it on", entries, cables, self._no_rule(switch, entries))
            near = Port(entry.dpid, hop.port)
            if not (far := view.far_end.get(near)):
                cause = f"switch {name} sends it to port {hop.port}, which leads nowhere"
                return Way("the link is down", entries, cables, cause)
            if (far, hop.vlan_id) in seen:
                return Way("looped", entries, cables, f"it loops through switch {name}")
            seen.add((far, vlan_id := hop.vlan_id))
            entries.append(far)
            cables.append(Cable.between(near, far))
        return Way("delivered", entries, cables, None)

    def _live_ports(self, view: _View, switch: Switch) -> set[int]:
        """A switch that cannot tell us of its ports has lost carrier where the far end has."""
        live = {number for number, state in switch.ports.items() if state.alive}
        for number in () if switch.answering else list(live):
            far = view.lost_end.get(Port(switch.dpid, number))
            if far and self._is_dark(view, far):
                live.remove(number)
        return live

    def _is_dark(self, view: _View, port: Port) -> bool:
        """A dead switch has lost its power if its neighbours have all lost carrier."""
        switches = self._fabric.switches
        if (switch := switches.get(port.dpid)) and (switch.answering or switch.cables):
            return (state := switch.ports.get(port.number)) is None or not state.alive
        ends = (far for near, far in view.lost_end.items() if near.dpid == port.dpid)
        heard = [end for end in ends if end.dpid in switches and switches[end.dpid].answering]
        return not any((state := self._fabric.port(end)) and state.alive for end in heard)

    def _foreign_drop(
        self, switch: Switch, keys: list[RuleKey], vlan_id: int, entry: Port, macs: tuple[str, str]
    ) -> str | None:
        """What another rule that takes the frame does with it, we cannot tell."""
        for other in (key for key, effect in switch.shadows.items() if effect == DROP):
            frame = {"in_port": entry.number, "eth_src": macs[0], "eth_dst": macs[1]}
            for key in (k for k in keys if k.table == other.table):
                known = {"vlan_vid": vlan_id and VLAN_PRESENT, **dict(key.match), **frame}
                if other.priority >= key.priority and takes_all(other, known):  # type: ignore[arg-type]
                    name = self._fabric.inventory.name(switch.dpid)
                    return f"a foreign rule of switch {name} drops it ({describe(other)})"
        return None

    def _no_help(self, switch: Switch, source: Host, goal: Host) -> str | None:
        """The controller delivers a frame that has no rule, if it can get it and send it."""
        fabric = self._fabric
        if source.port in self._limits.muted and source.port.dpid == switch.dpid:
            return f"it has no rule, and {fabric.port_name(source.port)} is muted"
        for own in (switch, fabric.switches[goal.port.dpid]):
            if not own.answering:
                name = fabric.inventory.name(own.dpid)
                return f"it has no rule, and switch {name} is out of the controller's reach"
        return None

    def _no_rule(self, switch: Switch, entries: list[Port]) -> str:
        name_of = self._fabric.inventory.name
        for entry in entries:
            if (own := self._fabric.switches.get(entry.dpid)) and not own.answering:
                return f"switch {name_of(entry.dpid)} is frozen with rules that are out of date"
        why = "has refused rules" if switch.ledger.refused else "has no route for it yet"
        return f"switch {name_of(switch.dpid)} {why}"


def _is_troubled(switch: Switch) -> bool:
    return bool(switch.frozen or switch.damaged or switch.shadows or switch.ledger.refused)
