"""The controller: an event and the time go in, commands come out."""

from __future__ import annotations

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import AbandonPlan, Command, ComputePlan
from mtipfrr.control._discovery import Discovery
from mtipfrr.control._drains import Drains
from mtipfrr.control._edge import Edge
from mtipfrr.control._fabric import Fabric, Role, Switch
from mtipfrr.control._flows import Flows
from mtipfrr.control._forwarding import Forwarding
from mtipfrr.control._hosts import Hosts
from mtipfrr.control._inheritance import Inheritance
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._machine import Input
from mtipfrr.control._protect import Protect
from mtipfrr.control._report import Report
from mtipfrr.control._schedule import Schedule
from mtipfrr.control._settings import Settings
from mtipfrr.control._status import Status
from mtipfrr.control._watchdog import Watchdog
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._registry import STAND_INS

TICK_INTERVAL = 0.05
# A switch keeps forwarding while its control connection is down. It stays in the plan this long.
ABSENCE_ALLOWED = 10.0


class Controller:
    """Send it a Tick every TICK_INTERVAL, and at once whenever it is `busy`."""

    def __init__(self, settings: Settings, inventory: Inventory, secret: bytes) -> None:
        self._fabric = Fabric(settings, inventory)
        self._secret = secret
        self._schedule = Schedule()
        self._retired = False
        self._outline: Plan | None = None
        self._saved_in_use = False
        self._requested_at = 0.0
        self._forget_network()

    def _forget_network(self) -> None:
        fabric = self._fabric
        fabric.switches.clear()
        self._hosts = Hosts(fabric)
        self._drains = Drains(fabric)
        self._discovery = Discovery(fabric, self, self._secret)
        self._watchdog = Watchdog(fabric, self._discovery)
        self._inheritance = Inheritance(fabric, self._discovery, self._hosts, self._drains)
        mode = Protect if fabric.pipeline.protect else Flows
        self._forwarding: Forwarding = mode(fabric, self._hosts)
        self._edge = Edge(fabric, self._hosts, self._forwarding.connect)
        self._report = Report(fabric, self._discovery)
        parts = (self._discovery, self._hosts, self._drains, self._edge.limits, self._report)
        self._status = Status(fabric, *parts, self._forwarding)
        self._sweep_due = False

    @property
    def busy(self) -> bool:
        return self._forwarding.busy and not self._retired

    def status(self, now: float) -> dict[str, object]:
        self._fabric.now = now
        settled = self._settled and not self._retired
        quiet = self._forwarding.quiet and not self._schedule.refining
        return self._status.whole(settled=settled, quiet=quiet)

    def path(self, source: str, destination: str) -> dict[str, object]:
        """Between two hosts, each named by a MAC or IP address. Raises InputError if unknown."""
        return self._status.path(source, destination)

    def handle(self, event: ev.Event, now: float) -> list[Command]:
        """Raises InputError, and changes nothing, if the operator names something unknown."""
        self._fabric.now = now
        if self._retired:
            self._handle_retired(event)
        else:
            self._handle(event)
        return self._fabric.take_commands()

    def _handle(self, event: ev.Event) -> None:
        fabric = self._fabric
        match event:
            case ev.PortChanged():
                self._port_changed(event)
            case ev.PacketIn() if not fabric.settings.dry_run:
                self._edge.packet_in(event)
            case ev.ProbeHeard():
                self._probe_heard(event)
            case ev.Confirmed():
                self._watchdog.confirmed(fabric.switches[event.dpid], event)
                if fabric.pipeline.protect and not self.busy:
                    self._advance()
            case ev.Refused():
                self._watchdog.refused(fabric.switches[event.dpid], event)
            case ev.Tick():
                self._tick()
            case ev.Counters():
                self._hosts.counters(event.dpid, event.packets)
            case ev.SwitchConnected():
                self._connected(event)
            case ev.SwitchDisconnected():
                self._disconnected(fabric.switches[event.dpid])
            case ev.Planned():
                if not self._schedule.refining:  # Nothing waits for a search.
                    fabric.timings["plan"].add(fabric.now - self._requested_at)
                self._planned(event)
            case ev.PlanningFailed():
                fabric.warn(f"planning failed, and will be tried again: {event.cause}")
                self._schedule.failed(fabric.now)
            case ev.PlanningAbandoned():
                self._schedule.abandoned(fabric.now)
            case ev.Drain():
                self._drains.set(event.name, self._discovery.cables, drained=event.drained)
                fabric.info(f"{'draining' if event.drained else 'restoring'} {event.name}")
                self._schedule.changed(fabric.now)
            case ev.RemoveRules():
                self._retired = True
                fabric.warn("removing our rules; the controller is idle until it is restarted")
                for switch in fabric.switches.values():
                    switch.ledger.clear()
                    fabric.touch(switch.dpid)

    def _handle_retired(self, event: ev.Event) -> None:
        switches = self._fabric.switches
        match event:
            case ev.SwitchConnected():
                switch = switches[event.dpid] = Switch(event.dpid, connected=True)
                switch.ledger.found(event.entries)
                switch.ledger.clear()
                self._fabric.touch(event.dpid)
            case ev.SwitchDisconnected():
                switches[event.dpid].connected = False
            case ev.Confirmed():
                switches[event.dpid].ledger.confirm(event.batch)

    # Switches and ports

    def _connected(self, event: ev.SwitchConnected) -> None:
        fabric, dpid = self._fabric, event.dpid
        stranger = dpid not in fabric.switches
        switch = fabric.switches.setdefault(dpid, Switch(dpid))
        switch.connected, switch.since = True, fabric.now
        switch.fast_failover = event.fast_failover and dpid not in fabric.settings.no_groups
        switch.ledger.found({} if fabric.settings.dry_run else event.entries)
        fabric.plan(dpid, "base", fabric.pipeline.base_rules())
        self._watchdog.connected(switch)
        self._report.switch_connected(switch, len(event.entries))

        for number in switch.ports.keys() - event.ports.keys():
            self._discovery.port_removed(Port(dpid, number))
        for number, alive in event.ports.items():
            self._discovery.port_changed(Port(dpid, number), alive=alive)
        if stranger and switch.ledger.installed and not self._report.latest.wiring.cables:
            self._inheritance.add(switch, event.entries)
            self._schedule.changed(fabric.now)
        else:
            self._drains.take_over(dpid, ())
        resuming = bool(self._inheritance.recalled)
        self._forwarding.switch_added(switch, resuming=resuming)
        if not resuming and not self._sweep_due:
            switch.ledger.sweep()

    def _disconnected(self, switch: Switch) -> None:
        fabric = self._fabric
        switch.connected, switch.since = False, fabric.now
        self._watchdog.disconnected(switch)
        fabric.warn(f"switch {fabric.inventory.name(switch.dpid)} disconnected")
        if not any(other.connected for other in fabric.switches.values()):
            # More likely our own fault than theirs. When they return, take over as after a restart.
            self._forget_network()
            self._schedule.changed(fabric.now)

    def _port_changed(self, event: ev.PortChanged) -> None:
        fabric = self._fabric
        if (known := fabric.port(event.port)) is None or known.alive != event.alive:
            fabric.record("port_up" if event.alive else "port_down", fabric.port_name(event.port))
        if event.removed:
            self._discovery.port_removed(event.port)
        else:
            self._discovery.port_changed(event.port, alive=event.alive)
        self._forwarding.ports_changed(fabric.switches[event.port.dpid])

    def _probe_heard(self, event: ev.ProbeHeard) -> None:
        state = self._fabric.port(event.port)
        believed = self._discovery.probe_heard(event.port, event.token)
        if not believed and state and state.role in (Role.EDGE, Role.UNDECIDED):
            self._edge.limits.charge(event.port)
            if event.token and state.role is Role.EDGE:
                self._edge.limits.complain(event.port, "ignored a forged or replayed LLDP frame")

    # What discovery finds

    def cable_added(self, cable: Cable) -> None:
        self._fabric.step(Input.LINK_ADDED, f"link {self._fabric.inventory.cable_name(cable)}")
        self._schedule.changed(self._fabric.now)

    def cable_lost(self, cable: Cable, cause: str) -> None:
        name = self._fabric.inventory.cable_name(cable)
        self._fabric.step(Input.LINK_LOST, f"link {name}, as {cause}")
        self._report.cable_lost(name)
        self._forwarding.cable_lost(cable)
        self._schedule.changed(self._fabric.now)

    def edge_opened(self, port: Port) -> None:
        self._edge.opened(port)

    def edge_closed(self, port: Port) -> None:
        self._edge.closed(port)

    # Time and plans

    def _tick(self) -> None:
        fabric = self._fabric
        for switch in list(fabric.switches.values()):
            if not switch.connected and fabric.now - switch.since > ABSENCE_ALLOWED:
                for number in list(switch.ports):
                    self._discovery.port_removed(Port(switch.dpid, number))
                del fabric.switches[switch.dpid]
                fabric.warn(f"switch {fabric.inventory.name(switch.dpid)} has left the network")
        for part in (self._watchdog, self._discovery, self._hosts, self._edge, self._report):
            part.tick()
        if self._schedule.outdated:
            fabric.send(AbandonPlan())
        elif not self._inheritance.waiting() and self._schedule.start(fabric.now):
            self._start_planning()
        elif self._forwarding.settled and self._schedule.start_refining():
            self._request_plan(self._report.latest.wiring, stand_in=False)
        self._advance()
        fabric.send_lazy_changes()

    def _start_planning(self) -> None:
        fabric, generation = self._fabric, self._schedule.generation
        cables = tuple(sorted(self._discovery.cables))
        names = tuple(map(fabric.inventory.name, Wiring(cables).dpids))
        wiring = Wiring(cables, self._drains.weights(cables), names)
        if cables and fabric.settings.mode != "reactive":
            stand_in = fabric.settings.scheme in STAND_INS and not self._inheritance.protects(
                cables
            )
            self._request_plan(wiring, stand_in=stand_in)
        else:
            self._planned(ev.Planned(generation, wiring))

    def _request_plan(self, wiring: Wiring, *, stand_in: bool) -> None:
        fabric, inventory = self._fabric, self._fabric.inventory
        self._requested_at = fabric.now
        # A drain asks for other routes than the saved ones.
        saved = None if self._drains.names() else inventory.saved_plan
        fabric.send(
            ComputePlan(
                self._schedule.generation,
                wiring,
                fabric.settings,
                inventory.risks,
                stand_in,
                self._outline,
                saved,
                self._saved_in_use,
            )
        )

    def _planned(self, result: ev.Planned) -> None:
        if self._schedule.finished(result.generation, stand_in=result.stand_in):
            self._outline = result.outline or self._outline
            self._saved_in_use = result.saved_in_use
            self._report.planned(result, self._schedule.changed_at)
            if not self._fabric.settings.dry_run:
                self._sweep_due |= bool(self._inheritance.recalled)
                self._forwarding.planned(result, self._inheritance.take())

    @property
    def _settled(self) -> bool:
        return self._schedule.idle and self._forwarding.settled

    def _advance(self) -> None:
        if self._inheritance.recalled:
            return
        self._forwarding.advance()
        if self._settled:
            self._report.settled()
            if self._sweep_due:
                self._sweep_due = False
                for switch in self._fabric.switches.values():
                    switch.ledger.sweep()
                    self._fabric.touch(switch.dpid)
