"""The reconciler, as the controller and the features see it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Install
from mtipfrr.control.reconciler._audit import Audit
from mtipfrr.control.reconciler._ledgers import Ledgers
from mtipfrr.control.reconciler._requests import Update
from mtipfrr.control.reconciler._rollout import Rollout
from mtipfrr.control.reconciler._standing import RuleSource, StandingRules
from mtipfrr.control.view._switch import LedgerReader
from mtipfrr.control.view._view import ALL_SWITCHES, View


class Reconciler:
    """A reboot, a takeover, an audit's repair and a reload all come down to the same thing here:
    a ledger in which intended and installed differ."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._ledgers = Ledgers(view)
        self._standing = StandingRules(view, self._ledgers)
        self._rollout = Rollout(view, self._ledgers, self._standing)
        self._audit = Audit(view, self._ledgers)
        self._surveys: list[ev.SwitchConnected] = []  # whose foreign rules are yet to be looked at

    def serve(self, features: Sequence[RuleSource]) -> None:
        self._standing.sources = features
        self._view.mark_changed(ALL_SWITCHES)

    # Updates

    def start(self, name: Hashable, update: Update, *, moves_traffic: bool = True) -> None:
        """Begin an update at once, in place of the last one of this name."""
        self._rollout.start(name, update, moves_traffic=moves_traffic)

    def is_running(self, name: Hashable) -> bool:
        return name in self._rollout.tasks

    def is_moving(self, name: Hashable) -> bool:
        """Whether this update has yet to get its traffic onto the new rules."""
        return name in self._rollout.moving

    @property
    def moves_traffic(self) -> bool:
        return bool(self._rollout.moving)

    @property
    def busy(self) -> bool:
        """Whether an update could go on at once."""
        return self._rollout.busy

    @property
    def quiet(self) -> bool:
        return not (self._rollout.tasks or self._ledgers.unswept or self._view.worked_round)

    # Switches

    def open_ledger(self, dpid: int) -> LedgerReader:
        """Returns the ledger of a switch that joins the network."""
        ledger = self._ledgers.open(dpid)
        self._standing.switch_joined(dpid)
        return ledger

    def recognises(self, survey: ev.SwitchConnected) -> bool:
        """Whether a switch has come back with the rules that we left on it."""
        ledger = self._ledgers.of.get(survey.dpid)
        return ledger is not None and ledger.agrees_with(survey.entries)

    def adopt(self, dpid: int, spans: Iterable[tuple[int, int]]) -> None:
        """Intend the rules in these ranges of keys just as they were found."""
        for low, high in spans:
            self._ledgers.of[dpid].adopt(low, high)

    def sweep(self, dpids: Iterable[int]) -> None:
        """Remove whatever rules of ours these switches hold and no feature asks for."""
        self._standing.place_changed()
        self._standing.fill_new_switches()
        for dpid in dpids:
            self._ledgers.of[dpid].sweep()
            self._ledgers.send_changes(dpid)

    def remove_all(self, dpids: Iterable[int]) -> None:
        """Remove all our rules from these switches. From now on no feature is served."""
        self._standing = StandingRules(self._view, self._ledgers)
        self._rollout = Rollout(self._view, self._ledgers, self._standing)
        for dpid in dpids:
            self._ledgers.of[dpid].clear()
            self._ledgers.send_changes(dpid)

    # Events

    def record(self, event: ev.Event) -> None:
        """Take in what a switch says of its rules."""
        match event:
            case ev.Confirmed():
                self._ledgers.confirmed(event)
                self._rollout.wake(event.dpid)
            case ev.Refused():
                self._ledgers.refused(event)
            case ev.SwitchConnected():
                entries = {} if self._view.settings.dry_run else event.entries
                self._ledgers.of[event.dpid].found(entries)
                self._surveys.append(event)
                if event.dpid in self._view.worked_round:
                    self._view.revise_for(event.dpid, "has shown what it holds")
            case ev.Counted():
                self._audit.counted(event)
            case ev.RulesRead():
                self._audit.read(event)

    def tick(self, *, busy: bool, may_tidy: bool) -> None:
        """Do the chores. `busy`: a plan is on its way, and those that can wait should.
        `may_tidy`: no update holds codes that are in no ledger yet."""
        view = self._view
        self._standing.place_changed()
        if thawed := view.worked_round and view.worked_round - view.frozen():
            self._view.revise_for(min(thawed), "is no longer frozen")
        if not view.is_joining:
            self._standing.fill_new_switches()
        self._audit.tick(busy=busy)
        if not busy:
            self._ledgers.sweep_groups()
        self._ledgers.release_lazy_changes()
        if may_tidy:
            ledgers = self._ledgers.of.values()
            view.codes.tidy(table for ledger in ledgers for table in ledger.tables())

    def take_turn(self) -> None:
        """Let the updates go on for a slice of time."""
        self._rollout.take_turn()

    def installs(self) -> list[Install]:
        """Returns the batches that an event has led to."""
        self._standing.place_changed()
        while self._surveys:
            self._audit.note_foreign_rules(self._surveys.pop())
        return self._ledgers.installs()
