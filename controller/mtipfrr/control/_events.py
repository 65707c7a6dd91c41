"""What the controller is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mtipfrr.dataplane._rules import Entries, RuleKey
from mtipfrr.dataplane._wiring import Port, Wiring

if TYPE_CHECKING:
    from mtipfrr.analysis._verdict import Verdict
    from mtipfrr.dataplane._compile import RouteRows
    from mtipfrr.network._plan import Plan, Topology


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
class Planned:
    """The answer to ComputePlan. It has `routes` in protect mode and `plan` in restore mode."""

    generation: int
    wiring: Wiring
    routes: Mapping[int, RouteRows] = field(default_factory=dict)
    plan: Plan | None = None
    verdict: Verdict | None = None
    topologies: int = 0
    isolated: tuple[Topology, ...] = ()  # what each of them leaves out, if the scheme says
    warnings: tuple[str, ...] = ()
    stand_in: bool = False
    outline: Plan | None = None  # a plan without its tables, for later ones to start from
    saved_in_use: bool = False


@dataclass(frozen=True)
class PlanningFailed:
    cause: str


@dataclass(frozen=True)
class PlanningAbandoned:
    """The answer to AbandonPlan, unless the plan was finished first."""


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
    | Planned
    | PlanningFailed
    | PlanningAbandoned
    | Drain
    | RemoveRules
    | Tick
)
