"""Read-only routes on Waitress, set up so that no client can make the controller wait."""

from __future__ import annotations

import hmac
import json
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qs

from waitress import wasyncore
from waitress.server import TcpWSGIServer

from mtipfrr.control._settings import is_loopback
from mtipfrr_app._accepting import Acceptor
from mtipfrr_app._framework import hub

_TIMEOUT = 10.0
_LONGEST_REQUEST = 16_384
_MOST_CLIENTS = 32
_PAUSE = 0.002  # between reads, so that an eager client leaves the controller its time


class Reply(NamedTuple):
    code: int
    body: bytes
    content_type: str = "application/json"


Routes = Callable[[str, dict[str, str]], Reply]


def as_json(value: object, code: int = 200) -> Reply:
    return Reply(code, json.dumps(value).encode() + b"\n")


def serve(host: str, port: int, routes: Routes, token: str, acceptor: Acceptor) -> str:
    """Returns the URL at which it now answers. Raises OSError if it cannot listen."""
    is_ipv6 = ":" in host
    family = socket.AF_INET6 if is_ipv6 else socket.AF_INET
    dual_stack = is_ipv6 and socket.has_dualstack_ipv6()
    listener = socket.create_server((host, port), family=family, dualstack_ipv6=dual_stack)
    server = _Server(
        acceptor,
        partial(_answer, routes, token),
        _sock=listener,
        bind_socket=False,
        sockinfo=(family, listener.type, listener.proto, listener.getsockname()),
        threads=0,
        ident="mtipfrr",
        max_request_header_size=_LONGEST_REQUEST,
        max_request_body_size=_LONGEST_REQUEST,
        recv_bytes=1024,  # All the requests in one read are parsed with no pause.
        outbuf_overflow=1 << 30,  # Longer answers would go through temporary files.
        log_socket_errors=False,
    )
    hub.spawn(server.run)
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if is_ipv6 else f"http://{host}:{port}/"


class _Server(TcpWSGIServer):
    """By itself Waitress waits for ever for a slow client, and lets no one in when it is full."""

    _pulling = hub.BoundedSemaphore(1)

    def __init__(self, acceptor: Acceptor, *args: Any, **options: Any) -> None:
        self._acceptor = acceptor
        super().__init__(*args, **options)

    def accept(self) -> Any:
        try:
            return super().accept()
        except OSError as error:  # Waitress would try again at once, and tell nobody.
            self._acceptor.failed("clients of the page", error)
            return None

    def pull_trigger(self) -> None:
        with self._pulling:  # eventlet lets only one thread wait to write to a pipe.
            super().pull_trigger()

    def add_task(self, task: Any) -> None:
        task.requests[0].headers["CONNECTION"] = "close"  # So a client's age is its request's.
        try:
            hub.spawn(task.service)
        except RuntimeError as no_thread:
            task.will_close = True
            self._acceptor.failed("clients of the page", no_thread)

    def run(self) -> None:
        while True:
            wasyncore.loop(timeout=1, use_poll=True, map=self._map, count=1)
            self._drop_slow_and_surplus_clients()
            hub.sleep(_PAUSE)

    def _drop_slow_and_surplus_clients(self) -> None:
        newest_first = reversed(self.active_channels.values())
        for place, client in enumerate(newest_first):
            has_its_answer = client.close_when_flushed
            since = client.last_activity if has_its_answer else client.creation_time
            is_slow = not client.requests and time.time() - since > _TIMEOUT
            if is_slow or place >= _MOST_CLIENTS:
                client.will_close = True
                with suppress(OSError):  # Waitress closes only a socket that takes writes.
                    client.socket.shutdown(socket.SHUT_RDWR)


def _answer(
    routes: Routes, token: str, request: dict[str, Any], begin: Callable[..., object]
) -> list[bytes]:
    query = {key: "\n".join(values) for key, values in parse_qs(request["QUERY_STRING"]).items()}
    try:
        reply = _refusal(request, query, token) or routes(request["PATH_INFO"], query)
    except Exception:
        logging.getLogger("mtipfrr").exception("the status page failed")
        reply = as_json({"error": "the controller could not answer; see its log"}, 500)
    headers = [
        ("Content-Type", reply.content_type),
        ("Content-Length", str(len(reply.body))),
        ("Cache-Control", "no-store"),
        ("X-Content-Type-Options", "nosniff"),
    ]
    if reply.code == HTTPStatus.UNAUTHORIZED:
        headers.append(("WWW-Authenticate", "Bearer"))
    begin(f"{reply.code} {HTTPStatus(reply.code).phrase}", headers)
    return [] if request["REQUEST_METHOD"] == "HEAD" else [reply.body]


def _refusal(request: dict[str, Any], query: dict[str, str], token: str) -> Reply | None:
    if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
        return as_json({"error": "only GET and HEAD are answered"}, 501)
    if token:
        offered = query.get("token") or request.get("HTTP_AUTHORIZATION", "").partition(" ")[2]
        if not hmac.compare_digest(offered.encode(), token.encode()):
            return as_json({"error": "add ?token=TOKEN, or Authorization: Bearer TOKEN"}, 401)
        return None
    # Any web site can point a name of its own at this machine, and read us through a browser.
    host = request.get("HTTP_HOST", "localhost")
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return None if is_loopback(name) else as_json({"error": "without a token, ask localhost"}, 403)
