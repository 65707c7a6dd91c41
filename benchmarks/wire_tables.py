"""A modelled switch's rules and groups, kept as the bytes that came over the wire."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

from mtipfrr.dataplane._interpreter import Datapath, Rule
from mtipfrr.dataplane._match import Classifier
from mtipfrr.dataplane._rules import AnyGroup, Effect, RuleKey
from mtipfrr_app.openflow import _decode

GROUPS = -1  # the groups are kept as one more table
ALL_TABLES = 0xFF
_ADD, _MODIFY_STRICT, _DELETE_STRICT, _DELETE_GROUP = 0, 2, 4, 2
_FLOW_MOD = struct.Struct("!8x8s8xBB4x2s18xH")
_FLOW_STATS = struct.Struct("!HB9x2s10x8sQQ")
_NO_COOKIE = bytes(8)
_MATCH_ALL = struct.pack("!HHH4x", 0, 1, 4)  # as a key

# Table -> key -> value. A rule is priority + match -> cookie + instructions.
# A group is its id -> type + buckets.
Entries = defaultdict[int, dict[bytes, bytes]]
# When, the table, the key, and its values before and after. Plain, as there may be millions.
Change = tuple[float, int, bytes, bytes | None, bytes | None]


class _Keys(dict[bytes, bytes]):
    """One copy of each key that any switch has had in one table."""

    def __init__(self, table: int) -> None:
        self._table = table

    def __missing__(self, key: bytes) -> bytes:
        decoded = decode_key(self._table, key)
        _classifier.add(decoded)
        self[key] = _encoded[decoded] = key
        return key


# Switches hold much the same rules. Sharing the bytes leaves a rule the cost of a slot in a dict.
_keys = [_Keys(table) for table in range(ALL_TABLES)]
_values: dict[bytes, bytes] = {}
_classifier = Classifier()
_encoded: dict[RuleKey, bytes] = {}


def _flow_stats(table: int, key: bytes, value: bytes, packets: int = 0) -> bytes:
    head = _FLOW_STATS.pack(38 + len(key) + len(value), table, key, value, packets, packets)
    return head + key[2:] + value[8:]


def _group_description(key: bytes, value: bytes) -> bytes:
    return struct.pack("!H2s4s", 6 + len(value), value, key) + value[2:]


def decode_key(table: int, key: bytes) -> RuleKey:
    (rule,), _ = _decode.rules(_flow_stats(table, key, _NO_COOKIE), cookie=0, tables=range(0))
    return rule[0]


@cache
def _decode_effect(value: bytes) -> Effect:
    stats = _flow_stats(0, _MATCH_ALL, _NO_COOKIE + value[8:])
    (rule,), _ = _decode.rules(stats, cookie=0, tables=range(0))
    return rule[1]


@cache
def _decode_group(value: bytes) -> AnyGroup:
    ((_, group),) = _decode.groups(_group_description(bytes(4), value))
    return group


def datapath_of(entries: Entries, is_live: Callable[[int], bool]) -> Datapath:
    """A switch with these entries, for the interpreter."""

    def find(table: int, header: int) -> Rule | None:
        for key in _classifier.matching(table, header):
            if value := entries[table].get(_encoded[key]):
                return key, _decode_effect(value)
        return None

    def group(number: int) -> AnyGroup | None:
        value = entries[GROUPS].get(number.to_bytes(4, "big"))
        return _decode_group(value) if value else None

    return Datapath(find, is_live, group)


def put(entries: Entries, table: int, key: bytes, value: bytes | None) -> None:
    if value is None:
        entries[table].pop(key, None)
    else:
        entries[table][key] = value


class Tables:
    def __init__(self) -> None:
        self.entries: Entries = defaultdict(dict)
        self.changes = 0
        self.journal: list[Change] | None = None  # give it a list to have changes noted

    @property
    def rules(self) -> int:
        return sum(map(len, self.entries.values())) - self.groups

    @property
    def groups(self) -> int:
        return len(self.entries.get(GROUPS, ()))

    def flow_mod(self, data: bytes, start: int, end: int, now: float) -> None:
        cookie, table, command, priority, length = _FLOW_MOD.unpack_from(data, start)
        match_end = start + 48 + (length + 7 & ~7)
        key = _keys[table][priority + data[start + 48 : match_end]]
        if command == _ADD or (command == _MODIFY_STRICT and key in self.entries[table]):
            self._change(now, table, key, cookie + data[match_end:end])
        elif command in (_MODIFY_STRICT, _DELETE_STRICT):
            self._change(now, table, key, None)
        else:
            raise NotImplementedError(f"flow_mod command {command}")

    def group_mod(self, body: bytes, now: float) -> None:
        value = None if body[1] == _DELETE_GROUP else body[2:4] + body[8:]
        self._change(now, GROUPS, body[4:8], value)

    def _change(self, now: float, table: int, key: bytes, value: bytes | None) -> None:
        self.changes += 1
        if value is not None:
            value = _values.setdefault(value, value)
        if self.journal is not None:
            self.journal.append((now, table, key, self.entries[table].get(key), value))
        put(self.entries, table, key, value)

    def before(self, moment: float) -> Entries:
        """A copy, with the journal's changes from that moment on undone."""
        entries: Entries = defaultdict(dict, {n: own.copy() for n, own in self.entries.items()})
        for when, table, key, old, _ in reversed(self.journal or ()):
            if when < moment:
                break
            put(entries, table, key, old)
        return entries

    def flow_stats(self, table: int, packets: int) -> Iterator[bytes]:
        """Of the rules as they are now, though each is encoded only when it is asked for."""
        wanted = self.entries.keys() - {GROUPS} if table == ALL_TABLES else {table}
        copies = [(number, self.entries[number].copy()) for number in sorted(wanted)]
        return (
            _flow_stats(number, key, value, packets)
            for number, rules in copies
            for key, value in rules.items()
        )

    def group_descriptions(self) -> list[bytes]:
        return [_group_description(key, value) for key, value in self.entries[GROUPS].items()]
