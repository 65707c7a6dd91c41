"""What an OpenFlow 1.3 switch does with a frame. It knows nothing of our tables or tags."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from mtipfrr.dataplane._match import field_bits, pattern_of
from mtipfrr.dataplane._rules import (
    IN_PORT,
    NO_PORT,
    VLAN_PRESENT,
    Action,
    AnyGroup,
    Bucket,
    Effect,
    Match,
    RuleKey,
    SelectGroup,
)
from mtipfrr.network._splits import SLOTS

Rule = tuple[RuleKey, Effect]


class Tag(NamedTuple):
    vlan_id: int
    priority: int = 0
    eth_type: int = 0x8100


class Frame(NamedTuple):
    """A frame's headers. It matches no rule that asks for a field which `payload` lacks."""

    eth_src: str
    eth_dst: str
    tags: tuple[Tag, ...] = ()  # the outermost first
    payload: Match = ()  # eth_type, and the fields behind it


class Output(NamedTuple):
    port: int  # a port's number, or CONTROLLER
    frame: Frame
    table: int  # of the rule that sent it


class Handling(NamedTuple):
    """What one switch did with one frame."""

    outputs: list[Output]
    rules: list[Rule]  # those that it matched, in order
    understood: bool  # False if the last of them has an action that cannot be followed


class _NotUnderstood(Exception):
    """An action is of an unknown kind, or needs a tag or a group that is not there."""


class HashSlots:
    """The flows that a frame stands for, as slots of a hash that is the same on every switch.

    A select group leaves only those that go with the first.
    """

    def __init__(self, slots: Iterable[int] = range(SLOTS)) -> None:
        self.slots = list(slots)

    def pick(self, group: SelectGroup, is_live: Sequence[bool]) -> Bucket | None:
        """As in Open vSwitch, a slot whose bucket is dead passes to the next one that is not."""
        if not any(is_live):
            return None

        def place_for(slot: int) -> int:
            while not is_live[place := group.slots[slot % len(group.slots)]]:
                slot += 1
            return place

        picked = place_for(self.slots[0])
        self.slots = [slot for slot in self.slots if place_for(slot) == picked]
        return group.buckets[picked]


class Datapath(NamedTuple):
    """A switch, as far as frames are concerned. Meters let every frame pass."""

    find: Callable[[int, int], Rule | None]  # the rule of a table that takes a header
    is_live: Callable[[int], bool]  # of a port
    group: Callable[[int], object] = lambda _: None  # by its id, where rules do not hold it
    first_table: int = 0
    tags_parsed: int = 2
    flows: HashSlots | None = None  # If None, a frame has the first slot.

    def process(self, in_port: int, frame: Frame) -> Handling:
        """Pass a frame through the tables. One that matches no rule is dropped."""
        if len(frame.tags) > self.tags_parsed:
            return self._process_with_hidden_tags(in_port, frame)
        outputs: list[Output] = []
        rules: list[Rule] = []
        port_bits, frame_bits = field_bits("in_port", in_port), _header_of(frame)
        metadata_bits = _NO_METADATA
        table: int | None = self.first_table
        while table is not None:
            rule = self.find(table, port_bits | metadata_bits | frame_bits)
            if rule is None:
                break
            rules.append(rule)
            effect = rule[1]
            if effect.actions:
                sent: list[tuple[int, Frame]] = []
                try:
                    frame = _apply(effect.actions, frame, self._buckets_taken, sent)
                except _NotUnderstood:
                    return Handling(outputs, rules, understood=False)
                for port, copy in sent:
                    if port != in_port:  # Only IN_PORT sends a frame back the way it came.
                        outputs.append(Output(in_port if port == IN_PORT else port, copy, table))
                if effect.goto is not None:
                    frame_bits = _header_of(frame)
            if effect.metadata is not None:
                metadata_bits = field_bits("metadata", effect.metadata)
            table = effect.goto
        return Handling(outputs, rules, True)

    def _process_with_hidden_tags(self, in_port: int, frame: Frame) -> Handling:
        """Process a frame with more tags than the switch parses: the next is taken for its type."""
        parsed, hidden = frame.tags[: self.tags_parsed], frame.tags[self.tags_parsed :]
        as_seen = frame._replace(tags=parsed, payload=(("eth_type", hidden[0].eth_type),))
        handling = self.process(in_port, as_seen)
        outputs = [
            Output(port, copy._replace(tags=copy.tags + hidden, payload=frame.payload), table)
            for port, copy, table in handling.outputs
        ]
        return handling._replace(outputs=outputs)

    def _buckets_taken(self, named: object) -> list[tuple[Action, ...]]:
        group = self._group_named(named)
        if isinstance(group, SelectGroup):
            is_live = [own.watch_port == NO_PORT or self._is_live(own) for own in group.buckets]
            bucket = (self.flows or HashSlots([0])).pick(group, is_live)
        else:
            bucket = next(filter(self._is_live, group.buckets), None)
        return [bucket.actions] if bucket else []

    def _group_named(self, named: object) -> AnyGroup:
        group = self.group(named) if isinstance(named, int) else named
        if not isinstance(group, AnyGroup):
            raise _NotUnderstood
        return group

    def _is_live(self, bucket: Bucket) -> bool:
        if bucket.watch_port != NO_PORT:
            return self.is_live(bucket.watch_port)
        watched = (self._group_named(value) for kind, value in bucket.actions if kind == "group")
        return any(self._is_live(inner) for group in watched for inner in group.buckets)


def possible_outputs(effect: Effect) -> list[tuple[int, int]]:
    """Each port that a rule may send to, whichever are live, in the order that they are tried;
    and with each, the VLAN id that the rule sets, or 0."""
    sent: list[tuple[int, Frame]] = []
    with suppress(_NotUnderstood):
        _apply(effect.actions, _BLANK, _all_buckets, sent)
    outputs = ((port, copy.tags[0].vlan_id if copy.tags else 0) for port, copy in sent)
    return list(dict.fromkeys(outputs))


def _all_buckets(group: object) -> list[tuple[Action, ...]]:
    if not isinstance(group, AnyGroup):
        raise _NotUnderstood
    return [bucket.actions for bucket in group.buckets]


_BLANK = Frame("", "", (Tag(0),))
_NO_METADATA = field_bits("metadata", 0)


@lru_cache(maxsize=1 << 12)
def _header_of(frame: Frame) -> int:
    header = field_bits("eth_src", frame.eth_src) | field_bits("eth_dst", frame.eth_dst)
    if frame.payload:
        header |= pattern_of(frame.payload).value
    if not frame.tags:
        return header | field_bits("vlan_vid", 0)
    outer = frame.tags[0]
    header |= field_bits("vlan_vid", VLAN_PRESENT | outer.vlan_id)
    return header | field_bits("vlan_pcp", outer.priority)


def _apply(
    actions: tuple[Action, ...],
    frame: Frame,
    buckets_of: Callable[[object], list[tuple[Action, ...]]],
    sent: list[tuple[int, Frame]],
) -> Frame:
    """Returns the frame as the actions leave it, and adds each (port, copy) to `sent`."""
    for action in actions:
        kind, value = action
        if kind == "output" and isinstance(value, int):
            sent.append((value, frame))
        elif kind == "group":
            for bucket in buckets_of(value):  # Each works on a copy.
                _apply(bucket, frame, buckets_of, sent)
        elif kind == "eth_dst" and isinstance(value, str):
            frame = frame._replace(eth_dst=value)
        else:
            frame = Frame(frame.eth_src, frame.eth_dst, _retag(frame.tags, action), frame.payload)
    return frame


@lru_cache(maxsize=1 << 14)
def _retag(tags: tuple[Tag, ...], action: Action) -> tuple[Tag, ...]:
    match action, tags:
        case Action("push_vlan"), ():
            return (Tag(0),)
        case Action("push_vlan"), (outer, *_):
            return (Tag(outer.vlan_id, outer.priority), *tags)
        case Action("pop_vlan"), (_, *inner):
            return tuple(inner)
        case Action("vlan_vid", int(vlan_vid)), (outer, *inner):
            return (outer._replace(vlan_id=vlan_vid & ~VLAN_PRESENT), *inner)
        case Action("vlan_pcp", int(priority)), (outer, *inner):
            return (outer._replace(priority=priority), *inner)
    raise _NotUnderstood
