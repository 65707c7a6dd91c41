"""What all parts of the controller share: the switches, the findings, and the outbox."""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from mtipfrr.control._commands import Command, Log
from mtipfrr.control._findings import Finding, Host
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._codes import Codes
from mtipfrr.dataplane._ledger import Ledger
from mtipfrr.dataplane._rules import Effect, Entries, Key, RuleKey
from mtipfrr.dataplane._table import ABSENT, Rules
from mtipfrr.dataplane._wiring import Cable, Port


class Role(Enum):
    UNDECIDED = "LLDP has not had its chance yet"
    EDGE = "hosts may be here"
    LINK = "another switch is here"
    SHUT = "something outside joins it to a host port"
    IGNORED = "left alone"


@dataclass
class PortState:
    alive: bool = False
    role: Role = Role.UNDECIDED
    alive_since: float = 0.0
    hosts: set[str] = field(default_factory=set)
    mac: str = ""
    bfd_down: bool = False
    bytes_sent: int | None = None


@dataclass(eq=False)
class Switch:
    dpid: int
    ledger: Ledger
    fast_failover: bool = True
    meters: int = 0  # the highest id that one may have
    connected: bool = False
    since: float = 0.0  # when it last connected, or was last seen to forward without us
    cables: int = 0
    ports: dict[int, PortState] = field(default_factory=dict)
    # A heartbeat is a barrier. It shows that the switch has sent the probes that came before it.
    heartbeats: int = 0
    heartbeat_batch: int | None = None
    waited: float = 0.0  # for its next answer, not counting the time that we were held up
    slow: bool = False
    full_at: float = -1.0  # when it last refused a rule or group for want of room
    damaged: bool = False  # An audit has found fault, and it has not confirmed the mending.
    shadows: dict[RuleKey, Effect] = field(default_factory=dict)  # foreign rules
    duplicates: tuple[str, ...] = ()  # the addresses of other switches with its datapath id

    @property
    def answering(self) -> bool:
        return self.connected and not self.slow

    @property
    def frozen(self) -> bool:
        """Whether it forwards among the others with rules that we cannot change for now."""
        return bool(self.cables) and not self.answering


class LostSwitch(NamedTuple):
    cause: str
    hosts: list[Host]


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


class Fabric:
    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.settings = settings
        self.inventory = inventory
        self.pipeline = settings.pipeline
        self.switches: dict[int, Switch] = {}
        self.codes = Codes(self.pipeline)
        self.findings: deque[Finding] = deque()
        self.port_macs: dict[str, Port] = {}
        self.lost: dict[int, LostSwitch] = {}
        self.lost_cables: dict[Cable, str] = {}  # with the cause
        self.forgotten: set[int | tuple[int, int]] = set()  # of the topology file's
        self.now = 0.0
        self.grown_at = -math.inf  # when a switch last joined
        self.recent: deque[Happening] = deque(maxlen=100)
        self.totals = Counter[str]()
        self.timings = {"plan": Timing(), "protection": Timing()}
        self._lazy: set[int] = set()
        self._outbox: list[Command] = []
        self._touched: dict[int, bool] = {}  # dpid -> whether a heartbeat is due

    def port(self, port: Port) -> PortState | None:
        switch = self.switches.get(port.dpid)
        return switch.ports.get(port.number) if switch else None

    def port_name(self, port: Port) -> str:
        return f"{self.inventory.name(port.dpid)} port {port.number}"

    def frozen(self) -> frozenset[int]:
        return frozenset(dpid for dpid, switch in self.switches.items() if switch.frozen)

    def plan(self, dpid: int, entries: Entries) -> None:
        """For rules that are safe in any order, such as those of one port."""
        codes = self.codes
        self.change(dpid, {codes.of_key(k): codes.of_value(v) for k, v in entries.items()})

    def unplan(self, dpid: int, keys: Iterable[Key]) -> None:
        self.change(dpid, dict.fromkeys(map(self.codes.of_key, keys), ABSENT))

    def change(self, dpid: int, rules: Rules, *, lazily: bool = False) -> None:
        """Lazy changes wait for `send_lazy_changes`, so that many share one message."""
        if dpid in self.switches and not self.settings.dry_run:
            self.switches[dpid].ledger.plan(rules)
            if lazily:
                self._lazy.add(dpid)
            else:
                self.touch(dpid)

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
        self._touched[dpid] = heartbeat or self._touched.get(dpid, False)

    def send(self, command: Command) -> None:
        self._outbox.append(command)

    def info(self, message: str) -> None:
        self.send(Log(logging.INFO, message))

    def warn(self, message: str, kind: str = "warning") -> None:
        self.send(Log(logging.WARNING, message))
        self.record(kind, message)

    def record(self, kind: str, detail: str, seconds: float | None = None) -> None:
        self.recent.append(Happening(self.now, kind, detail, seconds))

    def take_touched(self) -> dict[int, bool]:
        touched, self._touched = self._touched, {}
        return touched

    def take_outbox(self) -> list[Command]:
        commands, self._outbox = self._outbox, []
        return commands
