"""Holds each switch's ledger against the switch itself, and has what differs put back."""

from __future__ import annotations

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Inspect, Question
from mtipfrr.control.reconciler._ledgers import Ledgers
from mtipfrr.control.view._turns import Turns
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._foreign import leads_to, shadowing

# Each question's shortest round in seconds, and the seconds for each switch of a large network.
_COUNT_ROUND, _COUNT_TURN = 2.0, 0.013
_RULES_ROUND, _RULES_TURN = 8.0, 0.33
_RULES_READ_PER_SECOND = 10_000


class Audit:
    """Counting rules is cheap, and shows deletions: a deleted group takes its rules with it.
    Edits and foreign rules show only when all are read."""

    def __init__(self, view: View, ledgers: Ledgers) -> None:
        self._view, self._ledgers = view, ledgers
        self._counting, self._reading = Turns(view, _COUNT_TURN), Turns(view, _RULES_TURN)
        self._reading_rests_until = view.now

    def tick(self, *, busy: bool) -> None:
        view = self._view
        for switch in self._counting.due(_COUNT_ROUND, busy=busy):
            view.send(Inspect(switch.dpid, Question.COUNT))
        if view.now >= self._reading_rests_until:
            for switch in self._reading.due(_RULES_ROUND, busy=busy):
                view.send(Inspect(switch.dpid, Question.RULES))

    def counted(self, event: ev.Counted) -> None:
        """An answer comes in order with the barriers', so it speaks of the confirmed rules."""
        switch = self._view.switches[event.dpid]
        expected = self._ledgers.of[event.dpid].confirmed_rules
        if event.rules != expected:
            switch.damaged |= event.rules < expected
            if switch.answering and not self._view.settings.dry_run:
                self._view.send(Inspect(switch.dpid, Question.RULES))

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
