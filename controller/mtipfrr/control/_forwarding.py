"""What the controller needs from a mode."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

from mtipfrr.control._events import Planned
from mtipfrr.control._fabric import Switch
from mtipfrr.control._hosts import Host
from mtipfrr.dataplane._recall import Recalled
from mtipfrr.dataplane._wiring import Cable, Port


class Forwarding(Protocol):
    @property
    def busy(self) -> bool:
        """Whether `advance` has work that waits for nothing."""

    @property
    def settled(self) -> bool:
        """Whether traffic follows the latest plan, as confirmed by the switches."""

    @property
    def quiet(self) -> bool:
        """Whether, besides, the last packets have left the old routes and those are removed."""

    @property
    def flows(self) -> int:
        """The number of host pairs that have rules of their own."""

    def paths(self) -> Iterator[tuple[str, str, Iterable[Port]]]:
        """Those pairs by MAC, the newest first, and the ports at which each enters switches."""

    def switch_added(self, switch: Switch, *, resuming: bool) -> None: ...

    def ports_changed(self, switch: Switch) -> None: ...

    def cable_lost(self, cable: Cable) -> None: ...

    def connect(self, source: Host, goal: Host) -> bool:
        """A frame between these hosts found no rule. Returns whether to deliver it."""

    def planned(self, result: Planned, inherited: Mapping[int, Recalled]) -> None:
        """Move to a new plan. `inherited` is what an earlier controller left, by datapath id."""

    def advance(self) -> None:
        """Take the next steps of whatever is under way."""
