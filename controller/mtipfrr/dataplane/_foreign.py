"""Other programs' rules in our tables: which of them take frames from ours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from ipaddress import ip_address

from mtipfrr.dataplane._rules import Effect, FieldValue, Key, Match, RuleKey


def shadowing(foreign: Mapping[RuleKey, Effect], ours: Iterable[Key]) -> dict[RuleKey, Effect]:
    """Those that some frame could match in place of a rule of ours."""
    by_table: dict[int, list[RuleKey]] = defaultdict(list)
    for key in ours:
        if isinstance(key, RuleKey):
            by_table[key.table].append(key)
    for keys in by_table.values():
        keys.sort(key=lambda key: (key.priority, len(key.match)))  # the likeliest first
    return {
        other: effect
        for other, effect in foreign.items()
        if any(
            key.priority <= other.priority and _overlap(key.match, other.match)
            for key in by_table[other.table]
        )
    }


def takes_all(key: RuleKey, frame: Mapping[str, FieldValue]) -> bool:
    """Whether the rule matches every frame that has these fields."""
    return all(name in frame and _agree(frame[name], value) for name, value in key.match)


def describe(key: RuleKey) -> str:
    fields = "".join(f", {name}={value}" for name, value in key.match)
    return f"table {key.table}, priority {key.priority}{fields}"


def _overlap(one: Match, other: Match) -> bool:
    fields = dict(one)
    return all(_agree(fields[name], value) for name, value in other if name in fields)


def _agree(one: FieldValue, other: FieldValue) -> bool:
    (a, a_mask), (b, b_mask) = _bits(one), _bits(other)
    return not (a ^ b) & a_mask & b_mask


def _bits(field: FieldValue) -> tuple[int, int]:
    return (
        (_number(field[0]), _number(field[1])) if isinstance(field, tuple) else (_number(field), -1)
    )


def _number(value: int | str) -> int:
    """A text is an IP or a MAC address."""
    if isinstance(value, int):
        return value
    with suppress(ValueError):
        return int(ip_address(value))
    return int(value.replace(":", ""), 16)
