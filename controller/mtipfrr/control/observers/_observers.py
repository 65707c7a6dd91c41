"""All observers, and which event goes to which."""

from __future__ import annotations

from mtipfrr.control import _events as ev
from mtipfrr.control.observers._bfd import Bfd
from mtipfrr.control.observers._edge import Edge
from mtipfrr.control.observers._hosts import Hosts
from mtipfrr.control.observers._limits import PortLimits
from mtipfrr.control.observers._links import Links
from mtipfrr.control.observers._loops import Loops
from mtipfrr.control.observers._losses import Losses
from mtipfrr.control.observers._operator import drain
from mtipfrr.control.observers._ports import Ports
from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.observers._quality import Quality
from mtipfrr.control.observers._rivals import Rivals
from mtipfrr.control.observers._switches import Switches
from mtipfrr.control.observers._traffic import Traffic
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._switch import OpenLedger
from mtipfrr.control.view._view import View


class Observers:
    def __init__(self, view: View, secret: bytes, open_ledger: OpenLedger) -> None:
        self._view, self._open_ledger = view, open_ledger
        self.hosts = Hosts(view)
        self.limits = PortLimits(view)
        self.rivals = Rivals(view)
        self.probes = Probes(view, secret)
        self.ports = Ports(view, self.probes, self.hosts, self.limits)
        self.quality = Quality(view, self.probes)
        self.links = Links(view, self.probes, self.ports, self.quality)
        self.bfd = Bfd(view)
        self.traffic = Traffic(view)
        self.loops = Loops(view, self.ports, self.hosts, self.limits, secret)
        self.edge = Edge(view, self.ports, self.loops, self.hosts, self.limits)
        self.switches = Switches(view, self.ports, self.links, self.loops, self.hosts)
        self.losses = Losses(view, self.links)
        self._avoided = view.avoided()

    def observe(self, event: ev.Event) -> None:
        view = self._view
        match event:
            case ev.ProbeHeard():
                self._probe_heard(event)
            case ev.Confirmed():
                self.switches.confirmed(event)
            case ev.PortChanged():
                self.switches.port_changed(event)
            case ev.PacketIn() if not view.settings.dry_run:
                if not self.loops.heard(event):
                    self.edge.packet_in(event)
            case ev.Counters() if event.table == view.pipeline.snoop:
                self.traffic.demands_read(event)
            case ev.Counters():
                self.hosts.counters(event.dpid, event.counts)
            case ev.SwitchConnected():
                self.switches.connected(event, self._open_ledger)
            case ev.SwitchDisconnected():
                self.switches.disconnected(event.dpid)
            case ev.PortCounters():
                self.traffic.ports_read(event)
            case ev.DatabaseRead():
                self.bfd.read(event)
            case ev.Duplicates():
                self.switches.duplicates(event)
            case ev.Forget():
                self.losses.forget(event.name)
            case ev.Drain():
                drain(view, event)

    def _probe_heard(self, event: ev.ProbeHeard) -> None:
        if self.quality.takes(event) or self.links.probe_heard(event):
            return
        if self.probes.is_foreign(event.token):
            self.rivals.heard(event.port)
        self.edge.forged_probe(event.port, event.token)

    def tick(self, *, busy: bool) -> None:
        """`busy`: routes are on their way, and probing should leave the time to them."""
        self.switches.tick(busy=busy)
        for part in (self.ports, self.links, self.rivals, self.loops, self.hosts, self.limits):
            part.tick()
        self.edge.tick()
        self.quality.tick(busy=busy)
        self.bfd.tick(busy=busy)
        self.traffic.tick(busy=busy)
        self._revise_for_avoided_links()

    def _revise_for_avoided_links(self) -> None:
        view, before = self._view, self._avoided
        self._avoided = view.avoided()
        for verb, cables in (
            ("avoiding", self._avoided - before),
            ("using", before - self._avoided),
        ):
            if names := sorted(map(view.inventory.cable_name, cables)):
                view.findings.append(Revision(f"{verb} {', '.join(names)}"))

    @property
    def are_at_work(self) -> bool:
        """Whether they have emptied a link for a while, or are about to."""
        return bool(self._view.on_trial) or self.bfd.is_at_work
