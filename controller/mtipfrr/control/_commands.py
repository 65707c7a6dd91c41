"""What the controller asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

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
class Log:
    level: int
    message: str


Command = (
    Install | SendProbe | SendFrame | ReadCounters | Disconnect | ComputePlan | AbandonPlan | Log
)
