"""Holds each switch's ledger against the switch itself, and has what differs put back."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Inspect, Question
from mtipfrr.control.reconciler._ledgers import Ledgers
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._foreign import leads_to, shadowing


class _Pace(NamedTuple):
    """Seconds in which every switch is asked once."""

    at_least: float
    per_switch: float


_PACES = {
    Question.COUNT: _Pace(2.0, 0.013),
    Question.RULES: _Pace(8.0, 0.33),
    Question.TRAFFIC: _Pace(10.0, 0.06),
}
_SMALL_NETWORK = 50  # switches, which are all asked in the shortest time
_RULES_READ_PER_SECOND = 10_000
_LONGEST_TICK = 0.25
_PACE_WHILE_BUSY = 0.1  # In a large network, answers would hold the next plan up.


class Audit:
    """Counting rules is cheap, and shows deletions: a deleted group takes its rules with it.
    Edits and foreign rules show only when all are read."""

    def __init__(self, view: View, ledgers: Ledgers) -> None:
        self._view, self._ledgers = view, ledgers
        self._turns: dict[Question, deque[int]] = {question: deque() for question in Question}
        self._credit = dict.fromkeys(Question, 0.0)  # in switches that may be asked
        self._ticked = self._reading_rests_until = view.now

    def tick(self, *, busy: bool) -> None:
        now, size = self._view.now, len(self._view.switches)
        passed, self._ticked = min(now - self._ticked, _LONGEST_TICK), now
        if busy and size > _SMALL_NETWORK:
            passed *= _PACE_WHILE_BUSY
        for question, pace in _PACES.items():
            if question is Question.RULES and now < self._reading_rests_until:
                continue
            seconds = pace.at_least
            if size > _SMALL_NETWORK:
                seconds = max(seconds, pace.per_switch * size)
            self._credit[question] += passed * size / seconds
            for switch in self._due(question):
                self._ask(switch, question)

    def _due(self, question: Question) -> Iterator[Switch]:
        switches, turns = self._view.switches, self._turns[question]
        while self._credit[question] >= 1 and switches:
            self._credit[question] -= 1
            if not turns:
                turns.extend(switches)
            if switch := switches.get(turns.popleft()):
                yield switch

    def _ask(self, switch: Switch, question: Question) -> None:
        if switch.answering and not self._view.settings.dry_run:
            self._view.send(Inspect(switch.dpid, question))

    def counted(self, event: ev.Counted) -> None:
        """An answer comes in order with the barriers', so it speaks of the confirmed rules."""
        switch = self._view.switches[event.dpid]
        expected = self._ledgers.of[event.dpid].confirmed_rules
        if event.rules != expected:
            switch.damaged |= event.rules < expected
            self._ask(switch, Question.RULES)

    def read(self, event: ev.RulesRead) -> None:
        view, switch = self._view, self._view.switches[event.dpid]
        rest = (len(event.entries) + len(event.foreign)) / _RULES_READ_PER_SECOND
        self._reading_rests_until = view.now + rest - 0.05
        self.note_foreign_rules(event)
        missing, wrong = self._ledgers.of[event.dpid].audit(event.entries)
        switch.damaged = bool(missing or wrong)
        if switch.damaged:
            view.totals["damaged_rules"] += missing + wrong
            view.warn(
                f"switch {view.name(event.dpid)} had {missing} rules or groups missing and {wrong} "
                "changed behind our back: putting them back",
                kind="damage",
            )
            self._ledgers.send_changes(event.dpid)

    def note_foreign_rules(self, event: ev.RulesRead | ev.SwitchConnected) -> None:
        view, ledger = self._view, self._ledgers.of[event.dpid]
        switch = view.switches[event.dpid]
        known = switch.shadows
        ledger.leave_alone(event.foreign)
        switch.is_bypassed = not leads_to(view.pipeline.ingress, event.foreign)
        ours = map(view.codes.key, ledger.intended.keys)
        switch.shadows = shadowing(event.foreign, ours) if event.foreign else {}
        if switch.shadows.keys() - known.keys():
            name = view.name(event.dpid)
            view.warn(f"switch {name} holds foreign rules that shadow ours: leaving them alone")
