"""Where hosts are, and which IP addresses they have."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

from mtipfrr.control._commands import ReadCounters
from mtipfrr.control._events import Count
from mtipfrr.control.view._findings import HostFound, HostLost
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._rules import RuleKey
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Port

ADDRESSES_PER_HOST = 8
_POLLS_PER_TIMEOUT = 4
_DEPARTURES_KEPT = 4096
_REFUSALS_KEPT, _REFUSAL_MEMORY = 1024, 60.0


class Refusal(NamedTuple):
    port: Port
    cause: str
    time: float
    loses_frames: bool  # as a host that may be served, and is not


class Departure(NamedTuple):
    host: Host
    time: float
    reason: str


_Record = TypeVar("_Record", Refusal, Departure)


def _remember(records: dict[str, _Record], names: Iterable[str], new: _Record, most: int) -> None:
    """Keep a record under each name, as the newest. Beyond `most`, the oldest go."""
    for name in names:
        records.pop(name, None)
        records[name] = new
        if len(records) > most:
            del records[next(iter(records))]


class Hosts:
    def __init__(self, view: View) -> None:
        self._view = view
        self._polled_at = -math.inf
        self.refused: dict[str, Refusal] = {}  # by MAC and by IP address, the oldest first
        self.departed: dict[str, Departure] = {}  # likewise

    def limit_at(self, port: Port) -> str:
        """The setting that keeps a new host from this port."""
        neighbours = self._view.switches[port.dpid].ports[port.number].hosts
        crowded = len(neighbours) >= self._view.settings.at(port).max_hosts_per_port
        return "max_hosts_per_port" if crowded else "max_hosts"

    def note_refusal(
        self, port: Port, names: Iterable[str | None], cause: str, *, loses_frames: bool
    ) -> None:
        refusal = Refusal(port, cause, self._view.now, loses_frames)
        _remember(self.refused, filter(None, names), refusal, _REFUSALS_KEPT)

    def is_a_port(self, mac: str, seen_at: Port) -> bool:
        """Whether `mac` is that of a switch's port, and of no host.

        The host on an internal port has that port's address; `host_ports` says where one is.
        """
        owner = self._view.port_macs.get(split(mac)[0])
        is_internal_host = owner == seen_at and seen_at in self._view.settings.host_ports
        return owner is not None and not is_internal_host

    def has_spoken(self, name: str) -> bool:
        """Whether a frame of this host has come in at some host port."""
        return name in self._view.hosts or name in self.refused

    def forget_if_a_port(self, mac: str) -> None:
        """Forget a host that was a port, whose first frames reached us before the news of it."""
        if (host := self._view.hosts.get(mac)) and self.is_a_port(mac, host.port):
            self._forget(host, "proved to be a switch's own port")

    def admit_priority_tags(self, mac: str) -> None:
        if (host := self._view.hosts.get(mac)) and not host.priority_tagged:
            host.priority_tagged = True
            self._view.mark_changed(host)

    def learn(self, mac: str, port: Port) -> Host | None:
        """The host, now known to be at `port`; or None if there is no room for it."""
        view = self._view
        known = self._view.hosts.get(mac)
        if known and known.port == port:
            known.last_active = view.now
            return known
        neighbours = view.switches[port.dpid].ports[port.number].hosts
        if len(neighbours) >= view.settings.at(port).max_hosts_per_port:
            if known:  # Its frames must not go on to where it no longer is.
                self._forget(known, f"moved to {view.port_name(port)}, which is full")
            return None
        if not known and len(self._view.hosts) >= view.settings.max_hosts:
            return None
        addresses = list(known.addresses) if known else []
        if known:
            self._forget(known, f"moved to {view.port_name(port)}")
        host = self._view.hosts[mac] = Host(mac, port, view.now, view.now)
        neighbours.add(mac)
        self.refused.pop(mac, None)
        for lost in view.lost.values():
            lost.hosts[:] = (own for own in lost.hosts if own.name != mac)
        view.mark_changed(host)
        view.findings.append(HostFound(host))
        for address in addresses:
            self.claim(host, address)
        return host

    def claim(self, host: Host, address: str) -> None:
        owner = self._view.owners.get(address)
        if owner is host:
            return
        if owner:
            owner.addresses.remove(address)
            self._view.mark_changed(owner)
        if len(host.addresses) >= ADDRESSES_PER_HOST:
            del self._view.owners[host.addresses.pop(0)]
        host.addresses.append(address)
        self._view.owners[address] = host
        self.refused.pop(address, None)
        self._view.mark_changed(host)

    def forget_port(self, port: Port) -> None:
        state = self._view.port(port)
        for mac in sorted(state.hosts if state else ()):
            self._forget(self._view.hosts[mac], "left that port")

    def forget_other_vlans(self, port: Port, kept: set[int]) -> None:
        state = self._view.port(port)
        for host in [self._view.hosts[name] for name in sorted(state.hosts if state else ())]:
            if host.vlan not in kept:
                self._forget(host, "lost its VLAN there")

    def tick(self) -> None:
        """Ask for the counters by which hosts age. A timeout on the rules themselves would cut
        hosts off while no controller is running."""
        view = self._view
        oldest = view.now - _REFUSAL_MEMORY
        while self.refused and next(iter(self.refused.values())).time < oldest:
            del self.refused[next(iter(self.refused))]
        if view.now >= self._polled_at + view.settings.host_timeout / _POLLS_PER_TIMEOUT:
            self._polled_at = view.now
            for dpid in sorted(self._view.switches_with_hosts()):
                view.send(ReadCounters(dpid, view.pipeline.ingress))

    def counters(self, dpid: int, by_rule: Mapping[RuleKey, Count]) -> None:
        view = self._view
        for host in view.hosts_at(view.switches[dpid]):
            sources = view.pipeline.source_rules(host.name, host.port, host.priority_tagged)
            # A rule that is gone or not counted says nothing of its host.
            counts = [by_rule.get(key, Count()).packets for key in sources]
            count = sum(filter(None, counts))
            if None in counts or count != host.packets:
                host.packets, host.last_active = count, view.now
                continue
            is_silent = view.now - host.last_active >= view.settings.host_timeout
            if is_silent and not self._is_required(host):
                self._forget(host, "had been silent for too long")

    def _is_required(self, host: Host) -> bool:
        return any(
            name in self._view.settings.required_hosts for name in (host.name, *host.addresses)
        )

    def last_seen(self, name: str) -> str | None:
        """Returns when and where a host was, if it has gone."""
        if (departure := self.departed.get(name)) is None:
            return None
        view, (host, time, reason) = self._view, departure
        ago = f"{view.now - time:.0f} s ago"
        return f"was at {view.port_name(host.port)} until {ago}, when it {reason}"

    def _forget(self, host: Host, reason: str) -> None:
        view = self._view
        departure = Departure(host, view.now, reason)
        _remember(self.departed, (host.name, *host.addresses), departure, _DEPARTURES_KEPT)
        for address in host.addresses:
            del view.owners[address]
        del self._view.hosts[host.name]
        view.switches[host.port.dpid].ports[host.port.number].hosts.remove(host.name)
        view.mark_changed(host)
        view.findings.append(HostLost(host))
        view.info(f"host {host.name} at {view.port_name(host.port)} {reason}")
