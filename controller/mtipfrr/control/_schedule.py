"""When to plan again."""

from __future__ import annotations

# One fault often shows as several events, and discovery as many, so wait for a quiet moment.
_QUIET_TIME = 0.05
_LONGEST_WAIT = 1.0
_RETRY_TIME = 2.0


class Schedule:
    """Counts changes to the network. A plan is good only for the generation it was made for."""

    def __init__(self) -> None:
        self.generation = 0
        self.computing = False
        self.changed_at = 0.0
        self.refining = False  # A stand-in has been made, and the real plan is still to come.
        self._started_for = 0
        self._due: float | None = None
        self._latest = 0.0

    @property
    def idle(self) -> bool:
        """Whether the network as it is now has a plan, if only a stand-in."""
        return self._due is None and (not self.computing or self.refining)

    @property
    def outdated(self) -> bool:
        return self.computing and self._started_for != self.generation

    def changed(self, now: float) -> None:
        self.generation += 1
        self.changed_at, self.refining = now, False
        if self._due is None:
            self._latest = now + _LONGEST_WAIT
        self._due = min(now + _QUIET_TIME, self._latest)

    def start(self, now: float) -> bool:
        """Whether to start computing now."""
        if self.computing or self._due is None or now < self._due:
            return False
        self._due, self.computing, self._started_for = None, True, self.generation
        return True

    def start_refining(self) -> bool:
        if self.computing or not self.refining:
            return False
        self.computing, self._started_for = True, self.generation
        return True

    def finished(self, generation: int, *, stand_in: bool) -> bool:
        """Whether the plan is still wanted."""
        self.computing = False
        self.refining = stand_in and generation == self.generation
        return generation == self.generation

    def abandoned(self, now: float) -> None:
        self.computing = False
        if self._due is None and not self.refining:
            self._due = self._latest = now

    def failed(self, now: float) -> None:
        self.computing = self.refining = False
        self._due = self._latest = now + _RETRY_TIME
