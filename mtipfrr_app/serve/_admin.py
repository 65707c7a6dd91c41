"""The socket on which the operator asks for status, drains and the removal of rules."""

from __future__ import annotations

import atexit
import json
import logging
import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from mtipfrr.terminal._admin import socket_address
from mtipfrr_app._accepting import Acceptor
from mtipfrr_app._framework import hub

_TIMEOUT = 10.0
_LONGEST_REQUEST = 4096

Answer = Callable[[str, str], dict[str, object]]


def serve_admin(name: str, answer: Answer, acceptor: Acceptor) -> None:
    """Start to answer on the socket, if it has a name. `answer` runs on clients' threads."""
    if not name:
        return
    try:
        server = _listen(name)
    except OSError as error:
        logging.getLogger("mtipfrr").warning("admin_socket %s is not available: %s", name, error)
    else:
        hub.spawn(acceptor.serve_forever, server, partial(_serve, answer), "commands")


def _listen(name: str) -> socket.socket:
    address = socket_address(name)
    is_file = not name.startswith("@")
    if is_file and Path(address).is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(address):  # Left by a controller that was killed.
                os.unlink(address)
    server = socket.socket(socket.AF_UNIX)
    server.bind(address)
    if is_file:
        os.chmod(address, 0o600)
        atexit.register(Path(address).unlink, missing_ok=True)
    server.listen()
    return server


def _serve(answer: Answer, client: socket.socket, peer: object) -> None:
    with client, suppress(OSError):
        client.settimeout(_TIMEOUT)
        reply: dict[str, object] = {"error": "only root and the controller's own user may ask"}
        with client.makefile("rb") as reader:
            line = reader.readline(_LONGEST_REQUEST)
        if _is_trusted(client):
            try:
                command, argument = map(str, json.loads(line))
            except (TypeError, ValueError):
                reply = {"error": 'expected one line of JSON: ["command", "argument"]'}
            else:
                reply = answer(command, argument)
        client.sendall(json.dumps(reply).encode() + b"\n")


def _is_trusted(client: socket.socket) -> bool:
    """Whether it is root or our own user. Linux's abstract sockets have no file mode to say so."""
    if not hasattr(socket, "SO_PEERCRED"):
        return True
    _, uid, _ = struct.unpack("iII", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return uid in (0, os.geteuid())
