"""Discovery tokens <-> LLDP frames."""

from __future__ import annotations

import struct
from functools import lru_cache

from mtipfrr.dataplane._pipeline import LLDP
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app._framework import lldp

_TYPE = LLDP.to_bytes(2, "big")
_HEADER = bytes.fromhex("0180c200000e026d74697066") + _TYPE
_OUI, _SUBTYPE = b"\x02mt", 1  # from the locally administered range
_TTL = 120


def is_lldp(frame: bytes) -> bool:
    return _TYPE in (frame[12:14], frame[16:18] if frame[12:14] == b"\x81\x00" else b"")


def probe_frame(port: Port, token: bytes) -> bytes:
    seal = lldp.OrganizationallySpecific(oui=_OUI, subtype=_SUBTYPE, info=token)
    return _opening(port) + bytes(seal.serialize() + lldp.End().serialize())


@lru_cache(maxsize=1 << 14)
def _opening(port: Port) -> bytes:
    chassis, number = b"dpid:%016x" % port.dpid, b"%d" % port.number
    tlvs = (
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=number),
        lldp.TTL(ttl=_TTL),
    )
    return _HEADER + b"".join(tlv.serialize() for tlv in tlvs)


def token_in(frame: bytes) -> bytes:
    """The token in one of our frames, and no bytes for anything else."""
    if not frame.startswith(_HEADER) or len(frame) > 256:
        return b""
    try:
        tlvs = lldp.lldp.parser(frame[len(_HEADER) :])[0].tlvs
    except (AssertionError, AttributeError, struct.error):  # The parser gives None for bad frames.
        return b""
    return next((bytes(tlv.info) for tlv in tlvs if getattr(tlv, "oui", None) == _OUI), b"")
