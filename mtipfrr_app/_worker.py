"""Slow work, in processes of its own. A thread would hold Python's lock and so delay repairs."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from mtipfrr._errors import InputError
from mtipfrr.planning._jobs import (
    Answer,
    ComputePlan,
    Planned,
    PlanningAbandoned,
    PlanningFailed,
    ProcessStarted,
    ProcessStarting,
)
from mtipfrr_app._channel import Child, channel_to_parent

_NICENESS = 5  # The event loop goes first.

_Argument = TypeVar("_Argument")
_Result = TypeVar("_Result")


class Helper:
    """A process that runs functions for us, one at a time. It starts when it is first needed."""

    def __init__(self) -> None:
        self._child: Child | None = None

    def call(
        self,
        function: Callable[[_Argument], _Result],
        argument: _Argument,
        timeout: float | None = None,
    ) -> _Result:
        """Returns what the function does. It blocks. Raises InputError, as the function may."""
        try:
            self._child = self._child or Child(serve_calls)
        except OSError as error:
            raise InputError(f"no process can be started for it: {error}") from None
        try:
            self._child.channel.send((function, argument))
            answer: _Result | InputError = self._child.channel.receive(timeout)
        except (EOFError, OSError) as error:
            self.end()
            fate = f"took more than {timeout} s" if isinstance(error, TimeoutError) else "has died"
            raise InputError(f"the process that works on it {fate}") from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def end(self) -> None:
        child, self._child = self._child, None
        if child:
            child.end()


def call_in_child(function: Callable[[_Argument], _Result], argument: _Argument) -> _Result:
    """As `Helper.call`, in a new process."""
    helper = Helper()
    try:
        return helper.call(function, argument)
    finally:
        helper.end()


def serve_calls() -> None:
    channel = channel_to_parent()
    os.nice(_NICENESS)
    with suppress(EOFError, OSError):
        while True:
            function, argument = channel.receive()
            try:
                channel.send(function(argument))
            except InputError as error:
                channel.send(InputError(str(error)))


class Worker:
    """The planning process, as the controller sees it. One that dies is replaced."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._is_ready = False
        self._start_ahead()

    def run(self, job: ComputePlan, tell: Callable[[Answer], object]) -> None:
        """Have a job done, and `tell` its answers. It blocks, so give it a thread."""
        try:
            child = self._child or self._start()
        except OSError as error:
            tell(PlanningFailed(f"the planning process cannot be started: {error}"))
            return
        try:
            if not self._is_ready:
                tell(ProcessStarting())
                ready_at = child.channel.receive()
                self._is_ready = True
                tell(ProcessStarted(ready_at - self._started_at))
            child.channel.send(job)
            answer: Answer = child.channel.receive()
        except (EOFError, OSError):
            self._child, self._is_ready = None, False
            answer = PlanningFailed(f"the planning process ended with {child.end()}")
            self._start_ahead()
        tell(answer)

    def abandon(self, *, kill: bool) -> None:
        if self._child and kill:
            self._child.process.kill()
        elif self._child and self._is_ready:  # Before, the signal would kill it.
            self._child.process.send_signal(signal.SIGUSR1)

    def _start(self) -> Child:
        self._started_at = time.monotonic()
        self._child = Child(serve_plans)
        return self._child

    def _start_ahead(self) -> None:
        with suppress(OSError):  # The next job tries again, and reports the cause.
            self._start()


class _Abandoned(BaseException):
    """Not an Exception, so that no scheme catches it."""


def serve_plans() -> None:
    channel = channel_to_parent()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    from mtipfrr.planning._compute import compute, prepare

    prepare()
    os.nice(_NICENESS)
    with suppress(EOFError, OSError):
        channel.send(time.monotonic())
        while True:
            channel.send(_answer(compute, channel.receive()))


def _answer(compute: Callable[[ComputePlan], Planned], job: ComputePlan) -> Answer:
    """Returns the job's outcome. SIGUSR1 abandons it."""

    def abandon(*_: object) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        raise _Abandoned

    try:
        try:
            signal.signal(signal.SIGUSR1, abandon)
            return compute(job)
        finally:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    except _Abandoned:
        return PlanningAbandoned()
    except Exception as error:
        return PlanningFailed(f"{type(error).__name__}: {error}")
