"""Discovery tokens <-> LLDP frames.

Ryu's topology app would not do: it paces ports at 50 ms each, needs a flag, ignores the LIVE bit,
and believes any frame.
"""

from __future__ import annotations

from functools import lru_cache

from mtipfrr.control._commands import SendProbe
from mtipfrr.dataplane._pipeline import LLDP, LLDP_GROUP, MIRROR
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app._framework import lldp

_TYPE = LLDP.to_bytes(2, "big")
_SOURCE, _TAG = bytes.fromhex("026d74697066"), b"\x81\x00"
_TO_GROUP, _TO_MIRROR = (bytes.fromhex(mac.replace(":", "")) for mac in (LLDP_GROUP, MIRROR))
_HEADER = _TO_GROUP + _SOURCE + _TYPE
_OUI, _SUBTYPE = b"\x02mt", 1  # from the locally administered range
_TTL = 120
_SEAL_HEADER_SIZE = 6
_END = bytes(lldp.End().serialize())


def untagged(frame: bytes) -> tuple[bytes, int]:
    """Returns the frame without its VLAN tags, and how many it had."""
    tags = 0
    while frame[12 + 4 * tags : 14 + 4 * tags] == _TAG:
        tags += 1
    return frame[:12] + frame[12 + 4 * tags :], tags


def is_lldp(frame: bytes) -> bool:
    return untagged(frame)[0][12:14] == _TYPE


def probe_frame(probe: SendProbe) -> bytes:
    tags = b"".join(_TAG + vlan_id.to_bytes(2, "big") for vlan_id in probe.vlan_ids)
    header = (_TO_MIRROR if probe.mirrored else _TO_GROUP) + _SOURCE + tags + _TYPE
    body = _opening(probe.port) + _seal_header(len(probe.token)) + probe.token + _END
    return (header + body).ljust(probe.size, b"\0")


@lru_cache(maxsize=4)
def _seal_header(length: int) -> bytes:
    seal = lldp.OrganizationallySpecific(oui=_OUI, subtype=_SUBTYPE, info=bytes(length))
    return bytes(seal.serialize()[:_SEAL_HEADER_SIZE])


@lru_cache(maxsize=1 << 14)
def _opening(port: Port) -> bytes:
    chassis, number = b"dpid:%016x" % port.dpid, b"%d" % port.number
    tlvs = (
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=number),
        lldp.TTL(ttl=_TTL),
    )
    return b"".join(tlv.serialize() for tlv in tlvs)


def token_in(frame: bytes) -> bytes:
    """Returns the token in one of our frames, and no bytes for anything else."""
    frame, _ = untagged(frame)
    if not frame.startswith(_HEADER):
        return b""
    start = len(_HEADER)
    for _ in range(3):  # the chassis, the port and the time to live
        start = _end_of_tlv(frame, start)
    end = _end_of_tlv(frame, start)
    is_ours = frame.startswith(_OUI, start + 2) and frame.startswith(_END, end)
    return frame[start + _SEAL_HEADER_SIZE : end] if is_ours else b""


def _end_of_tlv(frame: bytes, start: int) -> int:
    """Returns where the next one starts. Of the first two bytes, nine bits give the length."""
    return start + 2 + (int.from_bytes(frame[start : start + 2], "big") & 0x1FF)
