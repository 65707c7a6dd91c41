"""Ethernet frames as hosts send them."""

import struct
from functools import reduce
from ipaddress import ip_address

from mtipfrr.dataplane._pipeline import LLDP_GROUP, MIRROR

BROADCAST = "ff:ff:ff:ff:ff:ff"
_IPV4_START = b"\x45" + bytes(11)


def _mac(text):
    return bytes.fromhex(text.replace(":", ""))


def ethernet(source, destination, kind=0x0800, payload=bytes(46)):
    return _mac(destination) + _mac(source) + struct.pack("!H", kind) + payload


def ipv4(source, goal):
    """Between two of the simulation's hosts. Only the header's addresses are filled in."""
    addresses = ip_address(source.ip).packed + ip_address(goal.ip).packed
    return ethernet(source.mac, goal.mac, payload=(_IPV4_START + addresses).ljust(46, b"\0"))


def tagged(frame, vlan_id, kind=0x8100):
    return frame[:12] + struct.pack("!HH", kind, vlan_id) + frame[12:]


def arp_request(source, source_ip, target_ip):
    addresses = (
        _mac(source) + ip_address(source_ip).packed + bytes(6) + ip_address(target_ip).packed
    )
    return ethernet(source, BROADCAST, 0x0806, bytes.fromhex("0001080006040001") + addresses)


def solicitation(source, source_ip, target_ip):
    target = ip_address(target_ip).packed
    group = ip_address("ff02::1:ff00:0").packed[:13] + target[13:]
    header = struct.pack("!IHBB", 6 << 28, 24, 58, 255) + ip_address(source_ip).packed + group
    payload = header + bytes([135]) + bytes(7) + target
    return ethernet(source, "33:33:ff:" + target[13:].hex(":"), 0x86DD, payload)


def lldp(token, mirrored=False, size=0, vlan_ids=()):
    """Stands for a probe. The app's real encoding has tests of its own."""
    payload = bytes([len(token)]) + token
    frame = ethernet("02:00:00:00:00:00", MIRROR if mirrored else LLDP_GROUP, 0x88CC, payload)
    return reduce(tagged, reversed(vlan_ids), frame).ljust(size, b"\0")


def tags_in(frame):
    tags = []
    while frame[12 + 4 * len(tags) :].startswith(b"\x81\x00"):
        tags.append(struct.unpack_from("!H", frame, 14 + 4 * len(tags))[0] & 0xFFF)
    return tags


def ethernet_type(frame):
    return int.from_bytes(frame[12 + 4 * len(tags_in(frame)) :][:2], "big")


def token_in(frame):
    payload = frame[14 + 4 * len(tags_in(frame)) :]
    return payload[1 : 1 + payload[0]]
