"""What neither framework does for a daemon: signals, and times in the log."""

from __future__ import annotations

import atexit
import logging
import os
import signal
from collections.abc import Callable
from logging.handlers import SysLogHandler
from typing import NoReturn

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"
KEPT_OUT = "connections"  # the kind of problem that says that the process turns callers away


def put_times_in_log() -> None:
    """Give a format to each of Ryu's handlers that has none from its --log-config-file."""
    for handler in logging.getLogger().handlers:
        if handler.formatter is None and not isinstance(handler, SysLogHandler):
            handler.setFormatter(logging.Formatter(LOG_FORMAT))


def stop_on(number: signal.Signals) -> None:
    """Exit on this signal. Process 1, as in a container, gets only signals that it handles."""
    signal.signal(number, lambda *_: exit_now(0))


def hold_sighup() -> None:
    """Keep SIGHUP waiting until `on_sighup`, or it would end a controller that is starting.

    Unlike a handler, this outlasts an exec.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})


def release_sighup() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})


def on_sighup(react: Callable[[], None]) -> None:
    """Call `react` on each SIGHUP, and at once if one is waiting."""
    signal.signal(signal.SIGHUP, lambda *_: react())
    release_sighup()


def exit_now(status: int) -> NoReturn:
    """Exit from any thread. A normal exit would wait for os-ken's threads, which never end."""
    atexit._run_exitfuncs()
    os._exit(status)
