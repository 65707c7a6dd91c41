"""Links and switches that the operator has taken out of use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

from mtipfrr.dataplane._wiring import Cable, Port, parts


class Drains:
    """A drained link costs more than any path without it. It stays as a last resort, so that a
    drain can never split the network."""

    def __init__(self) -> None:
        # The name that each was drained by, for (dpid, port). No port means the whole switch.
        self.places: dict[tuple[int, int | None], str] = {}

    def covers(self, cable: Cable) -> bool:
        return any(end in self.places or (end.dpid, None) in self.places for end in cable)

    def names(self) -> list[str]:
        return sorted(set(self.places.values()))

    def needed(self, cables: Collection[Cable], with_hosts: set[int]) -> set[Cable]:
        """The drained cables that traffic may still take: those that are the last resort, and
        those of a drained switch that has hosts."""
        if not self.places:
            return set()
        indispensable = self.indispensable(cables)
        return {
            cable
            for cable in filter(self.covers, cables)
            for end in cable
            if self._name_at(end) in indispensable
            or ((end.dpid, None) in self.places and end.dpid in with_hosts)
        }

    def indispensable(self, cables: Collection[Cable]) -> list[str]:
        """The drains without which the other switches cannot all reach each other."""
        if not self.places:
            return []
        dpids = {end.dpid for cable in cables for end in cable}
        part = parts(dpids, (cable for cable in cables if not self.covers(cable)))
        # The parts that each drain touches, its own switch aside.
        touched: dict[str, set[int]] = defaultdict(set)
        for cable in cables:
            undrained_ends = [end.dpid for end in cable if (end.dpid, None) not in self.places]
            for end in cable:
                if name := self._name_at(end):
                    touched[name].update(part[dpid] for dpid in undrained_ends)
        return sorted(name for name, own in touched.items() if len(own) > 1)

    def _name_at(self, end: Port) -> str | None:
        """Returns the drain that covers this end: its switch's, or else its own."""
        return self.places.get((end.dpid, None)) or self.places.get(end)
