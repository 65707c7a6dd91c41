"""What the controller asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from mtipfrr.dataplane._rules import Change
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._jobs import AbandonPlan, ComputePlan

UNRESPONSIVE_AFTER = 10.0  # seconds with no answer, after which we hang up on a switch


@dataclass(frozen=True)
class Install:
    """Apply each stage, with a barrier after it. With `lifetime`, rules expire by themselves."""

    dpid: int
    batch: int
    stages: Sequence[Sequence[Change]]
    lifetime: int = 0


@dataclass(frozen=True)
class SendProbe:
    """A `mirrored` probe is sent back by the next switch. One with a `size` is padded to that
    many bytes."""

    port: Port
    token: bytes
    mirrored: bool = False
    size: int = 0
    vlan_ids: tuple[int, ...] = ()  # the outer tag first


@dataclass(frozen=True)
class SendFrame:
    dpid: int
    ports: tuple[int, ...]
    data: bytes


@dataclass(frozen=True)
class ReadCounters:
    dpid: int
    table: int


class Question(Enum):
    COUNT = "how many of our rules it holds"
    RULES = "all its rules and groups"
    TRAFFIC = "what its ports have sent and received"


@dataclass(frozen=True)
class Inspect:
    dpid: int
    question: Question


@dataclass(frozen=True)
class AskDatabase:
    """Set the BFD of these ports, or with 0 take ours off; and answer with DatabaseRead."""

    dpid: int
    where: str  # the setting `ovsdb`
    intervals_ms: Mapping[int, int]


class Mastery(Enum):
    """OpenFlow's roles, with their numbers."""

    EQUAL, MASTER, SLAVE = 1, 2, 3


@dataclass(frozen=True)
class AskRole:
    """With no `role`, only ask what ours is, and for the switch's generation id."""

    dpid: int
    role: Mastery | None = None
    generation: int = 0


@dataclass(frozen=True)
class Survey:
    """Read what a switch that has called can do and holds, and answer with SwitchConnected."""

    dpid: int


@dataclass(frozen=True)
class Disconnect:
    dpid: int


@dataclass(frozen=True)
class Log:
    level: int
    message: str


Command = (
    Install
    | SendProbe
    | SendFrame
    | ReadCounters
    | Inspect
    | AskDatabase
    | AskRole
    | Survey
    | Disconnect
    | ComputePlan
    | AbandonPlan
    | Log
)
