"""The care of each switch: its connection, ports, heartbeats, refusals and slowness."""

from __future__ import annotations

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import UNRESPONSIVE_AFTER, Disconnect
from mtipfrr.control._fabric import Fabric, LostSwitch, Role, Switch
from mtipfrr.control._findings import SwitchFound
from mtipfrr.control._settings import Settings
from mtipfrr.control.hosts._directory import Hosts
from mtipfrr.control.topology._discovery import Discovery
from mtipfrr.control.topology._drains import Drains
from mtipfrr.control.topology._loops import Loops
from mtipfrr.dataplane._ledger import Ledger
from mtipfrr.dataplane._rules import METER_KEYS
from mtipfrr.dataplane._vlan_rules import vlan_rules
from mtipfrr.dataplane._wiring import Port, parts

# A switch with no control connection stays while links lead to it, and this much longer.
_ABSENCE_ALLOWED = 10.0
_SLOW_AFTER, _TIME_PER_CHANGE = 2.0, 0.002
_LONGEST_TICK = 0.25  # More time between two ticks is our own delay, and no switch's.
# Switches probed in one tick. Answers to probes would otherwise fill a core at 1,000 switches.
_TURNS_PER_TICK, _TURNS_WHILE_BUSY = 20, 4
# Spreads the switches' turns evenly, however their ids are numbered.
_GOLDEN_RATIO = 0.6180339887


class Switches:
    def __init__(self, fabric: Fabric, discovery: Discovery, loops: Loops, hosts: Hosts) -> None:
        self._hosts, self._loops = hosts, loops
        self._fabric = fabric
        self._discovery = discovery
        self._next_turn: dict[int, float] = {}
        self._warned: dict[int, int] = {}  # the last batch whose refusals were logged
        self._connections = 0
        self._ticked = fabric.now

    def connected(self, event: ev.SwitchConnected) -> None:
        fabric, dpid = self._fabric, event.dpid
        stranger = dpid not in fabric.switches
        fabric.grown_at = fabric.now if stranger else fabric.grown_at
        switch = fabric.switches.setdefault(dpid, Switch(dpid, Ledger(fabric.codes)))
        switch.connected, switch.since, switch.waited = True, fabric.now, 0.0
        switch.fast_failover = event.fast_failover and dpid not in fabric.settings.no_groups
        switch.meters = event.meters
        entries = {} if fabric.settings.dry_run else event.entries
        switch.ledger.found(entries)
        fabric.lost.pop(dpid, None)
        fabric.forgotten.discard(dpid)
        fabric.plan(dpid, fabric.pipeline.base_rules() | vlan_rules(fabric.pipeline, dpid))
        fabric.touch(dpid, heartbeat=True)
        self._connections += 1
        share = self._connections * _GOLDEN_RATIO % 1
        self._next_turn[dpid] = fabric.now + share * fabric.settings.lldp_interval

        name = fabric.inventory.name(dpid)
        fabric.info(f"switch {name} connected, holding {len(event.entries)} of our rules")
        fabric.record("connected", name)
        if fabric.pipeline.protect and not switch.fast_failover:
            fabric.warn(f"switch {name} has no fast-failover groups: the controller will repair")
        fabric.findings.append(SwitchFound(dpid, entries, stranger))
        for number in switch.ports.keys() - {own.port.number for own in event.ports}:
            self._take_port(ev.PortChanged(Port(dpid, number), alive=False, removed=True))
        for own in event.ports:
            self._take_port(own)
        self._stand_in_for_groups(switch)

    def disconnected(self, dpid: int) -> None:
        fabric, switch = self._fabric, self._fabric.switches[dpid]
        switch.connected, switch.since = False, fabric.now
        self._next_turn.pop(dpid, None)
        self._warned.pop(dpid, None)
        fabric.warn(f"switch {fabric.inventory.name(dpid)} disconnected")

    def port_changed(self, event: ev.PortChanged) -> None:
        fabric = self._fabric
        if (known := fabric.port(event.port)) is None or known.alive != event.alive:
            fabric.record("port_up" if event.alive else "port_down", fabric.port_name(event.port))
        self._take_port(event)
        self._stand_in_for_groups(fabric.switches[event.port.dpid])

    def _take_port(self, event: ev.PortChanged, cause: str = "") -> None:
        fabric, port, bfd_down = self._fabric, event.port, event.carrier and not event.alive
        if (known := fabric.port(port)) and fabric.port_macs.get(known.mac) == port:
            del fabric.port_macs[known.mac]
        # Open vSwitch clears LIVE a moment before it reports a lost carrier: this need not be BFD.
        name, lost = fabric.port_name(port), fabric.lost_cables
        not_live = f"{name} is not live"
        self._discovery.port_changed(port, alive=event.alive, cause=not_live if bfd_down else cause)
        if known and known.bfd_down and not event.carrier:
            lost.update({cable: f"{name} is down" for cable in lost if lost[cable] == not_live})
        if event.removed:
            self._discovery.port_removed(port)
        elif state := fabric.port(port):
            state.mac, state.bfd_down = event.mac, bfd_down
            fabric.port_macs[event.mac] = port
            self._hosts.forget_if_a_port(event.mac)

    def objection(self, settings: Settings, drains: Drains) -> str | None:
        """Why these settings would lose traffic, if they would."""
        for cable in sorted(self._discovery.cables):
            for name in ("ignore_ports", "host_ports"):
                if not getattr(settings, name).isdisjoint(cable) and not drains.covers(cable):
                    link = self._fabric.inventory.cable_name(cable)
                    return (
                        f"{name} names a port of the link {link}, which is in use: drain it first"
                    )
        return None

    def reloaded(self, old: Settings) -> None:
        """A port whose role the settings have changed starts again, as a new one does."""
        fabric, new = self._fabric, self._fabric.settings
        ignoring = old.ignore_ports ^ new.ignore_ports
        for port in sorted(ignoring | (new.host_ports - old.host_ports)):
            if (state := fabric.port(port)) and (port in ignoring or state.role is Role.LINK):
                again = ev.PortChanged(port, state.alive, carrier=state.bfd_down, mac=state.mac)
                gone = ev.PortChanged(port, alive=False, removed=True)
                self._take_port(gone, f"the settings rule out {fabric.port_name(port)}")
                self._take_port(again)
                for cable in [cable for cable in fabric.lost_cables if port in cable]:
                    del fabric.lost_cables[cable]
        latest = fabric.now + new.lldp_interval
        self._next_turn = {dpid: min(turn, latest) for dpid, turn in self._next_turn.items()}

    def duplicates(self, event: ev.Duplicates) -> None:
        if switch := self._fabric.switches.get(event.dpid):
            for address in set(event.addresses) - set(switch.duplicates):
                name = self._fabric.inventory.name(event.dpid)
                self._fabric.warn(f"the switch at {address} has the datapath id of {name}: ignored")
            switch.duplicates = event.addresses

    def _stand_in_for_groups(self, switch: Switch) -> None:
        if switch.fast_failover:
            switch.ledger.fail_over(None)
        else:
            switch.ledger.fail_over({n for n, state in switch.ports.items() if state.alive})
            self._fabric.touch(switch.dpid)

    def confirmed(self, event: ev.Confirmed) -> None:
        fabric, switch = self._fabric, self._fabric.switches[event.dpid]
        switch.ledger.confirm(event.batch)
        switch.waited = 0.0
        switch.damaged &= bool(switch.ledger.unconfirmed)
        fabric.touch(switch.dpid)
        if switch.slow and event.batch == switch.ledger.last_sent:
            switch.slow = False
            fabric.info(f"switch {fabric.inventory.name(switch.dpid)} has caught up")
        if event.batch == switch.heartbeat_batch:
            switch.heartbeat_batch = None
            switch.heartbeats += 1
            self._discovery.heartbeat_confirmed(switch)

    def refused(self, event: ev.Refused) -> None:
        fabric, switch = self._fabric, self._fabric.switches[event.dpid]
        fabric.totals["openflow_errors"] += 1
        if event.full:
            switch.full_at = fabric.now
        fabric.touch(switch.dpid)
        if fabric.settings.dry_run:
            what: object = "the LLDP rule"
        elif (what := switch.ledger.refuse(event.batch, event.index, event.cause)) is None:
            return
        if self._warned.get(switch.dpid) != event.batch:
            self._warned[switch.dpid] = event.batch
            name = fabric.inventory.name(switch.dpid)
            if isinstance(what, int):
                what = f"group {what}" if what < METER_KEYS else f"meter {what - METER_KEYS}"
            fabric.warn(f"switch {name} refused rules ({event.cause}), first {what}")

    def tick(self, *, busy: bool) -> None:
        fabric = self._fabric
        passed, self._ticked = min(fabric.now - self._ticked, _LONGEST_TICK), fabric.now
        for switch in list(fabric.switches.values()):
            if not switch.connected:
                if fabric.now - switch.since > _ABSENCE_ALLOWED:
                    self._give_up_if_apart(switch)
            elif switch.ledger.last_confirmed < switch.ledger.last_sent:
                self._wait_for(switch, passed)
        due = sorted((turn, dpid) for dpid, turn in self._next_turn.items() if turn <= fabric.now)
        for _, dpid in due[: _TURNS_WHILE_BUSY if busy else _TURNS_PER_TICK]:
            self._take_turn(fabric.switches[dpid])

    def _wait_for(self, switch: Switch, passed: float) -> None:
        switch.waited += passed
        late = switch.waited - _SLOW_AFTER
        if late > 0 and not switch.slow and late > _TIME_PER_CHANGE * switch.ledger.unconfirmed:
            switch.slow = True
            name = self._fabric.inventory.name(switch.dpid)
            self._fabric.warn(f"switch {name} is slow to confirm: its routes are frozen")

    def _take_turn(self, switch: Switch) -> None:
        fabric, dpid, interval = self._fabric, switch.dpid, self._fabric.settings.lldp_interval
        self._next_turn[dpid] = (
            fabric.now + interval - (fabric.now - self._next_turn[dpid]) % interval
        )
        if switch.heartbeat_batch is None:
            self._discovery.probe_switch(switch)
            self._loops.take_turn(switch)
            switch.ledger.retry_refused()
            fabric.touch(dpid, heartbeat=True)
        elif switch.slow and switch.waited > UNRESPONSIVE_AFTER:
            fabric.warn(f"switch {fabric.inventory.name(dpid)} does not answer")
            fabric.send(Disconnect(dpid))

    def _give_up_if_apart(self, switch: Switch) -> None:
        """Its neighbours keep a link to it for as long as it returns their probes."""
        switches, name = self._fabric.switches, self._fabric.inventory.name(switch.dpid)
        part = parts(switches, self._discovery.cables)
        if any(own.connected and part[dpid] == part[switch.dpid] for dpid, own in switches.items()):
            switch.since = self._fabric.now
        else:
            cause = self.note_loss(switch, "is dead")
            for port in [Port(switch.dpid, number) for number in switch.ports]:
                self._take_port(ev.PortChanged(port, alive=False, removed=True), cause)
            del switches[switch.dpid]
            self._fabric.warn(f"switch {name} has left the network")

    def note_loss(self, switch: Switch, fate: str) -> str:
        macs = sorted(mac for state in switch.ports.values() for mac in state.hosts)
        cause = f"switch {self._fabric.inventory.name(switch.dpid)} {fate}"
        self._fabric.lost[switch.dpid] = LostSwitch(cause, [self._hosts.by_name[m] for m in macs])
        return cause
