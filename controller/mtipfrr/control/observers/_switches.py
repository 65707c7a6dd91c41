"""Each switch's connection, ports, heartbeats and slowness; and when to give it up."""

from __future__ import annotations

from collections.abc import Sequence

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import UNRESPONSIVE_AFTER, Disconnect
from mtipfrr.control._settings import Settings
from mtipfrr.control.observers._hosts import Hosts
from mtipfrr.control.observers._links import Links
from mtipfrr.control.observers._loops import Loops
from mtipfrr.control.observers._ports import Ports
from mtipfrr.control.view._findings import SwitchFound
from mtipfrr.control.view._roles import Evidence, Role
from mtipfrr.control.view._switch import OpenLedger, PortState, Switch
from mtipfrr.control.view._view import ALL_SWITCHES, LostSwitch, View
from mtipfrr.dataplane._vlans import Vlans
from mtipfrr.dataplane._wiring import Port, parts

# A switch with no control connection stays while links lead to it, and this much longer.
_ABSENCE_ALLOWED = 10.0
_SLOW_AFTER, _TIME_PER_CHANGE = 2.0, 0.002
_LONGEST_TICK = 0.25  # More time between two ticks is our own delay, and no switch's.
# Switches probed in one tick. Answers to probes would otherwise fill a core at 1,000 switches.
_TURNS_PER_TICK, _TURNS_WHILE_BUSY = 20, 4
_TURNS_PER_SECOND = 20 * _TURNS_PER_TICK
# Spreads the switches' turns evenly, however their ids are numbered.
_GOLDEN_RATIO = 0.6180339887


class Switches:
    def __init__(self, view: View, ports: Ports, links: Links, loops: Loops, hosts: Hosts) -> None:
        self._view, self._ports, self._links = view, ports, links
        self._loops, self._hosts = loops, hosts
        self._next_turn: dict[int, float] = {}  # of each connected switch
        self._withheld: dict[Port, ev.PortChanged] = {}  # while their BFD is being changed
        self._connections = 0
        self._ticked = view.now
        self._busy = False

    @property
    def all_are_out_of_reach(self) -> bool:
        return bool(self._view.switches) and not self._next_turn

    @property
    def probe_interval(self) -> float:
        """The seconds between two turns of one switch, which a large network lengthens."""
        return max(self._view.settings.lldp_interval, len(self._next_turn) / _TURNS_PER_SECOND)

    def connected(self, survey: ev.SwitchConnected, open_ledger: OpenLedger) -> None:
        view, dpid, name = self._view, survey.dpid, self._view.name(survey.dpid)
        if self.all_are_out_of_reach:  # Until now, nobody could have shown that they forward.
            for other in view.switches.values():
                other.since = view.now
        if stranger := dpid not in view.switches:
            view.switches[dpid] = Switch(dpid, open_ledger(dpid))
            view.grown_at = view.now
        switch = view.switches[dpid]
        switch.connected, switch.since, switch.waited = True, view.now, 0.0
        switch.fast_failover = survey.fast_failover and dpid not in view.settings.no_groups
        switch.splits = switch.fast_failover and survey.select_groups
        switch.meters = survey.meters
        view.lost.pop(dpid, None)
        view.forgotten.discard(dpid)
        view.mark_changed(dpid)
        view.heartbeats_due.add(dpid)
        self._connections += 1
        share = self._connections * _GOLDEN_RATIO % 1
        self._next_turn[dpid] = view.now + share * view.settings.lldp_interval

        view.info(f"switch {name} connected, holding {len(survey.entries)} of our rules")
        view.record("connected", name)
        if view.pipeline.protect and not switch.fast_failover:
            view.warn(f"switch {name} has no fast-failover groups: the controller will repair")
        view.findings.append(SwitchFound(dpid, stranger))
        for number in switch.ports.keys() - {news.port.number for news in survey.ports}:
            self._remove_port(Port(dpid, number))
        self._take_names(survey.ports)
        for news in survey.ports:
            self._take_port(news)
        for port in switch.ports_in(Role.HOST):  # It may have been cabled anew meanwhile.
            self._ports.doubt(port)

    def disconnected(self, dpid: int) -> None:
        view, switch = self._view, self._view.switches[dpid]
        switch.connected, switch.since = False, view.now
        self._next_turn.pop(dpid, None)
        view.warn(f"switch {view.name(dpid)} disconnected")

    def duplicates(self, event: ev.Duplicates) -> None:
        if switch := self._view.switches.get(event.dpid):
            for address in set(event.addresses) - set(switch.duplicates):
                name = self._view.name(event.dpid)
                self._view.warn(f"the switch at {address} has the datapath id of {name}: ignored")
            switch.duplicates = event.addresses

    # Ports

    def port_changed(self, news: ev.PortChanged) -> None:
        view, known = self._view, self._view.port(news.port)
        has_only_lost_live = news.carrier and not news.alive
        if known and known.alive and has_only_lost_live and self._awaits_bfd(news.port):
            known.bfd_down, self._withheld[news.port] = True, news
            return
        if known is None or known.alive != news.alive:
            view.record("port_up" if news.alive else "port_down", view.port_name(news.port))
        self._take_names([news])
        self._take_port(news)

    def _take_names(self, ports: Sequence[ev.PortChanged]) -> None:
        """A port must have the settings that name it before it is used."""
        view = self._view
        renamed = [news for news in ports if (view.name_of_port(news.port) or "") != news.name]
        if renamed and any(isinstance(own, str) for _, own in view.written_settings.written_ports):
            for news in renamed:
                states = view.switches[news.port.dpid].ports
                states.setdefault(news.port.number, PortState()).name = news.name
            self.take_settings(view.written_settings)

    def _awaits_bfd(self, port: Port) -> bool:
        """Whether we are changing its BFD, so that it loses LIVE for a while and still forwards."""
        return any(port in cable for cable in self._view.changing_bfd)

    def _remove_port(self, port: Port, cause: str = "") -> None:
        self._take_port(ev.PortChanged(port, alive=False, removed=True), cause)

    def _take_port(self, news: ev.PortChanged, cause: str = "") -> None:
        view, port = self._view, news.port
        ports = view.switches[port.dpid].ports
        state = ports.setdefault(port.number, PortState())
        state.receives, state.forwards = news.receives, news.forwards
        state.name, state.speed_mbit = news.name, news.speed_mbit
        self._withheld.pop(port, None)
        view.mark_changed(port)
        # A port that a reload has named is in use, and must first be seen to go down.
        if port in view.settings.ignore_ports and not state.alive:
            self._ports.weigh(port, Evidence.IGNORE)
        self._take_liveness(news, state, cause)
        if view.port_macs.get(state.mac) == port:
            del view.port_macs[state.mac]
        if news.removed:
            del ports[port.number]
            self._ports.removed(port)
        else:
            state.mac = news.mac
            view.port_macs[news.mac] = port
            self._hosts.forget_if_a_port(news.mac)

    def _take_liveness(self, news: ev.PortChanged, state: PortState, cause: str) -> None:
        name, lost = self._view.port_name(news.port), self._view.lost_cables
        down, not_live = f"{name} is down", f"{name} is not live"
        # Open vSwitch clears LIVE a moment before it reports a lost carrier: that was not BFD.
        if state.bfd_down and not news.carrier:
            lost.update({cable: down for cable in lost if lost[cable] == not_live})
        state.bfd_down = news.carrier and not news.alive
        was_alive, state.alive = state.alive, news.alive
        if state.role is Role.IGNORED or news.alive == was_alive:
            return
        if news.alive:
            self._ports.came_up(news.port)
        else:
            self._links.port_down(news.port, not_live if state.bfd_down else cause or down)
            self._ports.went_down(news.port)

    def take_settings(self, written: Settings) -> None:
        view, old, old_vlans = self._view, self._view.settings, self._view.pipeline.vlans
        view.take_settings(written)
        self._follow_vlans(old_vlans)
        self._follow_roles(old)
        latest = view.now + written.lldp_interval
        self._next_turn = {dpid: min(turn, latest) for dpid, turn in self._next_turn.items()}

    def _follow_vlans(self, old: Vlans) -> None:
        view, new = self._view, self._view.pipeline.vlans
        if new.all != old.all:
            view.mark_changed(ALL_SWITCHES)
        for port in new.differences(old):
            kept = {vlan for vlan, _ in new.at(port).items() & old.at(port).items()}
            self._hosts.forget_other_vlans(port, kept)
            if state := view.port(port):
                view.mark_changed(port, port.dpid)
                if state.role is Role.UNPROVEN:
                    self._ports.look_for_proof(port)

    def _follow_roles(self, old: Settings) -> None:
        """A port whose role the settings have changed starts again, as a new one does."""
        view, new = self._view, self._view.settings
        ignoring = old.ignore_ports ^ new.ignore_ports
        changed = ignoring | (new.host_ports - old.host_ports)
        for port in sorted(own for own in changed if isinstance(own, Port)):
            if (state := view.port(port)) and (port in ignoring or state.role is not Role.HOST):
                again = ev.PortChanged(
                    port,
                    alive=state.alive,
                    carrier=state.bfd_down,
                    mac=state.mac,
                    receives=state.receives,
                    forwards=state.forwards,
                    name=state.name,
                    speed_mbit=state.speed_mbit,
                )
                self._remove_port(port, f"the settings rule out {view.port_name(port)}")
                self._take_port(again)
                for cable in [cable for cable in view.lost_cables if port in cable]:
                    view.forget_lost_cable(cable)

    # Heartbeats

    def confirmed(self, event: ev.Confirmed) -> None:
        view, switch = self._view, self._view.switches[event.dpid]
        switch.waited = 0.0
        if switch.slow and event.batch == switch.ledger.last_sent:
            switch.slow = False
            view.info(f"switch {view.name(switch.dpid)} has caught up")
        if event.batch == switch.heartbeat_batch:
            switch.heartbeat_batch = None
            switch.heartbeats += 1
            self._links.heartbeat_confirmed(switch, routes_rest=not self._busy)

    def tick(self, *, busy: bool) -> None:
        view, self._busy = self._view, busy
        passed, self._ticked = min(view.now - self._ticked, _LONGEST_TICK), view.now
        for news in list(self._withheld.values()):
            self.port_changed(news)
        for switch in list(view.switches.values()):
            if not switch.connected:
                if view.now - switch.since > _ABSENCE_ALLOWED and not self.all_are_out_of_reach:
                    self._give_up_if_apart(switch)
            elif switch.ledger.last_confirmed < switch.ledger.last_sent:
                self._wait_for(switch, passed)
        due = sorted((turn, dpid) for dpid, turn in self._next_turn.items() if turn <= view.now)
        for _, dpid in due[: _TURNS_WHILE_BUSY if busy else _TURNS_PER_TICK]:
            self._take_turn(view.switches[dpid])

    def _wait_for(self, switch: Switch, passed: float) -> None:
        switch.waited += passed
        if switch.slow or switch.waited <= _SLOW_AFTER:
            return
        if switch.waited > _SLOW_AFTER + _TIME_PER_CHANGE * switch.ledger.unconfirmed:
            switch.slow = True
            name = self._view.name(switch.dpid)
            self._view.warn(f"switch {name} is slow to confirm: its routes are frozen")

    def _take_turn(self, switch: Switch) -> None:
        view, dpid, interval = self._view, switch.dpid, self._view.settings.lldp_interval
        late = (view.now - self._next_turn[dpid]) % interval
        self._next_turn[dpid] = view.now + interval - late
        if switch.heartbeat_batch is None:
            self._links.take_turn(switch)
            self._loops.take_turn(switch)
            view.heartbeats_due.add(dpid)
        elif switch.slow and switch.waited > UNRESPONSIVE_AFTER:
            view.warn(f"switch {view.name(dpid)} does not answer")
            view.send(Disconnect(dpid))

    def _give_up_if_apart(self, switch: Switch) -> None:
        """Its neighbours keep a link to it for as long as it returns their probes."""
        view, name = self._view, self._view.name(switch.dpid)
        part = parts(view.switches, self._links.cables)
        if any(part[dpid] == part[switch.dpid] for dpid in self._next_turn):
            switch.since = view.now
            return
        cause = f"switch {name} is dead"
        view.lost[switch.dpid] = LostSwitch(cause, view.hosts_at(switch))
        for number in list(switch.ports):
            self._remove_port(Port(switch.dpid, number), cause)
        del view.switches[switch.dpid]
        view.mark_changed(switch.dpid)
        view.warn(f"switch {name} has left the network")
