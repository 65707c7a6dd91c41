"""Links and switches that the operator has taken out of use."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric
from mtipfrr.control._findings import Revision
from mtipfrr.dataplane._rules import DROP
from mtipfrr.dataplane._wiring import Cable, parts


class Drains:
    """A drained link costs more than any path without it. It stays as a last resort, so that a
    drain can never split the network."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        # The name that each was drained by, for (dpid, port). No port means the whole switch.
        self._drained: dict[tuple[int, int | None], str] = {}

    def covers(self, cable: Cable) -> bool:
        return any(end in self._drained or (end.dpid, None) in self._drained for end in cable)

    def names(self) -> list[str]:
        return sorted(set(self._drained.values()))

    def weights(self, cables: Sequence[Cable]) -> tuple[float, ...]:
        weights = self._fabric.inventory.weights(cables)
        # Rounded up, so that it stays the same when a link fails and the plan can be repaired.
        penalty = 10.0 ** math.ceil(math.log10(sum(weights) or 1))
        return tuple(w + penalty * self.covers(c) for c, w in zip(cables, weights, strict=True))

    def indispensable(self, cables: Collection[Cable]) -> list[str]:
        """The drains without which the other switches cannot all reach each other."""
        if not self._drained:
            return []
        dpids = {end.dpid for cable in cables for end in cable}
        part = parts(dpids, (cable for cable in cables if not self.covers(cable)))
        # The parts that each drain touches, its own switch aside.
        touched: dict[str, set[int]] = defaultdict(set)
        for cable in cables:
            for near, far in (cable, cable[::-1]):
                name = self._drained.get((near.dpid, None)) or self._drained.get(near)
                if name:
                    ends = (
                        end.dpid for end in (near, far) if (end.dpid, None) not in self._drained
                    )
                    touched[name].update(part[dpid] for dpid in ends)
        return sorted(name for name, own in touched.items() if len(own) > 1)

    def take_over(self, dpid: int, ports: Collection[int | None]) -> None:
        name = self._fabric.inventory.name(dpid)
        for port in ports:
            self._drained.setdefault((dpid, port), name if port is None else f"{name}:{port}")
        self._note_on_switch(dpid)

    def set(self, name: str, cables: Collection[Cable], *, drained: bool) -> None:
        places = self._places(name, cables) + [p for p, n in self._drained.items() if n == name]
        if not places:
            raise InputError(
                f"{name!r} is not a known switch, link (A-B, A-B/2) or port (SWITCH:PORT)"
            )
        fabric = self._fabric
        for dpid, port in places:
            if drained:
                self._drained[dpid, port] = name
                self._note_on_switch(dpid)
            else:
                self._drained.pop((dpid, port), None)
                fabric.unplan(dpid, [fabric.pipeline.drain_key(port)])
        fabric.findings.append(Revision(f"{'draining' if drained else 'restoring'} {name}"))

    def _places(self, name: str, cables: Collection[Cable]) -> list[tuple[int, int | None]]:
        name_of = self._fabric.inventory.name
        places: list[tuple[int, int | None]] = [
            (dpid, None) for dpid in self._fabric.switches if name_of(dpid) == name
        ]
        known = {*cables, *self._fabric.lost_cables}
        return places or [
            end for c in self._fabric.inventory.cables_named(name, known) for end in c
        ]

    def _note_on_switch(self, dpid: int) -> None:
        keys = (self._fabric.pipeline.drain_key(port) for at, port in self._drained if at == dpid)
        self._fabric.plan(dpid, dict.fromkeys(keys, DROP))
