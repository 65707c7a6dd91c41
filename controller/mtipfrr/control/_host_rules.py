"""Protect mode: every switch's rules for reaching each host."""

from __future__ import annotations

from collections.abc import Iterable

from mtipfrr.control._fabric import Fabric, Fence
from mtipfrr.control._hosts import Host, Hosts
from mtipfrr.control._machine import Input


class HostRules:
    """While switches disagree on where a host is, they could pass its frames round in a circle.

    So a host that moves is first withdrawn from all of them. The controller delivers meanwhile.
    """

    def __init__(self, fabric: Fabric, hosts: Hosts) -> None:
        self._fabric = fabric
        self._hosts = hosts
        self._withdrawn: dict[str, Fence] = {}
        hosts.listeners.append(self)

    @property
    def settled(self) -> bool:
        return not self._withdrawn

    def fill(self, dpid: int) -> None:
        for host in self._hosts.by_mac.values():
            self._publish(host, [dpid])

    def host_added(self, host: Host) -> None:
        self._fabric.step(Input.NEW_FLOW, f"host {host.mac} at {self._fabric.port_name(host.port)}")
        self._publish(host, self._fabric.switches)

    def host_removed(self, host: Host) -> None:
        for dpid in self._fabric.switches:
            self._fabric.plan_lazily(dpid, ("host", host.mac), {})
        self._withdrawn[host.mac] = Fence(self._fabric.switches.values())

    def address_changed(self, address: str, owner: Host | None) -> None:
        if owner:
            self._spread(address, owner, self._fabric.switches)
        else:
            for dpid in self._fabric.switches:
                self._fabric.plan_lazily(dpid, ("address", address), {})

    def advance(self) -> None:
        for mac in [mac for mac, fence in self._withdrawn.items() if fence.passed()]:
            del self._withdrawn[mac]
            if host := self._hosts.by_mac.get(mac):
                self._publish(host, self._fabric.switches)

    def _publish(self, host: Host, dpids: Iterable[int]) -> None:
        if host.mac not in self._withdrawn:
            for address in (None, *host.addresses):
                self._spread(address, host, dpids)

    def _spread(self, address: str | None, host: Host, dpids: Iterable[int]) -> None:
        """Plan the rule for the host's MAC, or for broadcast questions about one address."""
        pipeline = self._fabric.pipeline
        if address:
            section, key, mac = ("address", address), pipeline.address_key(address), host.mac
        else:
            section, key, mac = ("host", host.mac), pipeline.host_key(host.mac), None
        local = pipeline.towards(host.port, local=True, readdress=mac)
        remote = pipeline.towards(host.port, local=False, readdress=mac)
        for dpid in dpids:
            self._fabric.plan_lazily(
                dpid, section, {key: local if dpid == host.port.dpid else remote}
            )
