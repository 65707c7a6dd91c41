"""Accepting connections, on any of our sockets, when files or threads run short."""

from __future__ import annotations

import errno
import logging
import os
import resource
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from mtipfrr_app._framework import hub
from mtipfrr_app._process import KEPT_OUT

_RETRY_TIME = 0.1
# Open vSwitch calls again within 8 s, so a switch that is kept out keeps the problem listed.
_LISTED_FOR = 10.0


def raise_file_limit() -> None:
    """Take all the files that we may have. The usual soft limit is too low for 1,000 switches."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # macOS has a further limit of its own.
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


class Acceptor:
    """Keeps the listening sockets going through errors, and remembers whom it has kept out."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[float, str]] = {}  # by who called: when, and the problem

    def serve_forever(
        self,
        server: socket.socket,
        serve: Callable[[socket.socket, Any], object],
        callers: str,
        spare_files: int = 0,
    ) -> NoReturn:
        """Give each connection a thread that runs `serve`. `callers` names them in a problem.

        They are not given the last `spare_files` of the process's files.
        """
        while True:
            try:
                _hand_over(*server.accept(), serve, spare_files)
            except ConnectionError:
                pass  # The caller gave up while it waited.
            except (OSError, RuntimeError) as error:
                self.failed(callers, error)

    def failed(self, callers: str, error: Exception) -> None:
        """Note that a connection could not be taken, and pause before the next try."""
        cause = str(getattr(error, "strerror", error)).lower()
        if getattr(error, "errno", None) == errno.EMFILE:
            cause += f" (the limit is {_file_limit()})"
        problem = f"{callers} cannot connect: {cause}"
        if problem not in self._problems():
            logging.getLogger("mtipfrr").warning("%s", problem)
        self._latest[callers] = (time.monotonic(), problem)
        hub.sleep(_RETRY_TIME)

    def _problems(self) -> list[str]:
        since = time.monotonic() - _LISTED_FOR
        return [problem for when, problem in list(self._latest.values()) if when > since]

    def with_problems(self, status: dict[str, Any]) -> dict[str, Any]:
        """Returns the controller's status with ours added: it knows nothing of sockets."""
        ours = [{"kind": KEPT_OUT, "detail": problem} for problem in self._problems()]
        status = status | {"problems": ours + status["problems"]}
        if ours and status["condition"] != "outage":
            status["condition"] = "degraded"
            status["condition_reason"] = f"{KEPT_OUT}: {ours[0]['detail']}"
        return status


def _hand_over(
    client: socket.socket,
    peer: Any,
    serve: Callable[[socket.socket, Any], object],
    spare_files: int,
) -> None:
    """Start a thread for a client. Raises OSError or RuntimeError if there is no room for it."""
    try:
        limit = _file_limit()
        first_spare = max(limit - spare_files, limit // 2)
        # A new file gets the lowest free number, so all those below this one are in use.
        if first_spare <= client.fileno() < limit:
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        hub.spawn(serve, client, peer)
    except (OSError, RuntimeError):
        client.close()
        raise


def _file_limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
