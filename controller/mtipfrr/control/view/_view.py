"""The facts that all parts of the controller share, with the findings and commands under way."""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mtipfrr.control._commands import Command, Log
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Settings
from mtipfrr.control.view._drains import Drains
from mtipfrr.control.view._findings import Finding, Revision
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._port_names import ports_found
from mtipfrr.control.view._rates import Demands
from mtipfrr.control.view._switch import PortState, Switch
from mtipfrr.dataplane._codes import Codes
from mtipfrr.dataplane._note_rules import Note
from mtipfrr.dataplane._rules import LOCAL
from mtipfrr.dataplane._vlans import Vlans
from mtipfrr.dataplane._wiring import Cable, Port, Wiring

# What rules can be about: a switch by its datapath id, a port, a host, or all switches.
Subject = int | Port | Host | None
ALL_SWITCHES = None

_JOINING_TIME = 0.25  # seconds after a switch has joined, in which the next is likely to


class LostSwitch(NamedTuple):
    cause: str
    hosts: list[Host]


class Loss(NamedTuple):
    """The share of its frames that a cable loses, from each end."""

    from_a: float
    from_b: float


class Happening(NamedTuple):
    time: float
    kind: str
    detail: str
    seconds: float | None  # how long it took


@dataclass
class Timing:
    """In seconds."""

    count: int = 0
    total: float = 0.0
    last: float | None = None

    def add(self, seconds: float) -> None:
        self.count += 1
        self.total += seconds
        self.last = seconds


class View:
    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.written_settings = settings
        self.settings = settings  # with the ports that their names stand for
        self.inventory = inventory
        self.pipeline = settings.pipeline
        self.codes = Codes(self.pipeline)
        self.now = 0.0

        # What is missing, and what the operator has said. These outlast `forget_network`.
        self.lost: dict[int, LostSwitch] = {}
        self.lost_cables: dict[Cable, str] = {}  # with the cause
        self.forgotten: set[int | tuple[int, int]] = set()  # switches, and links by their switches
        self.drains = Drains()
        self.lossy: dict[Cable, Loss | None] = {}  # None: only an earlier controller has measured
        self.has_set_bfd = False  # Some switch may hold BFD of ours.
        self.is_rebalanced = False  # The routes are those of the operator's `rebalance`.
        self.notes: dict[int, Note] = {}  # the latest on each topic

        self.recent: deque[Happening] = deque(maxlen=100)
        self.totals = Counter[str]()
        self.timings = {"plan": Timing(), "protection": Timing()}
        self.outbox: list[Command] = []
        self.forget_network()
        self.take_settings(settings)

    def forget_network(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.grown_at = -math.inf  # when a switch last joined
        self.port_macs: dict[str, Port] = {}
        self.muted: set[Port] = set()
        self.silenced: set[Port] = set()  # the muted ports whose loop probes are dropped too
        self.links: set[Cable] = set()  # the thesis's topology database, which plans are made for
        self.peers: dict[Port, Port] = {}  # the far ends of links, those of lost links too
        self.narrow: set[Cable] = set()  # They lose frames of full size.
        self.on_trial: set[Cable] = set()  # They lose frames, perhaps only under load.
        self.changing_bfd: set[Cable] = set()
        self.hosts: dict[str, Host] = {}  # by name
        self.owners: dict[str, Host] = {}  # by IP address
        self.demands = Demands()
        self.inherited: set[int] = set()  # switches with an earlier run's rules, until a plan
        self.noted_cables: list[Cable] = []  # lost ones of that run, which no port tells of
        self.worked_round: set[int] = set()  # frozen switches that the routes have had to suit

        self.findings: deque[Finding] = deque()
        self.changed: dict[Subject, None] = {}  # in order; their rules must be worked out again
        self.heartbeats_due: set[int] = set()
        self.barriers_due: set[int] = set()

    # Questions

    @property
    def taking_over(self) -> bool:
        return bool(self.inherited)

    @property
    def is_joining(self) -> bool:
        """Whether switches are joining just now, so that work for all of them should wait."""
        return self.now <= self.grown_at + _JOINING_TIME

    def switches_with_hosts(self) -> set[int]:
        return {host.port.dpid for host in self.hosts.values()}

    def port(self, port: Port) -> PortState | None:
        switch = self.switches.get(port.dpid)
        return switch.ports.get(port.number) if switch else None

    def name(self, dpid: int) -> str:
        return self.inventory.name(dpid)

    def port_name(self, port: Port) -> str:
        return f"{self.name(port.dpid)} port {'LOCAL' if port.number == LOCAL else port.number}"

    def name_of_port(self, port: Port) -> str | None:
        """What its switch calls it."""
        return ((state := self.port(port)) and state.name) or None

    def switches_named(self, name: str) -> list[int]:
        """Returns it, lost or not; or nothing."""
        return [dpid for dpid in self.switches | self.lost if self.name(dpid) == name]

    def capacities_in_mbit(self, cables: Sequence[Cable]) -> list[float | None]:
        """Returns what the topology says of each, or else the speed of its slower port."""

        def speed(cable: Cable) -> float | None:
            states = filter(None, map(self.port, cable))
            return min(filter(None, (state.speed_mbit for state in states)), default=None)

        stated = zip(cables, self.inventory.capacities(cables), strict=True)
        unit = self.inventory.network.units_per_mbit if self.inventory.network else 1
        return [capacity / unit if capacity else speed(cable) for cable, capacity in stated]

    def frozen(self) -> frozenset[int]:
        return frozenset(dpid for dpid, switch in self.switches.items() if switch.frozen)

    def answering(self) -> list[int]:
        return [dpid for dpid, switch in self.switches.items() if switch.answering]

    def hosts_at(self, switch: Switch) -> list[Host]:
        names = sorted(name for state in switch.ports.values() for name in state.hosts)
        return [self.hosts[name] for name in names]

    def avoided(self) -> set[Cable]:
        """Returns the cables that the controller keeps traffic off of its own accord."""
        half_working = self.lossy.keys() | self.narrow if self.settings.max_loss else set()
        return half_working | self.on_trial | self.changing_bfd

    def wiring(self) -> Wiring:
        """Returns the stored links. An avoided one is a last resort, and a drained one the last."""
        cables = tuple(sorted(self.links))
        weights = _with_penalty(cables, self.inventory.weights(cables), self.avoided().__contains__)
        weights = _with_penalty(cables, weights, self.drains.covers)
        names = tuple(map(self.name, Wiring(cables).dpids))
        return Wiring(cables, weights, names, tuple(self.inventory.capacities(cables)))

    # Changes

    def take_settings(self, written: Settings) -> None:
        """Also for the same settings, when ports have come that they may name."""
        self.written_settings = written
        self.settings = written.with_ports(ports_found(self, written))
        vlans = self.settings.pipeline.vlans
        if self.pipeline.vlans and not vlans:  # Rules have another form with no VLAN at all.
            vlans = Vlans(access=(("", self.pipeline.vlans.all[1]),))
        self.pipeline = self.codes.pipeline = replace(self.pipeline, vlans=vlans)

    def mark_changed(self, *subjects: Subject) -> None:
        self.changed.update(dict.fromkeys(subjects))

    def revise_for(self, dpid: int, news: str) -> None:
        """Have the routes planned again, with no regard to what they had to work round."""
        self.worked_round.clear()
        self.findings.append(Revision(f"switch {self.name(dpid)} {news}"))

    def remember_cable(self, cable: Cable) -> None:
        """Its ports lead to each other, and no longer to wherever they did."""
        for near, far in (cable, cable[::-1]):
            if self.peers.get(near) != far:
                self.forget_cable_at(near)
                self.peers[near] = far
                self.mark_changed(near)

    def forget_cable_at(self, port: Port) -> None:
        if far := self.peers.pop(port, None):
            self.peers.pop(far, None)
            self.mark_changed(port, far)

    def forget_lost_cable(self, cable: Cable) -> None:
        del self.lost_cables[cable]
        if self.peers.get(cable.a) == cable.b:
            self.forget_cable_at(cable.a)

    # Commands, the log and the list of events

    def send(self, command: Command) -> None:
        self.outbox.append(command)

    def info(self, message: str) -> None:
        self.send(Log(logging.INFO, message))

    def warn(self, message: str, kind: str = "warning") -> None:
        self.send(Log(logging.WARNING, message))
        self.record(kind, message)

    def record(self, kind: str, detail: str, seconds: float | None = None) -> None:
        self.recent.append(Happening(self.now, kind, detail, seconds))


def _with_penalty(
    cables: Sequence[Cable], weights: Sequence[float], applies: Callable[[Cable], bool]
) -> tuple[float, ...]:
    """Returns weights by which each of those cables costs more than any path without it."""
    # Rounded up, so that it stays the same when a link fails and the plan can be repaired.
    penalty = 10.0 ** math.ceil(math.log10(sum(weights) or 1))
    return tuple(
        weight + penalty if applies(cable) else float(weight)
        for cable, weight in zip(cables, weights, strict=True)
    )
