"""What the controller asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._rules import Change
from mtipfrr.dataplane._wiring import Port, Wiring
from mtipfrr.network._plan import Plan
from mtipfrr.network._risks import Risks


@dataclass(frozen=True)
class Install:
    """Apply `changes` in order, then a barrier. With `lifetime`, rules expire by themselves."""

    dpid: int
    batch: int
    changes: Sequence[Change]
    lifetime: int = 0


@dataclass(frozen=True)
class SendProbe:
    port: Port
    token: bytes


@dataclass(frozen=True)
class SendFrame:
    dpid: int
    ports: tuple[int, ...]
    data: bytes


@dataclass(frozen=True)
class ReadCounters:
    dpid: int
    table: int


@dataclass(frozen=True)
class Disconnect:
    dpid: int


@dataclass(frozen=True)
class ComputePlan:
    """Run `control._planning.compute` off the event loop. Only one runs at a time."""

    generation: int
    wiring: Wiring
    settings: Settings
    risks: Risks
    stand_in: bool = False  # a quick plan, to serve while the real one is searched for
    outline: Plan | None = None  # from an earlier answer
    saved: Plan | None = None  # the operator's
    saved_in_use: bool = False


@dataclass(frozen=True)
class AbandonPlan:
    """The network has changed, so the search under way is of no use."""


@dataclass(frozen=True)
class Log:
    level: int
    message: str


Command = (
    Install | SendProbe | SendFrame | ReadCounters | Disconnect | ComputePlan | AbandonPlan | Log
)
