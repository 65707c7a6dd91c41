"""Changes in the view that the machine or a feature must act on."""

from __future__ import annotations

from typing import NamedTuple

from mtipfrr.control._events import PacketIn
from mtipfrr.control.view._host import Host
from mtipfrr.dataplane._wiring import Cable


class SwitchFound(NamedTuple):
    """A switch has connected. A `stranger` was not part of the network until now."""

    dpid: int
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


class Unrouted(NamedTuple):
    """A frame between two known hosts has found no rule."""

    source: Host
    goal: Host
    packet: PacketIn


class Revision(NamedTuple):
    """The links are the same, but the tables must be computed again."""

    cause: str


Finding = SwitchFound | LinkFound | LinkLost | HostFound | HostLost | Unrouted | Revision
