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
from pathlib import Path

from mtipfrr.terminal._admin import socket_address
from mtipfrr_app._framework import hub

_TIMEOUT = 10.0
_LONGEST_REQUEST = 4096

Answer = Callable[[str, str], dict[str, object]]


def serve_admin(name: str, answer: Answer) -> None:
    """Returns at once. `answer` is called on clients' threads, and may block."""
    try:
        if name:
            hub.spawn(_accept, _listen(name), answer)
    except OSError as error:
        logging.getLogger("mtipfrr").warning("admin_socket %s is not available: %s", name, error)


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


def _accept(server: socket.socket, answer: Answer) -> None:
    while True:
        hub.spawn(_serve, server.accept()[0], answer)


def _serve(client: socket.socket, answer: Answer) -> None:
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
    """An abstract socket has no file mode to guard it. Only Linux has those."""
    if not hasattr(socket, "SO_PEERCRED"):
        return True
    _, uid, _ = struct.unpack("iII", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return uid in (0, os.geteuid())
