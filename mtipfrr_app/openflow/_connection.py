"""One switch's OpenFlow connection: its messages -> events, and commands -> its messages."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import Any, NamedTuple

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import (
    AskRole,
    Inspect,
    Install,
    Mastery,
    Question,
    ReadCounters,
    SendFrame,
    SendProbe,
)
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._pipeline import TABLES
from mtipfrr.dataplane._rules import Effect, Entries, Key, Meter, RuleKey, meter_key
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app._framework import ofp, parser
from mtipfrr_app.openflow import _decode, _encode, _lldp

_ALL_BITS = 2**64 - 1
# The framework blocks whoever fills its send queue of 16, and that would be the event loop.
_QUEUE_LIMIT = 8
_MAX_BACKLOG = 10_000  # messages; beyond this, frames are dropped and only rules are kept
_ROLE_XID = ofp.MAX_XID  # which `_reserve_xids` never gives out
_SUPERSEDED = (
    (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE),
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE),
)


class _Batch(NamedTuple):
    """Change i went out with xid `first_xid + i`. The closing barrier has `last_xid`."""

    number: int
    first_xid: int
    last_xid: int


class Connection:
    def __init__(self, datapath: Any, settings: Settings) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.survey_due = self.surveyed = False
        self.silence = 0.0  # in seconds, since the last part of the survey came
        self.announced = False  # whether the controller has had the survey's result
        self._cookie = settings.cookie
        self._pipeline = settings.pipeline
        self._backlog: list[bytes] = []
        self._batches: deque[_Batch] = deque()
        self._entries: Entries = {}
        self._foreign: dict[RuleKey, Effect] = {}
        self._tables = range(settings.first_table + TABLES)
        self._ports: list[Any] = []
        self._counts: dict[RuleKey, ev.Count] = {}
        self._port_counters: list[Any] = []
        self._fast_failover = self._select_groups = self._reports_live = False
        self._highest_meter = 0
        self._meters: dict[int, Meter] = {}  # as last read, with those of other programs
        self._own_meters: set[Key] = set()
        self._replies: dict[int, Any] = {}  # xid -> the method that takes each part of the reply
        datapath.unparsed_xids = set()

    def survey(self) -> None:
        """Ask what the switch can do and what it holds. The ports come last, so are not stale."""
        datapath, self.surveyed = self.datapath, True
        self._request(parser.OFPGroupFeaturesStatsRequest(datapath), self._take_features)
        self._request(parser.OFPMeterFeaturesStatsRequest(datapath), self._take_meter_features)
        self._read_rules()
        self._request(parser.OFPPortDescStatsRequest(datapath), self._take_ports)
        self.flush()

    def _read_rules(self) -> None:
        if self._highest_meter or not self.announced:
            self._request(parser.OFPMeterConfigStatsRequest(self.datapath), self._take_meters)
        self._request(parser.OFPGroupDescStatsRequest(self.datapath), self._take_groups, raw=True)
        self._backlog.append(_encode.barrier(0))
        self._request(parser.OFPFlowStatsRequest(self.datapath), self._take_rules, raw=True)
        self._backlog.append(_encode.barrier(0))

    # From the switch

    def translate(self, message: Any) -> ev.Event | None:
        if message.msg_type == ofp.OFPT_MULTIPART_REPLY:
            last = not message.flags & ofp.OFPMPF_REPLY_MORE
            take, self.silence = self._replies.get(message.xid), 0.0
            if last:
                self._close_request(message.xid)
            return take(getattr(message, "raw", message.body), last) if take else None
        if message.msg_type == ofp.OFPT_ERROR:
            return self._error(message)
        if message.msg_type == ofp.OFPT_ROLE_REPLY:
            return ev.RoleIs(self.dpid, Mastery(message.role), message.generation_id)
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
        self._reports_live |= bool(message.desc.state & ofp.OFPPS_LIVE)
        if not 0 < message.desc.port_no <= ofp.OFPP_MAX:
            return None
        return self._port(message.desc, removed=message.reason == ofp.OFPPR_DELETE)

    def _port(self, port: Any, *, removed: bool = False) -> ev.PortChanged:
        """Returns a port's state. BFD clears only LIVE, and some switches never set that."""
        carrier = _decode.has_carrier(port) and not removed
        alive = carrier and (bool(port.state & ofp.OFPPS_LIVE) or not self._reports_live)
        return ev.PortChanged(
            Port(self.dpid, port.port_no),
            alive,
            removed,
            carrier,
            port.hw_addr,
            receives=not port.config & ofp.OFPPC_NO_RECV,
            forwards=not port.config & ofp.OFPPC_NO_FWD,
            name=port.name.decode(errors="replace"),
            speed_mbit=port.curr_speed / 1000 or None,
        )

    def _packet_in(self, message: Any) -> ev.Event | None:
        if message.cookie not in (self._cookie, _ALL_BITS):
            return None
        port, frame = Port(self.dpid, message.match["in_port"]), bytes(message.data)
        if _lldp.is_lldp(frame):
            return ev.ProbeHeard(port, _lldp.token_in(frame), len(frame), _lldp.untagged(frame)[1])
        return ev.PacketIn(port, message.table_id, frame)

    def _error(self, message: Any) -> ev.Event | None:
        superseded = (message.type, getattr(message, "code", None)) in _SUPERSEDED
        if superseded or message.xid == _ROLE_XID:
            return ev.RoleRefused(self.dpid, superseded, _decode.error_cause(message))
        # A switch without groups refuses the questions about them, which is answer enough.
        self._close_request(message.xid)
        for number, first_xid, last_xid in self._batches:
            if first_xid <= message.xid < last_xid:
                cause, full = _decode.error_cause(message), _decode.says_full(message)
                return ev.Refused(self.dpid, number, message.xid - first_xid, cause, full)
        return None

    def _take_features(self, features: Any, last: bool) -> None:
        self._fast_failover = bool(features.types & 1 << ofp.OFPGT_FF)
        needed = ofp.OFPGFC_SELECT_LIVENESS | ofp.OFPGFC_CHAINING
        has_the_type = bool(features.types & 1 << ofp.OFPGT_SELECT)
        self._select_groups = has_the_type and features.capabilities & needed == needed

    def _take_meter_features(self, features: Any, last: bool) -> None:
        self._highest_meter = max(map(_decode.highest_meter, features), default=0)

    def _take_meters(self, configs: Any, last: bool) -> None:
        self._meters.update((meter_key(each.meter_id), _decode.meter(each)) for each in configs)

    def _take_groups(self, data: bytes, last: bool) -> None:
        ours = self._pipeline.group_ids
        self._entries.update((key, group) for key, group in _decode.groups(data) if key in ours)

    def _take_rules(self, data: bytes, last: bool) -> ev.Event | None:
        ours, foreign = _decode.rules(data, self._cookie, self._tables)
        self._entries.update((key, effect) for key, effect, _ in ours)
        self._foreign.update((key, effect) for key, effect, _ in foreign)
        return ev.RulesRead(self.dpid, *self._rules_read()) if last and self.announced else None

    def _rules_read(self) -> tuple[Entries, dict[RuleKey, Effect]]:
        """Returns our entries and the foreign rules that have been read, and forgets them."""
        if self._meters:  # A meter has no cookie. It is ours if one of our rules has used it.
            effects = (value for value in self._entries.values() if isinstance(value, Effect))
            self._own_meters.update(meter_key(effect.meter) for effect in effects if effect.meter)
            for key, meter in self._meters.items():
                if key in self._own_meters:
                    self._entries[key] = meter
        found = self._entries, self._foreign
        self._entries, self._foreign, self._meters = {}, {}, {}
        return found

    def _take_ports(self, ports: Any, last: bool) -> ev.Event | None:
        self._ports += ports
        if not last:
            return None
        self.announced = True
        self._reports_live = any(port.state & ofp.OFPPS_LIVE for port in self._ports)
        states = [self._port(port) for port in self._ports if 0 < port.port_no <= ofp.OFPP_MAX]
        self._ports = []
        entries, foreign = self._rules_read()
        return ev.SwitchConnected(
            self.dpid,
            states,
            self._fast_failover,
            entries,
            foreign,
            self._highest_meter,
            self._select_groups,
        )

    def _take_counters(self, table: int, data: bytes, last: bool) -> ev.Event | None:
        self._counts |= _decode.counts(data, self._cookie)
        if not last:
            return None
        counts, self._counts = self._counts, {}
        return ev.Counters(self.dpid, table, counts)

    def _take_count(self, totals: Any, last: bool) -> ev.Event | None:
        return ev.Counted(self.dpid, totals.flow_count)

    def _take_traffic(self, ports: Any, last: bool) -> ev.Event | None:
        self._port_counters += ports
        if not last:
            return None
        ports, self._port_counters = self._port_counters, []
        sent = {
            own.port_no: _decode.count(
                own.duration_sec, own.duration_nsec, own.tx_packets, own.tx_bytes
            )
            for own in ports
        }
        received = {own.port_no: own.rx_packets for own in ports if own.rx_packets != _ALL_BITS}
        return ev.PortCounters(self.dpid, sent, received)

    # To the switch

    def queue(self, command: Install | SendProbe | SendFrame | ReadCounters | Inspect) -> None:
        match command:
            case Install():
                self._install(command)
            case ReadCounters(_, table):
                self._request(self._our_rules(table), partial(self._take_counters, table), raw=True)
            case Inspect(_, Question.COUNT):
                anywhere = (ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY)
                ours = (self._cookie, _ALL_BITS, parser.OFPMatch())
                request = parser.OFPAggregateStatsRequest(self.datapath, 0, *anywhere, *ours)
                self._request(request, self._take_count)
            case Inspect(_, Question.RULES):
                self._read_rules()
            case Inspect(_, Question.TRAFFIC):
                self._request(parser.OFPPortStatsRequest(self.datapath), self._take_traffic)
            case SendProbe(port):
                frame = _lldp.probe_frame(command)
                self._backlog.append(_encode.packet_out((port.number,), frame))
            case SendFrame() if len(self._backlog) < _MAX_BACKLOG:
                self._backlog.append(_encode.packet_out(command.ports, command.data))

    def ask_role(self, command: AskRole) -> None:
        role = command.role.value if command.role else ofp.OFPCR_ROLE_NOCHANGE
        self._backlog.append(_encode.role_request(_ROLE_XID, role, command.generation))

    def prod(self) -> None:
        """Have the switch say something."""
        self._backlog.append(_encode.barrier(0))
        self.flush()

    def flush(self) -> None:
        send_queue = self.datapath.send_q
        if self._backlog and send_queue is not None and send_queue.qsize() < _QUEUE_LIMIT:
            data, self._backlog = b"".join(self._backlog), []
            self.datapath.send(data)

    def _install(self, command: Install) -> None:
        xid = first_xid = self._reserve_xids(sum(map(len, command.stages)) + 1)
        stages = []
        for stage in command.stages:
            stages.append(
                b"".join(
                    _encode.modification(change, own, self._cookie, command.lifetime)
                    for own, change in enumerate(stage, xid)
                )
            )
            xid += len(stage)
            self._own_meters.update(key for key, value, _ in stage if isinstance(value, Meter))
        self._batches.append(_Batch(command.batch, first_xid, xid))
        # A switch may reorder whatever lies between two barriers.
        self._backlog.append(_encode.barrier(0).join(stages) + _encode.barrier(xid))

    def _reserve_xids(self, count: int) -> int:
        """Returns the first of `count` xids, from the counter that other apps share."""
        first = self.datapath.xid + 1 if self.datapath.xid + count < ofp.MAX_XID else 1
        self.datapath.xid = first + count - 1
        return int(first)

    def _our_rules(self, table: int) -> Any:
        return parser.OFPFlowStatsRequest(
            self.datapath, table_id=table, cookie=self._cookie, cookie_mask=_ALL_BITS
        )

    def _request(self, message: Any, take_reply: Any, *, raw: bool = False) -> None:
        message.set_xid(self._reserve_xids(1))
        message.serialize()
        self._replies[message.xid] = take_reply
        if raw:
            self.datapath.unparsed_xids.add(message.xid)
        self._backlog.append(bytes(message.buf))

    def _close_request(self, xid: int) -> None:
        self._replies.pop(xid, None)
        self.datapath.unparsed_xids.discard(xid)
