"""Where one switch's rules send a frame between two hosts."""

from __future__ import annotations

from collections.abc import Callable

from mtipfrr.dataplane._codes import Codes
from mtipfrr.dataplane._pipeline import route_key
from mtipfrr.dataplane._rules import IN_PORT, Effect, FailoverGroup, Key, hop_of
from mtipfrr.dataplane._table import Table


def next_hop(
    codes: Codes,
    rules: Table,
    is_alive: Callable[[int], bool],
    macs: tuple[str, str],
    in_port: int,
    vlan_id: int,
) -> tuple[int, int] | None:
    """The output port and the VLAN id, which is 0 from a host. None if no rule sends it on."""
    pipeline = codes.pipeline

    def effect(*keys: Key) -> Effect:
        found = (rules.get(codes.of_key(key)) for key in keys)
        return next(map(codes.effect, filter(None, found)), Effect())

    if pipeline.protect:
        vlan_id = vlan_id or hop_of(effect(pipeline.stamp_key()).actions)[1]
        last = effect(pipeline.host_key(macs[1]))
        if (dpid := last.metadata) is not None:
            last = effect(*(route_key(pipeline.route, vlan_id, dpid, p) for p in (in_port, 0)))
    else:
        last = effect(pipeline.flow_key(*macs, in_port))
    actions = last.actions
    if isinstance(last.group, FailoverGroup):
        actions = next((b.actions for b in last.group.buckets if is_alive(b.watch_port)), ())
    port, new_vlan = hop_of(actions)
    return (in_port if port == IN_PORT else port, new_vlan or vlan_id) if port else None
