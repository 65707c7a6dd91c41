"""The switches, and the outbox that every part of the controller writes to."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from mtipfrr.control._commands import Command, Install, Log
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._machine import Input, Machine
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._ledger import Ledger
from mtipfrr.dataplane._rules import Change, Entries
from mtipfrr.dataplane._wiring import Port

# How long old rules outlive the last packet that was sent onto them, in seconds.
IN_FLIGHT_TIME = 0.25


class Role(Enum):
    UNDECIDED = "LLDP has not had its chance yet"
    EDGE = "hosts may be here"
    LINK = "another switch is here"
    IGNORED = "left alone"


@dataclass
class PortState:
    alive: bool = False
    role: Role = Role.UNDECIDED
    alive_since: float = 0.0
    hosts: set[str] = field(default_factory=set)


@dataclass
class Switch:
    dpid: int
    fast_failover: bool = True
    connected: bool = False
    since: float = 0.0  # when it last connected or disconnected
    cables: int = 0
    ports: dict[int, PortState] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)
    # A heartbeat is a barrier. It shows that the switch has sent the probes that came before it.
    heartbeats: int = 0
    heartbeat_batch: int | None = None
    heartbeat_sent: float = 0.0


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
        self.count, self.total, self.last = self.count + 1, self.total + seconds, seconds


class Fence:
    """Passed once the given switches have confirmed all that was planned when it was made."""

    def __init__(self, switches: Iterable[Switch]) -> None:
        self._marks = [(switch, switch.ledger.mark()) for switch in switches]

    def passed(self) -> bool:
        while self._marks:
            switch, mark = self._marks[-1]
            # A switch with no cable cannot affect the others, and may well be dead.
            if switch.cables and switch.ledger.last_confirmed < mark:
                return False
            self._marks.pop()
        return True


class Fabric:
    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.settings = settings
        self.inventory = inventory
        self.pipeline = settings.pipeline
        self.switches: dict[int, Switch] = {}
        self.machine = Machine()
        self.now = 0.0
        self.recent: deque[Happening] = deque(maxlen=100)
        self.totals = Counter[str]()
        self.timings = {"plan": Timing(), "protection": Timing()}
        self._lazy: set[int] = set()
        self._outbox: list[Command] = []
        self._changed: dict[int, bool] = {}  # dpid -> whether a heartbeat is due

    def port(self, port: Port) -> PortState | None:
        switch = self.switches.get(port.dpid)
        return switch.ports.get(port.number) if switch else None

    def port_name(self, port: Port) -> str:
        return f"{self.inventory.name(port.dpid)} port {port.number}"

    def plan(self, dpid: int, section: Hashable, entries: Entries) -> None:
        if dpid in self.switches and not self.settings.dry_run:
            self.switches[dpid].ledger.plan(section, entries)
            self.touch(dpid)

    def plan_lazily(self, dpid: int, section: Hashable, entries: Entries) -> None:
        """As `plan`, but sent by `send_lazy_changes`, so that many changes share one message."""
        self.switches[dpid].ledger.plan(section, entries)
        self._lazy.add(dpid)

    def send_lazy_changes(self) -> None:
        """A switch that has yet to answer is left for next time, which paces us under load."""
        self._lazy &= self.switches.keys()
        for dpid in sorted(self._lazy):
            ledger = self.switches[dpid].ledger
            if ledger.last_confirmed == ledger.last_sent:
                self._lazy.remove(dpid)
                self.touch(dpid)

    def touch(self, dpid: int, *, heartbeat: bool = False) -> None:
        """Have the switch's outstanding changes sent."""
        self._changed[dpid] = heartbeat or self._changed.get(dpid, False)

    def send(self, command: Command) -> None:
        self._outbox.append(command)

    def info(self, message: str) -> None:
        self.send(Log(logging.INFO, message))

    def warn(self, message: str) -> None:
        self.send(Log(logging.WARNING, message))
        self.record("warning", message)

    def record(self, kind: str, detail: str, seconds: float | None = None) -> None:
        self.recent.append(Happening(self.now, kind, detail, seconds))

    def step(self, cause: Input, detail: str) -> None:
        self.info(self.machine.step(cause, detail))

    def take_commands(self) -> list[Command]:
        """Rules go first: nothing else, not even a log line, may delay a repair."""
        installs: list[Command] = []
        for dpid, heartbeat in self._changed.items():
            switch = self.switches.get(dpid)
            if switch and switch.connected and (heartbeat or switch.ledger.has_changes):
                installs.append(self._install(switch))
                if heartbeat:
                    switch.heartbeat_batch = switch.ledger.last_sent
                    switch.heartbeat_sent = self.now
        commands, self._outbox, self._changed = installs + self._outbox, [], {}
        return commands

    def _install(self, switch: Switch) -> Install:
        batch, changes = switch.ledger.take_batch()
        if not self.settings.dry_run:
            return Install(switch.dpid, batch, changes)
        # A dry run must hear LLDP. Its one rule is renewed with each heartbeat, and then expires.
        rules = self.pipeline.listening_rules()
        lifetime = min(int(self.settings.lldp_interval * 3) + 1, 0xFFFF)
        return Install(switch.dpid, batch, [Change(*r, False) for r in rules.items()], lifetime)
