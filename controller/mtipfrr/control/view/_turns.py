"""Asks the switches in turn, so that their answers never come all at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View

_SMALL_NETWORK = 50  # switches, which are all asked in the shortest time
_LONGEST_TICK = 0.25
_PACE_WHILE_BUSY = 0.1  # In a large network, answers would hold the next plan up.


class Turns:
    """A round of a large network takes at least `seconds_per_switch` for each."""

    def __init__(self, view: View, seconds_per_switch: float = 0.0) -> None:
        self._view, self._seconds_per_switch = view, seconds_per_switch
        self._waiting = deque[int]()
        self._credit = 0.0  # in switches that may be asked
        self._asked_at = view.now

    def due(self, round_time: float, *, busy: bool = False) -> Iterator[Switch]:
        """Yields the switches whose turn has come, if they answer. `busy`: a plan is on its way."""
        view, size = self._view, len(self._view.switches)
        passed, self._asked_at = min(view.now - self._asked_at, _LONGEST_TICK), view.now
        if size > _SMALL_NETWORK:
            round_time = max(round_time, self._seconds_per_switch * size)
            passed *= _PACE_WHILE_BUSY if busy else 1
        self._credit += passed * size / round_time
        while self._credit >= 1 and view.switches:
            self._credit -= 1
            if not self._waiting:
                self._waiting.extend(view.switches)
            switch = view.switches.get(self._waiting.popleft())
            if switch and switch.answering and not view.settings.dry_run:
                yield switch
