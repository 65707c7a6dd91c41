"""Protect mode: every switch's rules for reaching each host."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._requests import IfFrozen, Round, Update
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import PortState
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._pipeline import POP
from mtipfrr.dataplane._rules import DROP, Effect, Entries, RuleKey, vlan_id_in
from mtipfrr.dataplane._vlans import qualified
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._jobs import Planned

_SWITCHES_CONSULTED = 3  # about the hosts of the others; each knows them all


class HostRoutes(Feature):
    """While switches disagree on where a host is, they could pass its frames round in a circle.

    So a host that moves is first withdrawn from all of them. Meanwhile its frames are flooded, or
    delivered by the controller. A switch that is out of reach cannot be told, so its neighbours
    get guards: rules that drop what it sends to that host.
    """

    def __init__(self, view: View, reconciler: Reconciler) -> None:
        super().__init__(view, reconciler)
        self._published: set[Host] = set()
        self._withdrawn: dict[str, set[int]] = {}  # with the switches that some may still name
        self._guards: dict[Port, set[str]] = defaultdict(set)  # with the hosts
        self._heard_of: dict[str, int] = {}  # each host's switch, by inherited rules
        self._consulted = 0

    # Rules

    def for_host(self, host: Host) -> Entries:
        pipeline, rules = self._pipeline, self._towards(host, local=True)
        if pipeline.floods:
            for address in host.addresses:
                key = pipeline.claim_key(host.name, host.port.number, address)
                rules[key] = Effect(goto=pipeline.stamp)
        return rules

    def for_host_elsewhere(self, host: Host) -> Entries:
        return self._towards(host, local=False)

    def _towards(self, host: Host, *, local: bool) -> Entries:
        pipeline, rules = self._pipeline, Entries()
        if host in self._published:
            rules[pipeline.host_key(host.name)] = pipeline.towards(
                host.name, host.port, local=local
            )
        if not pipeline.floods:  # Then a broadcast question for an address becomes a unicast.
            effect = pipeline.towards(host.name, host.port, local=local, readdress=True)
            rules |= dict.fromkeys(map(pipeline.address_key, host.addresses), effect)
        return rules

    def for_port(self, port: Port, state: PortState) -> Entries:
        names = sorted(self._guards.get(port, ()))
        return {self._pipeline.guard_key(name, port.number): DROP for name in names}

    # Hosts that come, go and move

    def publish(self, host: Host) -> None:
        has_changed_switch = self._withdrawn.get(host.name, set()) - {host.port.dpid}
        if has_changed_switch:
            self._start_moving(host.name)
        else:
            self._show(host)

    def host_lost(self, host: Host) -> None:
        if host in self._published:
            self._published.remove(host)
            self._withdrawn.setdefault(host.name, set()).add(host.port.dpid)
            self._start_moving(host.name)

    def follow(self, plan: Planned) -> None:
        self._heard_of.clear()
        for name in list(self._withdrawn):
            if not self._reconciler.is_running(name):  # It has waited for the takeover to end.
                self._start_moving(name)

    def _show(self, host: Host) -> None:
        self._published.add(host)
        self._view.mark_changed(host)

    def _start_moving(self, name: str) -> None:
        self._reconciler.start(name, self._move(name), moves_traffic=False)

    def _move(self, name: str) -> Update:
        view, stale = self._view, set[int]()
        awaited = set(view.switches)
        while awaited:
            confirmation = Round.on(sorted(awaited), IfFrozen.SKIP)
            yield confirmation
            stale |= confirmation.skipped
            awaited = self._guard(name, stale) if name in view.hosts else set()
        if host := view.hosts.get(name):
            self._show(host)
        yield Round.on(sorted(stale), IfFrozen.WAIT)
        if not view.taking_over:
            del self._withdrawn[name]
            self._remove_guards(name)

    def _guard(self, name: str, stale: set[int]) -> set[int]:
        """Guard the links from the switches that may still name the host's old place. Returns the
        switches that have got a new guard."""
        view, unguarded = self._view, []
        if stale or view.taking_over:
            for port, far in view.peers.items():
                is_absent = view.taking_over and far.dpid not in view.switches
                if (far.dpid in stale or is_absent) and name not in self._guards[port]:
                    self._guards[port].add(name)
                    unguarded.append(port)
        view.mark_changed(*unguarded)
        return {port.dpid for port in unguarded}

    def _remove_guards(self, name: str) -> None:
        for port, names in list(self._guards.items()):
            if name in names:
                names.remove(name)
                self._view.mark_changed(port)
            if not names:
                del self._guards[port]

    # Taking over

    def recall(self, found: Found, known: Recalled) -> None:
        pipeline = self._pipeline
        for key, _ in found.in_table(pipeline.snoop):
            if address := key.field("arp_spa") or key.field("ipv6_src"):
                known.owners[_named(address, key)] = _named(key.field("eth_src"), key)
        destinations = found.in_table(pipeline.destination)
        known.owners |= _owners_in(destinations)
        if self._consulted < _SWITCHES_CONSULTED and found.dpid in self._view.inherited:
            self._consulted += 1
            for key, effect in destinations:
                name = _named(key.field("eth_dst"), key)
                if effect.metadata and not effect.actions and key == pipeline.host_key(name):
                    self._heard_of[name] = effect.metadata

    def hosts_at_absent_switches(self) -> dict[str, int]:
        return {name: at for name, at in self._heard_of.items() if at not in self._view.switches}


def _owners_in(rules: Iterable[tuple[RuleKey, Effect]]) -> dict[str, str]:
    """Returns the local hosts that these rules turn questions into unicasts for, by address."""
    return {
        _named(address, key): _named(effect.actions[0].value, key)
        for key, effect in rules
        if POP in effect.actions
        and (address := key.field("arp_tpa") or key.field("ipv6_nd_target"))
    }


def _named(address: object, key: RuleKey) -> str:
    """Returns the address, qualified by the VLAN that the rule is for."""
    metadata = key.field("metadata")
    vlan = int(metadata[0]) if isinstance(metadata, tuple) else vlan_id_in(key)
    return qualified(str(address), vlan)
