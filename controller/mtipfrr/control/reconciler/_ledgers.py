"""Every switch's ledger: the batches that go out, and the answers that come back."""

from __future__ import annotations

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Install
from mtipfrr.control.reconciler._ledger import Ledger
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._rules import METER_KEYS, Change, Key
from mtipfrr.dataplane._table import Rules

_SWEEPS_PER_TICK = 100


class Ledgers:
    def __init__(self, view: View) -> None:
        self._view = view
        self.of: dict[int, Ledger] = {}  # by datapath id
        self._due: dict[int, None] = {}  # in order: the switches that may have changes to be sent
        self._due_later: set[int] = set()
        self.unswept: set[int] = set()  # the switches that may hold groups which no rule uses
        self._warned: dict[int, int] = {}  # by switch: the last batch whose refusals were logged

    def open(self, dpid: int) -> Ledger:
        ledger = self.of[dpid] = Ledger(self._view.codes)
        return ledger

    def close(self, dpid: int) -> None:
        self.of.pop(dpid, None)
        self._warned.pop(dpid, None)
        self._due_later.discard(dpid)
        self.unswept.discard(dpid)

    # Changes

    def intend(self, dpid: int, rules: Rules, *, lazily: bool = False) -> None:
        """Lazy changes wait for `release_lazy_changes`, so that many share one message."""
        if dpid in self.of and not self._view.settings.dry_run:
            self.of[dpid].intend(rules)
            if lazily:
                self._due_later.add(dpid)
            else:
                self._due[dpid] = None

    def send_changes(self, dpid: int) -> None:
        self._due[dpid] = None

    def release_lazy_changes(self) -> None:
        """A switch that has yet to answer is left for next time, which paces us under load."""
        for dpid in sorted(self._due_later):
            if self.of[dpid].last_confirmed == self.of[dpid].last_sent:
                self._due_later.remove(dpid)
                self.send_changes(dpid)

    def sweep_groups(self) -> None:
        """Remove the unused groups of the next few switches."""
        for dpid in sorted(self.unswept)[:_SWEEPS_PER_TICK]:
            self.unswept.remove(dpid)
            self.of[dpid].sweep_groups()
            self.send_changes(dpid)

    # Batches

    def installs(self) -> list[Install]:
        """Returns a batch for each switch that has changes, or is due a barrier."""
        view, batches = self._view, []
        heartbeats, barriers = view.heartbeats_due, view.heartbeats_due | view.barriers_due
        for dpid in self._due | dict.fromkeys(sorted(barriers)):
            switch = view.switches.get(dpid)
            if switch is None or not switch.connected:
                continue
            ledger = self.of[dpid]
            if dpid in heartbeats:
                ledger.retry_refused()
                switch.heartbeat_batch = ledger.last_sent + 1
            if ledger.has_changes or dpid in barriers:
                batches.append(self._install(dpid, ledger))
        for due in (self._due, view.heartbeats_due, view.barriers_due):
            due.clear()
        return batches

    def _install(self, dpid: int, ledger: Ledger) -> Install:
        settings = self._view.settings
        batch, stages = ledger.take_batch()
        if not settings.dry_run:
            return Install(dpid, batch, stages)
        # A dry run must hear LLDP. Its one rule is renewed with each heartbeat, and then expires.
        rules = self._view.pipeline.listening_rules()
        lifetime = min(int(settings.lldp_interval * 3) + 1, 0xFFFF)
        stage = [Change(key, effect, existed=False) for key, effect in rules.items()]
        return Install(dpid, batch, [stage], lifetime)

    # Answers

    def confirmed(self, event: ev.Confirmed) -> None:
        switch, ledger = self._view.switches[event.dpid], self.of[event.dpid]
        ledger.confirm(event.batch)
        if switch.damaged and not ledger.unconfirmed:
            switch.damaged = False
        if ledger.may_have_unused_groups:
            self.unswept.add(event.dpid)
        if ledger.has_changes:
            self.send_changes(event.dpid)

    def refused(self, event: ev.Refused) -> None:
        view, dpid = self._view, event.dpid
        view.totals["openflow_errors"] += 1
        if event.full:
            view.switches[dpid].full_at = view.now
        self.send_changes(dpid)
        if view.settings.dry_run:
            what = "the LLDP rule"
        elif (key := self.of[dpid].refuse(event.batch, event.index, event.cause)) is not None:
            what = _describe(key)
        else:
            return
        if self._warned.get(dpid) != event.batch:
            self._warned[dpid] = event.batch
            view.warn(f"switch {view.name(dpid)} refused rules ({event.cause}), first {what}")


def _describe(key: Key) -> str:
    if not isinstance(key, int):
        return str(key)
    return f"group {key}" if key < METER_KEYS else f"meter {key - METER_KEYS}"
