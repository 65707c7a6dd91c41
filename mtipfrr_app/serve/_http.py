"""A small read-only HTTP server that no client can make the controller wait for.

Each client has a thread of the framework's, a few seconds, and a few kilobytes to ask with.
"""

from __future__ import annotations

import hmac
import io
import json
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple
from urllib.parse import parse_qsl

from mtipfrr.control._settings import is_loopback
from mtipfrr_app._framework import hub

_TIMEOUT = 10.0
_LONGEST_REQUEST = 16_384
_MOST_CLIENTS = 32
_PAUSE = 0.005  # between clients, so that an eager one leaves the controller its time


class Reply(NamedTuple):
    code: int
    body: bytes
    content_type: str = "application/json"


Routes = Callable[[str, dict[str, str]], Reply]


def as_json(value: object, code: int = 200) -> Reply:
    return Reply(code, json.dumps(value).encode() + b"\n")


def listen(host: str, port: int) -> socket.socket:
    server = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    server.bind((host, port))
    server.listen(128)
    return server


def url_of(server: socket.socket) -> str:
    host, port = server.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def serve_forever(server: socket.socket, routes: Routes, token: str) -> None:
    clients: dict[socket.socket, None] = {}

    def serve(client: socket.socket) -> None:
        try:
            with client, suppress(OSError):
                _Request(client, routes, token)
        finally:
            clients.pop(client, None)

    while True:
        hub.sleep(_PAUSE)
        with suppress(OSError):
            clients[client := server.accept()[0]] = None
            hub.spawn(serve, client)
            # The oldest give way, so that idle clients cannot lock others out.
            for old in list(clients)[:-_MOST_CLIENTS]:
                clients.pop(old, None)
                old.shutdown(socket.SHUT_RDWR)


class _Request(BaseHTTPRequestHandler):
    server_version, sys_version, timeout = "mtipfrr", "", _TIMEOUT

    def __init__(self, client: socket.socket, routes: Routes, token: str) -> None:
        self._routes, self._token = routes, token
        super().__init__(client, ("", 0), None)  # type: ignore[arg-type]

    def handle(self) -> None:
        head, deadline = b"", time.monotonic() + _TIMEOUT
        while b"\n\n" not in head.replace(b"\r", b""):
            part = self.connection.recv(_LONGEST_REQUEST - len(head))
            head += part
            if not part or len(head) == _LONGEST_REQUEST or time.monotonic() > deadline:
                return
        self.rfile.close()
        self.rfile = io.BytesIO(head)
        self.handle_one_request()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        values = dict(parse_qsl(query))
        try:
            reply = self._refusal(values) or self._routes(path, values)
        except Exception:
            logging.getLogger("mtipfrr").exception("the status page failed")
            reply = as_json({"error": "the controller could not answer; see its log"}, 500)
        self.send_response(reply.code)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if reply.code == 401:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def _refusal(self, values: dict[str, str]) -> Reply | None:
        if self._token:
            offered = values.get("token") or self.headers.get("Authorization", "").partition(" ")[2]
            if not hmac.compare_digest(offered.encode(), self._token.encode()):
                return as_json({"error": "add ?token=TOKEN, or Authorization: Bearer TOKEN"}, 401)
            return None
        # Any web site can point a name of its own at this machine, and read us through a browser.
        host = self.headers.get("Host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        return (
            None if is_loopback(name) else as_json({"error": "without a token, ask localhost"}, 403)
        )

    def log_message(self, format: str, *args: object) -> None:
        """A page that is open asks every second, and its address may hold the token."""
