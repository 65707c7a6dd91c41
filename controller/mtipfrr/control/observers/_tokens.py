"""What our LLDP frames carry, so that they can be neither forged nor used twice."""

from __future__ import annotations

import hmac
import struct

from mtipfrr.dataplane._wiring import Port

_BODY = struct.Struct("!QIQd")  # datapath id, port, serial number, time of issue
_SEAL_BYTES = 16
LIFETIME = 3.0  # seconds


class Tokens:
    def __init__(self, secret: bytes, lifetime: float) -> None:
        self._secret = secret
        self._lifetime = lifetime
        self._serial = 0
        self._redeemed: dict[Port, int] = {}

    def issue(self, port: Port, now: float) -> bytes:
        self._serial += 1
        body = _BODY.pack(*port, self._serial, now)
        return body + self._seal(body)

    def sender(self, token: bytes, now: float) -> Port | None:
        """The port that sent `token`, if it is genuine and fresh."""
        body, seal = token[: _BODY.size], token[_BODY.size :]
        if not hmac.compare_digest(seal, self._seal(body)):
            return None
        dpid, number, _, issued = _BODY.unpack(body)
        return Port(dpid, number) if now - issued <= self._lifetime else None

    def redeem(self, token: bytes, now: float) -> Port | None:
        """Its sender, if it is also newer than any seen before."""
        if (port := self.sender(token, now)) is None:
            return None
        serial = _BODY.unpack_from(token)[2]
        if serial <= self._redeemed.get(port, 0):
            return None
        self._redeemed[port] = serial
        return port

    @staticmethod
    def issued_at(token: bytes) -> float:
        return float(_BODY.unpack_from(token)[3])

    def is_foreign(self, token: bytes) -> bool:
        """Whether it has the form of ours, and another key's seal."""
        body, seal = token[: _BODY.size], token[_BODY.size :]
        return len(seal) == _SEAL_BYTES and not hmac.compare_digest(seal, self._seal(body))

    def forget(self, port: Port) -> None:
        self._redeemed.pop(port, None)

    def _seal(self, body: bytes) -> bytes:
        return hmac.digest(self._secret, body, "sha256")[:_SEAL_BYTES]
