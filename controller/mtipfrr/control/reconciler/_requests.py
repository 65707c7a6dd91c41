"""What an update may ask of the reconciler.

An update is a generator. It yields these requests, and goes on when each has been met. Yielding
None only lets other work have a turn.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import Enum

from mtipfrr.dataplane._compile import Routes, Version
from mtipfrr.dataplane._rounds import Tables

# How long old rules outlive the last frame that was sent onto them, in seconds.
IN_FLIGHT_TIME = 0.25


class IfFrozen(Enum):
    REVISE = "give the update up, and have the routes planned round that switch"
    SKIP = "go on without it"
    WAIT = "wait until it thaws"


@dataclass
class Put:
    """Send these changes, and wait for nothing."""

    changes: Tables


@dataclass
class Round:
    """Send these changes, and wait until their switches have confirmed all that they were sent."""

    changes: Tables
    if_frozen: IfFrozen = IfFrozen.REVISE
    skipped: set[int] = field(default_factory=set)  # filled in by the reconciler

    @staticmethod
    def on(dpids: Iterable[int], if_frozen: IfFrozen = IfFrozen.REVISE) -> Round:
        """A round with no changes of its own, which waits for the earlier ones."""
        return Round({dpid: {} for dpid in dpids}, if_frozen)


@dataclass
class Remove:
    """Traffic has left these rules: remove them once no frame can be on its way to them."""

    removal: Tables
    moves_again: bool = False  # The update's traffic is not yet where it should end up.


@dataclass
class ReplaceRoutes:
    """Change every switch's routes to these, in an order that loses no frame."""

    routes: Routes
    in_use: Version
    spare: Version
    planned_round: frozenset[int]  # the frozen switches that the routes were made to suit
    may_mix: bool  # whether a frame may meet old routes and then new ones


@dataclass
class MoveFlow:
    """Change one flow's rules to `intended`, in an order that loses no frame."""

    keys: Collection[tuple[int, int]]  # (datapath id, key) of every rule that it may have
    intended: Tables
    urgent: bool  # Its frames are being lost already.
    is_complete: bool = False  # filled in by the reconciler: no frozen switch has kept a rule


Request = Put | Round | Remove | ReplaceRoutes | MoveFlow
Update = Iterable[Request | None]
