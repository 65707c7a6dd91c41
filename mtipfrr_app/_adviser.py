"""Has the operator's questions answered by a process that no repair waits for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mtipfrr._errors import InputError, NotNow
from mtipfrr.control._controller import Controller
from mtipfrr.control._events import Event, Rebalance
from mtipfrr.planning._questions import Answer, Balanced, answer
from mtipfrr_app._framework import hub
from mtipfrr_app._worker import Helper, call_in_child

_MOST_QUESTIONS = 3  # under way or waiting
_TIME_TO_ANSWER = 120.0
_LEAST_GAIN = 0.1


class Adviser:
    """Call its methods on clients' threads. `ask` and `tell` wait for the event loop."""

    def __init__(
        self, ask: Callable[[Callable[[Controller], Any]], Any], tell: Callable[[Event], None]
    ) -> None:
        self._ask, self._tell = ask, tell
        self._helper = Helper()
        self._seats = hub.BoundedSemaphore(_MOST_QUESTIONS)
        self._answering, self._balancing = hub.BoundedSemaphore(1), hub.BoundedSemaphore(1)

    def what_if(self, names: list[str]) -> Answer:
        if not self._seats.acquire(blocking=False):
            raise NotNow(f"{_MOST_QUESTIONS} questions are waiting already; ask again in a moment")
        try:
            with self._answering:
                question = self._ask(lambda controller: controller.what_if(names))
                found = self._helper.call(answer, question, _TIME_TO_ANSWER)
        finally:
            self._seats.release()
        assert not isinstance(found, Balanced)
        return found

    def rebalance(self, *, dry_run: bool) -> Answer:
        """The solver may take a minute and much memory, so it gets a process for this once."""
        if not self._balancing.acquire(blocking=False):
            raise InputError("another rebalance is under way")
        try:
            question = self._ask(Controller.balance)
            found = call_in_child(answer, question)
            assert isinstance(found, Balanced)
            gain = 1 - found.worst_balanced / found.worst_now if found.worst_now else 0.0
            if installs := gain >= _LEAST_GAIN and not dry_run:
                self._tell(Rebalance(found.plan, question.wiring.cables))
        finally:
            self._balancing.release()
        return {
            "worst_now": found.worst_now,
            "worst_balanced": found.worst_balanced,
            "gain": gain,
            "least_gain": _LEAST_GAIN,
            "installed": installs,
        }
