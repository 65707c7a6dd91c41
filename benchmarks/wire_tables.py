"""A modelled switch's rules and groups, kept as the bytes that came over the wire."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

GROUPS = -1  # the groups are kept as one more table
ALL_TABLES = 0xFF
_ADD, _MODIFY_STRICT, _DELETE_STRICT, _DELETE_GROUP = 0, 2, 4, 2
_FLOW_MOD = struct.Struct("!8x8s8xBB4x2s18xH")
_FLOW_STATS = struct.Struct("!HB9x2s10x8sQ8x")

# Table -> key -> value. A rule is priority + match -> cookie + instructions.
# A group is its id -> type + buckets.
Entries = defaultdict[int, dict[bytes, bytes]]
# When, the table, the key, and its values before and after. Plain, as there may be millions.
Change = tuple[float, int, bytes, bytes | None, bytes | None]


class Field(NamedTuple):
    number: int
    header: bytes
    size: int
    mask: bytes


class Shape(NamedTuple):
    """A rule's key without the values that it matches."""

    head: bytes  # starts with the priority, so shapes sort by it
    fields: tuple[Field, ...]
    padding: bytes


def matched(key: bytes) -> Iterator[tuple[Field, int]]:
    start, end = 6, 2 + int.from_bytes(key[4:6], "big")
    while start < end:
        header, payload = key[start : start + 4], key[start + 4 : start + 4 + key[start + 3]]
        size = len(payload) >> (header[2] & 1)
        value = int.from_bytes(payload[:size], "big")
        yield Field(header[2] >> 1, header, size, payload[size:]), value
        start += 4 + len(payload)


class _Keys(dict[bytes, bytes]):
    """One copy of each key that any switch has had in one table, and the shapes among them."""

    def __init__(self) -> None:
        self.shapes: list[Shape] = []

    def __missing__(self, key: bytes) -> bytes:
        padding = key[2 + int.from_bytes(key[4:6], "big") :]
        shape = Shape(key[:6], tuple(field for field, _ in matched(key)), padding)
        if shape not in self.shapes:
            self.shapes = sorted([*self.shapes, shape], reverse=True)
        self[key] = key
        return key


# Switches hold much the same rules. Sharing the bytes leaves a rule the cost of a slot in a dict.
_keys: defaultdict[int, _Keys] = defaultdict(_Keys)
_values: dict[bytes, bytes] = {}


def shapes(table: int) -> list[Shape]:
    """Highest priority first."""
    return _keys[table].shapes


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
        pack = _FLOW_STATS.pack
        return (
            pack(38 + len(key) + len(value), number, key, value, packets) + key[2:] + value[8:]
            for number, rules in copies
            for key, value in rules.items()
        )

    def group_descriptions(self) -> list[bytes]:
        return [
            struct.pack("!H2s4s", 6 + len(value), value, key) + value[2:]
            for key, value in self.entries[GROUPS].items()
        ]
