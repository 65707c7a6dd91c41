"""Ethernet frames as hosts send them."""

import struct
from ipaddress import ip_address

BROADCAST = "ff:ff:ff:ff:ff:ff"


def _mac(text):
    return bytes.fromhex(text.replace(":", ""))


def ethernet(source, destination, kind=0x0800, payload=bytes(46)):
    return _mac(destination) + _mac(source) + struct.pack("!H", kind) + payload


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


def lldp(token):
    """Stands for a probe. The app's real encoding has tests of its own."""
    return ethernet("02:00:00:00:00:00", "01:80:c2:00:00:0e", 0x88CC, token)
