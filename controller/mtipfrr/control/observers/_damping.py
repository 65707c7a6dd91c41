"""Keep a flapping link out of use until it has calmed down, in the manner of RFC 2439."""

from __future__ import annotations

import math

from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable

# Each failure adds 1. Three within half a half-life suppress a link, for 1.3 to 4 half-lives.
_SUPPRESS_ABOVE, _REUSE_BELOW, _CEILING, _FORGET_BELOW = 2.5, 1.0, 16.0, 0.01


class Damping:
    def __init__(self, view: View) -> None:
        self._view = view
        self._penalties: dict[Cable, tuple[float, float]] = {}  # (penalty, as of)
        self._reuse_at: dict[Cable, float] = {}

    @property
    def _half_life(self) -> float:
        return self._view.settings.flap_half_life

    def _penalty(self, cable: Cable, now: float) -> float:
        penalty, then = self._penalties.get(cable, (0.0, now))
        return penalty * math.pow(0.5, (now - then) / self._half_life) if self._half_life else 0.0

    def failed(self, cable: Cable, now: float) -> None:
        if not self._half_life:
            return
        penalty = min(self._penalty(cable, now) + 1, _CEILING)
        self._penalties[cable] = (penalty, now)
        if penalty > _SUPPRESS_ABOVE or self.wait(cable, now):
            self._reuse_at[cable] = now + self._half_life * math.log2(penalty / _REUSE_BELOW)

    def wait(self, cable: Cable, now: float) -> float:
        """Seconds until the link may be used again."""
        return max(0.0, self._reuse_at.get(cable, now) - now)

    def tidy(self, now: float) -> None:
        for cable in [c for c in self._penalties if self._penalty(c, now) < _FORGET_BELOW]:
            del self._penalties[cable]
            self._reuse_at.pop(cable, None)
