"""Slow work, in processes of its own. A thread would hold Python's lock and so delay repairs."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from multiprocessing.connection import Connection
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

from mtipfrr._errors import InputError
from mtipfrr.planning._jobs import Answer, ComputePlan, Planned, PlanningAbandoned, PlanningFailed

# The working directory is kept off the path: it may hold any modules of the user's.
_START = "import sys; del sys.path[0]; from mtipfrr_app._worker import {0}; {0}()"

A = TypeVar("A")
R = TypeVar("R")


class _Channel(Connection):
    """The two ends take turns. A message lies in a shared file, and the socket only announces
    it: a large plan would need hundreds of turns of a busy event loop to pass through."""

    def __init__(self, handle: int, file: int) -> None:
        super().__init__(handle)
        self._file = FileIO(file, "r+")

    def send(self, message: object) -> None:
        self._file.seek(0)
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self.send_bytes(b"")

    def recv(self) -> Any:
        self.recv_bytes()
        self._file.seek(0)
        message = pickle.load(self._file)
        self._file.truncate(0)
        return message

    def close(self) -> None:
        super().close()
        self._file.close()

    def _send(self, data: bytes) -> None:
        """eventlet's `os.write` tries for ever to write to a process that has died."""
        with socket.socket(fileno=os.dup(self.fileno())) as writer:
            writer.sendall(data)


def _scratch_file() -> IO[bytes]:
    """In memory on Linux, since a container may have no folder to write to."""
    return open(os.memfd_create("plans"), "rb") if sys.platform == "linux" else TemporaryFile()


def _spawn(function: str) -> tuple[_Channel, subprocess.Popen[bytes]]:
    ours, theirs = socket.socketpair()
    with ours, theirs, _scratch_file() as file:
        return _Channel(os.dup(ours.fileno()), os.dup(file.fileno())), subprocess.Popen(
            [sys.executable, "-c", _START.format(function), str(file.fileno())],
            stdin=theirs.fileno(),
            pass_fds=[file.fileno()],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )


def _channel() -> _Channel:
    """The other end, in the new process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the controller; we end with it.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.nice(5)
    os.set_blocking(0, True)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    return _Channel(0, int(sys.argv[1]))


def _end_with(parent: int) -> None:
    """A scheme that hangs would never notice that the controller has gone."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(0)


def elsewhere(function: Callable[[A], R], argument: A) -> R:
    """Blocks, while a process of its own makes the call. Passes on an InputError."""
    channel, process = _spawn("serve_once")
    try:
        channel.send((function, argument))
        answer: R | InputError = channel.recv()
    finally:
        channel.close()
        process.kill()
        process.wait()
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve_once() -> None:
    channel = _channel()
    with suppress(EOFError, OSError):
        function, argument = channel.recv()
        try:
            channel.send(function(argument))
        except InputError as error:
            channel.send(InputError(str(error)))


class Worker:
    """Starts the planning process, and starts it again if it dies."""

    def __init__(self) -> None:
        self._start()

    def abandon(self, *, kill: bool) -> None:
        if kill:
            self._process.kill()
        elif self._listening:
            self._process.send_signal(signal.SIGUSR1)

    def _start(self) -> None:
        self._listening = False  # Until it has answered once, a signal might kill it.
        self._channel, self._process = _spawn("serve_plans")

    def compute(self, job: ComputePlan) -> Answer:
        """Blocks, so call it from a thread of the framework's."""
        try:
            self._channel.send(job)
            answer: Answer = self._channel.recv()
            self._listening = True
        except (EOFError, OSError):
            self._channel.close()
            self._process.kill()
            answer = PlanningFailed(f"the planning process ended with {self._process.wait()}")
            self._start()
        return answer


class _Abandoned(BaseException):
    """Not an Exception, so that no scheme catches it."""


def serve_plans() -> None:
    channel = _channel()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    from mtipfrr.planning._compute import compute, prepare

    prepare()
    with suppress(EOFError, OSError):
        while True:
            channel.send(_answer(compute, channel.recv()))


def _answer(compute: Callable[[ComputePlan], Planned], job: ComputePlan) -> Answer:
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
