"""Where hosts are, and which IP addresses they have."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mtipfrr.control._commands import ReadCounters
from mtipfrr.control._fabric import Fabric
from mtipfrr.control._findings import AddressMoved, Host, HostFound, HostLost
from mtipfrr.dataplane._rules import RuleKey
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Port

ADDRESSES_PER_HOST = 8
_POLLS_PER_TIMEOUT = 4
_REFUSALS_KEPT, _REFUSAL_MEMORY = 1024, 60.0


class Refusal(NamedTuple):
    port: Port
    cause: str
    time: float


class Hosts:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._polled_at = -math.inf
        self.by_name: dict[str, Host] = {}
        self.by_address: dict[str, Host] = {}
        self.refused: dict[str, Refusal] = {}  # by MAC and by IP address, the oldest first

    def limit_at(self, port: Port) -> str:
        """The setting that keeps a new host from this port."""
        neighbours = self._fabric.switches[port.dpid].ports[port.number].hosts
        crowded = len(neighbours) >= self._fabric.settings.at(port).max_hosts_per_port
        return "max_hosts_per_port" if crowded else "max_hosts"

    def note_refusal(self, port: Port, names: Iterable[str | None], cause: str) -> None:
        for name in filter(None, names):
            self.refused.pop(name, None)
            self.refused[name] = Refusal(port, cause, self._fabric.now)
            if len(self.refused) > _REFUSALS_KEPT:
                del self.refused[next(iter(self.refused))]

    def is_a_port(self, mac: str, seen_at: Port) -> bool:
        """The host on an internal port has that port's address; `host_ports` says where one is."""
        owner = self._fabric.port_macs.get(split(mac)[0])
        return owner is not None and not (owner == seen_at in self._fabric.settings.host_ports)

    def forget_if_a_port(self, mac: str) -> None:
        """A port's first frames may reach us before the news of the port."""
        if (host := self.by_name.get(mac)) and self.is_a_port(mac, host.port):
            self._forget(host, "is a switch's own port")

    def admit_priority_tags(self, mac: str) -> None:
        if (host := self.by_name.get(mac)) and not host.priority_tagged:
            host.priority_tagged, port = True, host.port
            self._fabric.plan(
                port.dpid, self._fabric.pipeline.source_rules(mac, port, priority_tagged=True)
            )

    def learn(self, mac: str, port: Port) -> Host | None:
        """The host, now known to be at `port`; or None if there is no room for it."""
        fabric = self._fabric
        known = self.by_name.get(mac)
        if known and known.port == port:
            known.last_active = fabric.now
            return known
        neighbours = fabric.switches[port.dpid].ports[port.number].hosts
        if len(neighbours) >= fabric.settings.at(port).max_hosts_per_port:
            return None
        if not known and len(self.by_name) >= fabric.settings.max_hosts:
            return None
        addresses = list(known.addresses) if known else []
        if known:
            self._forget(known, f"moved to {fabric.port_name(port)}")
        host = self.by_name[mac] = Host(mac, port, fabric.now, fabric.now)
        neighbours.add(mac)
        self.refused.pop(mac, None)
        for lost in fabric.lost.values():
            lost.hosts[:] = (own for own in lost.hosts if own.name != mac)
        fabric.plan(port.dpid, fabric.pipeline.source_rules(mac, port))
        fabric.findings.append(HostFound(host))
        for address in addresses:
            self.claim(host, address)
        return host

    def claim(self, host: Host, address: str) -> None:
        owner = self.by_address.get(address)
        if owner is host:
            return
        if owner:
            owner.addresses.remove(address)
        if len(host.addresses) >= ADDRESSES_PER_HOST:
            self._release(host.addresses.pop(0))
        host.addresses.append(address)
        self.by_address[address] = host
        self.refused.pop(address, None)
        self._fabric.findings.append(AddressMoved(address, host))

    def forget_port(self, port: Port) -> None:
        state = self._fabric.port(port)
        for mac in sorted(state.hosts if state else ()):
            self._forget(self.by_name[mac], f"left {self._fabric.port_name(port)}")

    def tick(self) -> None:
        """Hosts age by their rules' counters. A timeout on the rules themselves would cut hosts
        off while no controller is running."""
        fabric = self._fabric
        while (
            self.refused and next(iter(self.refused.values())).time < fabric.now - _REFUSAL_MEMORY
        ):
            del self.refused[next(iter(self.refused))]
        if fabric.now >= self._polled_at + fabric.settings.host_timeout / _POLLS_PER_TIMEOUT:
            self._polled_at = fabric.now
            for dpid in sorted({host.port.dpid for host in self.by_name.values()}):
                fabric.send(ReadCounters(dpid, fabric.pipeline.ingress))

    def counters(self, dpid: int, packets: Mapping[RuleKey, int | None]) -> None:
        fabric = self._fabric
        for host in [host for host in self.by_name.values() if host.port.dpid == dpid]:
            # A rule that is gone or not counted says nothing of its host.
            counts = [packets.get(key) for key in self._keys_of(host)]
            count = sum(filter(None, counts))
            if None in counts or count != host.packets:
                host.packets, host.last_active = count, fabric.now
            elif fabric.now - host.last_active >= fabric.settings.host_timeout:
                self._forget(host, "has been silent for too long")

    def _keys_of(self, host: Host) -> list[RuleKey]:
        key_of, kinds = self._fabric.pipeline.source_key, {False, host.priority_tagged}
        return [key_of(host.name, host.port, priority_tagged=kind) for kind in kinds]

    def _release(self, address: str) -> None:
        del self.by_address[address]
        self._fabric.findings.append(AddressMoved(address, None))

    def _forget(self, host: Host, reason: str) -> None:
        fabric = self._fabric
        for address in host.addresses:
            self._release(address)
        del self.by_name[host.name]
        fabric.switches[host.port.dpid].ports[host.port.number].hosts.remove(host.name)
        fabric.unplan(host.port.dpid, self._keys_of(host))
        fabric.findings.append(HostLost(host))
        fabric.info(f"host {host.name} {reason}")
