"""What all features have in common."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._standing import RuleSource
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._codes import LABELS, OTHERS, Codes
from mtipfrr.dataplane._pipeline import Pipeline
from mtipfrr.dataplane._rules import Effect, RuleKey
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._jobs import Planned


class Found:
    """The rules of ours that a switch held when it joined, routes, flows and labels aside."""

    def __init__(self, codes: Codes, switch: Switch) -> None:
        self.switch, self.dpid = switch, switch.dpid
        self._tables: dict[int, list[tuple[RuleKey, Effect]]] = defaultdict(list)
        for code, value in switch.ledger.installed.between(OTHERS, LABELS).items():
            if isinstance(key := codes.key(code), RuleKey):
                self._tables[key.table].append((key, codes.effect(value)))

    def in_table(self, table: int) -> list[tuple[RuleKey, Effect]]:
        return self._tables[table]

    def keys_in(self, table: int) -> list[RuleKey]:
        return [key for key, _ in self._tables[table]]

    def of_ports(self, table: int) -> list[tuple[Port, RuleKey, Effect]]:
        """Returns the rules of a table that match an ingress port, each with that port."""
        return [
            (Port(self.dpid, number), key, effect)
            for key, effect in self._tables[table]
            if isinstance(number := key.field("in_port"), int)
        ]


@dataclass
class Recalled:
    """What an earlier controller knew, by the rules that it left on one switch."""

    link_ports: set[Port] = field(default_factory=set)
    host_ports: set[Port] = field(default_factory=set)
    flooded_to: set[Port] = field(default_factory=set)
    peers: dict[Port, Port] = field(default_factory=dict)
    hosts: dict[str, Port] = field(default_factory=dict)  # of this switch, by name
    priority_tagged: set[str] = field(default_factory=set)  # hosts
    owners: dict[str, str] = field(default_factory=dict)  # by IP address: a host of this switch
    goals: set[int] = field(default_factory=set)  # the switches that it has routes to
    exits: set[Port] = field(default_factory=set)  # the ports that its routes or flows send to


class Feature(RuleSource):
    """A kind of rule. It overrides what it has work for, here and in `RuleSource`."""

    # Ranges of keys whose rules only an update changes. A takeover keeps them until one does.
    adopts: tuple[tuple[int, int], ...] = ()

    def __init__(self, view: View, reconciler: Reconciler) -> None:
        self._view, self._reconciler = view, reconciler

    @property
    def _pipeline(self) -> Pipeline:
        return self._view.pipeline

    def recall(self, found: Found, known: Recalled) -> None:
        """Add to `known` what this feature's rules on a switch say."""

    def hosts_at_absent_switches(self) -> dict[str, int]:
        """Returns the switch of each host that only the others' inherited rules tell of."""
        return {}

    def switch_found(self, switch: Switch, *, stranger: bool) -> None: ...

    def host_lost(self, host: Host) -> None: ...

    def follow(self, plan: Planned) -> None:
        """Begin to put a new plan in force."""

    def tick(self) -> None: ...

    def problems(self) -> list[tuple[str, str]]:
        """Returns the kind and the detail of each, for the status."""
        return []
