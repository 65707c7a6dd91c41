"""The framework's parsed messages -> our rules, groups and port states."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, TypeVar

from mtipfrr.dataplane._rules import Action, Bucket, Effect, FailoverGroup, RuleKey, rule
from mtipfrr_app._framework import ofp, parser

_Part = TypeVar("_Part", RuleKey, Effect)


@lru_cache(maxsize=1 << 16)
def _first_copy(part: RuleKey | Effect) -> Any:
    return part


def _shared(part: _Part) -> _Part:
    """Switches hold mostly the same keys and effects, and one copy of each is enough."""
    first: _Part = _first_copy(part)
    return first


def rule_key(stats: Any) -> RuleKey:
    fields = dict(stats.match.items())
    if isinstance(fields.get("ipv6_nd_target"), str):
        fields["ipv6_nd_target"] = str(ip_address(fields["ipv6_nd_target"]))
    return _shared(rule(stats.table_id, stats.priority, **fields))


def effect(stats: Any) -> Effect:
    result = Effect()
    for instruction in stats.instructions:
        if instruction.type == ofp.OFPIT_GOTO_TABLE:
            result = result._replace(goto=instruction.table_id)
        elif instruction.type == ofp.OFPIT_WRITE_METADATA:
            result = result._replace(metadata=instruction.metadata)
        elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            result = result._replace(actions=_actions(instruction.actions))
    return _shared(result)


def group(description: Any) -> FailoverGroup:
    buckets = (Bucket(b.watch_port, _actions(b.actions)) for b in description.buckets)
    return FailoverGroup(tuple(buckets))


def _actions(actions: Iterable[Any]) -> tuple[Action, ...]:
    return tuple(map(_action, actions))


def _action(action: Any) -> Action:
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


def port_is_alive(port: Any, *, reports_live: bool) -> bool:
    """BFD clears LIVE and nothing else. Some switches never set LIVE at all."""
    if port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN:
        return False
    return bool(port.state & ofp.OFPPS_LIVE) or not reports_live


def error_cause(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "an error of the switch's own"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))
