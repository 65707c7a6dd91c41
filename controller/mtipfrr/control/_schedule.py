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
        self._due: float | None = None
        self._latest = 0.0

    @property
    def idle(self) -> bool:
        return self._due is None and not self.computing

    def changed(self, now: float) -> None:
        self.generation += 1
        self.changed_at = now
        if self._due is None:
            self._latest = now + _LONGEST_WAIT
        self._due = min(now + _QUIET_TIME, self._latest)

    def start(self, now: float) -> bool:
        """Whether to start computing now."""
        if self.computing or self._due is None or now < self._due:
            return False
        self._due, self.computing = None, True
        return True

    def finished(self, generation: int) -> bool:
        """Whether the plan is still wanted."""
        self.computing = False
        return generation == self.generation

    def failed(self, now: float) -> None:
        self.computing = False
        self._due = self._latest = now + _RETRY_TIME
