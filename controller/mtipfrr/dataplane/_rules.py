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
    """`kind` is output, group, push_vlan, pop_vlan, or the name of a field to set.

    A group is given by its buckets. Only on the wire does it have an id, which the ledger picks.
    """

    kind: str
    value: int | str | FailoverGroup = 0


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

    @property
    def group(self) -> int | str | FailoverGroup | None:
        return self.actions[0].value if self.actions and self.actions[0].kind == "group" else None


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


def to_group(group: int | FailoverGroup) -> Effect:
    return Effect((Action("group", group),))


def hop_of(actions: tuple[Action, ...]) -> tuple[int, int]:
    """The port that these actions send to, and the VLAN id that they set. 0 is none."""
    values = {kind: value for kind, value in actions if isinstance(value, int)}
    return values.get("output", 0), values.get("vlan_vid", 0) & ~VLAN_PRESENT
