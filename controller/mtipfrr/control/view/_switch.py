"""A switch and its ports, as the controller knows them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from mtipfrr.control.view._rates import Rate
from mtipfrr.control.view._roles import Role
from mtipfrr.dataplane._rules import Effect, RuleKey
from mtipfrr.dataplane._table import ReadOnlyTable, Table
from mtipfrr.dataplane._wiring import Port


class LedgerReader(Protocol):
    """A switch's ledger, as all but the reconciler see it. `Ledger` explains each member."""

    @property
    def intended(self) -> ReadOnlyTable: ...
    @property
    def installed(self) -> ReadOnlyTable: ...
    @property
    def confirmed(self) -> ReadOnlyTable: ...
    @property
    def refused(self) -> Mapping[int, str]: ...
    @property
    def unconfirmed(self) -> int: ...
    @property
    def last_sent(self) -> int: ...
    @property
    def last_confirmed(self) -> int: ...
    @property
    def changes_sent(self) -> int: ...
    def holds(self, key: int) -> int: ...
    def routes(self) -> Table: ...
    def labels(self, *, confirmed: bool = False) -> Table: ...


OpenLedger = Callable[[int], LedgerReader]  # by datapath id


@dataclass
class PortState:
    alive: bool = False
    role: Role = Role.NEW
    hosts: set[str] = field(default_factory=set)
    mac: str = ""
    name: str = ""
    speed_mbit: float | None = None
    bfd_down: bool = False
    receives: bool = True
    forwards: bool = True
    bytes_sent: int | None = None
    sending: Rate = field(default_factory=Rate)
    frames_received: int | None = None
    # The switch's heartbeats when the port came up, or when one of its probes was last answered.
    answered_at: int = 0
    is_overrun: bool = False  # More frames have come in than can wait for its trial.


@dataclass(eq=False)
class Switch:
    dpid: int
    ledger: LedgerReader
    fast_failover: bool = True
    splits: bool = True  # It has select groups, with liveness and chaining.
    meters: int = 0  # the highest id that one may have
    connected: bool = False
    since: float = 0.0  # when it last connected, or was last not known to be apart from the rest
    cables: int = 0
    ports: dict[int, PortState] = field(default_factory=dict)
    # A heartbeat is a barrier. It shows that the switch has sent the probes that came before it.
    heartbeats: int = 0
    heartbeat_batch: int | None = None
    waited: float = 0.0  # for its next answer, not counting the time that we were held up
    slow: bool = False
    full_at: float = -1.0  # when it last refused a rule or group for want of room
    damaged: bool = False  # An audit has found fault, and it has not confirmed the mending.
    is_bypassed: bool = False  # Nothing leads from table 0 to our first table.
    shadows: dict[RuleKey, Effect] = field(default_factory=dict)  # foreign rules
    duplicates: tuple[str, ...] = ()  # the addresses of other switches with its datapath id

    @property
    def answering(self) -> bool:
        return self.connected and not self.slow

    @property
    def frozen(self) -> bool:
        """Whether it forwards among the others with rules that we cannot change for now."""
        return bool(self.cables) and not self.answering

    @property
    def has_hosts(self) -> bool:
        return any(state.hosts for state in self.ports.values())

    def ports_in(self, *roles: Role) -> list[Port]:
        return [Port(self.dpid, n) for n, state in self.ports.items() if state.role in roles]

    def live_ports(self) -> set[int]:
        return {number for number, state in self.ports.items() if state.alive}
