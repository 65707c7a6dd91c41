"""Where one switch's rules send a frame between two hosts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from mtipfrr.dataplane._codes import Codes
from mtipfrr.dataplane._pipeline import MISS, route_key
from mtipfrr.dataplane._rules import (
    CONTROLLER,
    IN_PORT,
    Effect,
    FailoverGroup,
    Key,
    RuleKey,
    hop_of,
    rule,
)
from mtipfrr.dataplane._table import Table


class Hop(NamedTuple):
    port: int  # CONTROLLER, or 0 if the frame is dropped
    vlan_id: int
    keys: list[RuleKey]  # of the rules that it has matched


def next_hop(
    codes: Codes,
    rules: Table,
    is_alive: Callable[[int], bool],
    macs: tuple[str, str],
    in_port: int,
    vlan_id: int | None,
) -> Hop:
    """`vlan_id` is None for a frame from its host, and 0 where links carry no tags."""
    pipeline, matched = codes.pipeline, list[RuleKey]()

    def effect(*keys: Key) -> Effect | None:
        for key in keys:
            if value := rules.get(codes.of_key(key)):
                matched.extend([key] if isinstance(key, RuleKey) else ())
                return codes.effect(value)
        return None

    if vlan_id is None:
        if not effect(pipeline.source_key(macs[0], in_port)):
            return Hop(CONTROLLER, 0, matched)
        admitted = effect(rule(pipeline.snoop, MISS))
        stamp = effect(pipeline.stamp_key()) if pipeline.protect else None
        vlan_id = hop_of(stamp.actions)[1] if stamp else 0
    else:
        admitted = effect(*pipeline.link_rules(in_port))
    if not admitted or (pipeline.protect and not vlan_id):
        return Hop(0, vlan_id, matched)
    if not pipeline.protect:
        last = effect(pipeline.flow_key(*macs, in_port))
    else:
        last = effect(pipeline.guard_key(macs[1], in_port), pipeline.host_key(macs[1]))
    if last is None:
        return Hop(CONTROLLER, vlan_id, matched)
    if (dpid := last.metadata) is not None:
        keys = (route_key(pipeline.route, vlan_id, dpid, port) for port in (in_port, 0))
        last = effect(*keys) or Effect()
    actions = last.actions
    if isinstance(last.group, FailoverGroup):
        actions = next((b.actions for b in last.group.buckets if is_alive(b.watch_port)), ())
    port, new_vlan = hop_of(actions)
    return Hop(in_port if port == IN_PORT else port, new_vlan or vlan_id, matched)
