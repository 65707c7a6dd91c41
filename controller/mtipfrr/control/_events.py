"""What the controller is told."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr.control._commands import Mastery
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._rules import Effect, Entries, RuleKey
from mtipfrr.dataplane._wiring import Cable, Port
from mtipfrr.network._plan import Plan
from mtipfrr.planning._jobs import Answer


@dataclass(frozen=True)
class PortChanged:
    """A port that has `carrier` and is not alive has lost its BFD session."""

    port: Port
    alive: bool
    removed: bool = False
    carrier: bool = False
    mac: str = ""
    receives: bool = True  # False if it is set to drop what comes in
    forwards: bool = True  # False if it is set to send nothing
    name: str = ""
    speed_mbit: float | None = None


@dataclass(frozen=True)
class SwitchCalled:
    """Its connection is open. Until it has been surveyed it takes no command but AskRole."""

    dpid: int


@dataclass(frozen=True)
class RoleIs:
    dpid: int
    role: Mastery
    generation: int


@dataclass(frozen=True)
class RoleRefused:
    """`superseded`: our generation id was stale, or we wrote as a slave."""

    dpid: int
    superseded: bool
    cause: str


@dataclass(frozen=True)
class SwitchConnected:
    """`entries` are the rules of ours that it holds, and `foreign` others, up to our last table."""

    dpid: int
    ports: Sequence[PortChanged]
    fast_failover: bool
    entries: Entries
    foreign: Mapping[RuleKey, Effect]
    meters: int = 0
    select_groups: bool = False  # with liveness and chaining


@dataclass(frozen=True)
class SwitchDisconnected:
    dpid: int


@dataclass(frozen=True)
class Duplicates:
    """Other switches that are connected with a known switch's datapath id, by their addresses."""

    dpid: int
    addresses: tuple[str, ...]


@dataclass(frozen=True)
class ProbeHeard:
    """An LLDP frame came in. `token` is empty if the frame does not even look like ours."""

    port: Port
    token: bytes
    size: int = 0
    tags: int = 0


@dataclass(frozen=True)
class PacketIn:
    port: Port
    table: int
    data: bytes


@dataclass(frozen=True)
class Confirmed:
    """The switch has worked through a batch."""

    dpid: int
    batch: int


@dataclass(frozen=True)
class Refused:
    dpid: int
    batch: int
    index: int
    cause: str
    full: bool = False  # It has no room.


class Count(NamedTuple):
    """What has passed a rule or a port. Each is None where the switch does not say."""

    packets: int | None = None
    bytes: int | None = None
    age: float | None = None  # of the rule or port, in seconds


@dataclass(frozen=True)
class Counters:
    dpid: int
    table: int
    counts: Mapping[RuleKey, Count]


@dataclass(frozen=True)
class Counted:
    dpid: int
    rules: int


@dataclass(frozen=True)
class RulesRead:
    dpid: int
    entries: Entries
    foreign: Mapping[RuleKey, Effect]


@dataclass(frozen=True)
class PortCounters:
    dpid: int
    sent: Mapping[int, Count]  # by port
    frames_received: Mapping[int, int] = field(default_factory=dict)


class BfdSession(NamedTuple):
    interval_ms: int
    is_ours: bool
    is_up: bool


@dataclass(frozen=True)
class DatabaseRead:
    """The answer to AskDatabase. With `trouble`, nothing could be read."""

    dpid: int
    sessions: Mapping[int, BfdSession]  # by port
    tags: Mapping[int, int]  # by port: the VLAN that Open vSwitch's own `tag` gives it
    trouble: str = ""


@dataclass(frozen=True)
class Forget:
    """The operator no longer misses a switch, link or host."""

    name: str


@dataclass(frozen=True)
class Drain:
    """The operator takes a link or a switch out of use, or puts it back."""

    name: str
    drained: bool


@dataclass(frozen=True)
class Rebalance:
    """The operator wants this plan, made for `cables`, in force; or with None, the scheme's."""

    plan: Plan | None
    cables: Sequence[Cable] = ()


@dataclass(frozen=True)
class RemoveRules:
    """The operator wants our rules gone, and the controller idle."""


@dataclass(frozen=True)
class Reload:
    """The settings and their files have been read again."""

    settings: Settings
    inventory: Inventory


@dataclass(frozen=True)
class ReloadFailed:
    cause: str


@dataclass(frozen=True)
class Tick:
    """Time has passed."""


NotFromSwitches = Tick | Answer | Reload | ReloadFailed

Event = (
    SwitchCalled
    | RoleIs
    | RoleRefused
    | SwitchConnected
    | SwitchDisconnected
    | PortChanged
    | ProbeHeard
    | PacketIn
    | Confirmed
    | Refused
    | Counters
    | Counted
    | RulesRead
    | PortCounters
    | DatabaseRead
    | Duplicates
    | Forget
    | Answer
    | Drain
    | Rebalance
    | RemoveRules
    | Reload
    | ReloadFailed
    | Tick
)
