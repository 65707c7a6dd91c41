"""How the operator's commands reach a running controller."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.terminal import _admin
from mtipfrr.terminal._console import note
from mtipfrr_app._startup import read_settings

_PATIENCE = 60.0

Status = dict[str, Any]


def ask(
    args: argparse.Namespace, command: str = "status", argument: str = "", timeout: float = 30
) -> Status:
    name = args.admin_socket or read_settings(args.config_file).admin_socket
    try:
        return _admin.ask(name, command, argument, timeout)
    except OSError as error:
        raise InputError(f"no controller answers on {name}: {error.strerror or error}") from None


def wait(args: argparse.Namespace, done: Callable[[Status], bool]) -> Status | None:
    """Returns the first status that is `done`; or None, with a note, if none comes."""
    deadline = time.monotonic() + _PATIENCE
    while not done(status := ask(args)):
        if time.monotonic() > deadline:
            note(f"the switches have not confirmed it after {_PATIENCE:.0f} s")
            return None
        time.sleep(0.05)
    return status


def installed(args: argparse.Namespace, before: Status) -> Status | None:
    """Waits until the switches hold what an order has led to. None, with a note, if they do not."""
    status = wait(args, lambda status: status["quiet"])
    if status and status["totals"]["openflow_errors"] > before["totals"]["openflow_errors"]:
        note("switches refused rules meanwhile, so packets may have been lost; see the status")
        return None
    return status
