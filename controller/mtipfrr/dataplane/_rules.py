"""OpenFlow 1.3 rules and groups as plain values that can be compared."""

from __future__ import annotations

from typing import NamedTuple

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
VLAN_PRESENT = 0x1000

# Field names and values are those of Ryu's OFPMatch. A pair is (value, mask).
FieldValue = int | str | tuple[int, int] | tuple[str, str]
Match = tuple[tuple[str, FieldValue], ...]


class Action(NamedTuple):
    """`kind` is output, group, push_vlan, pop_vlan, or the name of a field to set."""

    kind: str
    value: int | str = 0


class RuleKey(NamedTuple):
    """What identifies a rule on a switch."""

    table: int
    priority: int
    match: Match

    def field(self, name: str) -> FieldValue | None:
        return dict(self.match).get(name)


class Effect(NamedTuple):
    """What a rule does. The empty effect drops the packet."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None
    goto: int | None = None


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]


class FailoverGroup(NamedTuple):
    buckets: tuple[Bucket, ...]


# A group's key is its id.
Key = RuleKey | int
Value = Effect | FailoverGroup
Entries = dict[Key, Value]

DROP = Effect()


class Change(NamedTuple):
    """Make `key` hold `value`, or remove it if that is None."""

    key: Key
    value: Value | None
    existed: bool


def rule(table: int, priority: int, **fields: FieldValue) -> RuleKey:
    return RuleKey(table, priority, tuple(sorted(fields.items())))


def output(port: int) -> Action:
    return Action("output", port)


def set_vlan(vlan_id: int) -> Action:
    return Action("vlan_vid", VLAN_PRESENT | vlan_id)
