"""Where one switch's rules send a frame between two hosts."""

from __future__ import annotations

from collections.abc import Callable

from mtipfrr.dataplane._pipeline import Pipeline, route_key
from mtipfrr.dataplane._rules import (
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Effect,
    Entries,
    FailoverGroup,
    Key,
)


def next_hop(
    pipeline: Pipeline,
    entries: Entries,
    is_alive: Callable[[int], bool],
    macs: tuple[str, str],
    in_port: int,
    vlan_id: int,
) -> tuple[int, int] | None:
    """The output port and the VLAN id, which is 0 from a host. None if no rule sends it on."""

    def effect(*keys: Key) -> Effect:
        found = (entries.get(key) for key in keys)
        return next((value for value in found if isinstance(value, Effect)), Effect())

    actions: tuple[Action, ...]
    if pipeline.protect:
        for action in () if vlan_id else effect(pipeline.stamp_key()).actions[-1:]:
            vlan_id = int(action.value) - VLAN_PRESENT
        host = effect(pipeline.host_key(macs[1]))
        actions = host.actions
        if host.metadata is not None:
            ports = (in_port, 0)
            actions = effect(
                *(route_key(pipeline.route, vlan_id, host.metadata, p) for p in ports)
            ).actions
    else:
        actions = effect(pipeline.flow_key(*macs, in_port)).actions
    if actions and actions[0].kind == "group":
        group = entries.get(int(actions[0].value))
        buckets = group.buckets if isinstance(group, FailoverGroup) else ()
        actions = next((bucket.actions for bucket in buckets if is_alive(bucket.watch_port)), ())
    for kind, value in actions:
        if kind == "vlan_vid":
            vlan_id = int(value) - VLAN_PRESENT
        elif kind == "output":
            return in_port if value == IN_PORT else int(value), vlan_id
    return None
