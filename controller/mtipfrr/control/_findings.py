"""What observing the network has shown, for the controller to decide on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr.control._events import PacketIn
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._wiring import Cable, Port


@dataclass(eq=False)
class Host:
    mac: str
    port: Port
    last_active: float
    packets: int = 0
    priority_tagged: bool = False  # It has sent frames with a tag of VLAN 0.
    addresses: list[str] = field(default_factory=list)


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
    SwitchFound | LinkFound | LinkLost | HostFound | HostLost | AddressMoved | Unrouted | Revision
)
