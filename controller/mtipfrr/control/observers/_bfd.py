"""Sets BFD on both ends of every link, through the switches' databases, with no frame lost.

A port is not live from when it gets BFD until its neighbour answers. So a link's traffic is moved
off first, and the controller does not take that moment for a failure.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr.control._commands import AskDatabase
from mtipfrr.control._events import BfdSession, DatabaseRead
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port, spare_cables

_READ_EVERY, _READ_WHILE_CHANGING, _READ_AFTER_TROUBLE = 30.0, 0.3, 10.0  # seconds
_MOST_QUESTIONS = 16  # at once
_TIME_TO_EMPTY, _TIME_TO_COME_UP, _TIME_UNTIL_NEXT_TRY = 0.3, 8.0, 60.0
_TIME_TO_SETTLE = 1.0  # A database answers before its switch has acted.
# A port of ours that stays down for this long may lead to something else now, such as a host.
_TIME_TO_GIVE_WAY = 5.0


@dataclass
class _Database:
    sessions: Mapping[int, BfdSession] | None = None  # by port; None until it has been read
    tags: Mapping[int, int] = field(default_factory=dict)
    trouble: str = ""
    is_asked: bool = False
    read_at: float = -math.inf


@dataclass
class _Change:
    """Of the BFD of one link that has been emptied for it."""

    interval_ms: int  # 0 for none
    deadline: float = math.inf


class _Failure(NamedTuple):
    time: float
    cause: str


class Bfd:
    def __init__(self, view: View) -> None:
        self._view = view
        self._databases: dict[int, _Database] = defaultdict(_Database)
        self._changes: dict[Cable, _Change] = {}
        self._failures: dict[Cable, _Failure] = {}
        self._down_since: dict[Port, float] = {}
        self._empty_at = self._looked_at = -math.inf

    # Questions

    def session(self, port: Port) -> BfdSession | None:
        database = self._databases.get(port.dpid)
        return database.sessions.get(port.number) if database and database.sessions else None

    def our_ports(self, dpid: int) -> list[Port]:
        sessions = self._databases[dpid].sessions if dpid in self._databases else None
        return [Port(dpid, number) for number, own in (sessions or {}).items() if own.is_ours]

    @property
    def is_at_work(self) -> bool:
        """Whether a database has yet to be read, or a link has yet to be changed."""
        if not self._is_wanted:
            return False
        databases = (self._databases[dpid] for dpid in self._view.answering())
        is_unread = any(own.sessions is None and not own.trouble for own in databases)
        return is_unread or bool(self._changes or self._links_to_change())

    def problems(self) -> list[tuple[str, str]]:
        view, found = self._view, []
        for dpid in sorted(self._databases.keys() & view.switches.keys()):
            database = self._databases[dpid]
            if database.trouble:
                found.append(("database", f"of switch {view.name(dpid)}: {database.trouble}"))
            for number, tag in database.tags.items():
                cause = "which OpenFlow rules bypass: use access_ports"
                found.append(
                    ("VLAN", f"{view.port_name(Port(dpid, number))} has tag={tag}, {cause}")
                )
        for cable in sorted(self._failures.keys() & view.links) if view.settings.bfd else ():
            name = view.inventory.cable_name(cable)
            found.append(("BFD", f"the link {name} has none, as {self._failures[cable].cause}"))
        return found

    @property
    def _is_wanted(self) -> bool:
        view, settings = self._view, self._view.settings
        return bool(settings.bfd or settings.ovsdb or view.has_set_bfd) and not settings.dry_run

    # The databases

    def read(self, answer: DatabaseRead) -> None:
        view, database = self._view, self._databases[answer.dpid]
        if answer.trouble and answer.trouble != database.trouble:
            view.warn(f"the database of switch {view.name(answer.dpid)}: {answer.trouble}")
        database.trouble, database.is_asked, database.read_at = answer.trouble, False, view.now
        if not answer.trouble:
            database.sessions, database.tags = answer.sessions, answer.tags

    def _ask(self, intervals: Mapping[Port, int]) -> None:
        """Have these ports set, and read each database whose turn it is."""
        view, wanted = self._view, defaultdict[int, dict[int, int]](dict)
        for port, interval_ms in intervals.items():
            if self._our_interval(port) != interval_ms:
                wanted[port.dpid][port.number] = interval_ms
        changing = {port.dpid for port in intervals}
        room = _MOST_QUESTIONS - sum(own.is_asked for own in self._databases.values())
        for dpid in sorted(view.answering(), key=lambda own: own not in changing):
            database = self._databases[dpid]
            pause = _READ_WHILE_CHANGING if dpid in changing else _READ_EVERY
            if database.trouble:
                pause = _READ_AFTER_TROUBLE
            is_due = view.now >= database.read_at + pause or (wanted[dpid] and not database.trouble)
            if is_due and room > 0 and not database.is_asked:
                database.is_asked, room = True, room - 1
                view.has_set_bfd |= any(wanted[dpid].values())
                view.send(AskDatabase(dpid, view.settings.ovsdb, wanted[dpid]))

    def _our_interval(self, port: Port) -> int:
        session = self.session(port)
        return session.interval_ms if session and session.is_ours else 0

    # Changes

    def remove_all(self) -> None:
        self._ask({port: 0 for dpid in self._view.switches for port in self.our_ports(dpid)})

    def tick(self, *, busy: bool) -> None:
        view = self._view
        if busy:
            self._empty_at = view.now + _TIME_TO_EMPTY
        is_due = self._changes or view.now >= self._looked_at + _READ_WHILE_CHANGING
        if not self._is_wanted or not is_due:
            return
        self._looked_at = view.now
        intervals = {} if busy else dict.fromkeys(self._giving_way(), 0)
        if not self._changes and not busy:
            self._begin_changes()
        for cable, change in list(self._changes.items()):
            if change.deadline == math.inf and view.now >= self._empty_at:
                change.deadline = view.now + _TIME_TO_COME_UP
            if change.deadline < math.inf and not self._has_ended(cable, change):
                intervals |= dict.fromkeys(cable, change.interval_ms)
        view.changing_bfd = set(self._changes)
        self._ask(intervals)
        if view.has_set_bfd and not view.settings.bfd and not view.taking_over:
            view.has_set_bfd = any(map(self._may_hold_ours, view.switches))

    def _may_hold_ours(self, dpid: int) -> bool:
        return self._databases[dpid].sessions is None or bool(self.our_ports(dpid))

    def _giving_way(self) -> list[Port]:
        """Returns the ports of ours that have had carrier and no link for too long."""
        view = self._view
        linked = {end for cable in view.links for end in cable}
        self._down_since = {
            port: self._down_since.get(port, view.now)
            for dpid in view.switches
            for port in self.our_ports(dpid)
            if port not in linked and (state := view.port(port)) and state.bfd_down
        }
        return [p for p, since in self._down_since.items() if view.now > since + _TIME_TO_GIVE_WAY]

    def _links_to_change(self) -> list[Cable]:
        view, wanted = self._view, self._view.settings.bfd
        return [
            cable
            for cable in sorted(view.links)
            if any(self._our_interval(end) != wanted for end in cable)
            and all(map(self._may_set, cable))
            and not self._has_lately_failed(cable)
        ]

    def _has_lately_failed(self, cable: Cable) -> bool:
        failure = self._failures.get(cable)
        return failure is not None and self._view.now < failure.time + _TIME_UNTIL_NEXT_TRY

    def _may_set(self, port: Port) -> bool:
        database, session = self._databases[port.dpid], self.session(port)
        is_readable = database.sessions is not None and not database.trouble
        is_the_operators = session is not None and not session.is_ours
        return is_readable and self._view.switches[port.dpid].answering and not is_the_operators

    def _begin_changes(self) -> None:
        """Take as many links as the network can spare. Cut links come last, and keep their
        traffic: no group watches a link that has no alternative."""
        view, cables = self._view, self._links_to_change()
        if cables:
            spare = spare_cables(cables, kept=view.links.difference(cables))
            self._changes = {cable: _Change(view.settings.bfd) for cable in spare or cables}
            self._empty_at = view.now + _TIME_TO_EMPTY

    def _has_ended(self, cable: Cable, change: _Change) -> bool:
        """End a change that is done. Take one back that fails."""
        view = self._view
        has_settled = view.now >= change.deadline - _TIME_TO_COME_UP + _TIME_TO_SETTLE
        has_worked = has_settled and self._has_taken_effect(cable, change.interval_ms)
        is_done = has_worked or cable not in view.links
        trouble = self._trouble_at(cable)
        has_failed = view.now > change.deadline or trouble is not None
        failure = _Failure(view.now, trouble or "no session came up")
        if is_done and change.interval_ms == view.settings.bfd:
            self._failures.pop(cable, None)
        if not is_done and has_failed and change.interval_ms:
            self._failures[cable] = failure
            change.interval_ms, change.deadline = 0, view.now + _TIME_TO_COME_UP
        elif is_done or view.now > change.deadline:
            if not is_done:
                self._failures[cable] = failure
            del self._changes[cable]
        return cable not in self._changes

    def _trouble_at(self, cable: Cable) -> str | None:
        for end in cable:
            if trouble := self._databases[end.dpid].trouble:
                return f"the database of switch {self._view.name(end.dpid)}, {trouble}"
        return None

    def _has_taken_effect(self, cable: Cable, interval_ms: int) -> bool:
        for end in cable:
            state, session = self._view.port(end), self.session(end)
            if state is None or state.bfd_down or self._our_interval(end) != interval_ms:
                return False
            if interval_ms and not (session and session.is_up):
                return False
        return True
