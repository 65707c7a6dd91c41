"""The controller: an event and the time go in, commands come out.

An event passes through once. The observers write it into the view, the machine decides on their
findings, the features say which rules should be there, and the reconciler sends the difference.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Command
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._pairing import Pairing
from mtipfrr.control._reload import Reloader, recipe
from mtipfrr.control._settings import Settings
from mtipfrr.control._takeover import Takeover
from mtipfrr.control.machine._machine import Input, Machine
from mtipfrr.control.machine._mode import Mode
from mtipfrr.control.machine._per_flow import Reactive, Restore
from mtipfrr.control.machine._protect import Protect
from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.status._idle_links import IdleLinks
from mtipfrr.control.status._load import demands
from mtipfrr.control.status._questions import Questions
from mtipfrr.control.status._reach import Reach
from mtipfrr.control.status._report import Report
from mtipfrr.control.status._status import Status
from mtipfrr.control.view import _findings as found
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.planning._jobs import Answer
from mtipfrr.planning._planner import Planner
from mtipfrr.planning._questions import Balance, WhatIf

TICK_INTERVAL = 0.05
_MODES: dict[str, type[Mode]] = {"protect": Protect, "restore": Restore, "reactive": Reactive}


class Controller:
    """Send it a Tick by `next_tick`, which any event may bring forward."""

    def __init__(self, settings: Settings, inventory: Inventory, secret: bytes) -> None:
        self._view = View(settings, inventory)
        self._secret = secret
        self._machine = Machine(self._view.info)
        self._planner = Planner(recipe(settings, inventory), settings.plan_deadline)
        self._reloader = Reloader(self._view, self._planner)
        self._pairing = Pairing(self._view, zlib.crc32(secret) & 0xFFFF, self._start_afresh)
        self._retired = False
        self._chores_at = 0.0
        self._make_parts()

    def _make_parts(self) -> None:
        """Make those that last only as long as what is known of the network."""
        view = self._view
        self._reconciler = Reconciler(view)
        self._observers = Observers(view, self._secret, self._reconciler.open_ledger)
        self._mode = _MODES[view.settings.mode](view, self._reconciler, self._planner)
        self._reconciler.serve(self._mode.features)
        self._takeover = Takeover(
            view, self._observers, self._reconciler, self._mode.features, self._pairing
        )
        self._report = Report(view, self._observers.losses)
        self._reach = Reach(view, self._observers)
        self._idle_links = IdleLinks(view)
        self._questions = Questions(view, self._mode, self._planner)
        self._status = Status(
            view=view,
            observers=self._observers,
            machine=self._machine,
            mode=self._mode,
            planner=self._planner,
            report=self._report,
            reach=self._reach,
            idle_links=self._idle_links,
            reloader=self._reloader,
            pairing=self._pairing,
            takeover=self._takeover,
        )

    def _start_afresh(self, *, all_are_lost: bool) -> None:
        """Forget the network, since another controller may have changed it."""
        if all_are_lost:
            self._observers.losses.give_up_all()
        self._view.forget_network()
        self._planner.forget_network()
        self._make_parts()

    # Questions

    @property
    def next_tick(self) -> float:
        if self._retired or self._view.taking_over:
            return self._chores_at
        return self._view.now if self._reconciler.busy else min(self._chores_at, self._planner.due)

    def status(self, now: float) -> dict[str, object]:
        self._view.now = now
        quiet = self._reconciler.quiet and not self._planner.searching
        quiet = quiet and not self._observers.are_at_work
        return self._status.whole(settled=self._mode.in_force and not self._retired, quiet=quiet)

    def path(self, source: str, destination: str) -> dict[str, object]:
        """Between two hosts, each named by a MAC or IP address. Raises InputError if unknown."""
        return self._status.path(source, destination)

    def tree(self, tag: int, switch: str) -> dict[str, object]:
        """Each switch's next link towards this one, in a backup topology of the latest plan."""
        return self._status.tree(tag, switch)

    def demands(self, *, peak: bool) -> dict[str, object]:
        """The latest traffic between switches, or each pair's peak of the last hour."""
        self._pairing.check_is_master()
        return demands(self._view, peak=peak)

    def what_if(self, names: Iterable[str]) -> WhatIf:
        """A question for `planning._questions.answer`, which is too slow for the event loop."""
        self._pairing.check_is_master()
        return self._questions.what_if(names)

    def balance(self) -> Balance:
        """Likewise. The event Rebalance installs the answer."""
        self._pairing.check_is_master()
        return self._questions.balance()

    # Events

    def handle(self, event: ev.Event, now: float) -> list[Command]:
        """Raises InputError, and changes nothing, if the operator names something unknown."""
        view = self._view
        view.now = now
        admitted = self._pairing.admits(event)
        if admitted and (self._retired or isinstance(event, ev.RemoveRules)):
            self._stay_retired(event)
        elif admitted:
            self._observe(event)
            while view.findings or self._follow_plans():
                self._decide(view.findings.popleft())
        # Rules go first: nothing else, not even a log line, may delay a repair.
        commands: list[Command] = [*self._reconciler.installs(), *view.outbox]
        view.outbox.clear()
        return commands

    def _observe(self, event: ev.Event) -> None:
        view = self._view
        if isinstance(event, ev.SwitchConnected) and self._is_another_network(event):
            self._start_afresh(all_are_lost=True)
        self._observers.observe(event)
        self._reconciler.record(event)
        match event:
            case ev.Tick():
                self._tick()
            case ev.Drain() | ev.Forget():
                self._mode.notes.save_orders()
            case ev.Rebalance():
                self._rebalance(event)
            case ev.Reload():
                self._reloader.reload(event, self._observers)
            case ev.ReloadFailed():
                self._reloader.refuse(event.cause)
            case _ if isinstance(event, Answer):
                if (seconds := self._planner.answered(event, view.now)) is not None:
                    view.timings["plan"].add(seconds)
                self._report.trouble(self._planner.troubles())

    def _rebalance(self, order: ev.Rebalance) -> None:
        view = self._view
        has_changed = set(order.cables) != view.links or view.drains.places or view.frozen()
        if order.plan and (has_changed or view.taking_over):
            raise InputError("the network has changed meanwhile, so the plan is not installed")
        self._planner.rebalanced = order.plan
        news = "rebalancing" if order.plan else "undoing the rebalance"
        view.record("rebalanced", news)
        view.findings.append(found.Revision(news))

    def _is_another_network(self, survey: ev.SwitchConnected) -> bool:
        """When all switches are out of reach, they most likely forward as before. The first to
        return shows whether they do."""
        all_were_away = self._observers.switches.all_are_out_of_reach
        return all_were_away and not self._reconciler.recognises(survey)

    def _tick(self) -> None:
        view, mode = self._view, self._mode
        if view.now >= self._chores_at:
            self._chores_at = view.now + TICK_INTERVAL
            busy = not mode.in_force and not self._takeover.held_for
            self._observers.tick(busy=busy)
            mode.tick()
            self._reconciler.tick(busy=busy, may_tidy=not mode.holds_loose_codes)
            self._report.tick()
            self._reach.tick(in_force=mode.in_force)
            if mode.in_force:
                self._idle_links.tick(self._report.latest)
        self._reconciler.take_turn()
        # A job must not start from links that the machine has yet to hear of.
        if view.findings or self._takeover.waiting():
            return
        if order := self._planner.poll(view.now, mode.situation, in_force=mode.in_force):
            view.send(order)

    def _decide(self, finding: found.Finding) -> None:
        view, mode, step = self._view, self._mode, self._machine.step
        match finding:
            case found.LinkLost(cable, cause):
                name = view.inventory.cable_name(cable)
                step(Input.LINK_LOST, mode, cable, f"link {name}, as {cause}")
                self._report.cable_lost(name)
            case found.LinkFound(cable):
                step(Input.LINK_ADDED, mode, cable, f"link {view.inventory.cable_name(cable)}")
            case found.Unrouted(source, goal, packet):
                if flow := mode.flow_between(source, goal):
                    step(Input.NEW_FLOW, mode, flow, f"flow {source.name} > {goal.name}")
                if mode.delivers(source, goal):
                    self._observers.edge.deliver(goal, packet)
            case found.HostFound(host):
                if flow := mode.flow_to(host):
                    where = view.port_name(host.port)
                    step(Input.NEW_FLOW, mode, flow, f"host {host.name} at {where}")
            case found.HostLost(host):
                for feature in mode.features:
                    feature.host_lost(host)
            case found.Revision(cause):
                step(Input.REVISED, mode, None, cause)
            case found.SwitchFound(dpid, stranger):
                self._switch_found(view.switches[dpid], stranger=stranger)

    def _switch_found(self, switch: Switch, *, stranger: bool) -> None:
        if stranger:
            self._takeover.switch_joined(switch, has_plan=bool(self._planner.current.wiring.cables))
        for feature in self._mode.features:
            feature.switch_found(switch, stranger=stranger)
        self._takeover.sweep(switch.dpid)
        self._report.switch_found()

    def _follow_plans(self) -> bool:
        """Hand a finished plan to the features. Returns whether that has led to findings."""
        view, mode, planner, takeover = self._view, self._mode, self._planner, self._takeover
        can_go_in = planner.has_offer and not takeover.waiting() and mode.ready_for_plan()
        if can_go_in and (plan := planner.take(view.links, view.now)):
            self._report.planned(plan, planner.changed_at)
            takeover.end()
            view.is_rebalanced = plan.saved_in_use and planner.rebalanced is not None
            if not view.settings.dry_run:
                for feature in mode.features:
                    feature.follow(plan)
        if mode.in_force and not view.findings:
            self._report.settled()
            takeover.finish()
        return bool(view.findings)

    def _stay_retired(self, event: ev.Event) -> None:
        """After the operator has had our rules removed, only see to it that they stay so."""
        view, reconciler = self._view, self._reconciler
        match event:
            case ev.RemoveRules():
                self._retired = True
                view.warn("removing our rules; the controller is idle until it is restarted")
                reconciler.remove_all(view.switches)
            case ev.SwitchConnected(dpid):
                view.switches[dpid] = Switch(dpid, reconciler.open_ledger(dpid), connected=True)
                reconciler.record(event)
                reconciler.remove_all([dpid])
            case ev.SwitchDisconnected(dpid):
                view.switches[dpid].connected = False
            case ev.Confirmed():
                reconciler.record(event)
            case ev.Tick():
                self._chores_at = view.now + TICK_INTERVAL
                self._observers.bfd.remove_all()
            case ev.DatabaseRead():
                self._observers.bfd.read(event)
            case ev.Rebalance():
                raise InputError("the controller is idle until it is restarted")
            case ev.Reload() | ev.ReloadFailed():
                self._reloader.refuse("the controller is idle until it is restarted")
