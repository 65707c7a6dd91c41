"""The few header fields that the controller reads from hosts' frames.

Hosts are not trusted, so this reads fixed offsets only and accepts any bytes at all.
"""

from __future__ import annotations

from ipaddress import ip_address
from typing import NamedTuple

from mtipfrr.dataplane._pipeline import (
    ADVERTISEMENT,
    ARP,
    ICMPV6,
    IPV6,
    LOOP_GROUP,
    LOOP_PROBE,
    SOLICITATION,
)
from mtipfrr.dataplane._vlans import qualified

_VLAN_TYPES = (0x8100, 0x88A8)
_ARP_SIZE, _PADDED_SIZE = 42, 64
_ARP_FOR_IPV4 = bytes.fromhex("000108000604")
_BRIDGE_PROTOCOLS = bytes.fromhex("0180c20000")  # LACP and the like; the first is spanning tree
_LOOP_GROUP = bytes.fromhex(LOOP_GROUP.replace(":", ""))
_LOOP_HEADER = _LOOP_GROUP + bytes.fromhex("026d74697066") + LOOP_PROBE.to_bytes(2, "big")


class Frame(NamedTuple):
    source: str
    destination: str
    multicast: bool
    tagged: bool
    claims: str | None  # an IP address that the sender says it has
    asks_for: str | None  # an IP address whose owner the sender is looking for


def outer_tag(data: bytes) -> tuple[int | None, bytes]:
    """Its VLAN id, and the frame without it. Id 0 carries only a priority, and no VLAN (802.1Q)."""
    kind, tag = (int.from_bytes(data[start : start + 2], "big") for start in (12, 14))
    return (tag & 0xFFF, data[:12] + data[16:]) if kind in _VLAN_TYPES else (None, data)


def with_tag(data: bytes, vlan_id: int) -> bytes:
    return data[:12] + b"\x81\0" + vlan_id.to_bytes(2, "big") + data[12:] if vlan_id else data


def loop_probe(token: bytes, vlan_id: int) -> bytes:
    return with_tag(_LOOP_HEADER + bytes([len(token)]) + token, vlan_id).ljust(60, b"\0")


def token_of_loop_probe(data: bytes) -> bytes | None:
    """None unless the switches take the frame for one."""
    if not data.startswith(_LOOP_GROUP) or (data := outer_tag(data)[1])[12:14] != _LOOP_HEADER[12:]:
        return None
    return data[15 : 15 + sum(data[14:15])]


def fingerprint(data: bytes) -> int:
    """The same for a short frame and its padded copy. The padding may be any bytes."""
    return hash(data[:_ARP_SIZE].rstrip(b"\0") if len(data) <= _PADDED_SIZE else data)


def parse_frame(data: bytes, vlan: int = 0) -> Frame | None:
    """Its addresses are qualified by `vlan`. None for a frame that is not to be forwarded."""
    if len(data) < 14 or data[6] & 1 or not any(data[6:12]):
        return None
    if data.startswith(_BRIDGE_PROTOCOLS) and 0 < data[5] < 0x10:
        return None
    kind = int.from_bytes(data[12:14], "big")
    claims = asks_for = None
    if kind == ARP and len(data) >= _ARP_SIZE and data[14:20] == _ARP_FOR_IPV4:
        claims = _address(data[28:32])
        asks_for = _address(data[38:42]) if data[20:22] == b"\0\1" else None
    elif kind == IPV6 and len(data) >= 78 and data[20] == ICMPV6:
        if data[54] == SOLICITATION:
            claims, asks_for = _address(data[22:38]), _address(data[62:78])
        elif data[54] == ADVERTISEMENT:
            claims = _address(data[62:78])
    source, destination = (qualified(mac.hex(":"), vlan) for mac in (data[6:12], data[:6]))
    claims, asks_for = (address and qualified(address, vlan) for address in (claims, asks_for))
    return Frame(source, destination, bool(data[0] & 1), kind in _VLAN_TYPES, claims, asks_for)


def _address(packed: bytes) -> str | None:
    address = ip_address(packed)
    return None if address.is_unspecified or address.is_multicast else str(address)
