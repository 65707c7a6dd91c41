"""What neither framework does for a daemon: signals, and times in the log."""

from __future__ import annotations

import atexit
import logging
import os
import signal
from logging.handlers import SysLogHandler
from typing import NoReturn

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"


def put_times_in_log() -> None:
    """Ryu's handlers have no format, unless its --log-config-file has given them one."""
    for handler in logging.getLogger().handlers:
        if handler.formatter is None and not isinstance(handler, SysLogHandler):
            handler.setFormatter(logging.Formatter(LOG_FORMAT))


def stop_on(number: signal.Signals) -> None:
    """The kernel gives process 1, as in a container, only the signals that it has handlers for."""
    signal.signal(number, lambda *_: exit_now(0))


def exit_now(status: int) -> NoReturn:
    """From any thread. A normal exit would wait for os-ken's threads, which cannot be stopped."""
    atexit._run_exitfuncs()
    os._exit(status)
