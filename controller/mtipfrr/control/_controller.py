"""The controller: an event and the time go in, commands come out.

An event passes through once: it is observed, the machine decides on the findings, its actions set
what is intended, and the rollout sends the difference.
"""

from __future__ import annotations

import zlib

from mtipfrr.control import _events as ev
from mtipfrr.control import _findings as found
from mtipfrr.control._commands import Command
from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._machine import Input, Machine
from mtipfrr.control._pairing import Pairing
from mtipfrr.control._reload import Reloader, recipe
from mtipfrr.control._rollout import Rollout
from mtipfrr.control._settings import Settings
from mtipfrr.control._takeover import Takeover
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.hosts._edge import Edge
from mtipfrr.control.modes._flood import FLOOD
from mtipfrr.control.modes._flows import Flows
from mtipfrr.control.modes._mode import Mode
from mtipfrr.control.modes._protect import Protect
from mtipfrr.control.status._reach import Reach
from mtipfrr.control.status._report import Report
from mtipfrr.control.status._status import Status
from mtipfrr.control.topology._audit import Audit
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.control.topology._drains import Drains
from mtipfrr.control.topology._loops import Loops
from mtipfrr.control.topology._losses import Losses
from mtipfrr.control.topology._switches import Switches
from mtipfrr.dataplane._ledger import Ledger
from mtipfrr.planning._jobs import Answer
from mtipfrr.planning._planner import Planner

TICK_INTERVAL = 0.05


class Controller:
    """Send it a Tick by `next_tick`, which any event may bring forward."""

    def __init__(self, settings: Settings, inventory: Inventory, secret: bytes) -> None:
        self._fabric = Fabric(settings, inventory)
        self._secret = secret
        self._machine = Machine(self._fabric.info)
        self._planner = Planner(recipe(settings, inventory), settings.plan_deadline)
        self._reloader = Reloader(self._fabric, self._planner)
        number = zlib.crc32(secret) & 0xFFFF
        self._pairing = Pairing(self._fabric, number, self._forget_network)
        self._retired = False
        self._chores_at = 0.0
        self._forget_network()

    def _forget_network(self) -> None:
        fabric = self._fabric
        fabric.switches.clear()
        fabric.port_macs.clear()
        self._planner.forget_network()
        self._hosts, self._drains, self._rollout = Hosts(fabric), Drains(fabric), Rollout(fabric)
        self._edge = Edge(fabric, self._hosts)
        self._discovery = Discovery(fabric, self._edge, self._secret)
        self._loops = Loops(fabric, self._discovery, self._hosts, self._edge.limits, self._secret)
        self._switches = Switches(fabric, self._discovery, self._loops, self._hosts)
        self._audit, self._losses = Audit(fabric), Losses(fabric, self._discovery)
        self._takeover = Takeover(fabric, self._pairing, self._discovery, self._hosts, self._drains)
        mode = Protect if fabric.pipeline.protect else Flows
        self._mode: Mode = mode(fabric, self._rollout, self._planner, self._hosts, self._drains)
        self._report = Report(fabric, self._losses)
        self._reach = Reach(fabric, self._discovery, self._hosts, self._edge.limits)
        observed = (self._discovery, self._hosts, self._drains, self._edge.limits, self._report)
        decided = (self._machine, self._mode, self._planner, self._reloader, self._pairing)
        self._status = Status(fabric, *observed, self._loops, self._losses, self._reach, *decided)

    @property
    def next_tick(self) -> float:
        if self._retired or self._takeover.recalled:
            return self._chores_at
        return self._fabric.now if self._rollout.busy else min(self._chores_at, self._planner.due)

    def status(self, now: float) -> dict[str, object]:
        self._fabric.now = now
        quiet = self._rollout.quiet and not self._planner.searching and not self._mode.bound
        return self._status.whole(settled=self._mode.in_force and not self._retired, quiet=quiet)

    def path(self, source: str, destination: str) -> dict[str, object]:
        """Between two hosts, each named by a MAC or IP address. Raises InputError if unknown."""
        return self._status.path(source, destination)

    def tree(self, tag: int, switch: str) -> dict[str, object]:
        """Each switch's next link towards this one, in a backup topology of the latest plan."""
        return self._status.tree(tag, switch)

    def handle(self, event: ev.Event, now: float) -> list[Command]:
        """Raises InputError, and changes nothing, if the operator names something unknown."""
        fabric = self._fabric
        fabric.now = now
        admitted = self._pairing.admits(event)
        if admitted and (self._retired or isinstance(event, ev.RemoveRules)):
            self._retire(event)
        elif admitted:
            self._observe(event)
            while fabric.findings or self._follow_plans():
                self._decide(fabric.findings.popleft())
        # Rules go first: nothing else, not even a log line, may delay a repair.
        return [*self._rollout.installs(), *fabric.take_outbox()]

    def _observe(self, event: ev.Event) -> None:
        fabric = self._fabric
        match event:
            case ev.ProbeHeard():
                if not self._discovery.probe_heard(event.port, event.token, event.size, event.tags):
                    self._edge.forged_probe(event.port, event.token)
            case ev.Confirmed():
                self._switches.confirmed(event)
                self._rollout.wake(event.dpid)
            case ev.PortChanged():
                self._switches.port_changed(event)
            case ev.PacketIn():
                if not fabric.settings.dry_run and not self._loops.heard(event):
                    self._edge.packet_in(event)
            case ev.Tick():
                self._tick()
            case ev.Refused():
                self._switches.refused(event)
            case ev.Counters():
                self._hosts.counters(event.dpid, event.packets)
            case ev.SwitchConnected():
                self._switches.connected(event)
                self._audit.note_foreign_rules(fabric.switches[event.dpid], event)
            case ev.SwitchDisconnected():
                self._switches.disconnected(event.dpid)
                if not any(switch.connected for switch in fabric.switches.values()):
                    # More likely our fault than theirs. When they return, take over anew.
                    for switch in fabric.switches.values():
                        self._switches.note_loss(
                            switch, "has not been heard from since all were lost"
                        )
                    self._forget_network()
            case ev.Counted():
                self._audit.counted(event)
            case ev.RulesRead():
                self._audit.read(event)
            case ev.Traffic():
                self._audit.traffic(event)
            case ev.Duplicates():
                self._switches.duplicates(event)
            case ev.Forget():
                self._losses.forget(event.name)
            case ev.ReloadFailed():
                self._reloader.refuse(event.cause)
            case ev.Reload():
                self._reloader.reload(event, self._switches, self._drains)
            case ev.Drain():
                self._drains.set(event.name, self._discovery.cables, drained=event.drained)
            case _ if isinstance(event, Answer):
                if (seconds := self._planner.answered(event, fabric.now)) is not None:
                    fabric.timings["plan"].add(seconds)
                self._report.trouble(self._planner.troubles())

    def _tick(self) -> None:
        fabric, planner = self._fabric, self._planner
        if fabric.now >= self._chores_at:
            self._chores_at = fabric.now + TICK_INTERVAL
            self._switches.tick(busy=not self._mode.in_force)
            for part in (self._discovery, self._loops, self._hosts, self._edge, self._report):
                part.tick()
            self._mode.tick()
            self._audit.tick()
            self._reach.tick(in_force=self._mode.in_force)
            fabric.send_lazy_changes()
            if not self._rollout.is_running(FLOOD):
                ledgers = (switch.ledger for switch in fabric.switches.values())
                fabric.codes.tidy(table for ledger in ledgers for table in ledger.tables())
        self._rollout.tick()
        # A job must not start from links that the machine has yet to hear of.
        if not fabric.findings and not self._takeover.waiting():
            order = planner.poll(
                fabric.now,
                lambda: self._mode.situation(self._takeover.recalled),
                in_force=self._mode.in_force,
            )
            if order:
                fabric.send(order)

    def _decide(self, finding: found.Finding) -> None:
        fabric, mode, step = self._fabric, self._mode, self._machine.step
        match finding:
            case found.LinkLost(cable, cause):
                name = fabric.inventory.cable_name(cable)
                step(Input.LINK_LOST, mode, cable, f"link {name}, as {cause}")
                self._report.cable_lost(name)
            case found.LinkFound(cable):
                step(Input.LINK_ADDED, mode, cable, f"link {fabric.inventory.cable_name(cable)}")
            case found.Unrouted(source, goal, packet):
                if flow := mode.new_flow(source, goal):
                    step(Input.NEW_FLOW, mode, flow, f"flow {source.name} > {goal.name}")
                if mode.delivers(source, goal):
                    self._edge.deliver(goal, packet)
            case found.HostFound(host) if fabric.pipeline.protect:
                where = f"host {host.name} at {fabric.port_name(host.port)}"
                step(Input.NEW_FLOW, mode, host, where)
            case found.Stray(port, vlan):
                self._discovery.probe_if_idle(port)
                self._loops.suspect(port, fabric.pipeline.vlans.at(port)[vlan])
            case found.EdgeChanged(dpid):
                mode.edge_changed(dpid)
            case found.HostLost(host):
                mode.host_lost(host)
            case found.AddressMoved(address, owner):
                mode.address_moved(address, owner)
            case found.Revision(cause):
                step(Input.REVISED, mode, None, cause)
            case found.SwitchFound(dpid, entries, stranger):
                switch = fabric.switches[dpid]
                if stranger and entries and not self._planner.current.wiring.cables:
                    self._takeover.add(switch, entries)
                else:
                    self._drains.take_over(dpid, ())
                mode.switch_found(switch, stranger=stranger, resuming=bool(self._takeover.recalled))
                self._takeover.sweep(switch)
                self._report.switch_found()

    def _follow_plans(self) -> bool:
        """Hand a finished plan to the mode. Returns whether that has led to findings."""
        fabric, mode, planner, takeover = self._fabric, self._mode, self._planner, self._takeover
        can_go_in = planner.has_offer and not takeover.waiting() and mode.ready_for_plan()
        if can_go_in and (plan := planner.take(mode.links, fabric.now)):
            self._report.planned(plan, planner.changed_at)
            inherited, takeover.recalled = takeover.recalled, {}
            if not fabric.settings.dry_run:
                mode.put_in_force(plan, inherited)
        if mode.in_force and not fabric.findings:
            self._report.settled()
            takeover.finish()
        return bool(fabric.findings)

    def _retire(self, event: ev.Event) -> None:
        """After the operator has had our rules removed, only see to it that they stay so."""
        fabric, switches = self._fabric, self._fabric.switches
        match event:
            case ev.RemoveRules():
                self._retired = True
                fabric.warn("removing our rules; the controller is idle until it is restarted")
                for switch in switches.values():
                    switch.ledger.clear()
                    fabric.touch(switch.dpid)
            case ev.SwitchConnected():
                switch = Switch(event.dpid, Ledger(fabric.codes), connected=True)
                switches[event.dpid] = switch
                switch.ledger.found(event.entries)
                switch.ledger.clear()
                fabric.touch(event.dpid)
            case ev.SwitchDisconnected():
                switches[event.dpid].connected = False
            case ev.Confirmed():
                switches[event.dpid].ledger.confirm(event.batch)
            case ev.Tick():
                self._chores_at = fabric.now + TICK_INTERVAL
            case ev.Reload() | ev.ReloadFailed():
                self._reloader.refuse("the controller is idle until it is restarted")
