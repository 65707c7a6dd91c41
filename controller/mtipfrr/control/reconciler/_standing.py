"""Standing rules: those that follow from the view alone, and are safe in any order.

Whoever changes a fact marks its subject as changed. The features are then asked again about that
subject only, and the difference from their last answer goes into the ledgers.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mtipfrr.control.reconciler._ledgers import Ledgers
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import PortState, Switch
from mtipfrr.control.view._view import ALL_SWITCHES, Subject, View
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port


class RuleSource:
    """Says which standing rules should be there. A feature overrides what it has rules for."""

    def for_all_switches(self) -> Entries:
        return {}

    def for_switch(self, switch: Switch) -> Entries:
        return {}

    def for_port(self, port: Port, state: PortState) -> Entries:
        """A port that the switch no longer has is given as one that is down."""
        return {}

    def for_host(self, host: Host) -> Entries:
        """Returns the rules on the host's own switch."""
        return {}

    def for_host_elsewhere(self, host: Host) -> Entries:
        """Returns the rules on each of the other switches."""
        return {}


class _Answer(NamedTuple):
    """All the rules of one subject, as codes."""

    at_home: dict[int, int]  # on its own switch
    elsewhere: dict[int, int]  # on every other switch


_NO_RULES = _Answer({}, {})


class StandingRules:
    def __init__(self, view: View, ledgers: Ledgers) -> None:
        self._view, self._ledgers = view, ledgers
        self.sources: Sequence[RuleSource] = ()
        self._placed: dict[Subject, _Answer] = {}
        self._unfilled: set[int] = set()  # new switches that lack the other switches' hosts

    def switch_joined(self, dpid: int) -> None:
        self._unfilled.add(dpid)
        self._ledgers.intend(dpid, self._placed.get(ALL_SWITCHES, _NO_RULES).elsewhere)

    def place_changed(self) -> None:
        """Bring the ledgers up to date with the subjects that are marked as changed."""
        view = self._view
        if not view.changed:
            return
        subjects, view.changed = view.changed, {}
        answers = [(own, self._placed.pop(own, _NO_RULES), self._ask(own)) for own in subjects]
        # All removals go first, since a key may have passed from one subject to another.
        for subject, old, new in answers:
            at_home, elsewhere = map(_removed, old, new)
            self._send(subject, at_home, elsewhere)
        for subject, old, new in answers:
            at_home, elsewhere = map(_added, old, new)
            self._send(subject, at_home, elsewhere)
            if new != _NO_RULES:
                self._placed[subject] = new
        for dpid in {_home_of(subject) for subject in subjects}:
            if dpid is not None and dpid in self._ledgers.of:
                self._follow_switch(dpid)

    def fill_new_switches(self) -> None:
        """Give the switches that have joined the rules for all hosts of the others."""
        if not self._unfilled:
            return
        hosts = {host: self._placed.get(host, _NO_RULES) for host in self._view.hosts.values()}
        everywhere = Table()
        everywhere.update({k: v for rules in hosts.values() for k, v in rules.elsewhere.items()})
        for dpid in sorted(self._unfilled):
            table = Table.of(*everywhere.arrays())
            for host in self._view.hosts_at(self._view.switches[dpid]):
                at_home, elsewhere = hosts[host]
                table.update(dict.fromkeys(elsewhere, ABSENT) | at_home)
            self._ledgers.intend(dpid, table, lazily=True)
        self._unfilled.clear()

    def _ask(self, subject: Subject) -> _Answer:
        view, sources, home = self._view, self.sources, _home_of(subject)
        if home is None:
            return _Answer({}, self._coded(own.for_all_switches() for own in sources))
        if home not in view.switches:
            return _NO_RULES
        if isinstance(subject, Port):
            state = view.port(subject) or PortState()
            return _Answer(self._coded(own.for_port(subject, state) for own in sources), {})
        if not isinstance(subject, Host):
            return _Answer(self._coded(own.for_switch(view.switches[home]) for own in sources), {})
        if view.hosts.get(subject.name) is not subject:
            return _NO_RULES
        return _Answer(
            self._coded(own.for_host(subject) for own in sources),
            self._coded(own.for_host_elsewhere(subject) for own in sources),
        )

    def _coded(self, answers: Iterable[Entries]) -> dict[int, int]:
        codes = self._view.codes
        return {
            codes.of_key(key): codes.of_value(value)
            for rules in answers
            for key, value in rules.items()
        }

    def _send(self, subject: Subject, at_home: dict[int, int], elsewhere: dict[int, int]) -> None:
        ledgers, home = self._ledgers, _home_of(subject)
        if at_home and home is not None:
            ledgers.intend(home, at_home)
        if not elsewhere:
            return
        others = ledgers.of.keys() - {home}
        # Returning switches hold the hosts' rules already, so they get them all in one go.
        if isinstance(subject, Host) and ABSENT not in elsewhere.values():
            others -= self._unfilled
        for dpid in others:
            ledgers.intend(dpid, elsewhere, lazily=isinstance(subject, Host))

    def _follow_switch(self, dpid: int) -> None:
        """Close the ledger of a switch that has left, or stand in for the groups that it lacks."""
        switch = self._view.switches.get(dpid)
        if switch is None:
            self._ledgers.close(dpid)
            self._unfilled.discard(dpid)
            for port in [own for own in self._placed if isinstance(own, Port) and own.dpid == dpid]:
                del self._placed[port]
        else:
            live_ports = None if switch.fast_failover else switch.live_ports()
            self._ledgers.of[dpid].stand_in_for_groups(live_ports, splits=switch.splits)
            self._ledgers.send_changes(dpid)


def _home_of(subject: Subject) -> int | None:
    if isinstance(subject, Host):
        return subject.port.dpid
    return subject.dpid if isinstance(subject, Port) else subject


def _removed(old: dict[int, int], new: dict[int, int]) -> dict[int, int]:
    return {key: ABSENT for key in old if key not in new}


def _added(old: dict[int, int], new: dict[int, int]) -> dict[int, int]:
    return {key: value for key, value in new.items() if old.get(key) != value}
