"""OpenFlow 1.3 rules and groups as plain values that can be compared."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
NO_PORT = 0xFFFFFFFF
VLAN_PRESENT = 0x1000

# Field names and values are those of Ryu's OFPMatch. A pair is (value, mask).
FieldValue = int | str | tuple[int, int] | tuple[str, str]
Match = tuple[tuple[str, FieldValue], ...]


class Action(NamedTuple):
    """One action of a rule. `kind` is output, group, push_vlan, pop_vlan, or a field to set.

    A group is given by its buckets. Only on the wire does it have an id, which the ledger picks.
    """

    kind: str
    value: int | str | AnyGroup = 0


Actions = tuple[Action, ...]


class RuleKey(NamedTuple):
    """What identifies a rule on a switch."""

    table: int
    priority: int
    match: Match

    def field(self, name: str) -> FieldValue | None:
        return dict(self.match).get(name)


class Effect(NamedTuple):
    """What a rule does. The empty effect drops the packet."""

    actions: Actions = ()
    metadata: int | None = None
    goto: int | None = None
    meter: int | None = None

    @property
    def group(self) -> int | str | AnyGroup | None:
        return self.actions[0].value if self.actions and self.actions[0].kind == "group" else None

    def with_groups(self, replace: Callable[[Any], Actions]) -> Effect:
        """This effect, with other actions in place of each group."""
        if all(kind != "group" for kind, _ in self.actions):
            return self
        return self._replace(actions=replace_groups(self.actions, replace))

    def failed_over(self, is_alive: Callable[[int], bool]) -> Effect:
        """This effect, with the first live bucket in place of each group."""
        return self.with_groups(
            lambda group: next((b.actions for b in group.buckets if is_alive(b.watch_port)), ())
        )


class Bucket(NamedTuple):
    """A fast-failover bucket that watches NO_PORT watches the group that it passes frames to."""

    watch_port: int
    actions: Actions


class FailoverGroup(NamedTuple):
    buckets: tuple[Bucket, ...]


class SelectGroup(NamedTuple):
    """On the wire it has a bucket of weight 1 for each slot of the hash."""

    buckets: tuple[Bucket, ...]  # the distinct ones
    slots: bytes  # for each, a place in `buckets`

    @staticmethod
    def of(by_slot: Sequence[Bucket]) -> SelectGroup:
        places = {bucket: place for place, bucket in enumerate(dict.fromkeys(by_slot))}
        return SelectGroup(tuple(places), bytes(places[bucket] for bucket in by_slot))


AnyGroup = FailoverGroup | SelectGroup


class Meter(NamedTuple):
    rate: int  # frames a second, and the largest burst


# A group's key is its id, and a meter's is its id plus this.
METER_KEYS = 1 << 32
Key = RuleKey | int
Value = Effect | AnyGroup | Meter
Entries = dict[Key, Value]

DROP = Effect()


class Change(NamedTuple):
    """Make `key` hold `value`, or remove it if that is None."""

    key: Key
    value: Value | None
    existed: bool


def rule(table: int, priority: int, **fields: FieldValue) -> RuleKey:
    return RuleKey(table, priority, tuple(sorted(fields.items())))


def meter_key(meter: int) -> int:
    return METER_KEYS + meter


def output(port: int) -> Action:
    return Action("output", port)


def set_vlan(vlan_id: int) -> Action:
    return Action("vlan_vid", VLAN_PRESENT | vlan_id)


def replace_groups(actions: Actions, replace: Callable[[Any], Actions]) -> Actions:
    parts = (replace(a.value) if a.kind == "group" else (a,) for a in actions)
    return tuple(chain.from_iterable(parts))


def with_actions(group: AnyGroup, change: Callable[[Actions], Actions]) -> AnyGroup:
    """The group, with each bucket's actions changed."""
    buckets = tuple(Bucket(port, change(actions)) for port, actions in group.buckets)
    return group._replace(buckets=buckets)


def groups_in(actions: Actions) -> Iterator[AnyGroup]:
    """Each group that the actions may lead to, before those that it leads to."""
    for _, value in actions:
        if isinstance(value, AnyGroup):
            yield value
            for bucket in value.buckets:
                yield from groups_in(bucket.actions)


def vlan_id_in(key: RuleKey) -> int:
    """The one VLAN id that a rule matches, or 0."""
    vlan_vid = key.field("vlan_vid")
    return vlan_vid & ~VLAN_PRESENT if isinstance(vlan_vid, int) else 0
