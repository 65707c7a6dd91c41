"""The planning process. A thread would hold Python's lock and so delay repairs."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mtipfrr.control._commands import ComputePlan
from mtipfrr.control._events import Planned, PlanningAbandoned, PlanningFailed

Answer = Planned | PlanningAbandoned | PlanningFailed

# The working directory is kept off the path: it may hold any modules of the user's.
_START = "import sys; del sys.path[0]; from mtipfrr_app._worker import serve; serve()"


class Worker:
    """Starts the process, and starts it again if it dies."""

    def __init__(self) -> None:
        self._start()

    def abandon(self) -> None:
        if self._listening:
            os.kill(self._process.pid, signal.SIGUSR1)

    def _start(self) -> None:
        self._listening = False  # Until it has answered once, a signal might kill it.
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START],
                stdin=theirs.fileno(),
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )

    def compute(self, request: ComputePlan) -> Answer:
        """Blocks, so call it from a thread of the framework's."""
        try:
            _send(self._socket, request)
            result: Answer = _receive(self._socket)
            self._listening = True
        except (EOFError, OSError):
            self._listening = False
            self._socket.close()
            self._process.kill()
            result = PlanningFailed(f"the planning process ended with {self._process.wait()}")
            self._start()
        return result


class _Abandoned(BaseException):
    """Not an Exception, so that no scheme catches it."""


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the controller; we end with it.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    from mtipfrr.control._planning import compute, prepare

    os.nice(5)
    prepare()
    channel = socket.socket(fileno=0)
    channel.setblocking(True)
    with suppress(EOFError, OSError):
        while True:
            request = _receive(channel)
            _send(channel, _answer(compute, request))


def _answer(compute: Callable[[ComputePlan], Planned], request: ComputePlan) -> Answer:
    def abandon(*_: object) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        raise _Abandoned

    try:
        try:
            signal.signal(signal.SIGUSR1, abandon)
            return compute(request)
        finally:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    except _Abandoned:
        return PlanningAbandoned()
    except Exception as error:
        return PlanningFailed(f"{type(error).__name__}: {error}")


def _send(channel: socket.socket, value: object) -> None:
    data = pickle.dumps(value)
    channel.sendall(len(data).to_bytes(8, "big") + data)


def _receive(channel: socket.socket) -> Any:
    return pickle.loads(_read(channel, int.from_bytes(_read(channel, 8), "big")))


def _read(channel: socket.socket, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (part := channel.recv(min(size - len(data), 1 << 20))):
            raise EOFError
        data += part
    return data
