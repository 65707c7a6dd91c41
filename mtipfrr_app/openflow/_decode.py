"""OpenFlow 1.3 bytes and messages -> our rules, groups and port states.

The framework parses each distinct field and action once, and only the fixed headers are unpacked
here. All switches then share one copy of each key and effect, too.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import ip_address
from typing import Any

from mtipfrr.control._events import Count
from mtipfrr.dataplane._rules import (
    Action,
    AnyGroup,
    Bucket,
    Effect,
    FailoverGroup,
    FieldValue,
    Meter,
    RuleKey,
    SelectGroup,
)
from mtipfrr.network._splits import SLOTS
from mtipfrr_app._framework import ofp, parser
from mtipfrr_app.openflow._encode import METER_FLAGS, watched_group

# Length, table, priority, hard timeout, cookie, and the length of the match.
_FLOW_STATS = struct.Struct("!HB9xH2xH6xQ18xH")
_COUNTERS = struct.Struct("!4xII20xQQ")  # of the same: seconds, nanoseconds, packets and bytes
_NOT_COUNTED, _NO_AGE = 2**64 - 1, 2**32 - 1
_MATCH_AT = ofp.OFP_FLOW_STATS_0_SIZE
_TYPE_AND_LENGTH = struct.Struct("!HH")
_OUR_ACTIONS = (
    ofp.OFPAT_OUTPUT,
    ofp.OFPAT_GROUP,
    ofp.OFPAT_SET_FIELD,
    ofp.OFPAT_PUSH_VLAN,
    ofp.OFPAT_POP_VLAN,
)

Rule = tuple[RuleKey, Effect, int]  # with its place in the reply


def rules(data: bytes, cookie: int, tables: range) -> tuple[list[Rule], list[Rule]]:
    """Returns our own rules in a reply, and the foreign ones that lie in `tables`."""
    ours, foreign = list[Rule](), list[Rule]()
    start, end, unpack = 0, len(data), _FLOW_STATS.unpack_from
    while start < end:
        length, table, priority, timeout, its_cookie, match_length = unpack(data, start)
        place, match_at = start, start + _MATCH_AT
        instructions_at = match_at + (match_length + 7) // 8 * 8
        start += length or end  # A length of 0 would keep us here for ever.
        if its_cookie == cookie and not timeout:  # One with a timeout is a dry run's.
            found = ours
        elif its_cookie != cookie and table in tables:
            found = foreign
        else:
            continue
        key = _key(table, priority, data[match_at + 4 : match_at + match_length])
        found.append((key, _effect(data[instructions_at:start]), place))
    return ours, foreign


def counts(data: bytes, cookie: int) -> dict[RuleKey, Count]:
    """Returns the counters of our own rules in a reply."""
    ours, _ = rules(data, cookie, tables=range(0))
    return {key: count(*_COUNTERS.unpack_from(data, place)) for key, _, place in ours}


def count(seconds: int, nanoseconds: int, packets: int, octets: int) -> Count:
    """A switch reports all ones for a counter that it lacks."""
    return Count(
        None if packets == _NOT_COUNTED else packets,
        None if octets == _NOT_COUNTED else octets,
        None if seconds == _NO_AGE else seconds + nanoseconds / 1e9,
    )


def groups(data: bytes) -> Iterator[tuple[int, AnyGroup]]:
    """Yields each group with its id. One of a form that is not ours gets no buckets."""
    for record in _records(data, length_at=0):
        yield int.from_bytes(record[4:8], "big"), _group(record[2], record[8:])


@lru_cache(maxsize=1 << 14)
def _group(kind: int, data: bytes) -> AnyGroup:
    found = list(map(_bucket, _records(data, length_at=0)))
    buckets = tuple(bucket for bucket, _, _ in found)
    if kind == ofp.OFPGT_FF and all(own == watched_group(bucket) for bucket, _, own in found):
        return FailoverGroup(buckets)
    is_dealt = len(found) == SLOTS and all(own[1:] == (1, ofp.OFPG_ANY) for own in found)
    return SelectGroup.of(buckets) if kind == ofp.OFPGT_SELECT and is_dealt else FailoverGroup(())


def meter(config: Any) -> Meter:
    """Returns a switch's meter. One of another kind gets the rate 0, so it is not ours."""
    bands = [(band.type, band.rate, band.burst_size) for band in config.bands]
    rate = bands[0][1] if bands and config.flags == METER_FLAGS else 0
    return Meter(rate if bands == [(ofp.OFPMBT_DROP, rate, rate)] else 0)


def highest_meter(features: Any) -> int:
    """Returns the highest meter id; or 0 if the switch has no meters that will do."""
    can_drop = features.band_types & (1 << ofp.OFPMBT_DROP)
    has_our_flags = features.capabilities & METER_FLAGS == METER_FLAGS
    return features.max_meter if can_drop and has_our_flags else 0


def _records(data: bytes, length_at: int) -> Iterator[bytes]:
    """Yields the records of a list, each of which gives its own length at byte `length_at`."""
    start = 0
    while start < len(data):
        length = max(4, _TYPE_AND_LENGTH.unpack_from(data, start)[length_at // 2])
        yield data[start : start + length]
        start += length


@lru_cache(maxsize=1 << 17)
def _key(table: int, priority: int, match: bytes) -> RuleKey:
    fields = []
    while match:
        length = 4 + match[3]
        fields.append(_field(match[:length]))
        match = match[length:]
    return RuleKey(table, priority, tuple(sorted(fields)))


@lru_cache(maxsize=1 << 15)
def _field(data: bytes) -> tuple[str, FieldValue]:
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(data, 0)[:3])
    if name == "ipv6_nd_target" and isinstance(value, str):
        value = str(ip_address(value))
    return name, value


@lru_cache(maxsize=1 << 16)
def _effect(instructions: bytes) -> Effect:
    effect = Effect()
    for data in _records(instructions, length_at=2):
        kind = int.from_bytes(data[:2], "big")
        if kind == ofp.OFPIT_GOTO_TABLE:
            effect = effect._replace(goto=data[4])
        elif kind == ofp.OFPIT_WRITE_METADATA:
            effect = effect._replace(metadata=int.from_bytes(data[8:16], "big"))
        elif kind == ofp.OFPIT_METER:
            effect = effect._replace(meter=int.from_bytes(data[4:8], "big"))
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            effect = effect._replace(actions=effect.actions + _actions(data[8:]))
        else:
            effect = effect._replace(actions=(*effect.actions, Action("unknown")))
    return effect


@lru_cache(maxsize=1 << 14)
def _bucket(data: bytes) -> tuple[Bucket, int, int]:
    """Returns it with its weight, and the group that it watches."""
    _, weight, watch_port, watch_group = struct.unpack_from(ofp.OFP_BUCKET_PACK_STR, data)
    return Bucket(watch_port, _actions(data[ofp.OFP_BUCKET_SIZE :])), weight, watch_group


def _actions(data: bytes) -> tuple[Action, ...]:
    return tuple(map(_action, _records(data, length_at=2)))


@lru_cache(maxsize=1 << 16)
def _action(data: bytes) -> Action:
    known = int.from_bytes(data[:2], "big") in _OUR_ACTIONS
    action: Any = parser.OFPAction.parser(data, 0) if known else None
    if isinstance(action, parser.OFPActionOutput):
        return Action("output", action.port)
    if isinstance(action, parser.OFPActionGroup):
        return Action("group", action.group_id)
    if isinstance(action, parser.OFPActionSetField):
        return Action(action.key, action.value)
    if isinstance(action, parser.OFPActionPushVlan):
        return Action("push_vlan")
    # Any other action equals none of ours, so its rule gets replaced.
    return Action("pop_vlan" if isinstance(action, parser.OFPActionPopVlan) else "unknown")


def has_carrier(port: Any) -> bool:
    return not (port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)


def says_full(error: Any) -> bool:
    return (error.type, getattr(error, "code", None)) in (
        (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS),
    )


def error_cause(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "an error of the switch's own"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))
