"""What is missing from the network. It stays listed until it returns or the operator forgets it."""

from __future__ import annotations

from collections import Counter

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric, LostSwitch
from mtipfrr.control._findings import Host
from mtipfrr.control.topology._discovery import Discovery


class Losses:
    def __init__(self, fabric: Fabric, discovery: Discovery) -> None:
        self._fabric = fabric
        self._discovery = discovery

    def switches(self) -> dict[int, LostSwitch]:
        """With those that only the topology file knows of."""
        fabric = self._fabric
        unseen = fabric.inventory.dpids - fabric.switches.keys() - fabric.forgotten
        cause = "switch {} is in the topology file and has not connected"
        named = {d: LostSwitch(cause.format(fabric.inventory.name(d)), []) for d in sorted(unseen)}
        return named | fabric.lost

    def hosts(self) -> list[Host]:
        return [host for lost in self._fabric.lost.values() for host in lost.hosts]

    def cabling(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """By their switches: the links of the topology file that were never found, and the links
        that it lacks."""
        fabric = self._fabric
        if (expected := fabric.inventory.links) is None:
            return [], []
        cables = (*self._discovery.cables, *fabric.lost_cables)
        found = Counter((cable.a.dpid, cable.b.dpid) for cable in cables)
        missing = (p for p in (expected - found).elements() if fabric.forgotten.isdisjoint((p, *p)))
        return sorted(missing), sorted((found - expected).elements())

    def differences(self) -> list[str]:
        name, (missing, extra) = self._fabric.inventory.name, self.cabling()
        return [
            f"link {name(a)}-{name(b)} {problem}"
            for pairs, problem in (
                (missing, "is in the topology file and was not found"),
                (extra, "was found and is not in the topology file"),
            )
            for a, b in pairs
        ]

    def forget(self, name: str) -> None:
        fabric, name_of = self._fabric, self._fabric.inventory.name
        dpids = {dpid for dpid in self.switches() if name_of(dpid) == name}
        named = fabric.inventory.cables_named(name, {*self._discovery.cables, *fabric.lost_cables})
        cables = [c for c in fabric.lost_cables if c in named or dpids & {c.a.dpid, c.b.dpid}]
        pairs = [
            (a, b)
            for a, b in self.cabling()[0]
            if name in (f"{name_of(a)}-{name_of(b)}", f"{name_of(b)}-{name_of(a)}")
        ]
        hosts = [host for host in self.hosts() if name.lower() in (host.name, *host.addresses)]
        if not (dpids or cables or pairs or hosts):
            raise InputError(f"{name!r} is not a switch, link or host that is listed as lost")
        fabric.forgotten.update(dpids, pairs, ((c.a.dpid, c.b.dpid) for c in cables))
        for host in hosts:
            fabric.lost[host.port.dpid].hosts.remove(host)
        for cable in cables:
            del fabric.lost_cables[cable]
        for dpid in dpids:
            fabric.lost.pop(dpid, None)
        fabric.info(f"forgetting {name}")
        fabric.record("forgotten", name)
