"""One switch's OpenFlow connection: its messages -> events, and commands -> its messages."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Install, ReadCounters, SendFrame, SendProbe
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._rules import Entries, RuleKey
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app import _decode, _encode, _lldp
from mtipfrr_app._framework import ofp, parser

_ALL_BITS = 2**64 - 1
# The framework blocks whoever fills its send queue of 16, and that would be the event loop.
_QUEUE_LIMIT = 8
_MAX_BACKLOG = 10_000  # messages; beyond this, frames are dropped and only rules are kept


class _Batch(NamedTuple):
    """Change i went out with xid `first_xid + i`. The closing barrier has `last_xid`."""

    number: int
    first_xid: int
    last_xid: int


class Connection:
    def __init__(self, datapath: Any, settings: Settings) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.survey_began: float | None = None
        self.announced = False
        self._cookie = settings.cookie
        self._pipeline = settings.pipeline
        self._backlog: list[bytes] = []
        self._batches: deque[_Batch] = deque()
        self._entries: Entries = {}
        self._ports: dict[int, bool] = {}
        self._counters: dict[RuleKey, int] = {}
        self._fast_failover = self._reports_live = False
        self._replies: dict[int, Any] = {}  # xid -> the method that takes each part of the reply

    def survey(self, now: float) -> None:
        """Ask what the switch can do and what it holds. The ports come last, so are not stale."""
        datapath, self.survey_began = self.datapath, now
        self._request(parser.OFPGroupFeaturesStatsRequest(datapath), self._take_features)
        self._request(parser.OFPGroupDescStatsRequest(datapath), self._take_groups)
        self._request(self._our_rules(ofp.OFPTT_ALL), self._take_rules)
        self._backlog.append(_encode.barrier(0))
        self._request(parser.OFPPortDescStatsRequest(datapath), self._take_ports)
        self.flush()

    # From the switch

    def translate(self, message: Any) -> ev.Event | None:
        if message.msg_type == ofp.OFPT_MULTIPART_REPLY:
            last = not message.flags & ofp.OFPMPF_REPLY_MORE
            take = self._replies.pop(message.xid, None) if last else self._replies.get(message.xid)
            return take(message.body, last) if take else None
        if message.msg_type == ofp.OFPT_ERROR:
            return self._error(message)
        if not self.announced:
            return None
        if message.msg_type == ofp.OFPT_PORT_STATUS:
            return self._port_status(message)
        if message.msg_type == ofp.OFPT_PACKET_IN:
            return self._packet_in(message)
        if self._batches and message.xid == self._batches[0].last_xid:
            return ev.Confirmed(self.dpid, self._batches.popleft().number)
        return None

    def _port_status(self, message: Any) -> ev.Event | None:
        if not 0 < message.desc.port_no <= ofp.OFPP_MAX:
            return None
        port, removed = Port(self.dpid, message.desc.port_no), message.reason == ofp.OFPPR_DELETE
        return ev.PortChanged(port, self._is_alive(message.desc) and not removed, removed)

    def _is_alive(self, port: Any) -> bool:
        self._reports_live |= bool(port.state & ofp.OFPPS_LIVE)
        return _decode.port_is_alive(port, reports_live=self._reports_live)

    def _packet_in(self, message: Any) -> ev.Event | None:
        if message.cookie not in (self._cookie, _ALL_BITS):
            return None
        port, frame = Port(self.dpid, message.match["in_port"]), bytes(message.data)
        if _lldp.is_lldp(frame):
            return ev.ProbeHeard(port, _lldp.token_in(frame))
        return ev.PacketIn(port, message.table_id, frame)

    def _error(self, message: Any) -> ev.Event | None:
        # A switch without groups refuses the questions about them, which is answer enough.
        self._replies.pop(message.xid, None)
        for number, first_xid, last_xid in self._batches:
            if first_xid <= message.xid < last_xid:
                cause = _decode.error_cause(message)
                return ev.Refused(self.dpid, number, message.xid - first_xid, cause)
        return None

    def _take_features(self, features: Any, last: bool) -> None:
        self._fast_failover = self._reports_live = bool(features.types & 1 << ofp.OFPGT_FF)

    def _take_groups(self, groups: Any, last: bool) -> None:
        for group in groups:
            if self._pipeline.version_of(group.group_id) is not None:
                self._entries[group.group_id] = _decode.group(group)

    def _take_rules(self, rules: Any, last: bool) -> None:
        # Only a dry run's rule has a timeout, and it belongs to that run.
        lasting = (stats for stats in rules if not stats.hard_timeout)
        self._entries.update((_decode.rule_key(stats), _decode.effect(stats)) for stats in lasting)

    def _take_ports(self, ports: Any, last: bool) -> ev.Event | None:
        self._ports.update(
            (port.port_no, self._is_alive(port))
            for port in ports
            if 0 < port.port_no <= ofp.OFPP_MAX
        )
        if not last:
            return None
        self.announced = True
        entries, self._entries = self._entries, {}
        return ev.SwitchConnected(self.dpid, self._ports, self._fast_failover, entries)

    def _take_counters(self, rules: Any, last: bool) -> ev.Event | None:
        self._counters.update((_decode.rule_key(stats), stats.packet_count) for stats in rules)
        if not last:
            return None
        counters, self._counters = self._counters, {}
        return ev.Counters(self.dpid, counters)

    # To the switch

    def queue(self, command: Install | SendProbe | SendFrame | ReadCounters) -> None:
        match command:
            case Install():
                self._install(command)
            case ReadCounters():
                self._request(self._our_rules(command.table), self._take_counters)
            case SendProbe(port, token):
                frame = _lldp.probe_frame(port, token)
                self._backlog.append(_encode.packet_out((port.number,), frame))
            case SendFrame() if len(self._backlog) < _MAX_BACKLOG:
                self._backlog.append(_encode.packet_out(command.ports, command.data))

    def flush(self) -> None:
        send_queue = self.datapath.send_q
        if self._backlog and send_queue is not None and send_queue.qsize() < _QUEUE_LIMIT:
            data, self._backlog = b"".join(self._backlog), []
            self.datapath.send(data)

    def _install(self, command: Install) -> None:
        first_xid = self._reserve_xids(len(command.changes) + 1)
        messages: list[bytes] = []
        after_group = False
        for xid, change in enumerate(command.changes, first_xid):
            is_group = isinstance(change.key, int)
            if messages and is_group != after_group:
                # A switch may reorder messages, and rules point to groups.
                messages.append(_encode.barrier(0))
            after_group = is_group
            messages.append(_encode.modification(change, xid, self._cookie, command.lifetime))
        batch = _Batch(command.batch, first_xid, first_xid + len(command.changes))
        self._batches.append(batch)
        self._backlog.append(b"".join(messages) + _encode.barrier(batch.last_xid))

    def _reserve_xids(self, count: int) -> int:
        """Draws on the framework's counter, which other apps share."""
        first = self.datapath.xid + 1 if self.datapath.xid + count < ofp.MAX_XID else 1
        self.datapath.xid = first + count - 1
        return int(first)

    def _our_rules(self, table: int) -> Any:
        return parser.OFPFlowStatsRequest(
            self.datapath, table_id=table, cookie=self._cookie, cookie_mask=_ALL_BITS
        )

    def _request(self, message: Any, take_reply: Any) -> None:
        message.set_xid(self._reserve_xids(1))
        message.serialize()
        self._replies[message.xid] = take_reply
        self._backlog.append(bytes(message.buf))
