"""Puts the changes between two sets of routes in an order that loses no packet and makes no loop.

A rule changes only after every rule that it leads to in the new tables is in place. A packet then
follows the old tables for a while, and the new ones from there on. Each is free of loops, so every
state on the way is too, whichever changes of a round have arrived.

Where old and new meet, a packet may turn back, so an IN_PORT rule is added for the time being.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Generator, Mapping
from typing import Any, NamedTuple

from mtipfrr.dataplane._codes import (
    GOAL_SHIFT,
    PORT_BITS,
    STAMP,
    UNSURE,
    VLAN_BITS,
    VLAN_SHIFT,
    Codes,
)
from mtipfrr.dataplane._rules import IN_PORT
from mtipfrr.dataplane._table import ABSENT, Rules, Table, difference
from mtipfrr.dataplane._wiring import Port

Tables = Mapping[int, Rules]  # by datapath id
_FarEnds = Mapping[Any, Port]  # by Port, for which a plain tuple stands, as it is faster to make
_Rule = tuple[int, int]  # datapath id and key

_RULES_BETWEEN_PAUSES, _SWITCHES_BETWEEN_PAUSES = 1000, 100
_NOTHING: Rules = {}


class Rounds(NamedTuple):
    """Changes in the order to send them. Each round is confirmed before the next is sent, and
    `removal` waits for the packets in flight."""

    changes: list[Tables]
    removal: Tables


class NoSafeOrder(Exception):
    """Too many rules change, they can make a circle, or they lead to an unconfirmed frozen one."""


def rounds(
    codes: Codes,
    installed: Tables,
    intended: Tables,
    far_ends: _FarEnds,
    frozen: Collection[int] = (),
    *,
    urgent: bool = False,
    most_changes: float = math.inf,
) -> Generator[None, None, Rounds]:
    """Returns the rounds that lead from `installed` to `intended`. It yields now and then, so
    that its caller can do other work.

    `frozen` switches keep their rules, and then nothing is removed, since they may still send
    packets to any rule. If `urgent`, packets are being lost already: no rule waits for a new one.
    No order is sought for more than `most_changes`.
    """
    frozen = {dpid for dpid in frozen if installed.get(dpid) or intended.get(dpid)}
    changes: dict[int, Rules] = {}
    removal: dict[int, Rules] = {}
    for count, dpid in enumerate((installed.keys() | intended.keys()) - frozen, 1):
        new, gone = difference(installed.get(dpid, _NOTHING), intended.get(dpid, _NOTHING))
        if new:
            changes[dpid] = new
        if gone:
            removal[dpid] = gone
        if count % _SWITCHES_BETWEEN_PAUSES == 0:
            yield

    # The stamp lets packets into a version of the routes, so it goes last.
    stamps = {
        dpid: {STAMP: value} for dpid, new in changes.items() if (value := new.get(STAMP, ABSENT))
    }
    for dpid in stamps:
        changes[dpid] = difference(stamps[dpid], changes[dpid])[0]
    if not frozen and _is_unreached(installed, stamps):
        ordered: list[Tables] = [changes]
    elif sum(map(len, changes.values())) > most_changes:
        raise NoSafeOrder
    else:
        order = _Order(codes, installed, intended, far_ends, frozen, urgent)
        ordered = yield from order.of(changes, removal)
    if frozen:
        removal = {}
    return Rounds([tables for tables in (*ordered, stamps) if tables], removal)


def _is_unreached(installed: Tables, stamps: Mapping[int, Mapping[int, int]]) -> bool:
    """Whether there are no routes yet, or the new ones are of a version that nothing stamps."""
    if not any(map(_has_routes, installed.values())):
        return True
    old_stamps = {rules.get(STAMP, ABSENT) for rules in installed.values()}
    new_stamps = {rules[STAMP] for rules in stamps.values()}
    return bool(new_stamps) and UNSURE not in old_stamps and old_stamps.isdisjoint(new_stamps)


def _has_routes(rules: Rules) -> bool:
    stamps = 0 if rules.get(STAMP, ABSENT) == ABSENT else 1
    return len(rules) > stamps


class _Order:
    """Gives each change its round, by a search through the rules that packets meet after it."""

    def __init__(
        self,
        codes: Codes,
        installed: Tables,
        intended: Tables,
        far_ends: _FarEnds,
        frozen: Collection[int],
        urgent: bool,
    ) -> None:
        self._codes, self._far_ends, self._frozen, self._urgent = codes, far_ends, frozen, urgent
        self._old: Tables = defaultdict(dict, installed)
        self._new: Tables = defaultdict(dict, {**intended, **{d: self._old[d] for d in frozen}})
        self._changes: dict[_Rule, int] = {}
        self._round: dict[_Rule, int] = {}
        # For a rule and all that it leads to: the rounds until every change among them is in
        # place, and the rounds until those that replace a rule are. None while it is explored.
        self._waits: dict[_Rule, tuple[int, int] | None] = {}

    def of(self, changes: Tables, removal: dict[int, Rules]) -> Generator[None, None, list[Tables]]:
        """Returns the rounds, and adds to `removal` the rules that are needed only meanwhile."""
        outdated: list[_Rule] = []
        work = 0
        for dpid, new in changes.items():
            for key, value in new.items():
                self._changes[dpid, key] = value
                if not key & PORT_BITS:
                    outdated += self._turn_backs(dpid, key, value, removal)
            work += len(new)
            if work > _RULES_BETWEEN_PAUSES:
                work = 0
                yield
        for count, rule in enumerate(self._changes, 1):
            if rule not in self._waits:
                self._explore(rule)
            if count % _RULES_BETWEEN_PAUSES == 0:
                yield
        ordered: dict[int, dict[int, dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
        for (dpid, key), value in self._changes.items():
            ordered[self._round[dpid, key]][dpid][key] = value
        for dpid, key in outdated:
            ordered[self._round[dpid, key & ~PORT_BITS]][dpid][key] = ABSENT
        return [dict(ordered[number]) for number in sorted(ordered)]

    def _turn_backs(
        self, dpid: int, key: int, value: int, removal: dict[int, Rules]
    ) -> list[_Rule]:
        """Add the rules that send a packet back by the port it came in at, as it may need where
        old and new routes meet. Returns the old rules of that kind that are now wrong."""
        old, new = self._old[dpid], self._new[dpid]
        had = {k for k, _ in _between(old, key + 1, key + PORT_BITS + 1).items()}
        for port, _ in self._codes.hops(value):
            turning = key | port
            if not new.get(turning, ABSENT) and (turning in had or self._arrives(dpid, port, key)):
                self._changes[dpid, turning] = self._codes.turned_back(value, port)
                gone = removal.get(dpid, {})
                if not isinstance(gone, dict):
                    gone = dict(gone.items())
                gone[turning] = ABSENT
                removal[dpid] = gone
        return [(dpid, k) for k in had if not new.get(k, ABSENT) and (dpid, k) not in self._changes]

    def _arrives(self, dpid: int, port: int, key: int) -> bool:
        """Whether an old rule of the neighbour at `port` may send packets to this route."""
        if (far := self._far_ends.get((dpid, port))) is None:
            return False
        goal, vlan = key >> GOAL_SHIFT << GOAL_SHIFT, (key & VLAN_BITS) >> VLAN_SHIFT
        for other, value in _between(self._old[far[0]], goal, goal + (1 << GOAL_SHIFT)).items():
            if value == UNSURE:
                return True
            for out, new_vlan in self._codes.hops(value):
                leaves_by = other & PORT_BITS if out == IN_PORT else out
                leaves_with = new_vlan or (other & VLAN_BITS) >> VLAN_SHIFT
                if leaves_by == far[1] and leaves_with == vlan:
                    return True
        return False

    def _successors(self, rule: _Rule) -> list[_Rule]:
        """The rules that a packet meets next, once all changes are in."""
        dpid, key = rule
        value = (
            self._changes.get(rule)
            or self._new[dpid].get(key, ABSENT)
            or self._old[dpid].get(key, ABSENT)
        )
        if value == UNSURE:
            raise NoSafeOrder
        found = []
        for port, vlan in self._codes.hops(value) if value else ():
            if far := self._far_ends.get((dpid, key & PORT_BITS if port == IN_PORT else port)):
                peer, entry = far
                onward = key & ~PORT_BITS
                if vlan:
                    onward = onward & ~VLAN_BITS | vlan << VLAN_SHIFT
                exact = (peer, onward | entry)
                is_exact = exact in self._changes or self._new[peer].get(exact[1], ABSENT)
                found.append(exact if is_exact else (peer, onward))
        return found

    def _explore(self, start: _Rule) -> None:
        """Find the round of each change that `start` leads to. The search is depth first, and has
        no recursion, as a path may be thousands of switches long."""
        waits, stack = self._waits, [(start, self._successors(start))]
        waits[start] = None
        while stack:
            rule, successors = stack[-1]
            for_all = for_replacements = 0
            for successor in successors:
                if successor not in waits:
                    waits[successor] = None
                    stack.append((successor, self._successors(successor)))
                    break
                if (known := waits[successor]) is None:
                    raise NoSafeOrder
                for_all, for_replacements = max(for_all, known[0]), max(for_replacements, known[1])
            else:
                stack.pop()
                if rule in self._changes:
                    # Packets that reach a new rule were being dropped, if there are any. It need
                    # only keep clear of old rules, which could lead back to it.
                    old, key = self._old[rule[0]], rule[1]
                    replaces = bool(old.get(key, ABSENT) or old.get(key & ~PORT_BITS, ABSENT))
                    number = for_all if replaces and not self._urgent else for_replacements
                    self._round[rule] = number
                    for_all = max(for_all, number + 1)
                    if replaces:
                        for_replacements = number + 1
                waits[rule] = (for_all, for_replacements)


def _between(rules: Rules, low: int, high: int) -> Rules:
    if isinstance(rules, Table):
        return rules.between(low, high)
    return {key: value for key, value in rules.items() if low <= key < high}
