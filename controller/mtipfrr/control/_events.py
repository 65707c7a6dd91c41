"""What the controller is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mtipfrr.dataplane._rules import Entries, RuleKey
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._jobs import Answer


@dataclass(frozen=True)
class SwitchConnected:
    """`ports` tells whether each port is alive. `entries` are the rules of ours that it holds."""

    dpid: int
    ports: Mapping[int, bool]
    fast_failover: bool
    entries: Entries


@dataclass(frozen=True)
class SwitchDisconnected:
    dpid: int


@dataclass(frozen=True)
class PortChanged:
    port: Port
    alive: bool
    removed: bool = False


@dataclass(frozen=True)
class ProbeHeard:
    """An LLDP frame came in. `token` is empty if the frame does not even look like ours."""

    port: Port
    token: bytes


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


@dataclass(frozen=True)
class Counters:
    dpid: int
    packets: Mapping[RuleKey, int]


@dataclass(frozen=True)
class Drain:
    """The operator takes a link or a switch out of use, or puts it back."""

    name: str
    drained: bool


@dataclass(frozen=True)
class RemoveRules:
    """The operator wants our rules gone, and the controller idle."""


@dataclass(frozen=True)
class Tick:
    """Time has passed."""


Event = (
    SwitchConnected
    | SwitchDisconnected
    | PortChanged
    | ProbeHeard
    | PacketIn
    | Confirmed
    | Refused
    | Counters
    | Answer
    | Drain
    | RemoveRules
    | Tick
)
