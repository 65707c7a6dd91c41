"""What observing the network has shown, for the controller to decide on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr.control._events import PacketIn
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Cable, Port


@dataclass(eq=False)
class Host:
    """Its name and its IP addresses are `qualified` by its VLAN."""

    name: str
    port: Port
    last_active: float
    found_at: float
    packets: int = 0
    priority_tagged: bool = False  # It has sent frames with a tag of VLAN 0.
    addresses: list[str] = field(default_factory=list)

    @property
    def mac(self) -> str:
        return split(self.name)[0]

    @property
    def vlan(self) -> int:
        return split(self.name)[1]


class SwitchFound(NamedTuple):
    """A switch has connected. A `stranger` was not part of the network until now."""

    dpid: int
    entries: Entries
    stranger: bool


class LinkFound(NamedTuple):
    cable: Cable


class LinkLost(NamedTuple):
    cable: Cable
    cause: str


class EdgeChanged(NamedTuple):
    """A port of this switch has begun or ceased to be a host's."""

    dpid: int


class Stray(NamedTuple):
    """A frame has come in at a host port from an address that is known elsewhere."""

    port: Port
    vlan: int


class HostFound(NamedTuple):
    host: Host


class HostLost(NamedTuple):
    host: Host


class AddressMoved(NamedTuple):
    address: str
    owner: Host | None


class Unrouted(NamedTuple):
    """A frame between two known hosts has found no rule."""

    source: Host
    goal: Host
    packet: PacketIn


class Revision(NamedTuple):
    """The links are the same, but the tables must be computed again."""

    cause: str


Finding = (
    SwitchFound
    | LinkFound
    | LinkLost
    | EdgeChanged
    | Stray
    | HostFound
    | HostLost
    | AddressMoved
    | Unrouted
    | Revision
)
