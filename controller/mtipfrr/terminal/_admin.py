"""The client side of a running controller's admin socket: one JSON line each way."""

from __future__ import annotations

import json
import socket
from typing import Any

from mtipfrr._errors import InputError, NotNow

_TIMEOUT = 30.0


def socket_address(name: str) -> str:
    """@NAME is in Linux's abstract namespace, and leaves no file behind."""
    return "\0" + name[1:] if name.startswith("@") else name


def ask(name: str, command: str, argument: str = "", timeout: float = _TIMEOUT) -> dict[str, Any]:
    """Send a command and return the controller's status. Raises OSError if none is listening."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        connection.connect(socket_address(name))
        connection.sendall(json.dumps([command, argument]).encode() + b"\n")
        with connection.makefile("rb") as reader:
            line = reader.readline()
    if not line.endswith(b"\n"):
        raise ConnectionResetError("the controller closed the connection")
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise (NotNow if answer.get("not_now") else InputError)(answer["error"])
    return answer
