"""Which connection speaks for each switch, and when it is surveyed."""

from __future__ import annotations

import logging
from collections.abc import Callable
from itertools import islice
from typing import Any

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import UNRESPONSIVE_AFTER
from mtipfrr.control._settings import Settings
from mtipfrr_app import _framework
from mtipfrr_app._framework import ofp
from mtipfrr_app.openflow._connection import Connection

_SURVEYS_AT_ONCE = 4
_TIME_TO_ANSWER = 2.0  # seconds, for a connection whose datapath id another one claims
_RIVALS_CHECKED_EVERY = 2.0


class Roster:
    """Holds one connection for each datapath id, and tells the controller of changes.

    A second connection with that id, a rival, is either the same switch, whose first connection
    has died unnoticed, or another switch. So the first keeps its place if it still answers. The
    rival is then left connected and ignored: if we hung up, it would only call again.
    """

    def __init__(self, settings: Settings, tell: Callable[[ev.Event], None]) -> None:
        self._settings, self._tell = settings, tell
        self.connections: dict[int, Connection] = {}
        self._rivals: dict[Any, Connection] = {}  # by the framework's datapath, the oldest first
        self._reported: dict[int, tuple[str, ...]] = {}
        self._time_left: dict[Connection, float] = {}  # to show that it is alive
        self._until_check = 0.0

    def opened(self, datapath: Any) -> None:
        if _framework.is_auxiliary(datapath):
            return
        connection = Connection(datapath, self._settings)
        if holder := self.connections.get(connection.dpid):
            self._rivals[datapath] = connection
            self._challenge(holder, _TIME_TO_ANSWER)
        else:
            self._admit(connection)

    def closed(self, datapath: Any) -> None:
        if connection := self._connection_on(datapath):
            self.drop(connection)

    def recipient(self, message: Any) -> Connection | None:
        """The connection that should translate a message, if any."""
        datapath = message.datapath
        holder = self.connections.get(datapath.id)
        if self._time_left and (sender := self._connection_on(datapath)):
            self._time_left.pop(sender, None)
        if holder and holder.datapath is datapath:
            return holder
        # We ask nothing on an auxiliary connection, but a switch may send its news on any.
        news = message.msg_type in (ofp.OFPT_PACKET_IN, ofp.OFPT_PORT_STATUS)
        return holder if news and _framework.is_auxiliary(datapath) else None

    def drop(self, connection: Connection) -> None:
        dpid = connection.dpid
        self._time_left.pop(connection, None)
        _framework.close(connection.datapath)
        if self._rivals.pop(connection.datapath, None):
            return
        del self.connections[dpid]
        self._report(dpid, ())
        self._tell(ev.SwitchDisconnected(dpid))
        if heir := next(iter(self._rivals_for(dpid)), None):
            self._admit(self._rivals.pop(heir.datapath))

    def tick(self, passed: float) -> None:
        """Drop dead connections. `passed` leaves out our own stalls, which are no switch's."""
        for connection in (*self._rivals.values(), *self.connections.values()):
            if connection in self._time_left:
                self._time_left[connection] -= passed
            if _framework.is_closed(connection.datapath) or self._time_left.get(connection, 0) < 0:
                self.closed(connection.datapath)
            else:
                connection.flush()
        self._watch_rivals(passed)
        self.survey_newcomers(passed)

    def survey(self, connection: Connection) -> None:
        connection.survey_due = True
        self.survey_newcomers()

    def survey_newcomers(self, waited: float = 0.0) -> None:
        """Survey a few switches at a time, so that the rules of only a few wait in memory."""
        waiting = (c for c in self.connections.values() if c.survey_due and not c.announced)
        for connection in list(islice(waiting, _SURVEYS_AT_ONCE)):
            if not connection.surveyed:
                connection.survey()
            connection.silence += waited
            if connection.silence > UNRESPONSIVE_AFTER:
                logging.getLogger("mtipfrr").warning("datapath %s does not answer", connection.dpid)
                self.closed(connection.datapath)

    def _connection_on(self, datapath: Any) -> Connection | None:
        holder = self.connections.get(datapath.id)
        return holder if holder and holder.datapath is datapath else self._rivals.get(datapath)

    def _rivals_for(self, dpid: int) -> list[Connection]:
        return [rival for rival in self._rivals.values() if rival.dpid == dpid]

    def _admit(self, connection: Connection) -> None:
        self.connections[connection.dpid] = connection
        self._tell(ev.SwitchCalled(connection.dpid))

    def _challenge(self, connection: Connection, seconds: float) -> None:
        self._time_left.setdefault(connection, seconds)
        connection.prod()

    def _watch_rivals(self, passed: float) -> None:
        self._until_check -= passed
        if self._until_check < 0:
            self._until_check = _RIVALS_CHECKED_EVERY
            for rival in self._rivals.values():
                self._challenge(rival, UNRESPONSIVE_AFTER)
        for dpid in {rival.dpid for rival in self._rivals.values()} | self._reported.keys():
            holder = self.connections[dpid]
            if holder.announced and holder not in self._time_left:
                addresses = {rival.datapath.address[0] for rival in self._rivals_for(dpid)}
                self._report(dpid, tuple(sorted(addresses)))

    def _report(self, dpid: int, addresses: tuple[str, ...]) -> None:
        known = self._reported.pop(dpid, ())
        if addresses:
            self._reported[dpid] = addresses
        if addresses != known:
            self._tell(ev.Duplicates(dpid, addresses))
