"""Links and switches that the operator has taken out of use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric
from mtipfrr.dataplane._rules import DROP
from mtipfrr.dataplane._wiring import Cable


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
        penalty = sum(weights)
        return tuple(w + penalty * self.covers(c) for c, w in zip(cables, weights, strict=True))

    def indispensable(self, cables: Collection[Cable]) -> list[str]:
        """The drains without which the other switches cannot all reach each other."""
        if not self._drained:
            return []
        part = {end.dpid: {end.dpid} for cable in cables for end in cable}
        for cable in cables:
            if not self.covers(cable) and part[cable.a.dpid] is not part[cable.b.dpid]:
                merged = part[cable.a.dpid] | part[cable.b.dpid]
                part.update(dict.fromkeys(merged, merged))
        # The parts that each drain touches, its own switch aside.
        touched: dict[str, set[int]] = defaultdict(set)
        for cable in cables:
            for near, far in (cable, cable[::-1]):
                name = self._drained.get((near.dpid, None)) or self._drained.get(near)
                if name:
                    ends = (
                        end.dpid for end in (near, far) if (end.dpid, None) not in self._drained
                    )
                    touched[name].update(min(part[dpid]) for dpid in ends)
        return sorted(name for name, parts in touched.items() if len(parts) > 1)

    def take_over(self, dpid: int, ports: Collection[int | None]) -> None:
        name = self._fabric.inventory.name(dpid)
        for port in ports:
            self._drained.setdefault((dpid, port), name if port is None else f"{name}:{port}")
        self._note_on_switch(dpid)

    def set(self, name: str, cables: Collection[Cable], *, drained: bool) -> None:
        places = self._places(name, cables) + [p for p, n in self._drained.items() if n == name]
        if not places:
            raise InputError(f"{name!r} is not a known switch, link (A-B) or port (SWITCH:PORT)")
        for place in places:
            if drained:
                self._drained[place] = name
            else:
                self._drained.pop(place, None)
            self._note_on_switch(place[0])

    def _places(self, name: str, cables: Collection[Cable]) -> list[tuple[int, int | None]]:
        name_of = self._fabric.inventory.name
        places: list[tuple[int, int | None]] = [
            (dpid, None) for dpid in self._fabric.switches if name_of(dpid) == name
        ]
        for cable in () if places else cables:
            for near, far in ((cable.a, cable.b), (cable.b, cable.a)):
                here = name_of(near.dpid)
                if name in (f"{here}-{name_of(far.dpid)}", f"{here}:{near.number}"):
                    places += cable
        return places

    def _note_on_switch(self, dpid: int) -> None:
        keys = (self._fabric.pipeline.drain_key(port) for at, port in self._drained if at == dpid)
        self._fabric.plan(dpid, "drains", dict.fromkeys(keys, DROP))
