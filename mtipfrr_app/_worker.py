"""Slow work, in processes of its own. A thread would hold Python's lock and so delay repairs."""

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
from mtipfrr.network._graph import Network

Answer = Planned | PlanningAbandoned | PlanningFailed

# The working directory is kept off the path: it may hold any modules of the user's.
_START = "import sys; del sys.path[0]; from mtipfrr_app._worker import {0}; {0}()"


def _spawn(function: str) -> tuple[socket.socket, subprocess.Popen[bytes]]:
    ours, theirs = socket.socketpair()
    with theirs:
        return ours, subprocess.Popen(
            [sys.executable, "-c", _START.format(function)],
            stdin=theirs.fileno(),
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )


def _channel(niceness: int) -> socket.socket:
    """The other end, in the new process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the controller; we end with it.
    os.nice(niceness)
    channel = socket.socket(fileno=0)
    channel.setblocking(True)
    return channel


def layout_elsewhere(network: Network) -> list[tuple[float, float]]:
    """Blocks. The process ends with its answer, so a page that nobody opens costs no memory."""
    channel, process = _spawn("serve_layout")
    try:
        _send(channel, network)
        return list(_receive(channel))
    finally:
        channel.close()
        process.kill()
        process.wait()


def serve_layout() -> None:
    channel = _channel(19)
    from mtipfrr.views._layout import layout

    with suppress(EOFError, OSError):
        _send(channel, layout(_receive(channel)))


class Worker:
    """Starts the planning process, and starts it again if it dies."""

    def __init__(self) -> None:
        self._start()

    def abandon(self) -> None:
        if self._listening:
            os.kill(self._process.pid, signal.SIGUSR1)

    def _start(self) -> None:
        self._listening = False  # Until it has answered once, a signal might kill it.
        self._socket, self._process = _spawn("serve_plans")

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


def serve_plans() -> None:
    channel = _channel(5)
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    from mtipfrr.control._planning import compute, prepare

    prepare()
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
