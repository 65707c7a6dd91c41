"""Run a function in network, PID and mount namespaces of its own.

Whatever it starts or makes ends with it, however it ends, and it cannot collide with anything on
the machine, such as a running Open vSwitch or another lab.
"""

from __future__ import annotations

import ctypes
import os
import pickle
import resource
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, NoReturn, TypeVar

from mtipfrr._errors import InputError
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._system import NEW_MOUNTS, NEW_NETWORK, NEW_PIDS, libc, set_interface

# A private, empty file system is mounted here. Any directory that always exists would do.
SCRATCH = Path("/dev/shm")
_RECURSIVE_PRIVATE = 0x4000 | 0x40000
_SET_DEATH_SIGNAL = 1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

T = TypeVar("T")


class Sandbox(Generic[T]):
    """Starts `function` at once. A signal to stop reaches it as KeyboardInterrupt."""

    def __init__(self, function: Callable[[], T]) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        self._reader, writer = os.pipe()
        # A process can enter a new PID namespace only once, so a go-between does it.
        self.pid = _fork()
        if not self.pid:
            os.close(self._reader)
            _go_between(function, writer)
        os.close(writer)

    def result(self) -> T:
        """Wait until all in it has ended, and return or raise what the function did."""
        with open(self._reader, "rb") as pipe:
            message = pipe.read()
        os.waitpid(self.pid, 0)
        if not message:
            raise LabError("the lab's process was killed")
        result: T
        result, error = pickle.loads(message)
        if error:
            raise error
        return result


def isolated(function: Callable[[], T]) -> T:
    """Return or raise what `function` does in a sandbox, which gets our signals to stop."""
    sandbox = Sandbox(function)
    handlers = _forward_signals(sandbox.pid)
    try:
        return sandbox.result()
    finally:
        for number, handler in zip(_STOP_SIGNALS, handlers, strict=True):
            signal.signal(number, handler)


def _fork() -> int:
    if not (pid := os.fork()):
        libc("prctl", _SET_DEATH_SIGNAL, signal.SIGKILL)
    return pid


def _forward_signals(pid: int) -> list[Callable[..., object] | int | None]:
    def forward(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, number)

    return [signal.signal(number, forward) for number in _STOP_SIGNALS]


def _go_between(function: Callable[[], object], writer: int) -> NoReturn:
    try:
        libc("unshare", NEW_PIDS)
        if first := _fork():
            _forward_signals(first)
            os.waitpid(first, 0)
        else:
            _report(writer, _outcome(function))
    except OSError as error:
        _report(writer, (None, _refusal(error)))
    finally:
        os._exit(0)


def _refusal(error: OSError) -> InputError:
    return InputError(f"cannot make namespaces ({error.strerror}); a container needs --privileged")


def _outcome(function: Callable[[], object]) -> tuple[object, BaseException | None]:
    def interrupt(*_: object) -> None:
        # Ctrl-C arrives several times: from the terminal, and from each process above us.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, interrupt)
    try:
        _furnish()
        return function(), None
    except (InputError, LabError, KeyboardInterrupt) as error:
        return None, error
    except BaseException:
        return None, RuntimeError(f"inside the lab:\n{traceback.format_exc()}")


def _furnish() -> None:
    try:
        libc("unshare", NEW_MOUNTS | NEW_NETWORK)
        libc("mount", b"none", b"/", None, ctypes.c_ulong(_RECURSIVE_PRIVATE), None)
        for kind, place in ((b"proc", b"/proc"), (b"sysfs", b"/sys"), (b"tmpfs", bytes(SCRATCH))):
            libc("mount", kind, place, kind, ctypes.c_ulong(0), None)
    except OSError as error:
        raise _refusal(error) from None
    with socket.socket() as handle:
        set_interface(handle, "lo", up=True)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 1 << 16), most))
    # A stray ovs-vsctl must not find the machine's own Open vSwitch.
    os.environ["OVS_RUNDIR"] = str(SCRATCH)
    os.environ["PATH"] = search_path()


def search_path() -> str:
    """`su` without a dash leaves the sbin directories off the path."""
    return os.environ.get("PATH", os.defpath) + ":/usr/local/sbin:/usr/sbin:/sbin"


def _report(writer: int, outcome: object) -> None:
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    with open(writer, "wb") as pipe:
        pipe.write(pickle.dumps(outcome))
