"""Holds each switch's ledger against the switch itself, and has what differs put back."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Inspect, Question
from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.dataplane._foreign import shadowing

# Every switch is asked in turn. Seconds for one round: at least this, and this for each switch.
_COUNTING, _READING, _TRAFFIC = (2.0, 0.013), (8.0, 0.33), (10.0, 0.06)
_SMALL_NETWORK = 50  # switches, whose rules are all read in the shortest round
_RULES_READ_PER_SECOND = 10_000


class Audit:
    """Counting rules is cheap, and shows deletions: a deleted group takes its rules with it.
    Edits and foreign rules show only when all are read."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._turns: dict[Question, deque[int]] = {question: deque() for question in Question}
        self._credit = dict.fromkeys(Question, 0.0)
        self._ticked = self._reading_rests_until = fabric.now

    def tick(self) -> None:
        fabric, size = self._fabric, len(self._fabric.switches)
        passed, self._ticked = min(fabric.now - self._ticked, 0.25), fabric.now
        reading = (_READING[0], _READING[1] * (size > _SMALL_NETWORK))
        for question, (least, each) in zip(Question, (_COUNTING, reading, _TRAFFIC), strict=True):
            if question is not Question.RULES or fabric.now >= self._reading_rests_until:
                self._credit[question] += passed * size / max(least, each * size)
                for switch in self._due(question):
                    self._ask(switch, question)

    def _due(self, question: Question) -> Iterator[Switch]:
        switches, turns = self._fabric.switches, self._turns[question]
        while self._credit[question] >= 1 and switches:
            self._credit[question] -= 1
            turns.extend(() if turns else switches)
            if switch := switches.get(turns.popleft()):
                yield switch

    def _ask(self, switch: Switch, question: Question) -> None:
        if switch.answering and not self._fabric.settings.dry_run:
            self._fabric.send(Inspect(switch.dpid, question))

    def counted(self, event: ev.Counted) -> None:
        """An answer comes in order with the barriers', so it speaks of the confirmed rules."""
        switch = self._fabric.switches[event.dpid]
        if event.rules != switch.ledger.confirmed_rules:
            switch.damaged |= event.rules < switch.ledger.confirmed_rules
            self._ask(switch, Question.RULES)

    def read(self, event: ev.RulesRead) -> None:
        fabric, switch = self._fabric, self._fabric.switches[event.dpid]
        rest = (len(event.entries) + len(event.foreign)) / _RULES_READ_PER_SECOND
        self._reading_rests_until = fabric.now + rest - 0.05
        self.note_foreign_rules(switch, event)
        missing, wrong = switch.ledger.audit(event.entries)
        switch.damaged = bool(missing or wrong)
        if switch.damaged:
            name = fabric.inventory.name(switch.dpid)
            fabric.totals["damaged_rules"] += missing + wrong
            fabric.warn(
                f"switch {name} had {missing} rules or groups missing and {wrong} changed behind "
                "our back: putting them back",
                kind="damage",
            )
            fabric.touch(switch.dpid)

    def note_foreign_rules(self, switch: Switch, event: ev.RulesRead | ev.SwitchConnected) -> None:
        fabric, known = self._fabric, switch.shadows
        switch.ledger.leave_alone(event.foreign)
        ours = (fabric.codes.key(key) for key in switch.ledger.planned.keys)
        switch.shadows = shadowing(event.foreign, ours) if event.foreign else {}
        if switch.shadows.keys() - known.keys():
            name = fabric.inventory.name(switch.dpid)
            fabric.warn(f"switch {name} holds foreign rules that shadow ours: leaving them alone")

    def traffic(self, event: ev.Traffic) -> None:
        for number, state in self._fabric.switches[event.dpid].ports.items():
            state.bytes_sent = event.bytes_sent.get(number)
