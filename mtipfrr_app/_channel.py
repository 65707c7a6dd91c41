"""A child process of ours, and the channel that carries Python objects to it and back."""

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
from contextlib import ExitStack, suppress
from tempfile import TemporaryFile
from typing import IO, Any

# The working directory is kept off the path: it may hold any modules of the user's.
_START = "import sys; del sys.path[0]; from {module} import {function}; {function}()"


class Channel:
    """The two ends take turns. A message lies in a shared file, and the socket only announces
    it: a large plan would need hundreds of turns of a busy event loop to pass through."""

    def __init__(self, peer: socket.socket, file: IO[bytes]) -> None:
        self._peer, self._file = peer, file

    def send(self, message: object) -> None:
        """Raises OSError if the other end has gone."""
        self._file.seek(0)
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self._peer.sendall(b"!")

    def receive(self, timeout: float | None = None) -> Any:
        """Wait for a message. Raises EOFError or OSError if none comes."""
        self._peer.settimeout(timeout)
        if not self._peer.recv(1):
            raise EOFError
        self._file.seek(0)
        message = pickle.load(self._file)
        self._file.truncate(0)
        return message

    def close(self) -> None:
        self._peer.close()
        self._file.close()


class Child:
    """A new Python process that runs `main`, which should call `channel_to_parent` first.

    Raises OSError if it cannot be started, as when we have run out of files.
    """

    def __init__(self, main: Callable[[], None]) -> None:
        code = _START.format(module=main.__module__, function=main.__name__)
        ours, theirs = socket.socketpair()
        with theirs, ExitStack() as on_error:
            on_error.enter_context(ours)
            file = on_error.enter_context(_scratch_file())
            self.process = subprocess.Popen(
                [sys.executable, "-c", code, str(file.fileno())],
                stdin=theirs.fileno(),
                pass_fds=[file.fileno()],
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
            on_error.pop_all()
        self.channel = Channel(ours, file)

    def end(self) -> int:
        """Kill it if it still runs. Returns its exit status."""
        self.channel.close()
        self.process.kill()
        return self.process.wait()


def _scratch_file() -> IO[bytes]:
    """Returns a file with no name: in memory if we can, since a container may have no folder to
    write to. Some builds of Python lack memfd_create even on Linux, and some sandboxes deny it."""
    if hasattr(os, "memfd_create"):
        with suppress(OSError):
            return open(os.memfd_create("plans"), "r+b", buffering=0)
    return TemporaryFile(buffering=0)


def channel_to_parent() -> Channel:
    """Returns the child's end of the channel. From now on the child ends with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C and a hangup are for the controller.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    parent = socket.socket(fileno=sys.stdin.fileno())
    parent.setblocking(True)
    return Channel(parent, open(int(sys.argv[1]), "r+b", buffering=0))


def _end_with(parent: int) -> None:
    """Watch the parent, since a scheme that hangs would never notice that it has gone."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(0)
