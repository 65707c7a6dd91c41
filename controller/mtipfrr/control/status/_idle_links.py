"""Links that no host's traffic takes, and that multipath would put to use."""

from __future__ import annotations

from collections.abc import Iterator

from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Wiring
from mtipfrr.network._tree import EqualPaths
from mtipfrr.planning._jobs import Planned


class IdleLinks:
    """Looks at the paths to one switch with hosts at each tick."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._wiring, self._ends = Wiring(), set[int]()
        self._search: Iterator[None] | None = None
        self._looked_at = view.now
        self.cables: list[Cable] = []

    def tick(self, plan: Planned) -> None:
        view, wiring = self._view, plan.wiring
        if view.settings.multipath or plan.saved_in_use:
            self._wiring, self._search, self.cables = Wiring(), None, []
            return
        if view.now >= self._looked_at + 1:
            self._looked_at = view.now
            ends = view.switches_with_hosts()
            if wiring is not self._wiring or ends != self._ends:
                self._wiring, self._ends = wiring, ends
                self._search = self._look(wiring, ends)
        if self._search:
            next(self._search, None)

    def _look(self, wiring: Wiring, dpids: set[int]) -> Iterator[None]:
        ends = [wiring.node_of[dpid] for dpid in sorted(dpids) if dpid in wiring.node_of]
        used, usable = set[int](), set[int]()
        for goal in ends:
            paths = EqualPaths(wiring.network, goal)
            used |= paths.links_from(ends, first_only=True)
            usable |= paths.links_from(ends)
            if len(used) == len(wiring.cables):
                break
            yield
        self.cables = [wiring.cables[link] for link in sorted(usable - used)]
