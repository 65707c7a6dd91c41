"""Linux calls that Python 3.10 does not wrap, and running programs."""

from __future__ import annotations

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mtipfrr_lab._errors import LabError, TimedOut

NEW_MOUNTS, NEW_PIDS, NEW_NETWORK = 0x00020000, 0x20000000, 0x40000000
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1
_FLAGS_REQUEST = struct.Struct("16sH22x")
PATIENCE = 60.0  # seconds for which the lab waits with no sign of progress

T = TypeVar("T")


def libc(function: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Sockets and processes that this thread creates inside belong to that process's network."""
    with open("/proc/thread-self/ns/net") as own, open(f"/proc/{pid}/ns/net") as other:
        libc("setns", other.fileno(), NEW_NETWORK)
        try:
            yield
        finally:
            libc("setns", own.fileno(), NEW_NETWORK)


def _flags(handle: socket.socket, name: str) -> int:
    request = _FLAGS_REQUEST.pack(name.encode(), 0)
    return int(_FLAGS_REQUEST.unpack(fcntl.ioctl(handle, _GET_FLAGS, request))[1])


def is_up(handle: socket.socket, name: str) -> bool:
    return bool(_flags(handle, name) & _UP)


def set_interface(handle: socket.socket, name: str, *, up: bool) -> None:
    """Through a socket in the interface's namespace: starting `ip` would blur the fault's time."""
    flags = _flags(handle, name) & ~_UP | up
    fcntl.ioctl(handle, _SET_FLAGS, _FLAGS_REQUEST.pack(name.encode(), flags))


def each_process(file: str) -> dict[int, str]:
    """What that file of /proc says, by process id. One that ends meanwhile is left out."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(FileNotFoundError, ProcessLookupError):
            found[int(folder.name)] = (folder / file).read_text(errors="replace")
    return found


def run(command: Sequence[object], env: Mapping[str, str] | None = None, stdin: str = "") -> str:
    words = list(map(str, command))
    done = subprocess.run(words, env=env, input=stdin, capture_output=True, text=True)
    if done.returncode:
        cause = " ".join((done.stderr or done.stdout).split())
        raise LabError(f"{' '.join(words[:6])} failed: {cause}")
    return done.stdout


def wait_for(
    check: Callable[[], T | None],
    what: str,
    timeout: float = PATIENCE,
    pace: float = 0.05,
    progress: Callable[[], Hashable] | None = None,
) -> T:
    """The first true result of `check`. The time starts anew when `progress` gives a value that
    it has not given before, so a slow machine is waited for and a network that flaps is not."""
    began = looked = time.monotonic()
    deadline, seen = began + timeout, set[Hashable]()
    while not (result := check()):
        now = time.monotonic()
        if progress and now > looked + timeout / 10:
            looked, mark = now, progress()
            deadline = now + timeout if seen and mark not in seen else deadline
            seen.add(mark)
        if now > deadline:
            raise TimedOut(f"gave up after {now - began:.0f} s of waiting for {what}")
        time.sleep(pace)
    return result
