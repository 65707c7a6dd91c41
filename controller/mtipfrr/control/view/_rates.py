"""Rates, from counters that are read now and then."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mtipfrr.control._events import Count

_SHORTEST_INTERVAL = 0.9  # seconds; Open vSwitch brings its counters up to date twice a second
_HOUR = 3600.0

Matrix = Mapping[int, Mapping[int, float]]  # Mbit/s, by the datapath ids of source and goal


@dataclass(slots=True)
class Rate:
    """What one byte counter has lately counted, in Mbit/s."""

    mbit: float | None = None
    before: float | None = None  # over the interval before that
    _bytes: int | None = None
    _age: float | None = None
    _read_at: float = 0.0

    def take(self, count: Count, now: float) -> None:
        """A counter that has wrapped or been reset tells nothing, and leaves the rate as it was."""
        if count.bytes is not None and self._bytes is not None and count.bytes >= self._bytes:
            seconds = now - self._read_at
            # Our clock errs low if the last answer was held up, and the switch's if the rule was
            # replaced. So the longer time makes no spike.
            if count.age is not None and self._age is not None:
                seconds = max(seconds, count.age - self._age)
            if seconds < _SHORTEST_INTERVAL:
                return
            self.before, self.mbit = self.mbit, (count.bytes - self._bytes) * 8e-6 / seconds
        self._bytes, self._age, self._read_at = count.bytes, count.age, now


class Demands:
    """The traffic between switches. Pairs with none are left out."""

    def __init__(self) -> None:
        self.latest: dict[int, Mapping[int, float]] = {}
        # For each pair: the (time, rate) of those readings that no later one has matched.
        self._highs: dict[int, dict[int, list[tuple[float, float]]]] = {}

    def take(self, source: int, rates: Mapping[int, float], now: float) -> None:
        self.latest[source] = rates
        highs = self._highs.setdefault(source, {})
        for goal, rate in rates.items():
            kept = [(at, old) for at, old in highs.get(goal, ()) if old > rate and at > now - _HOUR]
            highs[goal] = [*kept, (now, rate)]

    def peaks(self, now: float) -> Matrix:
        """Returns each pair's highest rate of the last hour."""
        peaks: dict[int, dict[int, float]] = {}
        for source, row in self._highs.items():
            for goal, highs in row.items():
                if peak := next((rate for at, rate in highs if at > now - _HOUR), None):
                    peaks.setdefault(source, {})[goal] = peak
        return peaks
