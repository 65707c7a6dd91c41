"""Rules and frames -> OpenFlow 1.3 bytes.

The framework encodes each distinct field and action once, and only the fixed headers
are packed here. A plan is thousands of rules made of few distinct parts.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from mtipfrr.dataplane._rules import (
    CONTROLLER,
    METER_KEYS,
    NO_PORT,
    Action,
    AnyGroup,
    Bucket,
    Change,
    Effect,
    Match,
    Meter,
    RuleKey,
    SelectGroup,
    Value,
    output,
)
from mtipfrr_app._framework import ofp, parser

METER_FLAGS = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST
_ALL_BITS = 2**64 - 1
_HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
_FLOW_MOD = struct.Struct(ofp.OFP_FLOW_MOD_PACK_STR0)
_GROUP_MOD = struct.Struct(ofp.OFP_GROUP_MOD_PACK_STR)
_METER_MOD = struct.Struct(ofp.OFP_METER_MOD_PACK_STR)
_APPLY = struct.Struct(ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR)
_BUCKET = struct.Struct(ofp.OFP_BUCKET_PACK_STR)
_PACKET_OUT = struct.Struct(ofp.OFP_PACKET_OUT_PACK_STR)


def _message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def barrier(xid: int) -> bytes:
    return _message(ofp.OFPT_BARRIER_REQUEST, xid)


def role_request(xid: int, role: int, generation: int) -> bytes:
    body = struct.pack(ofp.OFP_ROLE_REQUEST_PACK_STR, role, generation)
    return _message(ofp.OFPT_ROLE_REQUEST, xid, body)


def packet_out(ports: tuple[int, ...], data: bytes) -> bytes:
    actions = _actions(map(output, ports))
    head = _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, CONTROLLER, len(actions))
    if _HEADER.size + len(head) + len(actions) + len(data) > 0xFFFF:
        return b""
    return _message(ofp.OFPT_PACKET_OUT, 0, head + actions + data)


def modification(change: Change, xid: int, cookie: int, lifetime: int = 0) -> bytes:
    """Returns the message that makes a change to a rule, a group or a meter."""
    key, value, existed = change
    if not isinstance(key, int):
        return _message(ofp.OFPT_FLOW_MOD, xid, _flow_mod(key, value, cookie, lifetime))
    if key >= METER_KEYS:
        return _message(ofp.OFPT_METER_MOD, xid, _meter_mod(key - METER_KEYS, value, existed))
    return _message(ofp.OFPT_GROUP_MOD, xid, _group_mod(key, value, existed))


def _flow_mod(key: RuleKey, effect: Value | None, cookie: int, lifetime: int) -> bytes:
    if isinstance(effect, Effect):
        command, cookie_mask, instructions = ofp.OFPFC_ADD, 0, _instructions(effect)
    else:
        command, cookie_mask, instructions = ofp.OFPFC_DELETE_STRICT, _ALL_BITS, b""
    anywhere = (ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
    head = _FLOW_MOD.pack(
        cookie, cookie_mask, key.table, command, 0, lifetime, key.priority, *anywhere, 0
    )
    return head + _match(key.match) + instructions


def _group_mod(group_id: int, group: Value | None, existed: bool) -> bytes:
    if not isinstance(group, AnyGroup):
        return _GROUP_MOD.pack(ofp.OFPGC_DELETE, ofp.OFPGT_FF, group_id)
    command = ofp.OFPGC_MODIFY if existed else ofp.OFPGC_ADD
    if isinstance(group, SelectGroup):
        distinct = [_bucket(bucket, 1, ofp.OFPG_ANY) for bucket in group.buckets]
        kind, buckets = ofp.OFPGT_SELECT, [distinct[place] for place in group.slots]
    else:
        kind, buckets = ofp.OFPGT_FF, [_bucket(b, 0, watched_group(b)) for b in group.buckets]
    return _GROUP_MOD.pack(command, kind, group_id) + b"".join(buckets)


def watched_group(bucket: Bucket) -> object:
    """Returns the id of the group that a fast-failover bucket watches."""
    inner = (value for kind, value in bucket.actions if kind == "group")
    return next(inner, ofp.OFPG_ANY) if bucket.watch_port == NO_PORT else ofp.OFPG_ANY


def _meter_mod(meter_id: int, meter: Value | None, existed: bool) -> bytes:
    if not isinstance(meter, Meter):
        return _METER_MOD.pack(ofp.OFPMC_DELETE, METER_FLAGS, meter_id)
    command = ofp.OFPMC_MODIFY if existed else ofp.OFPMC_ADD
    band = parser.OFPMeterBandDrop(meter.rate, meter.rate)
    return _METER_MOD.pack(command, METER_FLAGS, meter_id) + _serialize([band])


def _serialize(parts: Iterable[Any]) -> bytes:
    buffer = bytearray()
    for part in parts:
        part.serialize(buffer, len(buffer))
    return bytes(buffer)


@lru_cache(maxsize=1 << 17)
def _match(match: Match) -> bytes:
    if len(match) < 2:
        return _serialize([parser.OFPMatch(**dict(match))])
    # A field's prerequisites have lower numbers than it has, so sorting puts them first.
    fields = b"".join(sorted(map(_field, match)))
    length = 4 + len(fields)
    return struct.pack("!HH", ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


@lru_cache(maxsize=1 << 14)
def _field(field: tuple[str, Any]) -> bytes:
    encoded = _match((field,))
    return encoded[4 : int.from_bytes(encoded[2:4], "big")]


@lru_cache(maxsize=1 << 16)
def _instructions(effect: Effect) -> bytes:
    parts = []
    encoded = _serialize([parser.OFPInstructionMeter(effect.meter)] if effect.meter else [])
    if actions := _actions(effect.actions):
        encoded += _APPLY.pack(ofp.OFPIT_APPLY_ACTIONS, _APPLY.size + len(actions)) + actions
    if effect.metadata is not None:
        parts.append(parser.OFPInstructionWriteMetadata(effect.metadata, _ALL_BITS))
    if effect.goto is not None:
        parts.append(parser.OFPInstructionGotoTable(effect.goto))
    return encoded + _serialize(parts)


def _bucket(bucket: Bucket, weight: int, watch_group: object) -> bytes:
    actions = _actions(bucket.actions)
    return (
        _BUCKET.pack(_BUCKET.size + len(actions), weight, bucket.watch_port, watch_group) + actions
    )


def _actions(actions: Iterable[Action]) -> bytes:
    return b"".join(map(_encoded, actions))


@lru_cache(maxsize=1 << 16)
def _encoded(action: Action) -> bytes:
    return _serialize([_action(action)])


def _action(action: Action) -> Any:
    match action.kind:
        case "output":
            whole_frame = ofp.OFPCML_NO_BUFFER if action.value == CONTROLLER else 0
            return parser.OFPActionOutput(action.value, whole_frame)
        case "group":
            return parser.OFPActionGroup(action.value)
        case "push_vlan":
            return parser.OFPActionPushVlan()
        case "pop_vlan":
            return parser.OFPActionPopVlan()
    return parser.OFPActionSetField(**{action.kind: action.value})
