"""Which rules a frame matches.

A header is one integer, in which each field has its own bits, and one more that says that the
frame has that field. A match is then a mask and a value.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

from mtipfrr.dataplane._rules import FieldValue, Match, RuleKey

# In bits. A rule that matches any other field matches no header.
_WIDTHS = {
    "in_port": 32,
    "vlan_vid": 13,
    "vlan_pcp": 3,
    "metadata": 64,
    "eth_dst": 48,
    "eth_src": 48,
    "eth_type": 16,
    "ip_proto": 8,
    "icmpv6_type": 8,
    "arp_op": 16,
    "arp_spa": 32,
    "arp_tpa": 32,
    "ipv4_src": 32,
    "ipv4_dst": 32,
    "ipv6_src": 128,
    "ipv6_dst": 128,
    "ipv6_nd_target": 128,
}
_UNKNOWN_FIELD = 1  # the lowest bit, which no header has
_STARTS = accumulate((width + 1 for width in _WIDTHS.values()), initial=1)
_SHIFTS = dict(zip(_WIDTHS, _STARTS, strict=False))
_priority = attrgetter("priority")


class Pattern(NamedTuple):
    """Stands for the headers that have `value` in the bits of `mask`."""

    mask: int
    value: int

    def overlaps(self, other: Pattern) -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask


@lru_cache(maxsize=1 << 12)
def pattern_of(match: Match) -> Pattern:
    mask = value = 0
    for name, wanted in match:
        field = _field_pattern(name, wanted)
        mask |= field.mask
        value |= field.value
    return Pattern(mask, value)


@lru_cache(maxsize=1 << 14)
def _field_pattern(name: str, wanted: FieldValue) -> Pattern:
    if name not in _WIDTHS:
        return Pattern(_UNKNOWN_FIELD, _UNKNOWN_FIELD)
    present = 1 << _WIDTHS[name]
    if isinstance(wanted, tuple):
        value, mask = _number(name, wanted[0]), _number(name, wanted[1])
    else:
        value, mask = _number(name, wanted), present - 1
    return Pattern((present | mask) << _SHIFTS[name], (present | value & mask) << _SHIFTS[name])


def _number(name: str, value: int | str) -> int:
    if isinstance(value, int):
        return value
    is_mac = name.startswith("eth_")
    return int(value.replace(":", ""), 16) if is_mac else int(ip_address(value))


@lru_cache(maxsize=1 << 14)
def field_bits(name: str, value: int | str) -> int:
    """A header with just this field. Join several with `|`."""
    return _field_pattern(name, value).value


def read_field(header: int, name: str) -> int:
    """The field's value, or 0 if the header lacks it."""
    return header >> _SHIFTS[name] & (1 << _WIDTHS[name]) - 1


def matches(key: RuleKey, header: int) -> bool:
    mask, value = pattern_of(key.match)
    return header & mask == value


class Classifier:
    """A set of rules' keys, which finds those that match a header with one look-up for each
    distinct mask (tuple space search: Srinivasan, Suri and Varghese, 1999)."""

    def __init__(self, keys: Iterable[RuleKey] = ()) -> None:
        self._keys: dict[int, dict[int, dict[int, list[RuleKey]]]] = {}  # by table, mask, value
        for key in keys:
            self.add(key)

    def add(self, key: RuleKey) -> None:
        mask, value = pattern_of(key.match)
        alike = self._keys.setdefault(key.table, {}).setdefault(mask, {}).setdefault(value, [])
        if key not in alike:
            alike.append(key)

    def matching(self, table: int, header: int) -> list[RuleKey]:
        """The keys that match, the highest priority first."""
        found: list[RuleKey] = []
        if table in self._keys:
            for mask, by_value in self._keys[table].items():
                if alike := by_value.get(header & mask):
                    found += alike
        found.sort(key=_priority, reverse=True)
        return found
