"""What is missing from the network. It stays listed until it returns or the operator forgets it."""

from __future__ import annotations

from collections import Counter

from mtipfrr._errors import InputError
from mtipfrr.control.observers._links import Links
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._port_names import cables_named
from mtipfrr.control.view._view import LostSwitch, View


class Losses:
    def __init__(self, view: View, links: Links) -> None:
        self._view = view
        self._links = links

    def switches(self) -> dict[int, LostSwitch]:
        """The lost switches, with those that only the topology file knows of."""
        view = self._view
        unseen = view.inventory.dpids - view.switches.keys() - view.forgotten
        cause = "switch {} is in the topology file and has not connected"
        named = {d: LostSwitch(cause.format(view.name(d)), []) for d in sorted(unseen)}
        return named | view.lost

    def hosts(self) -> list[Host]:
        return [host for lost in self._view.lost.values() for host in lost.hosts]

    def cabling(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """By their switches: the links of the topology file that were never found, and the links
        that it lacks."""
        view = self._view
        if (expected := view.inventory.links) is None:
            return [], []
        cables = (*self._links.cables, *view.lost_cables)
        found = Counter((cable.a.dpid, cable.b.dpid) for cable in cables)
        missing = [
            (a, b)
            for a, b in (expected - found).elements()
            if view.forgotten.isdisjoint([a, b, (a, b)])
        ]
        return sorted(missing), sorted((found - expected).elements())

    def give_up_all(self) -> None:
        """List every switch as lost, before the network is forgotten."""
        view = self._view
        for dpid, switch in view.switches.items():
            cause = f"switch {view.name(dpid)} has not been heard from since all were lost"
            view.lost[dpid] = LostSwitch(cause, view.hosts_at(switch))

    def differences(self) -> list[str]:
        name, (missing, extra) = self._view.inventory.name, self.cabling()
        return [
            f"link {name(a)}-{name(b)} {problem}"
            for pairs, problem in (
                (missing, "is in the topology file and was not found"),
                (extra, "was found and is not in the topology file"),
            )
            for a, b in pairs
        ]

    def forget(self, name: str) -> None:
        view, name_of = self._view, self._view.inventory.name
        dpids = {dpid for dpid in self.switches() if name_of(dpid) == name}
        named = cables_named(view, name, {*self._links.cables, *view.lost_cables})
        cables = [c for c in view.lost_cables if c in named or dpids & {c.a.dpid, c.b.dpid}]
        pairs = [
            (a, b)
            for a, b in self.cabling()[0]
            if name in (f"{name_of(a)}-{name_of(b)}", f"{name_of(b)}-{name_of(a)}")
        ]
        hosts = [host for host in self.hosts() if name.lower() in (host.name, *host.addresses)]
        if not (dpids or cables or pairs or hosts):
            raise InputError(f"{name!r} is not a switch, link or host that is listed as lost")
        view.forgotten.update(dpids, pairs, ((c.a.dpid, c.b.dpid) for c in cables))
        for host in hosts:
            view.lost[host.port.dpid].hosts.remove(host)
        for cable in cables:
            view.forget_lost_cable(cable)
        for dpid in dpids:
            view.lost.pop(dpid, None)
        view.info(f"forgetting {name}")
        view.record("forgotten", name)
