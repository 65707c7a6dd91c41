"""The planning process. A thread would hold Python's lock and so delay repairs."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import subprocess
import sys
from typing import Any

from mtipfrr.control._commands import ComputePlan
from mtipfrr.control._events import Planned, PlanningFailed

# The working directory is kept off the path: it may hold any modules of the user's.
_START = "import sys; del sys.path[0]; from mtipfrr_app._worker import serve; serve()"


class Worker:
    """Starts the process, and starts it again if it dies."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START],
                stdin=theirs.fileno(),
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )

    def compute(self, request: ComputePlan) -> Planned | PlanningFailed:
        """Blocks, so call it from a thread of the framework's."""
        try:
            _send(self._socket, request)
            result: Planned | PlanningFailed = _receive(self._socket)
        except (EOFError, OSError):
            self._socket.close()
            self._process.kill()
            result = PlanningFailed(f"the planning process ended with {self._process.wait()}")
            self._start()
        return result


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the controller; we end with it.
    from mtipfrr.control._planning import compute, prepare

    os.nice(5)
    prepare()
    channel = socket.socket(fileno=0)
    channel.setblocking(True)
    try:
        while True:
            request = _receive(channel)
            try:
                result: Planned | PlanningFailed = compute(request)
            except Exception as error:
                result = PlanningFailed(f"{type(error).__name__}: {error}")
            _send(channel, result)
    except (EOFError, OSError):
        return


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
